"""`guided`, our own variant for costly trials.

A pod hunts on a surrogate of the objective, and only its best catch gets a real trial.
"""

from __future__ import annotations

import logging
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Array
from ..checks import finite_number, whole_number
from ..design import GUESS_SPREAD, Stream, latin_position, random_stream
from ..history import COMPLETE, PENDING, History, is_feasible
from .base import Proposer, Variant
from .cpwoa import cosine_factor
from .moves import choose_moves, draw, encircle, spiral
from .unbiased import Unbiased

if TYPE_CHECKING:
    from ..surrogate.model import Score
    from ..surrogate.ring import Ring

_logger = logging.getLogger(__name__)

N_STARTUP = 6
# A longer finish gains nothing on small spaces, and misses other optima on large ones.
_FINISH_TRIALS, _FINISH_SHARE = 15, 0.3


@dataclass(frozen=True, kw_only=True)
class Guided(Variant):
    """`n_startup` Latin hypercube trials, then `whales` hunt for `rounds` before each trial.

    The surrogate sees at most `max_points` trials, which bounds the cost of a proposal.
    `trend` adds a curve a parameter to it, and `boldness` multiplies its uncertainty. `rings`
    keeps each trial within a changing distance of the best, and clear of earlier ones.
    `finish` spends the end of a known budget on refining, as no trial is left to use a discovery.
    With `rounds=0` no whale moves: as many random points are scored, which is an ablation.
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

        self._settings, self._history, self._seed, self._budget = settings, history, seed, budget
        self._space = history.space
        self._surrogate = Surrogate(history, settings.max_points, settings.trend)
        self._fallback = Unbiased().proposer(history, seed, budget)

    def propose(self, number: int) -> Array:
        from ..surrogate.threads import single_threaded

        history, n_startup = self._history, self._settings.n_startup
        n_finished = int(np.count_nonzero(history.status >= COMPLETE))
        rng = random_stream(self._seed, Stream.GUIDED, number)
        boldness = self._settings.boldness
        if self._is_finishing(number):
            boldness = min(boldness, 1)
        try:
            with single_threaded(), np.errstate(all="raise", under="ignore"):
                preference = self._preference(n_finished)
                n_start = 3 if history.earlier else n_startup
                if number < n_start or n_finished < min(n_startup, 3):
                    return self._start(rng, number, n_finished, preference)
                promise, elite = self._surrogate.learn(
                    rng, self._ring(number, n_finished), boldness
                )
                point = self._best_open(
                    *self._hunt(rng, lambda x: promise(x) + preference(x), elite)
                )
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            _logger.info("The surrogate failed (%s); trial %d uses unbiased moves.", error, number)
            return self._fallback.propose(number)
        if n_finished < number:  # a worker whose trial we cannot see yet may pick the same corner
            point += (0.5 - point) * 1e-9 * rng.random()
        return point

    def _start(
        self, rng: np.random.Generator, number: int, n_finished: int, preference: Score
    ) -> Array:
        """A Latin hypercube; under a cost budget, cheap points that lie far from those tried."""
        from ..surrogate.kernel import distances, features

        history, categorical = self._history, self._space.categorical
        size = self._settings.n_startup
        points = np.array([[latin_position(self._seed, n, number, size) for n in self._space]])
        is_frugal = history.cost_budget is not None and n_finished >= 2
        if is_frugal:
            points = rng.random((32, len(self._space)))
        # The hunt is drawn to the ends of the ranges anyway, so the start covers the inside.
        points = np.where(categorical, points, 0.15 + 0.7 * points)
        if not is_frugal:
            return points[0]
        tried = features(history.points[history.status >= PENDING], categorical)
        x = features(self._space.snap(points), categorical)
        apart = distances(x, tried, np.ones(x.shape[1]), categorical).min(axis=1)
        return points[(3 * np.log(apart + 1e-9) + preference(points)).argmax()]

    def _preference(self, n_finished: int) -> Score:
        """What the cost and the user's guess add to the log of a point's promise."""
        from ..surrogate.cost import CostModel

        history, categorical = self._history, self._space.categorical
        cost = CostModel(history) if history.cost_budget else None
        has_guess = not np.isnan(history.guess).all()

        def preference(points: Array) -> Array:
            total = np.zeros(len(points))
            snapped = self._space.snap(points) if cost or has_guess else points
            if cost:
                total -= cost.penalty(snapped)
            if has_guess:  # a prior whose power fades (Hvarfner and others, arXiv 2204.11051)
                offsets = np.nan_to_num(snapped - history.guess)
                misses = np.where(categorical, 3.0 * (offsets != 0), (offsets / GUESS_SPREAD) ** 2)
                total -= (5 / max(n_finished, 1)) ** 1.5 * np.log1p(misses / 2).sum(axis=1)
            return total

        return preference

    def _is_finishing(self, number: int) -> bool:
        """False past the budget too, where the end is unknown again."""
        if not self._settings.finish or self._budget is None:
            return False
        return 0 < self._budget - number <= min(_FINISH_TRIALS, _FINISH_SHARE * self._budget)

    def _ring(self, number: int, n_finished: int) -> Ring:
        from ..surrogate.ring import Ring, has_stalled

        history = self._history
        # A front has no single best, and spreads its trials by itself.
        if not self._settings.rings or len(history.directions) > 1:
            return Ring(0, math.inf)
        n_known = min(n_finished, self._settings.max_points)
        if self._is_finishing(number):
            return Ring.for_finish(number, n_known, len(self._space))
        usable = (history.status == COMPLETE) & is_feasible(history.constraints)
        return Ring.for_trial(
            number, n_known, len(self._space), has_stalled(history.losses[usable, 0])
        )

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
                    new_scores[whale] -= 0 if allows(self._space.decode(moved[whale])) else np.inf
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
