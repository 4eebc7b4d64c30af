"""Results go to standard output; progress and notices go to standard error."""

import contextlib
import json
import math
import os
import sys
import time
from collections.abc import Mapping
from typing import TextIO

from jdromor._errors import printable

_ERASE_LINE = "\r\x1b[K"


class OutputError(Exception):
    """Standard output would not take the result."""


class Console:
    def __init__(self, *, as_json: bool) -> None:
        self.as_json = as_json
        self.notices: list[str] = []
        self._out: TextIO | None = sys.stdout
        self._err: TextIO | None = sys.stderr
        self._began = time.monotonic()
        self._line_is_open = False

    def progress(self, stage: str) -> None:
        line = f"[{time.monotonic() - self._began:5.1f} s] {stage}"
        if self._is_watched():
            self._remark(_ERASE_LINE + printable(line))
            self._line_is_open = True
        elif self.as_json:
            self.say(line)

    def note(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self.say(f"note: {message}")

    def say(self, message: str) -> None:
        self._clear_progress()
        self._remark(printable(message) + "\n")

    def interrupted(self) -> None:
        self._line_is_open = self._is_watched()  # another process may have left it open
        self.say("jdromor: interrupted")

    def result(self, facts: Mapping[str, object], text: str) -> None:
        if self.as_json:
            text = json.dumps(_plain({**facts, "notices": self.notices}), allow_nan=False)
        self.show(text)

    def show(self, text: str) -> None:
        self._clear_progress()
        if self._out is None or self._out.closed:
            raise OutputError("it is closed")
        try:
            self._out.write("".join(printable(line) + "\n" for line in text.split("\n")))
            self._out.flush()
        except OSError as error:
            _discard(self._out)
            if isinstance(error, BrokenPipeError):
                raise
            raise OutputError(error.strerror or str(error)) from error

    def _is_watched(self) -> bool:
        return self._err is not None and not self._err.closed and self._err.isatty()

    def _remark(self, text: str) -> None:
        """A remark that cannot be made must not cost the result."""
        if self._err is None or self._err.closed:
            return
        try:
            self._err.write(text)
            self._err.flush()
        except OSError:
            _discard(self._err)

    def _clear_progress(self) -> None:
        if self._line_is_open:
            self._remark(_ERASE_LINE)
            self._line_is_open = False


def _discard(stream: TextIO) -> None:
    """Python would otherwise flush a failed standard stream at exit, and complain again."""
    if stream in (sys.__stdout__, sys.__stderr__):
        with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


def _plain(value: object) -> object:
    """JSON has no infinity, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
