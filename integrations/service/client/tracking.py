"""The study's parent run in MLflow, as a worker finds it."""

from __future__ import annotations

import time
from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

from woatune import Estimate, Trial
from woatune.tracking import SearchInfo, Status, log_winner

from .connection import Connection

if TYPE_CHECKING:
    from ...mlflow import MLflowTracker
    from ...mlflow.run import SearchRun

_POLL_SECONDS = 0.25


class ParentRun(NamedTuple):
    """`tracking_uri` has no password, and may name a file on the server's machine."""

    tracking_uri: str
    run_id: str


class StudyTracking:
    """A server that tracks logs every trial. If it does not, the workers' own trackers do.

    They find one parent run by the study's search id, which its first trial decides.
    """

    def __init__(
        self, connection: Connection, tracker: MLflowTracker | None, name: str, search: SearchInfo
    ) -> None:
        if not (tracker is None or hasattr(tracker, "open_run")):
            raise ValueError(f"tracker must be an MLflowTracker; got {tracker!r}.")
        self._connection, self._tracker = connection, tracker
        self._name, self._search = name, search
        self._own_run: SearchRun | None = None
        self._parent: ParentRun | None = None

    @property
    def is_ours(self) -> bool:
        return self._own_run is not None

    def parent_run(self) -> ParentRun | None:
        while self._parent is None:
            uri, run_id, is_opening = self._look_up()
            if uri and run_id:
                self._parent = ParentRun(uri, run_id)
            elif is_opening:
                time.sleep(_POLL_SECONDS)
            else:
                break
        return self._parent

    def record(self, trial: Trial) -> None:
        if run := self._open_own_run():
            run.record(trial)

    def sum_up(self, history: Iterable[Trial], winner: tuple[int, Estimate] | None) -> None:
        """Offer every trial, as a worker may have been killed between its tell and its log."""
        if run := self._own_run:
            for trial in history:
                if trial.number not in run.recorded:
                    run.record(trial)
            if winner is not None:
                log_winner(run, *winner)

    def finish(self, status: Status) -> None:
        run, self._own_run = self._own_run, None
        if run is not None:
            run.finish(status)

    def _look_up(self) -> tuple[str | None, str | None, bool]:
        if (run := self._open_own_run()) and self._tracker:
            return self._tracker.tracking_uri, run.run_id, False
        reply = self._connection.call("GET", "/tracking")
        return reply["tracking_uri"], reply["run_id"], reply["opening"]

    def _open_own_run(self) -> SearchRun | None:
        if self._own_run is None and self._tracker is not None:
            reply = self._connection.call("GET", "/tracking")
            if reply["tracking_uri"]:
                self._tracker = None
            elif search_id := reply["search_id"]:
                search = replace(self._search, search_id=search_id)
                self._own_run = self._tracker.open_run(search, self._name, time.time(), search_id)
        return self._own_run
