"""What a call must leave as it was, and Ctrl-C in Python."""

import os
import signal
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import random_system, run_python
from threadpoolctl import threadpool_info, threadpool_limits

import jdromor as jd


def blas_threads():
    return {one["filepath"]: one["num_threads"] for one in threadpool_info()}


def test_overlapping_calls_leave_the_process_as_it_was(paper, paper_result):
    """The first call in is the first out, which is the order that nesting cannot undo."""
    second_is_in, first_is_in, first_is_out = (threading.Event() for _ in range(3))

    def run(arrived, awaited):
        def progress(stage):
            if "LMI" in stage:
                arrived.set()
                assert awaited.wait(60)

        return jd.reduce(*paper, order=2, progress=progress)

    with threadpool_limits(2, user_api="blas"), ThreadPoolExecutor(2) as pool:
        before = blas_threads(), list(warnings.filters)
        first = pool.submit(run, first_is_in, second_is_in)
        first.add_done_callback(lambda _: first_is_out.set())
        assert first_is_in.wait(60)
        results = [pool.submit(run, second_is_in, first_is_out).result(), first.result()]
        results += pool.map(lambda _: jd.reduce(*paper, order=2), range(6))
        assert (blas_threads(), warnings.filters) == before
    np.testing.assert_allclose([one.bound for one in results], paper_result.bound, rtol=1e-6)


def test_the_warning_filters_are_never_swapped(paper, paper_result, monkeypatch):
    monkeypatch.setattr(warnings.catch_warnings, "__enter__", lambda _: pytest.fail("swapped"))
    try:
        jd.dromor(*paper, 2, solver_options={"max_iters": 5})
    finally:
        monkeypatch.undo()


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("SCS", {"max_iter": 5}),
        ("SCS", {"max_iters": "many"}),
        ("SCS", {"eps_abs": -1.0}),
        ("SCS", {"solver": "SCS"}),
        ("SCS", "max_iters=5"),
        ("SCS", {1: 2}),
        ("Clarabel", {"max_iters": 5}),
        ("Clarabel", {"max_iter": -1}),
    ],
)
def test_a_mistyped_solver_option(paper, solver, options):
    with pytest.raises(jd.InputError, match=r"solver_options is .*\{'max_iters?': 100\}") as caught:
        jd.dromor(*paper, 2, solver=solver, solver_options=options)
    advised = {str(caught.value).split("'")[-2]: 100}
    assert np.isfinite(jd.dromor(*paper, 2, solver=solver, solver_options=advised).gamma)


@pytest.mark.skipif(os.name != "posix", reason="needs signals")
def test_ctrl_c_during_scs_is_a_keyboard_interrupt(monkeypatch):
    import scs

    timer = threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT))
    began, solve = [], scs.solve

    def announced(*arguments, **options):
        began.append(time.monotonic())
        timer.start()
        return solve(*arguments, **options)

    monkeypatch.setattr(scs, "solve", announced)
    endless = {"eps_abs": 0.0, "eps_rel": 0.0, "max_iters": 10**9, "time_limit_secs": 20.0}
    system = random_system(0)
    ball = jd.WassersteinBall(np.eye(system.n_inputs), 1)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            jd.dromor(system, ball, 3, solver_options=endless)
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert time.monotonic() - began[0] < 1.3


def test_float64_is_turned_on_without_touching_the_environment():
    program = """
import importlib.util, os, sys, jdromor
print("jax" in sys.modules, "JAX_ENABLE_X64" in os.environ, bool(importlib.util.find_spec("jax")))
import jax.numpy
print(jax.numpy.zeros(1).dtype, "JAX_ENABLE_X64" in os.environ)
"""
    assert run_python("-c", program).split() == ["False", "False", "True", "float64", "False"]


def test_blas_gets_its_threads_back_when_no_caller_has_set_a_limit():
    program = """
import threading, time
import scipy.linalg
from threadpoolctl import threadpool_info
from jdromor._threads import one_blas_thread
def counts(): return {one["num_threads"] for one in threadpool_info()}
def work(wait):
    time.sleep(wait)
    with one_blas_thread():
        time.sleep(0.3)
before, threads = counts(), [threading.Thread(target=work, args=[0.1 * i]) for i in range(3)]
[one.start() for one in threads], [one.join() for one in threads]
print(before == counts())
"""
    assert run_python("-c", program, OPENBLAS_NUM_THREADS="2").strip() == "True"
