"""One search's parent run, as the tuning process sees it."""

from __future__ import annotations

import atexit
import os
import shlex
import shutil
import signal
import sys
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from types import FrameType
from typing import Any

from woatune.space import Space
from woatune.stored import describe
from woatune.tracking import Outcome, Status, status_after
from woatune.trial import Trial

from .courier import get_courier
from .outbox import Event, Parcel
from .uris import redact, sqlite_path

# Seconds without a word from the sender before the search goes on without it.
_SERVER_PATIENCE, _LONG_PATIENCE = 6.0, 120.0
_STARTUP_PATIENCE = 20.0


class TrackingWarning(UserWarning):
    """Something did not reach MLflow. The search is not affected."""


class SearchRun:
    """Every method returns at once, except that `finish` waits for the store to catch up."""

    def __init__(self, uri: str, outbox: Path, header: Event) -> None:
        self.search_id: str = header["search_id"]
        self.held = False
        """While true, `finish` only notes its status, so that more can be logged."""
        self.status: Status | None = None
        self._uri, self._is_local = uri, sqlite_path(uri) is not None
        self._parcel = Parcel.create(outbox, header)
        self._courier = get_courier()
        self._progress = self._courier.follow(self._parcel.folder, uri)
        self._warned = self.ended = False
        self._pid = os.getpid()

        progress = self._progress
        patience = _LONG_PATIENCE if self._is_local else _STARTUP_PATIENCE
        self._wait(lambda: bool(progress.run_id or progress.error), lambda: patience)
        # A server may come back, but a local file that cannot be used is a mistake to mend now.
        if progress.error and (self._is_local or "is deleted" in progress.error):
            self._courier.hurry(self._parcel.folder)
            self._wait(lambda: bool(progress.outcome), lambda: _SERVER_PATIENCE)
            self._parcel.remove()
            raise ValueError(f"Cannot track in {redact(uri)}: {progress.error}")
        _watch(self)

    @property
    def run_id(self) -> str | None:
        """None while the store has not been reached."""
        return self._progress.run_id

    def record(self, trial: Trial, *, foreign: bool = False, killed: bool = False) -> None:
        """Details whose names start with an underscore are not logged."""
        fields = vars(trial) | {
            "params": {name: _shown(value) for name, value in trial.params.items()},
            "details": {str(k): v for k, v in trial.details.items() if not str(k).startswith("_")},
        }
        self._append("trial", trial=fields, foreign=foreign, killed=killed)

    def log(
        self,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        numbers = {name: float(value) for name, value in (metrics or {}).items()}
        self._append("values", params=dict(params or {}), metrics=numbers, tags=dict(tags or {}))

    def log_space(self, space: Space) -> None:
        self._append("space", space=space.to_dict())

    def log_files(self, *paths: str | os.PathLike[str]) -> None:
        self._check_open()
        folder = self._parcel.new_folder()
        for path in paths:
            shutil.copy(path, folder)
        self._append("files", folder=folder.name)

    def log_model(self, model: Any, example: Any) -> None:
        """Log a fitted scikit-learn model; `example` is some of its input, for the signature."""
        from .models import save_model

        self._check_open()
        folder = self._parcel.new_folder()
        try:
            save_model(model, example, folder / "model")
        except Exception as error:  # any estimator may turn out not to be storable
            warnings.warn(f"The model was not logged: {error}", TrackingWarning, stacklevel=2)
        else:
            self._append("model", folder=folder.name)

    def log_outcome(self, outcome: Outcome) -> None:
        self.log(params=outcome.params, metrics=outcome.metrics, tags=outcome.tags)
        if outcome.files:
            self.log_files(*outcome.files)
        if outcome.model is not None:
            self.log_model(outcome.model, outcome.example)

    def finish(self, status: Status = "finished") -> None:
        self.status = status
        if self.held or self.ended or self._pid != os.getpid():
            return
        self._append("finish", status=status)
        self.ended = True
        progress = self._progress
        progress.heard_at = time.monotonic()
        self._courier.hurry(self._parcel.folder)
        self._wait(
            lambda: bool(progress.outcome),
            lambda: _LONG_PATIENCE if self._is_local or progress.uploading else _SERVER_PATIENCE,
        )
        _unwatch(self)
        if progress.outcome != "sent":
            self._warn_once(progress.error or "it does not answer")
        if progress.refused:
            warnings.warn(
                f"MLflow refused a value: {progress.refused}", TrackingWarning, stacklevel=2
            )

    def _check_open(self) -> None:
        if self.ended:
            raise ValueError("This run has ended. To log more, search inside `with tracker:`.")

    def _append(self, event: str, **content: Any) -> None:
        self._check_open()
        try:
            self._parcel.append({"event": event, "time": int(1000 * time.time()), **content})
        except OSError as error:  # a full disk must not end the search
            self._progress.refused = f"the outbox cannot be written ({error})"
        if self._progress.error:
            self._warn_once(self._progress.error)

    def _warn_once(self, cause: str) -> None:
        if not self._warned:
            self._warned = True
            warnings.warn(
                f"MLflow at {redact(self._uri)} cannot be reached. Tuning is not affected, and "
                "nothing is lost: if it is not back by the end, send the rest with "
                f"`woatune sync {shlex.quote(str(self._parcel.folder.parent))}`. Cause: {cause}",
                TrackingWarning,
                stacklevel=4,
            )

    def _wait(self, is_over: Callable[[], bool], patience: Callable[[], float]) -> None:
        # Polling takes no lock, so it is safe in a signal handler.
        while not is_over() and time.monotonic() - self._progress.heard_at < patience():
            time.sleep(0.01)


def _shown(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else describe(value)


_open_runs: list[SearchRun] = []


def _watch(run: SearchRun) -> None:
    _open_runs.append(run)
    _swap_handler(signal.SIG_DFL, _on_terminate)


def _unwatch(run: SearchRun) -> None:
    if run in _open_runs:
        _open_runs.remove(run)
    if not _open_runs:
        _swap_handler(_on_terminate, signal.SIG_DFL)


def _swap_handler(old: Any, new: Any) -> None:
    """A handler of the program's own is left alone."""
    is_main = threading.current_thread() is threading.main_thread()
    if is_main and signal.getsignal(signal.SIGTERM) == old:
        signal.signal(signal.SIGTERM, new)


def _end_open_runs(status: Status) -> None:
    for run in list(_open_runs):
        run.held = False
        run.finish(status)


def _on_terminate(number: int, _: FrameType | None) -> None:
    signal.signal(number, signal.SIG_DFL)
    _end_open_runs("killed")
    signal.raise_signal(number)


@atexit.register
def _on_exit() -> None:
    error = None if hasattr(sys, "ps1") else getattr(sys, "last_type", None)
    _end_open_runs(status_after(error))
