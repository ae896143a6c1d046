"""EGolden-SWOA: Xiao and Liu, 2019, Acta Electronica Sinica 47(10), 2177-2186."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from .moves import choose_moves, draw, encircle, fittest, spiral
from .pod import Hunt, Steps
from .woa import WOA

_TAU = (math.sqrt(5) - 1) / 2
_X1, _X2 = -math.pi + 2 * math.pi * (1 - _TAU), -math.pi + 2 * math.pi * _TAU


@dataclass(frozen=True, kw_only=True)
class EGolden(WOA):
    """Elite opposition, and a golden sine move in place of the spiral.

    Without `golden_sine` it is the paper's EWOA, and without `opposition` its Golden-SWOA.
    With `reject_outside`, a whale whose move leaves the box stays put instead of being clipped.
    """

    name = "egolden"
    evaluations_per_whale = 2

    opposition: bool = True
    golden_sine: bool = True
    reject_outside: bool = False

    def steps(self, hunt: Hunt) -> Steps:
        n, rng = hunt.size, hunt.rng
        pod, fitness = yield from hunt.evaluate(hunt.scatter(n))
        for progress in hunt.schedule():
            if self.opposition:
                opposites = opposite(pod, rng.random((n, 1)), rng.random(pod.shape))
                opposites, their_fitness = yield from hunt.evaluate(opposites)
                pod, _ = fittest(np.vstack([pod, opposites]), np.r_[fitness, their_fitness], n)

            draws = draw(rng, n, 2 - 2 * progress, progress)
            encircled = encircle(pod, hunt.leader, draws.A, draws.C)
            if self.golden_sine:
                r1, r2 = rng.uniform(0, 2 * np.pi, (n, 1)), rng.uniform(0, np.pi, (n, 1))
                attacked = golden_sine_move(pod, hunt.leader, r1, r2)
            else:
                attacked = spiral(pod, hunt.leader, draws.turn, self.b)
            moved = choose_moves(rng, pod, draws, encircled, attacked)

            if self.reject_outside:
                outside = ((moved < hunt.lower) | (moved > hunt.upper)).any(axis=1)
                moved[outside] = pod[outside]
            pod, fitness = yield from hunt.evaluate(moved)


def opposite(pod: Array, k: Array, redraws: Array) -> Array:
    """O = K (alpha + beta) - X, redrawn where it leaves the pod's own box [alpha, beta]."""
    alpha, beta = pod.min(axis=0), pod.max(axis=0)
    mirrored = k * (alpha + beta) - pod
    inside = (alpha <= mirrored) & (mirrored <= beta)
    opposites: Array = np.where(inside, mirrored, alpha + redraws * (beta - alpha))
    return opposites


def golden_sine_move(pod: Array, leader: Array, r1: Array, r2: Array) -> Array:
    """X' = X |sin R1| + R2 sin(R1) |x1 B - x2 X|."""
    moved: Array = pod * np.abs(np.sin(r1)) + r2 * np.sin(r1) * np.abs(_X1 * leader - _X2 * pod)
    return moved
