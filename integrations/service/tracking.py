"""Logs the served studies to MLflow, on a thread that no request waits for."""

from __future__ import annotations

import logging
import threading
from datetime import datetime, timedelta

from optuna.trial import FrozenTrial

from woatune import Estimate
from woatune.tracking import log_winner

from ..mlflow import MLflowTracker
from ..mlflow.run import SearchRun
from ..mlflow.studies import StudyFollower, search_ids
from .attributes import as_told, state_of
from .messages import TrackingReply
from .replies import study_reply
from .study import ServedStudy

_logger = logging.getLogger(__name__)

_PAUSE_SECONDS = 0.2  # results that come within it are logged together
_DORMANT = timedelta(hours=1)  # a restart does not keep the runs of all old studies open


class StudyLogger:
    """Offers all of a study's trials when it is noticed, so a restart logs what a kill left out."""

    def __init__(self, tracker: MLflowTracker) -> None:
        self.tracker, self._changed = tracker, set[ServedStudy]()
        self.run_ids: dict[ServedStudy, str | None] = {}
        """Of the parent runs that were asked for; None while the store cannot be reached."""
        self._wanted: set[ServedStudy] = set()
        self._followers: dict[ServedStudy, StudyFollower] = {}
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._follow, daemon=True)
        self._thread.start()

    def notice(self, served: ServedStudy) -> None:
        self._changed.add(served)

    def look_up_run(self, served: ServedStudy) -> None:
        """Have `run_ids` filled in. That waits for the store, so it is only done on demand."""
        self._wanted.add(served)
        self.notice(served)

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
                    _logger.warning("%s was not tracked: %s", served.name, error)
                    self.run_ids.setdefault(served, None)

    def _log(self, served: ServedStudy) -> None:
        with served.lock:
            trials, is_finished = list(served.trials), served.is_finished
            is_deleted, winner = served.is_deleted, _winner(served) if is_finished else None
        new = _ServedFollower(served.optuna_study, self.tracker.open_run, served.space)
        follower = self._followers.setdefault(served, new)
        follower.update(trials)
        if (run := follower.run) is not None:
            if served in self._wanted and not self.run_ids.get(served):
                self.run_ids[served] = run.run_id
            if winner is not None:
                log_winner(run, *winner)
            latest = max(trial.datetime_complete or datetime.now() for trial in trials)
            if is_finished or is_deleted or datetime.now() - latest > _DORMANT:
                run.finish("finished" if is_finished else "killed")
        if is_deleted:
            self._wanted.discard(served)
            self.run_ids.pop(served, None)
            del self._followers[served]


def _winner(served: ServedStudy) -> tuple[int, Estimate] | None:
    if not (served.settings and served.settings.confirm):
        return None
    reply = study_reply(served)
    if reply.recommended_number is None or reply.estimate is None:
        return None
    return reply.recommended_number, reply.estimate


def tracking_reply(served: ServedStudy, logger: StudyLogger | None) -> TrackingReply:
    first = next((trial.datetime_start for trial in served.trials if trial.datetime_start), None)
    search_id = search_ids(served.name, first)[0] if first else None
    if logger is None:
        return TrackingReply(search_id=search_id, tracking_uri=None, run_id=None, opening=False)
    opening, run_id = bool(first) and served not in logger.run_ids, logger.run_ids.get(served)
    if first and run_id is None:
        logger.look_up_run(served)
    uri = logger.tracker.tracking_uri
    return TrackingReply(search_id=search_id, tracking_uri=uri, run_id=run_id, opening=opening)


class _ServedFollower(StudyFollower):
    def _record(self, run: SearchRun, trial: FrozenTrial, *, killed: bool) -> None:
        run.record(as_told(trial, self._constraint_names), killed=state_of(trial) == "expired")

    def _sum_up(self, status: object) -> None:
        """The space is known, and the study may have been deleted from the storage."""
