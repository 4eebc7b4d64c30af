"""How the package tells users that something is wrong, or worth knowing."""

import os
import re
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep
# What a terminal obeys, and the marks that reorder or break a line.
_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """Return the text on one line, with control characters spelled out."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""

    def __str__(self) -> str:
        return printable(super().__str__())


class Notice(UserWarning):
    """The call succeeded, but it assumed or found something that you should know."""


def notify(message: str) -> None:
    """Issue a `Notice` that points at the caller's line, however deep we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), Notice, stacklevel=level)
