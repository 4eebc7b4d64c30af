"""The library's messages speak to a Python programmer. Here they are put in the command's terms."""

import contextlib
import re
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator

from jdromor._errors import InputError

_FOR_THE_COMMAND = {
    r"\b\w+(?:=\S+|_dc) \((--[^()]*)\)": r"\1",  # keep_unstable=True (--keep-unstable)
    r"use correlated=True": "use --correlated",
    r"time domain \(dt\)": "time domain (--continuous or --discrete)",
    r"select\(outputs=\.\.\.\)": "--outputs",
    r"system\.to_dense\(\)": "--dense",
    r"--max-states or jdromor\.set_max_states": "--max-states",
    r"^output_weights": "--output-weights",
}


def in_command_terms(message: str, arguments: Namespace) -> str:
    """Name options, and count outputs from 1 as the model's file has them, before --outputs."""
    for pattern, replacement in _FOR_THE_COMMAND.items():
        message = re.sub(pattern, replacement, message)
    chosen = getattr(arguments, "outputs", None)
    return re.sub(
        r"(?<=output )(\d+) \(counting from 0\)",
        lambda found: str(chosen[int(found[1])] if chosen else int(found[1]) + 1),
        message,
    )


@contextlib.contextmanager
def rewording(reword: Callable[[str], str]) -> Iterator[None]:
    """Pass the notices and errors of a block through a function."""
    show = warnings.showwarning
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *where, **_: show(reword(str(message)), *where)
        try:
            yield
        except InputError as error:
            raise InputError(reword(str(error))) from error
