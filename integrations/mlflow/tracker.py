"""The tracker that users hand to an optimiser, a study or a search."""

from __future__ import annotations

import os
import platform
import shlex
import sys
import threading
import time
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import woatune
from woatune.tracking import SearchInfo, status_after

from .outbox import Event, default_outbox
from .run import SearchRun
from .uris import redact, resolve_uri, sqlite_path

if TYPE_CHECKING:
    from optuna import Study
    from optuna.trial import FrozenTrial

    from .studies import StudyFollower

_LIBRARIES = ("mlflow", "numpy", "optuna", "pandas", "scikit-learn", "scipy")


class MLflowTracker:
    """Logs each search as a parent run, with a child run for every trial.

    Pass it as `tracker=` to `Optimizer` or `WhaleSearchCV`, or among an Optuna study's
    `callbacks`. Inside `with tracker:`, parent runs stay open until the block ends.

    Args:
        experiment: By default that of the caller's active run, else `MLFLOW_EXPERIMENT_NAME`,
            else "woatune".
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
        self._uri = resolve_uri(tracking_uri)
        self._outbox = default_outbox() if outbox is None else Path(outbox).resolve()
        self._lock = threading.RLock()
        self._latest: SearchRun | None = None
        self._held: list[SearchRun] = []
        self._studies: dict[str, StudyFollower] = {}
        self._depth = 0
        self._enclosing_run: str | None = None

    @property
    def tracking_uri(self) -> str:
        """The store's URI, without its password."""
        return redact(self._uri)

    @property
    def ui_command(self) -> str:
        """A command that shows the runs, from any folder."""
        return f"woatune ui --tracking-uri {shlex.quote(self.tracking_uri)}"

    @property
    def run(self) -> SearchRun:
        """The latest search's parent run, to log more to."""
        if self._latest is None:
            raise ValueError("No search has started with this tracker yet.")
        return self._latest

    @property
    def run_id(self) -> str | None:
        """The latest parent run's id; None if there is none, or the store was never reached."""
        return self._latest.run_id if self._latest else None

    def start(self, search: SearchInfo) -> SearchRun:
        return self._start(search, self.run_name, time.time())

    def __call__(self, study: Study, trial: FrozenTrial) -> None:
        """Optuna's callback."""
        from .studies import StudyFollower, study_id, study_info

        with self._lock:
            follower = self._studies.get(study_id(study))
            if follower is None or follower.run.ended:
                started = trial.datetime_start.timestamp() if trial.datetime_start else time.time()
                run = self._start(study_info(study), self.run_name or study.study_name, started)
                follower = self._studies[run.search_id] = StudyFollower(study, run)
            follower.record(trial)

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
            followers, runs = list(self._studies.values()), self._held
            self._studies, self._held, self._enclosing_run = {}, [], None
        for follower in followers:
            if not follower.run.ended:
                follower.close(error)
                runs.append(follower.run)
        for run in dict.fromkeys(runs):
            run.held = False
            ended_before = run is not self._latest or error is None
            run.finish((ended_before and run.status) or status_after(error))

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy, as scikit-learn's `clone` makes, has the settings and none of the runs."""
        return _rebuild, (self.experiment, self._uri, self.run_name, self._outbox)

    def __repr__(self) -> str:
        return f"MLflowTracker(experiment={self.experiment!r}, tracking_uri={self.tracking_uri!r})"

    def _start(self, search: SearchInfo, name: str | None, started: float) -> SearchRun:
        with self._lock:
            run = next((r for r in self._held if r.search_id == search.search_id), None)
        run = run or SearchRun(self._uri, self._outbox, self._header(search, name, started))
        if search.space is not None:
            run.log_space(search.space)
        with self._lock:
            self._latest, run.status = run, None
            if self._depth and not run.held:
                run.held = True
                self._held.append(run)
        return run

    def _header(self, search: SearchInfo, name: str | None, started: float) -> Event:
        enclosing = self._active_run() or self._enclosing_run
        experiment = self.experiment
        if experiment is None and enclosing is None:
            experiment = os.environ.get("MLFLOW_EXPERIMENT_NAME") or "woatune"
        database = sqlite_path(self._uri)
        return {
            "tracking_uri": self.tracking_uri,
            "experiment": experiment,
            "parent_run": enclosing,
            "artifact_root": str((database.parent if database else Path.cwd()) / "mlruns"),
            "search_id": search.search_id,
            "run_name": name or f"{search.variant} search",
            "time": int(1000 * started),
            "directions": list(search.directions),
            "params": {
                "variant": search.variant,
                "direction": ", ".join(search.directions),
                "n_trials": search.n_trials,
                "seed": search.seed,
            },
            "tags": _versions(),
        }

    def _active_run(self) -> str | None:
        """The caller's active run, if it lives in our store."""
        mlflow = sys.modules.get("mlflow")
        if mlflow is None or (active := mlflow.active_run()) is None:
            return None
        theirs = mlflow.get_tracking_uri()
        same = theirs == self._uri or (sqlite_path(theirs) and resolve_uri(theirs) == self._uri)
        return str(active.info.run_id) if same else None


def _rebuild(experiment: str | None, uri: str, run_name: str | None, outbox: Path) -> MLflowTracker:
    return MLflowTracker(experiment, uri, run_name=run_name, outbox=outbox)


@cache
def _versions() -> dict[str, str]:
    found = {name: each.version for name in _LIBRARIES for each in distributions(name=name)}
    found |= {"woatune": woatune.__version__, "python": platform.python_version()}
    return {f"version.{name}": version for name, version in found.items()}
