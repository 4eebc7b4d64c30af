"""The command as a process: Ctrl-C, failing streams, and text that a terminal would obey."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import jdromor as jd

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs signals")

# The program, with the work of `demo` replaced and JAX left out.
STAND_IN = """
import ctypes, os, pathlib, signal, sys, types
from jdromor._cli import main
from jdromor._io import paths
def demo(arguments, console):
    {}
sys.modules["jdromor._cli.commands"] = types.SimpleNamespace(COMMANDS=dict(demo=demo))
main._keep_compiled_programs = lambda: None
sys.argv[1:] = ["demo", "--json"]
sys.exit(main.main())
"""
# Native code that holds the interpreter's lock, while a file is half written.
STUCK = (
    "with paths.writing(pathlib.Path('out.npz')): "
    "console.say('stuck'); ctypes.PyDLL(None).sleep(30)"
)


@pytest.fixture(autouse=True)
def _ctrl_c_is_not_ignored():
    """A shell's background jobs ignore it, and their children would inherit that."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


def start(*arguments, cwd, **options):
    return subprocess.Popen(
        [sys.executable, *arguments],
        cwd=cwd,
        text=True,
        start_new_session=True,
        **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | options,
    )


def assert_stops(process, send=os.killpg):
    began = time.monotonic()
    send(process.pid, signal.SIGINT)
    out, err = process.communicate(timeout=30)
    assert time.monotonic() - began < 1
    assert (process.returncode, out) == (130, "")
    assert err.endswith("jdromor: interrupted\n")
    assert "Traceback" not in err


@pytest.mark.parametrize("send", [os.kill, os.killpg])
def test_ctrl_c_stops_native_code_and_leaves_no_file(tmp_path, send):
    process = start("-c", STAND_IN.format(STUCK), cwd=tmp_path)
    assert process.stderr.readline() == "stuck\n"
    assert len(list(tmp_path.iterdir())) == 1
    assert_stops(process, send)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("stage", ["", "LMI"], ids=["importing", "solving"])
def test_ctrl_c_in_a_cold_run(tmp_path, stage):
    (work := tmp_path / "work").mkdir()
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path / "cache")}
    command = ["-m", "jdromor", "demo", "--json", "--output", "out.npz"]
    process = start(*command, cwd=work, env=environment)
    if stage:
        assert any(stage in line for line in iter(process.stderr.readline, ""))
    time.sleep(0.7)
    assert_stops(process)
    assert list(work.iterdir()) == []


def test_the_work_ends_when_the_program_is_killed(tmp_path):
    work = STUCK.replace("PyDLL", "CDLL")
    process = start("-c", STAND_IN.format(work), cwd=tmp_path)
    process.stderr.readline()
    process.kill()
    process.communicate(timeout=10)  # the pipes close only when the worker has gone
    assert list(tmp_path.iterdir()) == []


def test_work_that_the_system_kills_gets_one_line(tmp_path):
    process = start("-c", STAND_IN.format("os.kill(os.getpid(), signal.SIGKILL)"), cwd=tmp_path)
    assert "memory runs out" in process.communicate()[1]
    assert process.returncode == 137


REPORTS = "console.note('n'); print('a solver talks'); console.result({'x': 1}, '')"


def in_shell(redirection, *arguments):
    command = ["sh", "-c", f'exec "$@" {redirection}', "sh", sys.executable, *arguments]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a full device")
@pytest.mark.parametrize("failure", [">/dev/full", ">&-"])
def test_failing_streams(failure):
    run = in_shell("2" + failure, "-c", STAND_IN.format(REPORTS))
    assert (run.returncode, json.loads(run.stdout)) == (0, {"x": 1, "notices": ["n"]})
    for arguments in (["-c", STAND_IN.format(REPORTS)], ["-m", "jdromor", "--help"]):
        run = in_shell(failure, *arguments)
        assert run.returncode == 1
        (line,) = run.stderr.removeprefix("note: n\n").splitlines()
        assert line.startswith("jdromor: error: standard output cannot be written")


def test_a_call_leaves_the_callers_signals_alone(cli):
    def state():
        return signal.getsignal(signal.SIGINT), signal.pthread_sigmask(signal.SIG_BLOCK, [])

    before = state()
    assert cli("info", "missing.mat").status == 2
    assert state() == before


@pytest.mark.parametrize("code", ["\x1b[2J", "\x9b2J", "\r", "\n", "\u202e"])
def test_control_characters_are_spelled_out(cli, tmp_path, code):
    np.savez(tmp_path / "keys.npz", **{f"x{code}": 1})
    with pytest.raises(jd.InputError) as caught:
        jd.load(tmp_path / "keys.npz")
    runs = [cli("info", tmp_path / "keys.npz"), cli("info", f"a{code}.mat"), cli("demo", code)]
    for text in (str(caught.value), *(run.err.removesuffix("\n") for run in runs)):
        assert text.isprintable()
        assert ascii(code)[1:-1] in text
