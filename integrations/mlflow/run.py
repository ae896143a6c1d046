"""One search's parent run, as the tuning process sees it."""

from __future__ import annotations

import atexit
import contextlib
import json
import math
import os
import shlex
import shutil
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from woatune.space import Space
from woatune.stored import describe, trial_fields
from woatune.tracking import Outcome, Status, status_after
from woatune.trial import Trial

from ..system.processes import detached_helper
from .entries import milliseconds
from .outbox import LOG, PROGRESS, create_journal, remove_journal, to_line
from .private import autolog_paused
from .uris import is_server, redact

# Seconds without a word from the sender before the search goes on without it.
_SERVER_PATIENCE, _LONG_PATIENCE = 6.0, 120.0


class TrackingWarning(UserWarning):
    """Something did not reach MLflow. The search is not affected."""


def get_sender() -> Any:
    """Searches share a sender, which takes seconds to start, while their credentials agree."""
    prefixes = ("MLFLOW_", "DATABRICKS_", "AWS_", "AZURE_", "GOOGLE_")
    ignored = ("MLFLOW_TRACKING_URI", "MLFLOW_EXPERIMENT_NAME", "MLFLOW_EXPERIMENT_ID")
    settings = {k: v for k, v in os.environ.items() if k.startswith(prefixes) and k not in ignored}
    return detached_helper(f"{__package__}.sender", {"MLFLOW_DISABLE_TELEMETRY": "true"} | settings)


class SearchRun:
    """Only `run_id` and `finish` wait for the store, and never beyond `deadline()`."""

    def __init__(
        self, uri: str, outbox: Path, header: dict[str, Any], deadline: Callable[[], float | None]
    ) -> None:
        self.search_id: str = header["search_id"]
        self.held = self.ended = False  # while it is held, `finish` only notes its status
        self.status: Status | None = None
        self.recorded: set[int] = set()
        self.before_finish: Callable[[Status], None] = lambda _: None
        self._uri, self._deadline, self._pid = uri, deadline, os.getpid()
        self._folder, self._ownership = create_journal(outbox, header)
        self._lock, self._unwritten, self._warned = threading.RLock(), "", set[str]()
        self._progress, self._news = (self._folder / PROGRESS).open("a+b", 0), dict[str, Any]()
        self._request = str(self._folder), uri, str(Path.cwd())
        self._sender, self._n_restarts, self._is_checked = self._hand_over(), 0, False
        atexit.register(self._finish_at_exit)

    @property
    def run_id(self) -> str | None:
        """None while the store has not been reached."""
        if not (self.ended or self._news.get("run_id")):
            self._wait("run_id", "error")
        return self._news.get("run_id")

    def check_store(self) -> None:
        """A server may come back, but an unusable database or experiment is to be mended now."""
        is_unreached, self._is_checked = not (self._is_checked or self.run_id), True
        is_local = self._uri.startswith("sqlite")
        if is_unreached and (self._news.get("fatal") or (is_local and "error" in self._news)):
            self._release()
            self._progress.close()
            remove_journal(self._folder)
            raise ValueError(f"Cannot track in {redact(self._uri)}: it {self._news['error']}")

    def backlog_seconds(self) -> float:
        """About how long `finish` would wait now. Ending a run takes some 25 requests."""
        if self.ended:
            return 0.0
        self._listen()
        request, trial = self._news.get("pace", (0.02, 0.03 if is_server(self._uri) else 0.001))
        behind = max(len(self.recorded) - self._news.get("n_stored", 0), 0)
        return float(0.1 + 25 * request + behind * trial)

    def record(self, trial: Trial, *, killed: bool = False) -> None:
        """Details whose names start with an underscore are not logged."""
        fields = trial_fields(trial) | {
            "params": {name: _shown(value) for name, value in trial.params.items()},
            "details": {str(k): v for k, v in trial.details.items() if not str(k).startswith("_")},
        }
        self._append("trial", trial=fields, killed=killed)
        self.recorded.add(trial.number)

    def log(
        self,
        *,
        params: Mapping[str, Any] | None = None,
        metrics: Mapping[str, float] | None = None,
        tags: Mapping[str, Any] | None = None,
    ) -> None:
        numbers = {name: float(value) for name, value in (metrics or {}).items()}
        self._append("values", params=_named(params), metrics=_named(numbers), tags=_named(tags))

    def log_space(self, space: Space) -> None:
        self._append("space", space=space.to_dict())

    def log_files(self, *paths: str | os.PathLike[str]) -> None:
        folder = self._new_folder()
        for path in paths:
            shutil.copy(path, folder)
        self._append("files", folder=folder.name)

    def log_model(self, model: Any, example: Any) -> None:
        """Log a fitted scikit-learn model; `example` is some of its input, for the signature."""
        from .models import save_model

        self._check_open()
        try:
            with autolog_paused():
                save_model(model, example, (folder := self._new_folder()) / "model")
        except Exception as error:  # any estimator may turn out not to be storable
            self._warn(f"The model was not logged: {error}")
        else:
            self._append("model", folder=folder.name)

    def log_outcome(self, outcome: Outcome) -> None:
        self.log(params=outcome.params, metrics=outcome.metrics, tags=outcome.tags)
        if outcome.best_trial is not None:
            self._append("best", number=outcome.best_trial)
        if outcome.files:
            self.log_files(*outcome.files)
        if outcome.model is not None:
            self.log_model(outcome.model, outcome.example)

    def finish(self, status: Status = "finished") -> None:
        self.status = status
        if self.held or self.ended or self._pid != os.getpid():
            return
        try:
            self.before_finish(status)
        finally:
            self._append("finish", status=status)
            self._release()
        with self._progress:
            was_in_time = self._wait("stalled")
        if (self._folder / LOG).exists() and (was_in_time or "error" in self._news):
            self._warn_of_store()

    def _finish_at_exit(self) -> None:
        self.held = False
        self.finish(status_after(None if hasattr(sys, "ps1") else getattr(sys, "last_type", None)))

    def _release(self) -> None:
        self.ended = True
        atexit.unregister(self._finish_at_exit)
        self._ownership.release()

    def _hand_over(self) -> Any:
        sender = get_sender()
        with contextlib.suppress(OSError):  # `_listen` notices a sender that has died
            sender.stdin.write(json.dumps(self._request).encode() + b"\n")
        return sender

    def _check_open(self) -> None:
        if self.ended:
            raise ValueError("This run has ended. To log more, search inside `with tracker:`.")

    def _new_folder(self) -> Path:
        self._check_open()
        return Path(tempfile.mkdtemp(prefix="files-", dir=self._folder))

    def _append(self, event: str, **content: Any) -> None:
        self._check_open()
        with self._lock:
            content |= {"event": event, "time": milliseconds(time.time())}
            self._unwritten += to_line(content)
            try:
                with (self._folder / LOG).open("a") as file:
                    file.write(self._unwritten)
                self._unwritten = ""
            except OSError as error:  # a full disk must not end the search; try again on a new line
                self._unwritten = "\n" + self._unwritten
                self._warn(f"The outbox cannot be written, so MLflow may miss trials: {error}")
        self._listen()
        if "error" in self._news:
            self._warn_of_store()

    def _listen(self) -> bool:
        """Take in what the sender has said, and replace one that has died."""
        with self._lock:
            for line in (lines := self._progress.read().splitlines()):
                with contextlib.suppress(ValueError):
                    self._news |= json.loads(line)
                if refusal := self._news.pop("refused", None):
                    self._warn(refusal)
            if self._sender.poll() is not None and self._n_restarts < 10:
                self._sender, self._n_restarts = self._hand_over(), self._n_restarts + 1
                self._news["busy"] = True
            elif self._sender.poll() is not None:
                self._news |= {"error": "gets nothing, as the sender dies", "stalled": True}
        return bool(lines)

    def _wait(self, *awaited: str) -> bool:
        """Until the journal is sent or some news has come. False if the deadline came first."""
        heard_at = time.monotonic()
        while (now := time.monotonic()) < (self._deadline() or math.inf):
            is_sent = not (self._folder / LOG).exists()
            heard_at = now if self._listen() else heard_at
            is_slow = self._news.get("busy", True) or not is_server(self._uri)
            is_silent = now - heard_at > (_LONG_PATIENCE if is_slow else _SERVER_PATIENCE)
            if is_sent or is_silent or any(map(self._news.get, awaited)):
                return True
            time.sleep(0.02)
        return False

    def _warn_of_store(self) -> None:
        problem = self._news.get("error", "cannot be reached. Cause: it does not answer")
        command = f"woatune sync {shlex.quote(str(self._folder.parent))}"
        advice = f"Tuning is not affected, and nothing is lost: `{command}` sends what is left."
        self._warn(f"MLflow at {redact(self._uri)} {problem}\n{advice}", problem.split(".")[0])

    def _warn(self, message: str, kind: str = "") -> None:
        """Once for each kind."""
        if (kind or message) not in self._warned:
            self._warned.add(kind or message)
            warnings.warn(message, TrackingWarning, stacklevel=5)


def _shown(value: Any) -> Any:
    return value if value is None or isinstance(value, str | int | float) else describe(value)


def _named(values: Mapping[str, Any] | None) -> dict[str, Any]:
    return {str(name): value for name, value in (values or {}).items()}
