"""Logs the served studies to MLflow, on a thread that no request waits for."""

from __future__ import annotations

import logging
import threading
from dataclasses import replace

from woatune.sampler.convert import to_trial

from ..mlflow import MLflowTracker
from ..mlflow.run import SearchRun
from ..mlflow.studies import study_info
from .study import ServedStudy
from .trials import LEASE

_logger = logging.getLogger(__name__)
_PAUSE_SECONDS = 0.5  # gathers results, so that the storage is read less often


class StudyLogger:
    """Reads each study's trials from the storage, so a restart logs what a kill left out."""

    def __init__(self, tracker: MLflowTracker) -> None:
        self._tracker = tracker
        self._changed: set[ServedStudy] = set()
        self._runs: dict[int, SearchRun] = {}
        self._logged: dict[int, set[int]] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def notice(self, served: ServedStudy) -> None:
        self._changed.add(served)

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        for run in self._runs.values():
            run.finish("killed")  # only a study that is not finished; its next result reopens it

    def _follow(self) -> None:
        closing = False
        while not closing:
            closing = self._closing.wait(_PAUSE_SECONDS)
            for _ in range(len(self._changed)):
                served = self._changed.pop()
                try:
                    self._log(served)
                except Exception as error:  # tracking must never stop the service
                    _logger.warning("%s was not tracked: %s", served.study.study_name, error)

    def _log(self, served: ServedStudy) -> None:
        trials, logged = (
            served.study.get_trials(deepcopy=False),
            self._logged.setdefault(served.id, set()),
        )
        new = [
            trial for trial in trials if trial.state.is_finished() and trial.number not in logged
        ]
        if not new:
            return
        run = self._runs.get(served.id)
        if run is None or run.ended:
            self._tracker.run_name = served.study.study_name
            info = replace(study_info(served.study), space=served.space)
            run = self._runs[served.id] = self._tracker.start(info)
        for frozen in new:
            trial = to_trial(frozen, [])
            details = {key: value for key, value in trial.details.items() if key != LEASE}
            lease = frozen.user_attrs.get(LEASE, {})
            # A Python worker logs its own trials, with its own tracker.
            run.record(
                replace(trial, details=details), foreign=not lease, killed="expired" in lease
            )
            logged.add(frozen.number)
        if served.is_finished(trials):
            run.finish()
