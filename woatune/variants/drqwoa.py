"""DRQWOA: Liu, Zheng and Li, 2023, Control and Decision 38(1), 75-83."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..checks import finite_number
from .moves import fittest, relative_fitness, woa_moves
from .pod import Hunt, Steps
from .woa import WOA


@dataclass(frozen=True, kw_only=True)
class DRQWOA(WOA):
    """Two pods of `population_size` whales each, with roulette and quadratic interpolation.

    `exchange` is the share of the first pod, from its worst end, that the second may replace.
    """

    name = "drqwoa"
    evaluations_per_whale = 4

    exchange: float = 1 / 3

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("exchange", self.exchange, 0, 1)

    def steps(self, hunt: Hunt) -> Steps:
        n, d, rng = hunt.size, len(hunt.lower), hunt.rng
        s1, s2 = slice(n), slice(n, None)
        cosines = chaotic_chain(chebyshev, rng.uniform(-1, 1, d), n)
        units = np.vstack([(cosines + 1) / 2, chaotic_chain(logistic, rng.random(d), n)])
        whales, fitness = yield from hunt.evaluate(hunt.scale(units))
        leader1, leader2 = _best(whales[s1], fitness[s1]), _best(whales[s2], fitness[s2])

        for progress in hunt.schedule():
            pod1, fitness1 = fittest(whales[s1], fitness[s1], n)
            odds = roulette(fitness1)
            moved1 = woa_moves(rng, pod1, leader1[0], progress, b=self.b, donor_odds=odds)
            moved2 = woa_moves(rng, whales[s2], leader2[0], progress, b=self.b)
            whales, fitness = yield from hunt.evaluate(np.vstack([moved1, moved2]))

            vertices = interpolate(*fittest(whales, fitness, 2 * n))
            vertices, vertex_fitness = yield from hunt.evaluate(vertices)
            slots = np.flatnonzero(vertex_fitness < fitness[:-2])
            whales[slots], fitness[slots] = vertices[slots], vertex_fitness[slots]
            leader2 = min(leader2, _best(whales[s2], fitness[s2]), key=_fitness)

            worst = np.argsort(fitness[s1], kind="stable")[n - int(n * self.exchange + 1e-9) :]
            guests = n + rng.integers(n, size=len(worst))
            better = fitness[guests] < fitness[worst]
            whales[worst[better]] = whales[guests[better]]
            fitness[worst[better]] = fitness[guests[better]]
            leader1 = min(leader1, _best(whales[s1], fitness[s1]), leader2, key=_fitness)


def chebyshev(c: Array) -> Array:
    following: Array = np.cos(4 * np.arccos(c))
    return following


def logistic(z: Array) -> Array:
    return 4 * z * (1 - z)


def chaotic_chain(advance: Callable[[Array], Array], start: Array, n: int) -> Array:
    """One chain a coordinate, advanced from whale to whale."""
    chain = [start]
    for _ in range(n - 1):
        chain.append(advance(chain[-1]))
    return np.array(chain)


def roulette(fitness: Array) -> Array:
    """Odds in proportion to fmax - f; even odds if all are equal."""
    shares = 1 - relative_fitness(fitness)
    odds: Array = shares / shares.sum()
    return odds


def interpolate(ranked: Array, fitness: Array) -> Array:
    """For each three neighbours in rank, the vertex of their parabola in every coordinate."""
    x, y, z = ranked[:-2], ranked[1:-1], ranked[2:]
    fx, fy, fz = fitness[:-2, None], fitness[1:-1, None], fitness[2:, None]
    with np.errstate(all="ignore"):
        numerator = (z**2 - y**2) * fx + (x**2 - z**2) * fy + (y**2 - x**2) * fz
        vertex = numerator / (2 * ((z - y) * fx + (x - z) * fy + (y - x) * fz))
    return np.where(np.isfinite(vertex), vertex, x)


def _best(pod: Array, fitness: Array) -> tuple[Array, float]:
    return pod[fitness.argmin()].copy(), float(fitness.min())


def _fitness(leader: tuple[Array, float]) -> float:
    return leader[1]
