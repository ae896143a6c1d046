"""The region of the best trials: its centre, and how far from it the next trial may lie."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..arrays import Array, Indices
from ..history import COMPLETE, PRUNED, History, is_feasible
from ..space import Space

# The reach, as a share of each range, while half of the latest steps succeed. A few parameters are
# soon covered densely, so they get less.
_REACH, _REACH_EACH = 0.2, 0.025
_LATEST = 8  # the trials whose success sets the reach
_SUCCESS = 0.25  # a trial succeeds if at most this share of the earlier ones beat it
_NARROWEST = 0.5  # of the usual reach; in less, noise would hide what a step does
# The first trials show where the good region is, so their failures narrow nothing.
_SCOUTS_EACH, _MOST_SCOUTS = 2, 24
_LEADING_SHARE = 0.2  # of the trials, whose mean the box takes in besides the best one
_LEAST_SPREAD = 0.05  # of a range: a search that has converged is no surer than that
_MOST_SPREADS = 2  # that one parameter counts as, so that a find far from the rest can win


class Box(NamedTuple):
    """Bounds in the unit cube."""

    low: Array | float = 0.0
    high: Array | float = 1.0


def trusted_box(history: History, number: int, elite: Array, n_startup: int, bargain: float) -> Box:
    """Where trial `number` may lie, given the best points in order. Choices are never bound.

    Far from the trials, the surrogate is at its least sure and its trend at its steepest, which
    draws the hunt to the corners. Some objectives reward that, and most do not. So each success
    among the latest trials doubles the reach, and each failure halves it. A stopped trial counts as
    `bargain` of a success: the cheaper long shots are, the less their failures matter.
    """
    space, d = history.space, len(history.space)
    n_scouts = max(n_startup, min(_SCOUTS_EACH * d, _MOST_SCOUTS))
    latest = range(number - _LATEST, number)
    successes = sum(_success(history, row, n_scouts, bargain) for row in latest)
    reach = min(_REACH, _REACH_EACH * d) * max(2 ** (successes - _LATEST / 2), _NARROWEST)
    reaches = np.maximum(reach, [1 / each.n_values for each in space.values()])  # a whole step

    n_leading = max(int(_LEADING_SHARE * np.count_nonzero(history.status >= COMPLETE)), 1)
    best = elite[0].clip(0, 1)
    mean = np.where(np.isnan(elite), best, elite)[:n_leading].mean(axis=0).clip(0, 1)
    is_free = space.categorical | np.isnan(best)
    low = np.where(is_free, 0, np.minimum(best, mean) - reaches)
    high = np.where(is_free, 1, np.maximum(best, mean) + reaches)
    return Box(low.clip(0, 1), high.clip(0, 1))


def _success(history: History, row: int, n_scouts: int, bargain: float) -> float:
    """From 0 to 1, and a half while the trial runs."""
    status, fitness = history.status, history.fitness
    if row >= 0 and (row >= len(history) or status[row] < COMPLETE):
        return 0.5
    if row < n_scouts:
        return 1
    if status[row] == PRUNED:
        return bargain
    n_better = np.count_nonzero(fitness[:row] < fitness[row])  # ties succeed: a plateau widens
    return float(n_better < _SUCCESS * np.count_nonzero(status[:row] >= COMPLETE))


def usable_rows(history: History) -> Indices:
    """The complete, feasible trials."""
    return np.flatnonzero((history.status == COMPLETE) & is_feasible(history.constraints))


class BestHalf:
    """The better half of some usable rows, of which there must be one.

    Each of them was fitted to the luck of the validation data in its own way. At their centre much
    of that luck cancels, and what they agree on remains.
    """

    def __init__(self, history: History, rows: Indices) -> None:
        rows = rows[np.argsort(history.fitness[rows], kind="stable")[: max(len(rows) // 2, 1)]]
        self._space, self._points = history.space, history.points[rows]
        self.centre = _centre(self._space, self._points)

    def remoteness(self, points: Array) -> Array:
        """The squared distance of each row from the centre, in units of the half's own spread."""
        variances = self._squared_offsets(self._points).mean(axis=0) + _LEAST_SPREAD**2
        each = np.minimum(self._squared_offsets(points) / variances, _MOST_SPREADS**2)
        return np.asarray(each.sum(axis=1))

    def _squared_offsets(self, points: Array) -> Array:
        """Another choice is 1 away, and an inactive parameter not at all."""
        offsets = np.nan_to_num(points - self._space.snap(self.centre[None]))
        return np.where(self._space.categorical, offsets != 0, offsets**2)


def _centre(space: Space, points: Array) -> Array:
    """Each number's mean and each choice's commonest value, over the rows that have it."""
    centre = np.full(len(space), 0.5)
    for column, units in enumerate(points.T):
        if len(active := units[~np.isnan(units)]) and space.categorical[column]:
            choices, counts = np.unique(active, return_counts=True)
            centre[column] = choices[counts.argmax()]
        elif len(active):
            centre[column] = active.mean()
    return centre.clip(0, 1)
