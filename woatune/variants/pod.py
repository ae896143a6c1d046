"""Variants that move a whole pod at a time, written as generators.

A variant yields points and receives them back with their fitness. `minimize` drives the generator
directly. A search by trials replays it over the history, which is why it needs no stored state.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Generator, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..arrays import Array
from ..checks import whole_number
from ..design import Stream, random_stream
from ..history import History
from .base import Proposer, Variant

Scored = tuple[Array, Array]
Steps = Generator[Array, Scored, None]

ASSUMED_BUDGET = 100
"""The length of the first schedule when no budget is given."""
_SMALLEST_POD = 4  # fewer whales have hardly any others to move toward
_ROUNDING = 1e-12  # by which a point that was decoded and encoded again may be off


class Hunt:
    """One run of a pod: its box, its budget, its random stream, and the best point so far."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        size: int,
        rng: np.random.Generator,
        *,
        max_evaluations: int | None = None,
        max_iterations: int | None = None,
    ) -> None:
        self.lower, self.upper, self.size, self.rng = lower, upper, size, rng
        self.max_evaluations, self.max_iterations = max_evaluations, max_iterations
        self.evaluations = self.iterations = 0
        self.leader: Array = (lower + upper) / 2
        self.leader_fitness = math.inf

    def scale(self, units: Array) -> Array:
        """Points of the unit cube in the box."""
        return self.lower + units * (self.upper - self.lower)

    def scatter(self, n: int) -> Array:
        return self.scale(self.rng.random((n, len(self.lower))))

    def evaluate(self, proposals: Array) -> Generator[Array, Scored, Scored]:
        """Clip, evaluate, update the leader.

        Go on with the points returned: the user may have put their own in place of some.
        Fitness is never NaN; it is infinite for a point that failed or is still being evaluated.
        """
        points, fitness = yield np.minimum(np.maximum(proposals, self.lower), self.upper)
        best = fitness.argmin()
        if fitness[best] < self.leader_fitness or not self.evaluations:
            self.leader, self.leader_fitness = points[best].copy(), float(fitness[best])
        self.evaluations += len(points)
        return points, fitness

    def schedule(self) -> Iterator[float]:
        """Progress u in [0, 1), once an iteration: t/T, or the share of evaluations used.

        A search that outlives its evaluations starts a new schedule as long as all before it.
        """
        start, end = 0, self.max_evaluations or math.inf
        while self.iterations != self.max_iterations:
            while self.evaluations >= end:
                start, end = int(end), 2 * end
            by_iterations = self.iterations / (self.max_iterations or math.inf)
            yield max(by_iterations, (self.evaluations - start) / (end - start))
            self.iterations += 1


@dataclass(frozen=True, kw_only=True)
class PodVariant(Variant):
    """`population_size` defaults to the paper's in `minimize`, and suits the budget elsewhere."""

    population_size: int | None = None

    paper_size: ClassVar[int] = 30
    evaluations_per_whale: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if self.population_size is not None:
            size = whole_number("population_size", self.population_size, minimum=2)
            object.__setattr__(self, "population_size", size)

    @abstractmethod
    def steps(self, hunt: Hunt) -> Steps:
        """The algorithm."""

    def size_for_function(self, budget: int | None, dimension: int) -> int:
        return self.paper_size

    def size_for_trials(self, budget: int, dimension: int) -> int:
        """As many iterations as whales: a paper's pod would hardly move within 100 trials."""
        return min(
            max(round(math.sqrt(budget / self.evaluations_per_whale)), _SMALLEST_POD),
            self.paper_size,
        )

    def proposer(self, history: History, seed: int, budget: int | None) -> Proposer:
        return Replay(self, history, seed, budget or ASSUMED_BUDGET)


class Replay:
    """Feeds a generator the history in trial order, up to the batch that holds a trial.

    It runs in [-1, 1], where the published variants' pull toward the origin leads to the middle
    of each range and not to a corner. It never waits: a result that is missing counts as a
    failure, and the replay starts over when it arrives.
    """

    def __init__(self, variant: PodVariant, history: History, seed: int, budget: int) -> None:
        self._variant, self._history, self._seed, self._budget = variant, history, seed, budget
        self._changes_read = 0
        self._restart()

    def _restart(self) -> None:
        d = len(self._history.space)
        size = self._variant.population_size or self._variant.size_for_trials(self._budget, d)
        rng = random_stream(self._seed, Stream.POD)
        hunt = Hunt(-np.ones(d), np.ones(d), size, rng, max_evaluations=self._budget)
        self._steps = self._variant.steps(hunt)
        self._first, self._batch = 0, next(self._steps)

    def propose(self, number: int) -> Array:
        changes = self._history.changes
        if min([number, *changes[self._changes_read :]]) < self._first:
            self._restart()
        self._changes_read = len(changes)
        while number >= (end := self._first + len(self._batch)):
            self._batch = self._steps.send(self._results(slice(self._first, end)))
            self._first = end
        point: Array = (self._batch[number - self._first] + 1) / 2
        return point

    def _results(self, rows: slice) -> Scored:
        self._history.reserve(rows.stop)
        actual = self._history.points[rows]
        # A whale keeps its own position within an integer's cell, and where it was inactive.
        as_proposed = np.abs(self._history.space.snap((self._batch + 1) / 2) - actual) < _ROUNDING
        points = np.where(as_proposed | np.isnan(actual), self._batch, 2 * actual - 1)
        return points.clip(-1, 1), self._history.fitness[rows].copy()
