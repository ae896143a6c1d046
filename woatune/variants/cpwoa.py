"""CPWOA: Huang, Li, Song, Xu and Lin, 2020, Control and Decision 35(3), 559-568."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..checks import finite_number
from .moves import choose_moves, draw, encircle, spiral
from .pod import Hunt, Steps
from .woa import WOA


@dataclass(frozen=True, kw_only=True)
class CPWOA(WOA):
    """A cosine control factor, and polynomial mutation of a stalled leader.

    A larger distribution index `eta` gives smaller mutations.
    """

    name = "cpwoa"
    paper_size = 50

    eta: float = 2.0

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("eta", self.eta, low=0)

    def steps(self, hunt: Hunt) -> Steps:
        pod, _ = yield from hunt.evaluate(hunt.scatter(hunt.size))
        n, d = pod.shape
        for progress in hunt.schedule():
            a = w = cosine_factor(progress)
            draws = draw(hunt.rng, n, a, progress, columns=d)
            encircled = encircle(pod, hunt.leader, w * draws.A, draws.C)
            spiralled = spiral(pod, hunt.leader, draws.turn, self.b, reach=w)

            before = hunt.leader_fitness
            moved = choose_moves(hunt.rng, pod, draws, encircled, spiralled)
            pod, _ = yield from hunt.evaluate(moved)

            if not hunt.leader_fitness < before:
                r = hunt.rng.random((d,))
                mutant = polynomial_mutation(hunt.leader, hunt.lower, hunt.upper, r, self.eta)
                yield from hunt.evaluate(mutant[None])


def cosine_factor(progress: float) -> float:
    """a = w = 2 cos(pi u / 2)."""
    return 2 * math.cos(math.pi * progress / 2)


def polynomial_mutation(point: Array, lower: Array, upper: Array, r: Array, eta: float) -> Array:
    """Move every coordinate: down where its draw r is at most a half, and up elsewhere."""
    width, m = upper - lower, eta + 1
    s = (point - lower) / np.where(width > 0, width, 1)
    down = (2 * r + (1 - 2 * r) * (1 - s) ** m) ** (1 / m) - 1
    up = 1 - (2 * (1 - r) + (2 * r - 1) * s**m) ** (1 / m)
    mutant: Array = point + np.where(r <= 0.5, down, up) * width
    return mutant
