"""The three moves of WOA, which every variant builds on.

Symbols follow Mirjalili and Lewis: X is a whale, B the leader, Z a donor.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array


class Draws(NamedTuple):
    """An iteration's random coefficients, with one row a whale."""

    A: Array
    C: Array
    turn: Array  # the papers' l
    p: Array


def draw(rng: np.random.Generator, n: int, a: float, progress: float, columns: int = 1) -> Draws:
    """A = a U(-1, 1), C = U(0, 2), l = U(-1 - u, 1) and p = U(0, 1); p is always one a whale."""
    r = rng.random((3, n, columns))
    return Draws(a * (2 * r[0] - 1), 2 * r[1], 1 - (2 + progress) * r[2], rng.random((n, 1)))


def encircle(pod: Array, leader: Array, A: Array, C: Array, weight: Array | float = 1.0) -> Array:
    """X' = w B - A |C B - X|. With donors in place of the leader, this is the search move."""
    moved: Array = weight * leader - A * np.abs(C * leader - pod)
    return moved


def spiral(
    pod: Array,
    leader: Array,
    turn: Array,
    b: float = 1.0,
    weight: Array | float = 1.0,
    reach: float = 1.0,
) -> Array:
    """X' = w B + reach |B - X| exp(b l) cos(2 pi l)."""
    radius = reach * np.exp(b * turn) * np.cos(2 * np.pi * turn)
    moved: Array = weight * leader + np.abs(leader - pod) * radius
    return moved


def pick_donors(rng: np.random.Generator, pod: Array, n: int, odds: Array | None = None) -> Array:
    """`n` points, each coordinate from a whale of its own, drawn uniformly or by `odds`."""
    size, d = pod.shape
    rows = rng.integers(size, size=(n, d)) if odds is None else rng.choice(size, (n, d), p=odds)
    return pod[rows, np.arange(d)]


def choose_moves(
    rng: np.random.Generator,
    pod: Array,
    draws: Draws,
    encircled: Array,
    spiralled: Array,
    donor_odds: Array | None = None,
) -> Array:
    """Spiral where p >= 0.5; otherwise encircle where |A| < 1, and search where not."""
    moved = np.where(draws.p < 0.5, encircled, spiralled)
    searching = (draws.p < 0.5) & (np.abs(draws.A) >= 1)
    rows = np.flatnonzero(searching.any(axis=1))
    if len(rows):
        donors = pick_donors(rng, pod, len(rows), donor_odds)
        searched = encircle(pod[rows], donors, draws.A[rows], draws.C[rows])
        moved[rows] = np.where(searching[rows], searched, moved[rows])
    return moved


def woa_moves(
    rng: np.random.Generator,
    pod: Array,
    leader: Array,
    progress: float,
    *,
    a: float | None = None,
    b: float = 1.0,
    weight: Array | float = 1.0,
    donor_odds: Array | None = None,
) -> Array:
    """One iteration's moves, with scalar coefficients; a defaults to 2 - 2u."""
    draws = draw(rng, len(pod), 2 - 2 * progress if a is None else a, progress)
    encircled = encircle(pod, leader, draws.A, draws.C, weight)
    spiralled = spiral(pod, leader, draws.turn, b, weight)
    return choose_moves(rng, pod, draws, encircled, spiralled, donor_odds)


def fittest(points: Array, fitness: Array, n: int) -> tuple[Array, Array]:
    """The best `n` points, best first."""
    order = np.argsort(fitness, kind="stable")[:n]
    return points[order], fitness[order]


def relative_fitness(fitness: Array) -> Array:
    """(f - fmin) / (fmax - fmin): zero if all are equal, and one for a failure."""
    finite = np.isfinite(fitness)
    if not finite.any():
        return np.zeros_like(fitness)
    halves = fitness[finite] / 2  # so that the range cannot overflow
    relative = np.ones_like(fitness)
    relative[finite] = (halves - halves.min()) / (np.ptp(halves) or 1.0)
    return relative
