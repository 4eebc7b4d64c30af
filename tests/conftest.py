import contextlib
import gc
import importlib
import io
import os
import shutil
import tempfile
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

# One fresh compilation cache for the whole run, shared with workers and child processes.
OWNS_CACHE = "JAX_COMPILATION_CACHE_DIR" not in os.environ
if OWNS_CACHE:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jdromor-tests-")
# Most tests compile for far longer than they run, and these flags compile four times as fast.
os.environ.setdefault(
    "XLA_FLAGS",
    "--xla_cpu_use_fusion_emitters=false --xla_backend_optimization_level=0 "
    "--xla_llvm_disable_expensive_passes=true --xla_cpu_parallel_codegen_split_count=1",
)
os.environ["MPLBACKEND"] = "Agg"
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(100_000, 20, 20)  # tracing makes millions of objects, and few are garbage

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


def pytest_configure():
    importlib.import_module("jdromor")  # before JAX, as in a user's program
    importlib.import_module("shapes").check_kernels()  # after the environment is set


def pytest_unconfigure():
    if OWNS_CACHE:
        shutil.rmtree(os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)


@pytest.fixture(scope="session")
def paper():
    import jdromor as jd

    return jd.paper_example()


@pytest.fixture(scope="session")
def paper_result(paper):
    import jdromor as jd

    return jd.reduce(*paper, order=2)


@pytest.fixture
def cli():
    from jdromor._cli.main import main

    def run(*arguments):
        out, err = io.StringIO(), io.StringIO()
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            try:
                status = main([str(one) for one in arguments])
            except SystemExit as stop:
                status = stop.code
        return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())

    yield run
    import jdromor as jd

    jd.set_max_states(5000)
