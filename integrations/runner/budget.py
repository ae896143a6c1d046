"""When a trial may start, and by when all work must end."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from woatune import Trial
from woatune.trial import Direction, pareto_front

_EXIT_SECONDS, _EXIT_SHARE = 0.3, 0.005  # the interpreter's exit, which is slower after more work
_CAUTION = 1.3  # how much slower a step can be than its latest run


@dataclass(kw_only=True)
class Budget:
    """Limits that combine: the first that is reached ends the search. None means no limit.

    Args:
        trials: The most results, with those of earlier runs. The optimiser has its own limit too.
        end: Gives the moment, on the monotonic clock, by which all work must be over. It is a
            function since what must follow the search takes longer as that goes on.
        timeout: No trial starts this many seconds after the budget was made, unless none has ended.
        patience: No trial starts after this many in a row without a gain.
        failures: No trial starts after this many, if none of them has given a value.
    """

    trials: int | None = None
    end: Callable[[], float] = lambda: math.inf
    timeout: float | None = None
    patience: int | None = None
    failures: int | None = None

    def __post_init__(self) -> None:
        # In seconds since the epoch, as workers on other machines have to read it.
        self.last_start = time.time() + (self.timeout or math.inf)

    def seconds_left(self) -> float:
        return self.end() - time.monotonic()

    def room(self, told: Sequence[Trial], n_running: int) -> float:
        """How many more trials may start, as far as their number and the time go."""
        is_late = self.seconds_left() <= 0 or (told and time.time() >= self.last_start)
        if is_late or self.is_hopeless(told):
            return 0
        return (self.trials or math.inf) - len(told) - n_running

    def is_hopeless(self, told: Sequence[Trial]) -> bool:
        has_enough = len(told) >= (self.failures or math.inf)
        return has_enough and all(trial.state == "failed" for trial in told)

    def has_stalled(self, told: Sequence[Trial], directions: Sequence[Direction]) -> bool:
        """With several objectives, a gain is a new point on the Pareto front."""
        if self.patience is None:
            return False
        told, first_with = [trial for trial in told if not trial.repeat], dict[Any, int]()
        front = {id(trial) for trial in pareto_front(told, directions)}
        for place, trial in enumerate(told):
            if id(trial) in front:
                first_with.setdefault(trial.values, place)
        return bool(first_with) and len(told) - 1 - max(first_with.values()) >= self.patience


class Clock:
    """A command's time budget, on the monotonic clock. `end` leaves time to exit."""

    def __init__(self, budget: float | None, started: float) -> None:
        self.budget, self.started = budget or math.inf, started
        self.end = started + self.budget * (1 - _EXIT_SHARE) - _EXIT_SECONDS

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def left(self) -> float:
        return self.end - time.monotonic()


class StepTimer:
    """Foresees, from its latest run, the time of a step that grows with some size."""

    def __init__(self, first_guess: float) -> None:
        self._seconds, self.size = first_guess, math.inf
        self.done_at = -math.inf

    @contextmanager
    def timed(self, size: float = 1) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.done_at = time.monotonic()
        self._seconds, self.size = self.done_at - started, size

    def seconds(self, size: float = 0) -> float:
        return _CAUTION * self._seconds * max(size / self.size, 1)
