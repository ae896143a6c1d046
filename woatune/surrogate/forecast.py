"""Where a training would have ended, from its configuration and its curve so far.

Curves are read at a few rungs, which lie ever farther apart. From each rung to the next, a small
regression learns how far a curve falls, given its level, its latest fall and its configuration.
Chaining those carries a curve that was cut short to the end, along with the uncertainty.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import ndtr

from ..arrays import Array, Indices
from ..history import COMPLETE, PRUNED, History, is_feasible
from .kernel import distances, features
from .threads import single_threaded

_MOST_CURVES = 150


@dataclass(frozen=True)
class _Leg:
    """The fall from one rung to the next, as a Gaussian process around a prior."""

    x: Array
    terms: Array
    inverse: Array
    weights: Array
    variance: float


class Forecast:
    """Fitted to the curves of `rows`, of which at least one is complete."""

    def __init__(self, history: History, rows: Indices) -> None:
        self._history, self._rows = history, rows
        complete = history.status[rows] == COMPLETE
        curves = [history.curves[row] for row in rows]
        steps = max((c[0] for c, done in zip(curves, complete, strict=True) if done), key=max)
        n_rungs = math.ceil(math.log(len(steps), 1.5)) + 1
        self.rungs = steps[np.unique(np.geomspace(1, len(steps), n_rungs).round().astype(int)) - 1]

        table = np.array([self._read(*pair) for pair in zip(curves, complete, strict=True)])
        told = history.losses[rows[complete], 0].clip(-1e150, 1e150)
        # The value told may be another measure than those reported, such as a test score.
        self._shift = float(np.nan_to_num(np.median(told - table[complete, -2])))
        table[complete, -1] = told - self._shift
        feasible = is_feasible(history.constraints[rows[complete]])
        best = table[complete, -1][feasible if feasible.any() else slice(None)].min()
        self._lowest = np.nanmin(table)
        gaps = np.fmin.reduce(table, axis=1) - self._lowest
        gaps = np.append(gaps[gaps > 0], np.nanmax(table[0]) - self._lowest)
        self._offset = 0.3 * float(np.quantile(gaps, 0.5)) or 1.0
        self._best = float(self._warp(best))

        levels, x = self._warp(table), self._x(rows)
        self._legs: list[_Leg] = []
        for rung in range(len(self.rungs)):
            passed = ~np.isnan(levels[:, rung + 1])
            self._legs.append(self._fit_leg(rung, x[passed], levels[passed]))
        self._finals, self._variances = self._carry(x, levels)

    def finals(self, rows: Indices) -> tuple[Array, Array]:
        """Each row's predicted loss and its standard deviation; NaN for one without a curve."""
        place = {row: i for i, row in enumerate(self._rows.tolist())}
        at = [place.get(row, -1) for row in rows.tolist()]
        mean = np.append(np.maximum(self._finals, self._best + 0.02), np.nan)[at]
        gaps = self._offset * np.exp(np.minimum(mean, 300))
        deviation = np.sqrt(np.append(self._variances, np.nan)[at])
        return gaps - self._offset + self._lowest + self._shift, gaps * deviation

    def chance(self, row: int) -> float:
        """That a running trial ends below the best complete one."""
        levels = self._warp(self._read(self._history.curves[row], False))[None]
        (mean,), (variance,) = self._carry(self._x(np.array([row])), levels)
        return float(ndtr((self._best - mean) / math.sqrt(variance + 1e-12)))

    def _x(self, rows: Indices) -> Array:
        return features(self._history.points[rows], self._history.space.categorical)

    def _read(self, curve: Array, complete: bool) -> Array:
        """The loss at each rung that was reached, and a place for the final one."""
        steps, losses = curve[:, np.isfinite(curve[1])].clip(-1e150, 1e150)
        if not len(steps):
            return np.full(len(self.rungs) + 1, np.nan)
        # Halfway to the lowest so far: jitter counts for less, and overfitting still shows.
        w = 0.5
        losses = (1 - w) * losses + w * np.minimum.accumulate(losses)
        values = np.interp(self.rungs, steps, losses, right=None if complete else np.nan)
        return np.append(values, np.nan)

    def _warp(self, losses: Array) -> Array:
        gaps = (losses - self._lowest) / self._offset
        return np.where(gaps > 0, np.log1p(np.abs(gaps)), np.maximum(gaps, -10))

    def _terms(self, rung: int, levels: Array) -> tuple[Array, Array, Array]:
        """The fall that is expected before any learning, its spread, and the regression's terms."""
        level = levels[:, rung]
        fall = level - levels[:, rung - 1] if rung else np.zeros(len(level))
        if rung == len(self.rungs) - 1:  # to the value told
            return 0 * fall, np.full(len(level), 0.02), np.zeros((len(level), 1))
        spread = np.sqrt((0.1 if rung else 0.5) ** 2 + (0.4 * fall) ** 2)
        terms = [0.1 + 0 * level, 0.05 * level, 0.3 * fall]
        return 0.7 * np.minimum(fall, 0), spread, np.column_stack(terms)

    def _covariance(
        self, rung: int, x: Array, terms: Array, leg_x: Array, leg_terms: Array
    ) -> Array:
        scales = np.full(x.shape[1], 1 / (0.3 * math.sqrt(x.shape[1])))
        apart = distances(x, leg_x, scales, self._history.space.categorical)
        share = 0.07**2 * (rung < len(self.rungs) - 1)
        covariance: Array = share * np.exp(-apart) + terms @ leg_terms.T
        return covariance

    def _fit_leg(self, rung: int, x: Array, levels: Array) -> _Leg:
        known = ~np.isnan(levels[:, rung])
        x, levels = x[known], levels[known]
        expected, spread, terms = self._terms(rung, levels)
        surprise = levels[:, rung + 1] - levels[:, rung] - expected
        inverse = np.linalg.inv(self._covariance(rung, x, terms, x, terms) + np.diag(spread**2))
        weights = inverse @ surprise
        n0 = 3
        return _Leg(x, terms, inverse, weights, (surprise @ weights + n0) / (len(x) + n0))

    def _carry(self, x: Array, levels: Array) -> tuple[Array, Array]:
        """Fill in the rungs that were not reached. Returns the final levels and their variances."""
        levels, variances = levels.copy(), np.zeros(len(levels))
        for rung, leg in enumerate(self._legs):
            short = np.isnan(levels[:, rung + 1]) & ~np.isnan(levels[:, rung])
            if not short.any():
                continue
            expected, spread, terms = self._terms(rung, levels[short])
            covariance = self._covariance(rung, x[short], terms, leg.x, leg.terms)
            fall = expected + covariance @ leg.weights
            levels[short, rung + 1] = levels[short, rung] + fall
            prior = 0.07**2 * (rung < len(self.rungs) - 1) + (terms**2).sum(axis=1)
            unexplained = prior - ((covariance @ leg.inverse) * covariance).sum(axis=1)
            # A surprise here also changes the falls that follow.
            left = max(len(self.rungs) - 1 - rung, 1)
            echo = (1 - 0.5**left) / (1 - 0.5)
            variances[short] += echo**2 * leg.variance * (spread**2 + np.maximum(unexplained, 0))
        return levels[:, -1], variances


_latest: WeakKeyDictionary[History, tuple[bytes, Forecast | None]] = WeakKeyDictionary()


def forecast(history: History, rows: Indices) -> Forecast | None:
    """From the curves of those rows, or None until one of them is complete."""
    status = history.status
    rows = np.array(
        sorted(
            row
            for row in rows.tolist()
            if status[row] in (COMPLETE, PRUNED)
            and row in history.curves
            and np.isfinite(history.curves[row][1]).any()
        ),
        dtype=np.intp,
    )
    if not (status[rows] == COMPLETE).any():
        return None
    key = rows.tobytes()
    if getattr(history, "_forecast", (None,))[0] != key:
        history._forecast = key, Forecast(history, rows)
    return history._forecast[1]


def should_prune(history: History, row: int) -> bool:
    if row not in history.curves:
        return False
    steps, losses = history.curves[row]
    finished = np.flatnonzero(history.status >= COMPLETE)
    if len(finished) > _MOST_CURVES:
        best = finished[np.argsort(history.fitness[finished], kind="stable")[: _MOST_CURVES // 2]]
        finished = np.union1d(best, finished[-_MOST_CURVES // 2 :])
    with single_threaded():
        if (model := forecast(history, finished)) is None:
            return False
        if not losses[-1] < math.inf:
            return True
        rung = int(np.searchsorted(model.rungs, steps[-1], side="right")) - 1
        is_new = len(steps) == 1 or steps[-2] < model.rungs[rung]
        if not (1 <= rung < len(model.rungs) - 1 and is_new):
            return False
        done = (rung + 1) / len(model.rungs)
        n_complete = np.count_nonzero(history.status == COMPLETE)
        n_since = row - np.flatnonzero(history.status == COMPLETE).max()
        needed = 0.3 * done**0.0 / (1 + n_complete / 10) / (1 + max(n_since, 0) / 20)
        if steps[-1] > 0.4 * model.rungs[-1]:
            needed *= 0.5
        return model.chance(row) < needed
