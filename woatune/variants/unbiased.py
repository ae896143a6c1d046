"""`unbiased`, our own variant for large budgets: whale moves made of differences alone.

No term refers to the origin, so shifting a problem shifts the search. Greedy acceptance, the
archive, steps adapted from success and the shrinking pod come from differential evolution
(JADE and L-SHADE).
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from .moves import fittest
from .pod import Hunt, PodVariant, Steps

_SMALLEST_POD = 4
# A pod starts with whales in proportion to the root of the budget, so that it also gets ever more
# iterations, up to a ceiling that grows with the dimension.
_WHALES_PER_ROOT, _FEWEST_AT_START = 0.6, 6
_CEILING, _CEILING_PER_DIMENSION = 20, 16
# Without a budget: ten whales a dimension, as is usual in differential evolution, within limits.
_WHALES_PER_DIMENSION, _FEWEST_UNBUDGETED, _MOST_UNBUDGETED = 10, 20, 100
_LEADERS_AT_START, _LEADERS_LOST = 0.25, 0.15  # shares of the pod; fewer leaders close in faster
_MEMORY = 5  # iterations whose successes are remembered
_FIRST_STEP, _FIRST_SHARE = 0.5, 0.8  # what the memory holds before any success
_SCATTER = 0.1  # of a whale's step and share around those remembered, as in JADE
_SHORTEST_STEP = 1e-3  # a shorter one would waste its evaluation
_LARGEST_GAIN = 1e300  # stands for the infinite gain over a failed point
_COLLAPSED = 1e-12  # of the box: the width at which a pod's differences are only rounding


@dataclass(frozen=True, kw_only=True)
class Unbiased(PodVariant):
    """`population_size` is the size at the start.

    `shrink` drops the worst whales as the budget runs out; it is a switch for an ablation.
    `spiral` and `rotate` have no effect; programs and saved searches may still name them.
    """

    name = "unbiased"

    spiral: bool = True
    rotate: bool = True
    shrink: bool = True

    def size_for_function(self, budget: int | None, dimension: int) -> int:
        if budget is None:
            return min(max(_WHALES_PER_DIMENSION * dimension, _FEWEST_UNBUDGETED), _MOST_UNBUDGETED)
        ceiling = _CEILING + _CEILING_PER_DIMENSION * dimension
        return max(min(round(_WHALES_PER_ROOT * math.sqrt(budget)), ceiling), _FEWEST_AT_START)

    def size_for_trials(self, budget: int, dimension: int) -> int:
        return self.size_for_function(budget, dimension)

    def steps(self, hunt: Hunt) -> Steps:
        rng = hunt.rng
        pod, fitness = yield from hunt.evaluate(hunt.scatter(hunt.size))
        archive, memory, previous = pod[:0], _SuccessMemory(), 0.0

        for progress in hunt.schedule():
            size = hunt.size
            if self.shrink:
                size = min(round(size + (_SMALLEST_POD - size) * progress), size)
            if progress < previous or _has_converged(pod, hunt):
                pod, fitness = yield from hunt.evaluate(hunt.scatter(size))
                if progress < previous:  # a longer budget goes on from the best point
                    pod[0], fitness[0] = hunt.leader, hunt.leader_fitness
                archive, memory = pod[:0], _SuccessMemory()
            previous = progress
            pod, fitness = fittest(pod, fitness, size)

            step, share = memory.draw(rng, len(pod))
            moved = pod + step * _cross(rng, _strides(rng, pod, archive, progress), share)
            # Halving the way to a wall keeps the pod from collapsing onto it.
            moved = np.where(moved < hunt.lower, (pod + hunt.lower) / 2, moved)
            moved = np.where(moved > hunt.upper, (pod + hunt.upper) / 2, moved)
            moved, new_fitness = yield from hunt.evaluate(moved)

            improved, accepted = new_fitness < fitness, new_fitness <= fitness
            memory.learn(step, share, fitness, new_fitness, improved)
            archive = np.vstack([archive, pod[improved]])
            archive = archive[rng.permutation(len(archive))[: len(pod)]]
            pod[accepted], fitness[accepted] = moved[accepted], new_fitness[accepted]


def _strides(rng: np.random.Generator, pod: Array, archive: Array, progress: float) -> Array:
    """Close in on one of the leaders, and search along the line between two other whales."""
    n = len(pod)
    n_leaders = max(2, round(n * (_LEADERS_AT_START - _LEADERS_LOST * progress)))
    leaders = pod[rng.integers(n_leaders, size=n)]
    rank_odds = np.arange(n, 0, -1) / (n * (n + 1) / 2)
    ahead = rng.choice(n, n, p=rank_odds)
    others = np.vstack([pod, archive])
    behind = (ahead + rng.integers(1, len(others), size=n)) % len(others)
    strides: Array = leaders - pod + pod[ahead] - others[behind]
    return strides


def _cross(rng: np.random.Generator, strides: Array, share: Array) -> Array:
    """Keep a share of each stride's components, and at least one."""
    n, d = strides.shape
    kept = rng.random((n, d)) < share
    kept[np.arange(n), rng.integers(d, size=n)] = True
    crossed: Array = strides * kept
    return crossed


class _SuccessMemory:
    """Recent means of the step lengths, and of the shares of coordinates, that paid off."""

    def __init__(self) -> None:
        self._steps, self._shares = np.full(_MEMORY, _FIRST_STEP), np.full(_MEMORY, _FIRST_SHARE)
        self._slot = 0

    def draw(self, rng: np.random.Generator, n: int) -> tuple[Array, Array]:
        slots = rng.integers(_MEMORY, size=(n, 1))
        centre = self._steps[slots]
        # A Cauchy draw, restricted to positive values.
        step = centre + _SCATTER * np.tan(rng.uniform(np.arctan(-centre / _SCATTER), np.pi / 2))
        return step.clip(_SHORTEST_STEP, 1), rng.normal(self._shares[slots], _SCATTER).clip(0, 1)

    def learn(self, step: Array, share: Array, old: Array, new: Array, improved: Mask) -> None:
        if not improved.any():
            return
        gains = np.minimum(old[improved] / 2 - new[improved] / 2, _LARGEST_GAIN)
        weights = gains / gains.max() if gains.max() > 0 else np.ones_like(gains)
        for means, drawn in ((self._steps, step[improved, 0]), (self._shares, share[improved, 0])):
            lehmer_mean = (weights @ drawn**2) / ((weights @ drawn) or 1.0)
            means[self._slot] = (means[self._slot] + lehmer_mean) / 2
        self._slot = (self._slot + 1) % _MEMORY


def _has_converged(pod: Array, hunt: Hunt) -> bool:
    return bool((np.ptp(pod, axis=0) <= _COLLAPSED * (hunt.upper - hunt.lower)).all())
