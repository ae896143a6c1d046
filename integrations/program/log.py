"""A trial's `output.log`, which never outgrows its limit."""

from __future__ import annotations

import contextlib
import os
import re
from pathlib import Path

from .scores import plain_text

LIMIT = 10_000_000
_KEPT = 1_000_000  # of the start, which shows the settings, and of the end, which shows the fault
_GAP = b"\n[woatune left out output here, to keep this log below %d MB]\n" % (LIMIT // 10**6)
_EXCERPT_BYTES = 100_000
_LONGEST_SHOWN = 300


class OutputLog:
    """Appends to `path`. At the limit it drops the middle, so the file is always up to date."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("a+b", buffering=0)
        self._size = self._file.seek(0, os.SEEK_END)

    def write(self, chunk: bytes) -> None:
        with contextlib.suppress(OSError, ValueError):  # a full disk must not cost the trial
            if self._size + len(chunk) > LIMIT:
                self._file.seek(self._size - _KEPT)
                chunk = _GAP + self._file.read(_KEPT) + chunk
                self._size = self._file.truncate(_KEPT)
            self._size += self._file.write(chunk)

    def close(self) -> None:
        self._file.close()


def read_end(path: Path) -> str:
    """The end of a log, as plain text; none if the program has removed it."""
    with contextlib.suppress(OSError), path.open("rb") as file:
        file.seek(max(file.seek(0, os.SEEK_END) - _EXCERPT_BYTES, 0))
        return plain_text(file.read())
    return ""


def last_lines(path: Path, count: int) -> list[str]:
    """As a terminal would show them: of a line that was redrawn, the last state."""
    lines = (re.split(r"[\r\b]", line.rstrip("\r\b"))[-1] for line in read_end(path).split("\n"))
    return [line.rstrip()[:_LONGEST_SHOWN] for line in lines if line.strip()][-count:]
