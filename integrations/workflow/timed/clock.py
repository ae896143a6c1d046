"""The budget's clock, and the time that must be kept for the end."""

from __future__ import annotations

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

_EXIT_SECONDS, _EXIT_SHARE = 0.3, 0.005
_CAUTION = 1.3


class Clock:
    """Moments are on the monotonic clock. `end` leaves the interpreter time to exit."""

    def __init__(self, budget: float, started: float) -> None:
        self.budget, self.started = budget, started
        self.end = started + budget * (1 - _EXIT_SHARE) - _EXIT_SECONDS

    def elapsed(self) -> float:
        return time.monotonic() - self.started

    def left(self) -> float:
        return self.end - time.monotonic()

    def too_short(self, preparing: float, fitting: float) -> ValueError:
        """The arguments are the seconds spent before the first fit, and on fits."""
        needed = math.ceil(2 * preparing + 3 * fitting + 3)
        tried = f", and no fit was done {fitting:.1f} s later" if fitting >= 0.05 else ""
        return ValueError(
            f"--time-budget {self.budget:g} is too short for any model: starting and reading the "
            f"table took {preparing:.1f} s{tried}. It needs about {needed} seconds or more."
        )


class Chore:
    """A step whose time grows with a size, and is foreseen from its latest run."""

    def __init__(self, first_guess: float) -> None:
        self._seconds, self.size = first_guess, math.inf
        self.done_at = -math.inf

    @contextmanager
    def timed(self, size: float) -> Iterator[None]:
        started = time.monotonic()
        yield
        self.done_at = time.monotonic()
        self._seconds, self.size = self.done_at - started, size

    def seconds(self, size: float) -> float:
        return _CAUTION * self._seconds * max(size / self.size, 1)
