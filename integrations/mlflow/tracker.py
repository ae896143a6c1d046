"""The tracker that users hand to an optimiser, a study or a search."""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from woatune.tracking import SearchInfo, status_after

from .entries import milliseconds
from .outbox import default_outbox
from .private import has_set_experiment
from .provenance import library_versions, source_tags
from .run import SearchRun, get_sender
from .scripts import ScriptRuns
from .uris import is_mlflows_own, redact, resolve_uri, sqlite_path, ui_command

if TYPE_CHECKING:
    from optuna import Study

    from .studies import StudyFollower

DEFAULT_EXPERIMENT = "woatune"


class MLflowTracker:
    """Logs each search as a parent run, with a child run for every trial.

    Pass it as `tracker=` to `Optimizer` or `WhaleSearchCV`, or let it `follow` an Optuna study.
    Inside `with tracker:`, parent runs stay open until the block ends. Set `deadline` to a time of
    `time.monotonic` beyond which it must not wait; the rest is then sent in the background.

    Args:
        experiment: By default that of the caller's active run, else MLflow's own setting, else
            "woatune".
        tracking_uri: By default MLflow's own setting, else `mlflow.db` in the working folder.
        run_name: The parent run's name.
        outbox: The folder that keeps events until the store has them.
    """

    def __init__(
        self,
        experiment: str | None = None,
        tracking_uri: str | None = None,
        *,
        run_name: str | None = None,
        outbox: str | os.PathLike[str] | None = None,
    ) -> None:
        if experiment is not None and not (isinstance(experiment, str) and experiment.strip()):
            raise ValueError(f"experiment must be a name; got {experiment!r}.")
        self.experiment, self.run_name = experiment, run_name
        self.deadline: float | None = None
        self._uri = resolve_uri(tracking_uri)
        self._outbox = default_outbox() if outbox is None else Path(outbox).resolve()
        self._lock, self._depth = threading.RLock(), 0
        self._latest: SearchRun | None = None
        self._open: dict[str, SearchRun] = {}  # the runs that the end of a `with` block ends
        self._followers: dict[Study, StudyFollower] = {}
        self._enclosing_run: str | None = None

    @property
    def tracking_uri(self) -> str:
        """The store's URI, without its password."""
        return redact(self._uri)

    @property
    def ui_command(self) -> str:
        """A command that shows the runs, from any folder."""
        return ui_command(self._uri)

    @property
    def run(self) -> SearchRun:
        """The latest search's parent run, to log more to."""
        for follower in [each for each in [*self._followers.values()] if each.run is None]:
            follower.update()
        if self._latest is None:
            raise ValueError("No search has started with this tracker yet.")
        return self._latest

    @property
    def run_id(self) -> str | None:
        """The latest parent run's id; None if there is none, or the store was never reached."""
        with contextlib.suppress(ValueError):
            return self.run.run_id
        return None

    def prepare(self) -> None:
        """Start the sending process now, so that it loads MLflow while the caller loads data."""
        get_sender()

    def backlog_seconds(self) -> float:
        """About how long ending the latest search would wait for the store now."""
        return self._latest.backlog_seconds() if self._latest else 0.0

    def script_runs(self, metrics: Sequence[str], parent_run: str | None) -> ScriptRuns:
        """Sends the scripts of a search's trials to this store, and reads their metrics there."""
        is_set = any(os.environ.get(f"MLFLOW_EXPERIMENT_{each}") for each in ("ID", "NAME"))
        experiment = self.experiment or (None if is_set else DEFAULT_EXPERIMENT)
        return ScriptRuns(metrics, self._uri, parent_run, experiment)

    def start(self, search: SearchInfo) -> SearchRun:
        run = self.open_run(search, f"{search.variant} search", time.time())
        run.check_store()
        return run

    @contextlib.contextmanager
    def follow(self, study: Study) -> Iterator[Self]:
        """Log every trial of the study, however it is run or ends, until the block ends."""
        with self, self._follower(study).polling():
            yield self

    def __call__(self, study: Study, trial: object) -> None:
        """Optuna's callback."""
        (follower := self._follower(study)).update()
        if follower.run is not None:
            follower.run.check_store()

    def __enter__(self) -> Self:
        with self._lock:
            self._depth += 1
            # Optuna may call from other threads, which do not see the caller's active run.
            self._enclosing_run = self._active_run()
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth:
                return
            runs, self._open, self._followers = self._open, {}, {}
            self._enclosing_run = None
        for run in runs.values():
            run.held = False
            ended_before = run is not self._latest or error is None
            run.finish((ended_before and run.status) or status_after(error))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as scikit-learn's `clone` makes, has the settings and none of the runs."""
        return _rebuild, (self.experiment, self._uri, self.run_name, self._outbox)

    def __repr__(self) -> str:
        return f"MLflowTracker(experiment={self.experiment!r}, tracking_uri={self.tracking_uri!r})"

    def open_run(
        self, search: SearchInfo, name: str, started: float, former_id: str = ""
    ) -> SearchRun:
        """Like `start`, without waiting for the store. Only a study has a `former_id`."""
        with self._lock:
            if (run := self._open.get(search.search_id)) is None or run.ended:
                header = self._header(search, self.run_name or name, started)
                header |= {"shared": True, "former_id": former_id} if former_id else {}
                run = SearchRun(self._uri, self._outbox, header, lambda: self.deadline)
            self._latest, run.status, run.held = run, None, self._depth > 0
            if run.held or former_id:
                self._open[search.search_id] = run
        if search.space is not None:
            run.log_space(search.space)
        return run

    def _follower(self, study: Study) -> StudyFollower:
        from .studies import StudyFollower

        return self._followers.setdefault(study, StudyFollower(study, self.open_run))

    def _header(self, search: SearchInfo, name: str, started: float) -> dict[str, Any]:
        if not search.search_id.isalnum():  # it goes into a path and a query
            raise ValueError(f"A search id must be letters and digits; got {search.search_id!r}.")
        enclosing = self._active_run() or self._enclosing_run
        experiment, experiment_id = self.experiment, None
        if experiment is None and enclosing is None:
            # `mlflow.set_experiment` sets the id, which means nothing in another store.
            is_ours = is_mlflows_own(self._uri) or not has_set_experiment()
            experiment_id = is_ours and os.environ.get("MLFLOW_EXPERIMENT_ID")
            experiment = (
                None
                if experiment_id
                else os.environ.get("MLFLOW_EXPERIMENT_NAME") or DEFAULT_EXPERIMENT
            )
        database, params = sqlite_path(self._uri), {"direction": ", ".join(search.directions)}
        params |= {key: getattr(search, key) for key in ("variant", "n_trials", "seed")}
        optional = {"cost_budget": search.cost_budget, "warm_start": list(search.sources)}
        optional |= {"confirm": search.confirm}
        return {
            "tracking_uri": self.tracking_uri,
            "experiment": experiment,
            "experiment_id": experiment_id,
            "parent_run": enclosing,
            "artifact_root": str((database.parent if database else Path.cwd()) / "mlruns"),
            "search_id": search.search_id,
            "run_name": name,
            "time": milliseconds(started),
            "directions": list(search.directions),
            "params": params | {key: value for key, value in optional.items() if value},
            "tags": library_versions() | source_tags(),
        }

    def _active_run(self) -> str | None:
        """The caller's active run, if it lives in our store."""
        active = (mlflow := sys.modules.get("mlflow")) and mlflow.active_run()
        return str(active.info.run_id) if active and is_mlflows_own(self._uri) else None


def _rebuild(experiment: str | None, uri: str, run_name: str | None, outbox: Path) -> MLflowTracker:
    return MLflowTracker(experiment, uri, run_name=run_name, outbox=outbox)
