"""The tuning process's end of the line to the sending process."""

from __future__ import annotations

import contextlib
import json
import os
import subprocess
import sys
import threading
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ..processes import child_environment


@dataclass
class Progress:
    """What the sender has said about one parcel."""

    run_id: str | None = None
    uploading: bool = False
    error: str | None = None
    refused: str | None = None
    outcome: str | None = None
    heard_at: float = field(default_factory=time.monotonic)


class Courier:
    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.sender"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env={"MLFLOW_DISABLE_TELEMETRY": "true"} | child_environment(),
            bufsize=0,
            start_new_session=True,  # it must outlive a Ctrl-C
        )
        self._progress: dict[str, Progress] = {}
        self._lock = threading.RLock()
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def is_alive(self) -> bool:
        return self._process.poll() is None

    def follow(self, folder: Path, uri: str) -> Progress:
        """Have a parcel sent. The URI goes by pipe, as it may hold a password."""
        progress = self._progress[str(folder)] = Progress()
        self._request(folder=str(folder), uri=uri)
        return progress

    def hurry(self, folder: Path) -> None:
        """Ask for one more try at once, and none after it."""
        self._request(folder=str(folder))

    def hang_up(self) -> None:
        if self._process.stdin is not None:
            self._process.stdin.close()

    def _request(self, **request: Any) -> None:
        with self._lock, contextlib.suppress(OSError, ValueError):  # `_listen` reports its death
            assert self._process.stdin is not None
            self._process.stdin.write(json.dumps(request).encode() + b"\n")

    def _listen(self) -> None:
        assert self._process.stdout is not None
        # Not a buffered file, whose lock a daemon thread must not hold at exit or at a fork.
        rest = b""
        while chunk := self._process.stdout.read(65536):
            *lines, rest = (rest + chunk).split(b"\n")
            for news in map(json.loads, lines):
                folder = news.pop("folder")
                vars(self._progress[folder]).update(news, heard_at=time.monotonic())
                if "outcome" in news:
                    del self._progress[folder]
        for progress in list(self._progress.values()):
            progress.error, progress.outcome = "the sending process ended", "kept"


_couriers: dict[tuple[tuple[str, str], ...], Courier] = {}
_lock = threading.Lock()


def get_courier() -> Courier:
    """Searches share a sender, which takes seconds to start, while their credentials agree."""
    prefixes = ("MLFLOW_", "DATABRICKS_", "AWS_", "AZURE_", "GOOGLE_")
    ignored = ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID")
    names = sorted(n for n in os.environ if n.startswith(prefixes) and n not in ignored)
    key = tuple((name, os.environ[name]) for name in names)
    with _lock:
        if key not in _couriers or not _couriers[key].is_alive:
            _couriers[key] = Courier()
        return _couriers[key]


def _forget_couriers() -> None:
    """A forked child that kept the pipes open would hide its parent's death from the sender."""
    global _lock
    for courier in _couriers.values():
        courier.hang_up()
    _couriers.clear()
    _lock = threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_couriers)
