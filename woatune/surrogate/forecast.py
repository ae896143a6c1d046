"""Where a training would have ended, from its configuration and its curve so far.

Curves are read at a few rungs, which lie ever farther apart. From each rung to the next, a small
Gaussian process learns how far a curve falls, given its level, its latest fall and its
configuration. Chaining those carries a curve that was cut short to the end, with its uncertainty.
"""

from __future__ import annotations

import math

import numpy as np

from ..arrays import HUGE, Array, Indices
from ..history import COMPLETE, PRUNED, History, is_feasible
from .layout import Layout
from .lengths import Lengths, ages

_RUNG_RATIO = 1.5  # about ten legs for fifty epochs, each with a fall of much the same size
_UNIT_SHARE = 0.3  # of the median gap: below it, levels are linear in the loss
_MOMENTUM = 0.7  # before any learning, a curve falls by this share of its latest fall
_ECHO = 0.5  # the share of a surprise that each later leg is taken to repeat

# Standard deviations of a leg's change of level, before any learning. What no model can foresee:
# in any leg; in the first, which starts from a single point; for each unit of the latest fall;
# and from the last value reported to the one told.
_NOISE, _FIRST_NOISE, _NOISE_BY_FALL, _TOLD_NOISE = 0.1, 0.5, 0.4, 0.02
# And what can be learnt: a change that all curves share, its slopes by a curve's level and by its
# latest fall, and a part that neighbouring configurations share.
_BY_ALL, _BY_LEVEL, _BY_FALL, _BY_CONFIGURATION = 0.1, 0.05, 0.3, 0.07
_PRIOR_CURVES = 3  # what those deviations count for beside the surprises that were seen

_BEHIND_THE_BEST = 0.02  # the least by which a stopped trial's level is put above the best
# These keep the arithmetic finite, whatever the scale of the losses.
_SMALLEST_UNIT, _LOWEST_LEVEL, _HIGHEST_LEVEL = 1e-100, -10, 100
_LEAST_DEVIATION, _MOST_DEVIATION = 1e-6, 1e3


class Forecast:
    """Fitted to the curves of `rows`, as `usable_curves` gives them.

    It works on levels: logs of the gap to the lowest loss, on which curves are nearly straight.
    Where trainings differ in length, time is the share of a trial's own, unless `by_step`.
    """

    def __init__(
        self, history: History, layout: Layout, rows: Indices, by_step: bool = False
    ) -> None:
        self._history, self._layout = history, layout
        lengths = None if by_step else Lengths(history, rows)
        self._lengths = lengths if lengths and lengths.differ else None
        complete = history.status[rows] == COMPLETE
        steps = self.curve(max(rows[complete].tolist(), key=lambda r: history.curves[r][0, -1]))[0]
        n_rungs = math.ceil(math.log(len(steps), _RUNG_RATIO)) + 1
        self.rungs = steps[np.unique(np.geomspace(1, len(steps), n_rungs).round().astype(int)) - 1]

        table = self._read(rows)
        feasible = is_feasible(history.constraints[rows])
        self.has_winner = bool((complete & feasible).any())
        feasible |= not self.has_winner
        self.front: Array = np.nanmin(table[feasible, :-1], axis=0)
        """The lowest loss at each rung, of trials that are not known to be infeasible."""
        told = history.losses[rows[complete], 0].clip(-HUGE, HUGE)
        # The value told may be another measure than those reported, such as a test score.
        self._shift = float(np.median(told - table[complete, -2]))
        table[complete, -1] = told - self._shift
        self._winner = table[complete][np.where(feasible[complete], told, np.inf).argmin(), :-1]
        self._lowest = float(np.nanmin(table))
        gaps = np.fmin.reduce(table, axis=1) - self._lowest
        gaps = np.append(gaps[gaps > 0], np.nanmax(table[complete][0]) - self._lowest)
        self._unit = max(_UNIT_SHARE * float(np.median(gaps)), _SMALLEST_UNIT)

        levels, x = self._levels(table), layout.features(history.points[rows])
        self._best = float(levels[complete & feasible, -1].min())
        self._legs = [_Leg(layout, rung, x, levels) for rung in range(len(self.rungs))]

    @property
    def is_by_progress(self) -> bool:
        return self._lengths is not None

    def has_unknown_length(self, row: int) -> bool:
        return self._lengths is not None and self._lengths.is_unforeseeable(row)

    def curve(self, row: int) -> tuple[Array, Array]:
        """The steps, or the shares of the training, that have a finite loss; and those losses."""
        steps, losses = self._history.curves[row]
        times = steps if self._lengths is None else ages(steps) / self._lengths.of(row)
        finite = np.isfinite(losses)
        return times[finite], losses[finite].clip(-HUGE, HUGE)

    def finals(self, rows: Indices) -> tuple[Array, Array]:
        """The losses that stopped trials would have reached, and their standard deviations.

        None is put below the best, which would keep the search beside a trial that it gave up on.
        """
        mean, deviation = self._carry(rows)
        gaps = self._unit * np.exp(mean.clip(self._best + _BEHIND_THE_BEST, _HIGHEST_LEVEL))
        losses = gaps - self._unit + self._lowest + self._shift
        return losses, gaps * np.minimum(deviation, _MOST_DEVIATION)

    def lead(self, row: int) -> float:
        """By how many standard deviations a trial is expected to end below the best."""
        (mean,), (deviation,) = self._carry(np.array([row]))
        return float((self._best - mean) / (deviation + _LEAST_DEVIATION))

    def is_catching_up(self, row: int) -> bool:
        """Whether a curve closes on the winner's fast enough to pass it by the end.

        Until a slow starter has been trained to the end, the legs cannot know that there are any.
        """
        behind = self._read(np.array([row]))[0, :-1] - self._winner
        if (last := np.count_nonzero(~np.isnan(behind)) - 1) < 1:
            return False
        logs = np.log(self.rungs - 2 * self.rungs[0] + self.rungs[1])
        pace = (behind[last - 1] - behind[last]) / (logs[last] - logs[last - 1])
        return bool(pace * (logs[-1] - logs[last]) > behind[last] > 0)

    def _read(self, rows: Indices) -> Array:
        """The losses at the rungs, and a column for the final one; NaN where a curve had ended."""
        table = np.full((len(rows), len(self.rungs) + 1), np.nan)
        for line, row in zip(table, rows.tolist(), strict=True):
            steps, losses = self.curve(row)
            after = None if self._history.status[row] == COMPLETE else np.nan
            line[:-1] = np.interp(self.rungs, steps, losses, right=after)
        return table

    def _levels(self, losses: Array) -> Array:
        gaps = (losses - self._lowest) / self._unit
        return np.where(gaps > 0, np.log1p(np.abs(gaps)), np.maximum(gaps, _LOWEST_LEVEL))

    def _carry(self, rows: Indices) -> tuple[Array, Array]:
        """Fill in the rungs that were not reached; the final levels and their deviations."""
        x = self._layout.features(self._history.points[rows])
        levels, variances = self._levels(self._read(rows)), np.zeros(len(rows))
        for rung, leg in enumerate(self._legs):
            if (short := np.isnan(levels[:, rung + 1]) & ~np.isnan(levels[:, rung])).any():
                fall, variance = leg.predict(x[short], levels[short])
                levels[short, rung + 1] = levels[short, rung] + fall
                legs_left = max(len(self.rungs) - 1 - rung, 1)
                variances[short] += ((1 - _ECHO**legs_left) / (1 - _ECHO)) ** 2 * variance
        return levels[:, -1], np.sqrt(variances)


class _Leg:
    """The change of level from one rung to the next; after the last rung, to the value told."""

    def __init__(self, layout: Layout, rung: int, x: Array, levels: Array) -> None:
        self._layout, self._rung, self._is_last = layout, rung, rung == levels.shape[1] - 2
        self._by_configuration = 0 if self._is_last else _BY_CONFIGURATION**2
        passed = ~np.isnan(levels[:, rung : rung + 2]).any(axis=1)
        self._x, levels = x[passed], levels[passed]
        expected, noise, self._terms = self._prior(levels)
        surprises = levels[:, rung + 1] - levels[:, rung] - expected
        self._inverse = np.linalg.inv(self._covariance(self._x, self._terms) + np.diag(noise))
        self._weights = self._inverse @ surprises
        self._scale = (surprises @ self._weights + _PRIOR_CURVES) / (len(surprises) + _PRIOR_CURVES)

    def predict(self, x: Array, levels: Array) -> tuple[Array, Array]:
        """The mean and the variance."""
        expected, noise, terms = self._prior(levels)
        covariance = self._covariance(x, terms)
        unexplained = self._by_configuration + (terms**2).sum(axis=1)
        unexplained -= ((covariance @ self._inverse) * covariance).sum(axis=1)
        variance = self._scale * (noise + np.maximum(unexplained, 0))
        return expected + covariance @ self._weights, variance

    def _prior(self, levels: Array) -> tuple[Array, Array, Array]:
        """The change to expect before any learning, its variance, and the terms that correct it."""
        level, none = levels[:, self._rung], np.zeros(len(levels))
        if self._is_last:
            return none, none + _TOLD_NOISE**2, none[:, None]
        fall = level - levels[:, self._rung - 1] if self._rung else none
        # A curve that moves fast is harder to foresee, and so is one of a single point.
        noise = (_NOISE if self._rung else _FIRST_NOISE) ** 2 + (_NOISE_BY_FALL * fall) ** 2
        terms = np.column_stack([none + _BY_ALL, _BY_LEVEL * level, _BY_FALL * fall])
        return _MOMENTUM * np.minimum(fall, 0), noise, terms

    def _covariance(self, x: Array, terms: Array) -> Array:
        apart = self._layout.distances(x, self._x, 1 / math.sqrt(x.shape[1]))
        covariance: Array = self._by_configuration * np.exp(-apart) + terms @ self._terms.T
        return covariance


def usable_curves(history: History, rows: Indices) -> Indices:
    """Those of the rows that have a curve to learn from; none until one of them is complete."""
    status, curves = history.status, history.curves
    usable = [
        row
        for row in sorted(curves.keys() & rows.tolist())
        if status[row] in (COMPLETE, PRUNED) and np.isfinite(curves[row][1]).any()
    ]
    return np.array(usable if COMPLETE in status[usable] else [], dtype=np.intp)
