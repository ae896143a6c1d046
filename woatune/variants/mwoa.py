"""MWOA: Zhang and Chen, 2018, Computer Engineering 44(3), 208-213, 219."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..checks import finite_number, whole_number
from .moves import fittest, relative_fitness, woa_moves
from .pod import Hunt, Steps
from .woa import WOA


@dataclass(frozen=True, kw_only=True)
class MWOA(WOA):
    """A chaotic start, and a weight on the leader that depends on each whale's fitness.

    `mu` and `burn_in` (the paper's L) set the chaotic map. Whales better than the mean get a
    weight near `w1`, and the rest one near `w2`.
    """

    name = "mwoa"

    mu: float = 4.0
    burn_in: int = 1000
    w1: float = 0.01
    w2: float = 0.4

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("mu", self.mu, 3.57, 4)
        whole_number("burn_in", self.burn_in, minimum=0)
        finite_number("w1", self.w1)
        finite_number("w2", self.w2)

    def steps(self, hunt: Hunt) -> Steps:
        state, chain = hunt.rng.random(len(hunt.lower)), []
        for step in range(int(self.burn_in) + 2 * hunt.size):
            state = piecewise_logistic(state, self.mu)
            if step >= self.burn_in:
                chain.append(state)
        points, fitness = yield from hunt.evaluate(hunt.scale(np.array(chain)))
        pod, fitness = fittest(points, fitness, hunt.size)

        iterations = hunt.max_iterations or max((hunt.max_evaluations or 0) // hunt.size - 2, 1)
        for progress in hunt.schedule():
            w = self.weights(fitness, iterations)[:, None]
            moved = woa_moves(hunt.rng, pod, hunt.leader, progress, b=self.b, weight=w)
            pod, fitness = yield from hunt.evaluate(moved)

    def weights(self, fitness: Array, iterations: int) -> Array:
        f, slope = relative_fitness(fitness), (self.w2 - self.w1) / iterations
        return np.where(f < f.mean(), self.w1 - slope * f, self.w2 + slope * (f - f.mean()))


def piecewise_logistic(x: Array, mu: float) -> Array:
    """The paper's map, with its second branch corrected to stay within [0, 1]."""
    return np.where(x < 0.5, 4 * mu * x * (0.5 - x), 1 - 4 * mu * (x - 0.5) * (1 - x))
