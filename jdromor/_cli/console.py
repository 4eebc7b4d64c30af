"""Results go to standard output; progress and notices go to standard error."""

import json
import math
import sys
import time
from typing import Any


class Console:
    def __init__(self, *, as_json: bool) -> None:
        self.as_json = as_json
        self.notices: list[str] = []
        self._began = time.monotonic()
        self._line_is_open = False

    def progress(self, stage: str) -> None:
        line = f"[{time.monotonic() - self._began:5.1f} s] {stage}"
        if sys.stderr.isatty():
            print(f"\r\x1b[K{line}", end="", file=sys.stderr, flush=True)
            self._line_is_open = True
        elif self.as_json:
            self.say(line)

    def note(self, message: str) -> None:
        if message not in self.notices:
            self.notices.append(message)
            self.say(f"note: {message}")

    def say(self, message: str) -> None:
        self._clear_progress()
        print(message, file=sys.stderr, flush=True)

    def result(self, facts: dict[str, Any], text: str) -> None:
        self._clear_progress()
        if self.as_json:
            text = json.dumps(_plain(facts | {"notices": self.notices}), allow_nan=False)
        print(text, flush=True)

    def _clear_progress(self) -> None:
        if self._line_is_open:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
            self._line_is_open = False


def _plain(value: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
