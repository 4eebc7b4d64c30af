"""How the package tells users that something is wrong, or worth knowing."""

import os
import sys
import warnings
from types import FrameType

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class Notice(UserWarning):
    """The call succeeded, but it assumed or found something that you should know."""


def notify(message: str) -> None:
    """Issue a `Notice` that points at the caller's line, however deep we are."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)
