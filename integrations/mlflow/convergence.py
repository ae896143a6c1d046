"""The best value by trial number, from results that arrive in any order."""

from __future__ import annotations

import heapq
from collections.abc import Iterator, Sequence

from woatune.trial import Direction, Trial

_MAX_WAITING = 100  # beyond it, the trial that they wait for is taken to be lost


class Convergence:
    """A step is given out once the trials before it are known, so the curve never turns back."""

    def __init__(self, directions: Sequence[Direction]) -> None:
        self._directions = directions
        self._waiting: list[int] = []
        self._trials: dict[int, Trial] = {}
        self._next = 0
        self._best: list[Trial] = []

    @property
    def trials(self) -> list[Trial]:
        return [self._trials[number] for number in sorted(self._trials)]

    def add(self, trial: Trial) -> None:
        if trial.number not in self._trials:
            self._trials[trial.number] = trial
            heapq.heappush(self._waiting, trial.number)

    def steps(self, *, final: bool = False) -> Iterator[tuple[int, list[float]]]:
        """New steps, each with the best value so far of every objective."""
        while self._waiting and (
            final or self._waiting[0] <= self._next or len(self._waiting) > _MAX_WAITING
        ):
            trial = self._trials[heapq.heappop(self._waiting)]
            self._next = max(self._next, trial.number + 1)
            if trial.can_be_best:
                self._best = [
                    min(best, trial, key=lambda t: t.losses(self._directions)[i])
                    for i, best in enumerate(self._best or [trial] * len(self._directions))
                ]
            if self._best:
                yield trial.number, [best.values[i] for i, best in enumerate(self._best)]
