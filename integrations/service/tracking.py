"""Logs the served studies to MLflow, on a thread that no request waits for."""

from __future__ import annotations

import logging
import threading
from dataclasses import replace
from datetime import datetime, timedelta

from optuna.trial import FrozenTrial

from woatune.optuna_trials import to_trial

from ..mlflow import MLflowTracker
from ..mlflow.run import SearchRun
from ..mlflow.studies import StudyFollower
from .study import ServedStudy
from .trials import LEASE

_PAUSE_SECONDS = 0.2
_DORMANT = timedelta(hours=1)  # a restart does not keep the runs of all old studies open


class StudyLogger:
    """Offers all of a study's trials when it is noticed, so a restart logs what a kill left out."""

    def __init__(self, tracker: MLflowTracker) -> None:
        self._tracker, self._changed = tracker, set[ServedStudy]()
        self._followers: dict[ServedStudy, StudyFollower] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def notice(self, served: ServedStudy) -> None:
        self._changed.add(served)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for run in filter(None, (follower.run for follower in self._followers.values())):
            run.finish("killed")  # only a study that is not finished; its next result reopens it

    def _follow(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_PAUSE_SECONDS)
            for served in [self._changed.pop() for _ in range(len(self._changed))]:
                try:
                    self._log(served)
                except Exception as error:  # tracking must never stop the service
                    name = served.study.study_name
                    logging.getLogger(__name__).warning("%s was not tracked: %s", name, error)

    def _log(self, served: ServedStudy) -> None:
        new = _ServedFollower(served.study, self._tracker.open_run, served.space)
        follower, trials = self._followers.setdefault(served, new), served.snapshot()
        follower.update(trials)
        latest = max((t.datetime_complete or datetime.now() for t in trials), default=datetime.min)
        is_finished = served.is_finished(trials)
        if follower.run is not None and (is_finished or datetime.now() - latest > _DORMANT):
            follower.run.finish("finished" if is_finished else "killed")


class _ServedFollower(StudyFollower):
    def _record(self, run: SearchRun, trial: FrozenTrial, *, killed: bool) -> None:
        lease = (details := dict(trial.user_attrs)).pop(LEASE, {})
        told = replace(to_trial(trial, self._constraint_names), details=details)
        run.record(told, killed="expired" in lease)

    def _sum_up(self, status: object) -> None:
        """The space is known, and the study may have been deleted from the storage."""
