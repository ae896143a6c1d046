"""The trials that a worker holds: their leases, and their steps on the way to the server."""

from __future__ import annotations

import contextlib
import math
import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from woatune import Trial
from woatune.results import with_report

from .connection import Connection, RefusalError

LEASE_SECONDS = 40
"""A lost worker's trial is given out again within a minute, and a short outage costs none."""
_RENEWALS_A_LEASE = 4  # so that two in a row may fail
_BRIEF_SECONDS = 10  # for the reply to a request that is not repeated at once


@dataclass
class HeldTrial:
    trial: Trial
    lease: float
    unsent_steps: dict[int, float] = field(default_factory=dict)
    should_prune: bool = False
    lost_because: str | None = None


class HeldTrials:
    """A thread renews the leases for as long as any trial is held."""

    def __init__(self, connection: Connection) -> None:
        self._connection, self._lock = connection, threading.Lock()
        self.by_number: dict[int, HeldTrial] = {}
        self._renewing: threading.Thread | None = None
        self._none_held = threading.Event()

    def add(self, trial: Trial, lease: float) -> None:
        with self._lock:
            self.by_number[trial.number] = HeldTrial(trial, lease)
            self._none_held.clear()
            if not (self._renewing and self._renewing.is_alive()):  # a fork has no such thread
                self._renewing = threading.Thread(target=self._renew, daemon=True)
                self._renewing.start()

    def remove(self, number: int) -> None:
        with self._lock:
            self.by_number.pop(number, None)
            if not self.by_number:
                self._none_held.set()

    def all(self) -> list[HeldTrial]:
        with self._lock:
            return [self.by_number[number] for number in sorted(self.by_number)]

    def report(self, held: HeldTrial, value: float, step: int) -> None:
        """Training goes on while the server is away. Its steps then follow a heartbeat."""
        held.trial, is_behind = with_report(held.trial, value, step), bool(held.unsent_steps)
        held.unsent_steps[step] = dict(held.trial.curve)[step]
        if not is_behind:
            with contextlib.suppress(ConnectionError):
                self.send_steps(held, self._post_briefly)

    def send_steps(self, held: HeldTrial, post: Callable[[str, Any], Any]) -> None:
        while unsent := held.unsent_steps.copy():  # another thread may add to them, or send them
            step, value = next(iter(unsent.items()))
            body = {"step": step, "value": value if math.isfinite(value) else None, "replace": True}
            if (reply := self.post_about(held, post, "/report", body)) is None:
                return
            held.should_prune = reply["should_prune"]
            held.unsent_steps.pop(step, None)

    def release(self, held: HeldTrial) -> bool:
        """False if the server is away, in which case the lease runs out by itself."""
        self.remove(held.trial.number)
        try:
            self.post_about(held, self._post_briefly, "/release", {})
        except ConnectionError:
            return False
        return True

    def post_about(
        self, held: HeldTrial, post: Callable[[str, Any], Any], route: str, body: dict[str, Any]
    ) -> Any:
        """The reply, or None if the trial is lost."""
        try:
            return None if held.lost_because else post(route, {"number": held.trial.number} | body)
        except RefusalError as refusal:
            if not refusal.means_lost:
                raise
            held.lost_because = str(refusal)
            return None

    def _post_briefly(self, route: str, body: Any) -> Any:
        return self._connection.post_once(route, body, _BRIEF_SECONDS)

    def _renew(self) -> None:
        while True:
            with self._lock:
                if not self.by_number:
                    self._renewing = None
                    return
                shortest = min(held.lease for held in self.by_number.values())
            if not self._none_held.wait(shortest / _RENEWALS_A_LEASE):
                # What lasts, such as a changed token, is raised by the worker's next request.
                with contextlib.suppress(ConnectionError, ValueError):
                    for held in self.all():
                        self.post_about(held, self._post_briefly, "/heartbeat", {})
                    for held in self.all():
                        self.send_steps(held, self._post_briefly)
