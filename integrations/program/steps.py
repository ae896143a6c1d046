"""From the values that a program prints or logs to the steps of its learning curve."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Sequence

from ..mlflow.scripts import ScriptRuns
from .scores import to_number
from .supervisor import Stop

Step = tuple[int, float]
Logged = dict[str, list[float]]

# The first 63 steps are kept, and then 32 of each doubling, which bounds a curve however long the
# training is. Every trial keeps the same steps, so their curves can be compared.
_KEPT_BITS = 6
_LAST_LOOK_SECONDS = 30  # enough for MLflow's import on a busy machine, or a server's restart
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.2, 5  # seconds between two looks at MLflow
_PAUSE_PER_LOOK = 5  # so that reading a long history takes a small share of the time


class Curve:
    """Numbers the values of one source, and thins them out."""

    def __init__(self) -> None:
        self.count = 0
        self._new: list[Step] = []
        self._last: Step | None = None

    def extend(self, values: Sequence[str] | Sequence[float]) -> None:
        def step(number: int) -> Step:
            value = values[number - first]
            return number, to_number(value) if isinstance(value, str) else value

        if not values:
            return
        first, self.count = self.count + 1, self.count + len(values)
        number = _kept_from(first)
        while number <= self.count:
            self._new.append(step(number))
            number = _kept_from(number + 1)
        self._last = None if _kept_from(self.count) == self.count else step(self.count)

    def take(self, *, is_over: bool = False) -> list[Step]:
        """The steps not taken yet. A curve that is over ends with its last value."""
        new, self._new = self._new, []
        return new + ([self._last] if is_over and self._last else [])


def _kept_from(number: int) -> int:
    stride = 1 << max(number.bit_length() - _KEPT_BITS, 0)
    return -(-number // stride) * stride


class ScoreSource:
    """What a search has learnt of where its program's metrics are. None is not known yet.

    Steps that are both logged to MLflow and printed count as logged, which are not rounded. A
    script that logs only its final score has its printed steps.
    """

    def __init__(self, runs: ScriptRuns, metric: str) -> None:
        self.runs, self.metric = runs, metric
        self.makes_runs: bool | None = None
        self.is_logged: bool | None = None

    def read(self, number: int, deadline: Callable[[], float] = lambda: math.inf) -> Logged | None:
        if (logged := self.runs.read(number, deadline)) is not None:
            self.makes_runs = True
            self.is_logged = len(logged.get(self.metric, ())) > 1 or self.is_logged
        return logged

    def read_last(self, number: int, lacks_score: bool, stop: Stop) -> Logged | None:
        """After the program's end. Only a trial that `lacks_score` waits long for the store."""
        if self.makes_runs is False and not lacks_score:
            return None
        until = time.monotonic() + _LAST_LOOK_SECONDS
        limit = math.inf if lacks_score else until
        while True:
            logged = self.read(number, lambda: min(stop.kill_at, limit))
            # A brief outage must not cost a whole training.
            may_pass = self.runs.error and self.makes_runs and lacks_score
            if logged is not None or not may_pass or time.monotonic() > min(stop.kill_at, until):
                return logged
            time.sleep(1)

    def note_complete(self) -> None:
        """What has not shown by the end of a whole training will not come."""
        if self.makes_runs is None:
            self.runs.rest()
        self.makes_runs, self.is_logged = bool(self.makes_runs), bool(self.is_logged)


class StepFollower:
    """Hands one trial's steps to `report`, all from one source."""

    def __init__(self, source: ScoreSource, number: int, report: Callable[[Step], None]) -> None:
        self._source, self._number, self._report = source, number, report
        self._printed, self._logged = Curve(), Curve()
        self._chosen = self._printed if source.is_logged is False else None
        self._lock, self._is_over = threading.Lock(), threading.Event()
        if self._chosen is None:
            threading.Thread(target=self._poll, daemon=True).start()

    def add_printed(self, values: Sequence[str]) -> None:
        with self._lock:
            self._printed.extend(values)
            self._pass_on()

    def finish(self, logged: Logged | None) -> None:
        with self._lock:
            self._add_logged(logged)
            self._chosen = self._chosen or (self._printed if self._printed.count else self._logged)
            self._pass_on(is_over=True)
            self._is_over.set()

    def _poll(self) -> None:
        pause = _SHORTEST_PAUSE
        while self._chosen is not self._printed and not self._is_over.wait(pause):
            had_printed, began = self._printed.count > 0, time.monotonic()
            logged = self._source.read(self._number)
            pause = _PAUSE_PER_LOOK * (time.monotonic() - began)
            pause = min(max(pause, _SHORTEST_PAUSE), _LONGEST_PAUSE)
            with self._lock:
                self._add_logged(logged)
                prints_only = self._source.is_logged is False or (had_printed and logged is None)
                if self._chosen is None and prints_only and not self._source.is_logged:
                    self._chosen = self._printed
                self._pass_on()

    def _add_logged(self, logged: Logged | None) -> None:
        values = (logged or {}).get(self._source.metric, [])
        self._logged.extend(values[self._logged.count :])
        if self._logged.count > 1:
            self._chosen = self._chosen or self._logged

    def _pass_on(self, *, is_over: bool = False) -> None:
        if self._chosen is not None and not self._is_over.is_set():
            for step in self._chosen.take(is_over=is_over):
                self._report(step)
