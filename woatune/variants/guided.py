"""`guided`, our own variant for costly trials.

A pod hunts on a surrogate of the objective, and only its best catch gets a real trial.
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..checks import finite_number, whole_number
from ..design import Stream, guess_penalty, latin_position, random_stream
from ..history import COMPLETE, PENDING, PRUNED, History
from .base import Proposer, Variant
from .cpwoa import cosine_factor
from .moves import choose_moves, draw, encircle, spiral
from .unbiased import Unbiased

if TYPE_CHECKING:
    from ..surrogate.model import Score

_logger = logging.getLogger(__name__)

N_STARTUP = 6
_FEWEST_KNOWN = 3  # results that a surrogate needs


@dataclass(frozen=True, kw_only=True)
class Guided(Variant):
    """`n_startup` Latin hypercube trials, then `whales` hunt for `rounds` before each trial.

    The surrogate sees at most `max_points` trials, which bounds the cost of a proposal.
    `trend` adds a curve a parameter to it, and `boldness` multiplies its uncertainty.
    With `rounds=0` no whale moves: as many random points are scored, which is an ablation.
    `rings` and `finish` have no effect; programs and saved searches may still name them.
    """

    name = "guided"
    multi_objective = True

    n_startup: int = N_STARTUP
    whales: int = 128
    rounds: int = 5
    max_points: int = 150
    trend: bool = True
    boldness: float = 1.5
    rings: bool = True
    finish: bool = True

    def __post_init__(self) -> None:
        for name, minimum in {"n_startup": 1, "whales": 8, "rounds": 0, "max_points": 12}.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), minimum))
        finite_number("boldness", self.boldness, 0.01, 100)

    def proposer(self, history: History, seed: int, budget: int | None) -> Proposer:
        return _GuidedSearch(self, history, seed, budget)


class _GuidedSearch:
    def __init__(self, settings: Guided, history: History, seed: int, budget: int | None) -> None:
        from ..surrogate.model import Surrogate  # SciPy's import would slow `import woatune`

        self._settings, self._history, self._seed = settings, history, seed
        self._space = history.space
        self._surrogate = Surrogate(history, settings.max_points, settings.trend)
        self._fallback = Unbiased().proposer(history, seed, budget)

    def propose(self, number: int) -> Array:
        from ..surrogate.threads import single_threaded

        history, n_startup = self._history, self._settings.n_startup
        n_finished, fewest = (
            np.count_nonzero(history.status >= COMPLETE),
            min(n_startup, _FEWEST_KNOWN),
        )
        rng = random_stream(self._seed, Stream.GUIDED, number)
        try:
            with single_threaded(), np.errstate(all="raise", under="ignore"):
                penalty = self._penalty(int(n_finished))
                if number < (fewest if history.earlier else n_startup) or n_finished < fewest:
                    is_frugal = history.cost_budget is not None and n_finished >= 2
                    return self._frugal_start(rng, penalty) if is_frugal else self._start(number)
                promise, elite = self._surrogate.learn(rng, self._boldness(int(n_finished)))
                point = self._best_open(*self._hunt(rng, lambda x: promise(x) - penalty(x), elite))
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            _logger.info("The surrogate failed (%s); trial %d uses unbiased moves.", error, number)
            return self._fallback.propose(number)
        if n_finished < number:  # a worker whose trial we cannot see yet may pick the same corner
            point += (0.5 - point) * 1e-9 * rng.random()
        return point

    def _start(self, number: int) -> Array:
        size = self._settings.n_startup
        return self._inside(
            np.array([latin_position(self._seed, n, number, size) for n in self._space])
        )

    def _frugal_start(self, rng: np.random.Generator, penalty: Score) -> Array:
        """A cheap point that lies far from those tried."""
        history, layout = self._history, self._surrogate.layout
        points = self._inside(rng.random((32, len(self._space))))
        tried = layout.features(history.points[history.status >= PENDING])
        apart = layout.distances(layout.features(self._space.snap(points)), tried).min(axis=1)
        return np.asarray(points[(3 * np.log(apart + 1e-9) - penalty(points)).argmax()])

    def _inside(self, points: Array) -> Array:
        """The hunt is drawn to the ends of the ranges anyway, so the start covers the inside."""
        return np.where(self._space.categorical, points, 0.15 + 0.7 * points)

    def _boldness(self, n_finished: int) -> float:
        """Where poor trainings are stopped early, a long shot costs little."""
        history = self._history
        n_stopped = np.count_nonzero(history.status[list(history.curves)] == PRUNED)
        return self._settings.boldness + 5 * int(n_stopped) / n_finished

    def _penalty(self, n_finished: int) -> Score:
        """What the cost and the user's guess take from the log of a point's promise."""
        from ..surrogate.cost import CostModel

        history = self._history
        cost = CostModel(history) if history.cost_budget else None
        if cost is None and np.isnan(history.guess).all():
            return lambda points: np.zeros(len(points))

        def penalty(points: Array) -> Array:
            snapped = self._space.snap(points)
            return guess_penalty(history, snapped, n_finished) + (
                cost.penalty(snapped) if cost else 0
            )

        return penalty

    def _hunt(self, rng: np.random.Generator, score: Score, elite: Array) -> tuple[Array, Array]:
        """The pod after its last round, and its scores."""
        n, d, rounds = self._settings.whales, len(self._space), self._settings.rounds
        pod = rng.random((n, d))
        if not rounds:
            pod = rng.random((5 * n, d))
            return pod, score(pod)
        elite = elite.clip(0, 1)
        starts = elite[rng.integers(len(elite), size=n)]
        leaders = elite[(rng.random(n) ** 2 * len(elite)).astype(int)]
        pod = np.where(np.isnan(starts), pod, starts)
        leaders = np.where(np.isnan(leaders), pod, leaders)
        scores = np.full(n, -np.inf)
        for progress in np.arange(rounds) / rounds:
            moved = self._move(rng, pod, leaders, progress)
            new_scores = score(moved)
            if (allows := self._history.allows) is not None:
                for whale in np.flatnonzero(new_scores > scores):
                    if not allows(self._space.decode(moved[whale])):
                        new_scores[whale] = -np.inf
            better = new_scores > scores
            pod[better], scores[better] = moved[better], new_scores[better]
            leaders = pod[np.argsort(-scores)[rng.integers(4, size=n)]]
        return pod, scores

    def _move(self, rng: np.random.Generator, pod: Array, leaders: Array, progress: float) -> Array:
        """WOA's moves with C = 1, which leaves only differences, and then a mutation."""
        n, d = pod.shape
        draws = draw(rng, n, cosine_factor(progress), progress, columns=d)
        draws = draws._replace(C=np.ones((n, 1)))
        encircled = encircle(pod, leaders, draws.A, draws.C)
        moved = choose_moves(rng, pod, draws, encircled, spiral(pod, leaders, draws.turn))

        chance, fresh = rng.random((2, n, d))
        mutated = chance < 1.0 / d
        moved[mutated] += 0.25 * rng.normal(size=mutated.sum())
        if self._space.categorical.any():  # choices have no order: inherit one, or draw one
            choices = np.where(mutated, fresh, np.where(fresh < 0.5, pod, leaders))
            moved = np.where(self._space.categorical, choices, moved)
        return moved.clip(0, 1)

    def _best_open(self, pod: Array, scores: Array) -> Array:
        order = np.argsort(-scores)
        untried = (i for i in order if self._history.is_open(self._space.decode(pod[i])))
        point: Array = pod[next(untried, order[0])]
        return point
