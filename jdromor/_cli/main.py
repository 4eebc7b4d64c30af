"""The entry point: exit codes, notices and the compilation cache."""

import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from pathlib import Path

from jdromor._cli.arguments import build_parser
from jdromor._cli.console import Console
from jdromor._errors import InputError, Notice


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):  # a narrow code page must not lose the result
            stream.reconfigure(errors="backslashreplace")
    arguments = build_parser().parse_args(argv)
    console = Console(as_json=arguments.json)
    try:
        _keep_compiled_programs()
        from jdromor._cli import commands

        with warnings.catch_warnings():
            warnings.simplefilter("always", Notice)
            warnings.filterwarnings(
                "ignore", "Error (reading|writing) persistent compilation cache"
            )
            warnings.showwarning = lambda message, *_, **__: console.note(str(message))
            commands.COMMANDS[arguments.command](arguments, console)
    except InputError as error:
        console.say(f"jdromor: error: {error}")
        return 2
    except MemoryError:
        console.say("jdromor: error: out of memory. Use a smaller model or a larger machine.")
        return 1
    except KeyboardInterrupt:
        console.say("jdromor: interrupted")
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0


def _keep_compiled_programs() -> None:
    import jax

    if jax.config.values["jax_compilation_cache_dir"] is None:
        with contextlib.suppress(OSError, RuntimeError):  # without a cache it is only slower
            base = os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
            folder = Path(base, "jdromor")
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
            jax.config.update("jax_compilation_cache_dir", str(folder))
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
