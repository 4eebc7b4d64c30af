"""The entry point: exit codes, notices and the compilation cache.

Imports wait until they are needed, so that Ctrl-C is in hand from the first moments.
"""

import contextlib
import io
import os
import signal
import sys
import warnings
from collections.abc import Sequence

from jdromor._cli import supervisor
from jdromor._cli.console import Console, OutputError
from jdromor._cli.wording import in_command_terms, rewording
from jdromor._errors import InputError, Notice

_INTERRUPTED = 130


def main(argv: Sequence[str] | None = None) -> int:
    """Without `argv`, this is the program and owns the process. With it, it is a plain call."""
    try:
        if argv is not None or not supervisor.can_supervise():
            return _run(argv)
        status = supervisor.supervise(lambda: _run(None))
    except KeyboardInterrupt:
        status = -signal.SIGINT
    console = Console(as_json=False)
    if status == -signal.SIGINT:
        console.interrupted()
        return _INTERRUPTED
    if status < 0:
        hint = " The system does that when memory runs out." if status == -signal.SIGKILL else ""
        console.say(f"jdromor: error: ended by signal {-status}.{hint}")
        return 128 - status
    return status


def _run(argv: Sequence[str] | None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper) and not stream.closed:
            stream.reconfigure(errors="backslashreplace")  # for narrow code pages
    console = Console(as_json=False)
    try:
        _dispatch(argv, console)
    except SystemExit as stop:
        if argv is not None or not isinstance(stop.code, int):
            raise
        return stop.code
    except InputError as error:
        console.say(f"jdromor: error: {error}")
        return 2
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        console.say(
            f"jdromor: error: out of memory{detail}. Use a smaller model or a larger machine."
        )
        return 1
    except OutputError as error:
        console.say(f"jdromor: error: standard output cannot be written: {error}.")
        return 1
    except BrokenPipeError:
        return 141
    return 0


def _dispatch(argv: Sequence[str] | None, console: Console) -> None:
    from jdromor._cli.arguments import build_parser

    out, err = io.StringIO(), io.StringIO()
    try:
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            arguments = build_parser().parse_args(argv)
    finally:  # help and usage errors get the console's care too
        for write, caught in ((console.show, out), (console.say, err)):
            if caught.getvalue():
                write(caught.getvalue().removesuffix("\n"))
    console.as_json = arguments.json
    _keep_compiled_programs()
    from jdromor._cli import commands

    # Solvers print when they fail, and standard output is for the result alone.
    with warnings.catch_warnings(), contextlib.redirect_stdout(io.StringIO()):
        warnings.simplefilter("always", Notice)
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
        warnings.showwarning = lambda message, *_, **__: console.note(str(message))
        with rewording(lambda message: in_command_terms(message, arguments)):
            commands.COMMANDS[arguments.command](arguments, console)


def _keep_compiled_programs() -> None:
    from pathlib import Path

    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # without a cache it is only slower
            base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folder = Path(base, "jdromor")
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
