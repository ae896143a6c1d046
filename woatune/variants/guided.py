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
from ..design import Stream, guess_penalty, inside, random_stream, start_position
from ..history import COMPLETE, PENDING, PRUNED, History
from ..surrogate.long_shots import cheapness
from ..surrogate.region import BestHalf, Box, trusted_box, usable_rows
from .base import Proposer, Variant
from .cpwoa import cosine_factor
from .moves import choose_moves, draw, encircle, spiral
from .unbiased import Unbiased

if TYPE_CHECKING:
    from ..surrogate.cost import CostModel
    from ..surrogate.model import Score

_logger = logging.getLogger(__name__)

N_STARTUP = 6
_FEWEST_KNOWN = 3  # results that a surrogate needs
_ROAM_EVERY = 5  # one trial in so many may lie anywhere, so that no search is trapped
# One trial in so many is the centre, so that a recent one can be recommended whenever the search
# ends. Few parameters fit little luck, and there such a trial is mostly one less for the search.
_CENTRE_EVERY, _CENTRE_OF_FEW_EVERY, _FEW_PARAMETERS = 10, 25, 10
_FEWEST_FOR_CENTRE = 19  # results; the better half of fewer is still spread over the whole space
_CAUTION_IN_NOISE = 0.8  # multiplies the boldness, as repeats gain from many good finalists
_BOLDNESS_OF_PRUNING = 14  # added if all trials are stopped early, and at next to no cost

_FEWEST_COSTS = 2  # that show which way the cost rises
_FRUGAL_CANDIDATES = 32
_FRUGAL_SPREAD = 3  # the power of a start's distance from the others, which is set against its cost

_LEADERS = 4  # the best whales, which the others follow
_MUTATION = 0.25  # the deviation of a mutated number, as a share of its range
_JITTER = 1e-9  # enough to make two proposals differ, and too little to matter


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

        try:
            with single_threaded(), np.errstate(all="raise", under="ignore"):
                return self._propose(number)
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            _logger.info("The surrogate failed (%s); trial %d uses unbiased moves.", error, number)
            return self._fallback.propose(number)

    def _propose(self, number: int) -> Array:
        from ..surrogate.cost import CostModel

        history, n_startup = self._history, self._settings.n_startup
        n_finished = int(np.count_nonzero(history.status >= COMPLETE))
        fewest = min(n_startup, _FEWEST_KNOWN)
        rng = random_stream(self._seed, Stream.GUIDED, number)
        cost = CostModel(history) if history.cost_budget else None
        penalty = self._penalty(cost, n_finished)
        if number < (fewest if history.earlier else n_startup) or n_finished < fewest:
            is_frugal = history.cost_budget is not None and n_finished >= _FEWEST_COSTS
            return self._frugal_start(rng, penalty) if is_frugal else self._start(number)

        has_one_best = len(history.directions) == 1  # a front spreads its trials by itself
        period = _CENTRE_EVERY if len(self._space) > _FEW_PARAMETERS else _CENTRE_OF_FEW_EVERY
        is_centre_due = has_one_best and (number + 1) % period == 0
        if is_centre_due and (centre := self._centre(cost)) is not None:
            return centre
        bargain = cheapness(history)
        promise, elite = self._surrogate.learn(rng, self._boldness(n_finished, bargain))
        # Where the best trial costs more than is left, so may all that lie near it.
        is_affordable = cost is None or cost.likely_fits(elite[0])
        is_bound = has_one_best and is_affordable and number % _ROAM_EVERY != 0
        box = trusted_box(history, number, elite, n_startup, bargain) if is_bound else Box()
        point = self._best_open(*self._hunt(rng, lambda x: promise(x) - penalty(x), elite, box))
        if n_finished < number:  # a worker whose trial we cannot see yet may pick the same corner
            point += (0.5 - point) * _JITTER * rng.random()
        return point

    def _start(self, number: int) -> Array:
        seed, size = self._seed, self._settings.n_startup
        parameters = self._space.items()
        return np.array([start_position(p, seed, name, number, size) for name, p in parameters])

    def _frugal_start(self, rng: np.random.Generator, penalty: Score) -> Array:
        """A cheap point that lies far from those tried."""
        history, layout = self._history, self._surrogate.layout
        units = rng.random((_FRUGAL_CANDIDATES, len(self._space)))
        points = np.where(self._space.categorical, units, inside(units))
        tried = layout.features(history.points[history.status >= PENDING])
        apart = layout.distances(layout.features(self._space.snap(points)), tried).min(axis=1)
        scores = _FRUGAL_SPREAD * np.log(apart + _JITTER) - penalty(points)
        return np.asarray(points[scores.argmax()])

    def _centre(self, cost: CostModel | None) -> Array | None:
        """That of the best trials; None if they are few, or it is tried, forbidden or too dear."""
        history, space = self._history, self._space
        if len(usable := usable_rows(history)) < _FEWEST_FOR_CENTRE:
            return None
        centre = BestHalf(history, usable).centre
        fits = cost is None or cost.likely_fits(space.snap(centre[None])[0])
        return centre if fits and history.is_open(space.decode(centre)) else None

    def _boldness(self, n_finished: int, bargain: float) -> float:
        history = self._history
        n_stopped = np.count_nonzero(history.status[list(history.curves)] == PRUNED)
        usual = self._settings.boldness * (_CAUTION_IN_NOISE if history.is_noisy else 1)
        return usual + _BOLDNESS_OF_PRUNING * bargain * int(n_stopped) / n_finished

    def _penalty(self, cost: CostModel | None, n_finished: int) -> Score:
        """What the cost and the user's guess take from the log of a point's promise."""
        history = self._history
        if cost is None and np.isnan(history.guess).all():
            return lambda points: np.zeros(len(points))

        def penalty(points: Array) -> Array:
            snapped = self._space.snap(points)
            return guess_penalty(history, snapped, n_finished) + (
                cost.penalty(snapped) if cost else 0
            )

        return penalty

    def _hunt(
        self, rng: np.random.Generator, score: Score, elite: Array, box: Box
    ) -> tuple[Array, Array]:
        """The pod after its last round, and its scores."""
        n, d, rounds = self._settings.whales, len(self._space), self._settings.rounds
        pod = rng.random((n, d))
        if not rounds:
            pod = rng.uniform(*box, size=(Guided.rounds * n, d))
            return pod, score(pod)
        elite = elite.clip(0, 1)
        starts = elite[rng.integers(len(elite), size=n)]
        leaders = elite[(rng.random(n) ** 2 * len(elite)).astype(int)]
        pod = np.where(np.isnan(starts), pod, starts)
        leaders = np.where(np.isnan(leaders), pod, leaders)
        scores = np.full(n, -np.inf)
        for progress in np.arange(rounds) / rounds:
            moved = self._move(rng, pod, leaders, progress).clip(*box)
            new_scores = score(moved)
            if (allows := self._history.allows) is not None:
                for whale in np.flatnonzero(new_scores > scores):
                    if not allows(self._space.decode(moved[whale])):
                        new_scores[whale] = -np.inf
            better = new_scores > scores
            pod, scores = np.where(better[:, None], moved, pod), np.fmax(scores, new_scores)
            leaders = pod[np.argsort(-scores)[rng.integers(_LEADERS, size=n)]]
        return pod, scores

    def _move(self, rng: np.random.Generator, pod: Array, leaders: Array, progress: float) -> Array:
        """WOA's moves with C = 1, which leaves only differences, and then a mutation."""
        n, d = pod.shape
        draws = draw(rng, n, cosine_factor(progress), progress, columns=d)
        draws = draws._replace(C=np.ones((n, 1)))
        encircled = encircle(pod, leaders, draws.A, draws.C)
        turn: Array = draws.turn.astype(np.float32)  # whose cosine is ten times as fast
        moved = choose_moves(rng, pod, draws, encircled, spiral(pod, leaders, turn))

        mutated = rng.random((n, d)) < 1.0 / d
        moved[mutated] += rng.normal(0, _MUTATION, np.count_nonzero(mutated))
        if self._space.categorical.any():  # choices have no order: inherit one, or draw one
            fresh = rng.random((n, d))
            choices = np.where(mutated, fresh, np.where(fresh < 0.5, pod, leaders))
            moved = np.where(self._space.categorical, choices, moved)
        return moved

    def _best_open(self, pod: Array, scores: Array) -> Array:
        order = np.argsort(-scores)
        untried = (i for i in order if self._history.is_open(self._space.decode(pod[i])))
        point: Array = pod[next(untried, order[0])]
        return point
