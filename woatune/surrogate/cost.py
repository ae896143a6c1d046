"""What a configuration will cost, and how much that should count against it."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import log_ndtr

from ..arrays import Array, Indices
from ..history import COMPLETE, FAILED, PENDING, PRUNED, History

_MOST_TRIALS = 500  # the latest, which bounds the time of a fit
_MOST_CHOICES = 100  # of one parameter, each of which is a term
_LEAST_COST = 1e-9  # of the budget, so that a free trial has a logarithm

# Each of these four predicts costs about best on a family of tasks that it was not chosen on.
_BEND = 0.3  # beside the slope: a fixed overhead bends the log cost a little
_CHOICE = 0.7  # which puts two choices about 1 apart
_RIDGE = 0.1  # weak, so that three trials already show the dear corner
_FIRST_VARIANCE = 0.1  # of the log cost, which counts as one trial

# A trial whose chance to fit is under 1/e is as good as ruled out, however promising it is.
# That finds no better models, but it keeps the search within its budget.
_UNLIKELY, _UNLIKELY_SLOPE = 1, 100


class CostModel:
    """Bayesian linear regression of the log cost: sizes and counts multiply a training's time.

    Unlike a Gaussian process, it extrapolates, so a few cheap trials reveal the dear corner.
    """

    def __init__(self, history: History) -> None:
        assert history.cost_budget is not None
        self._space = history.space
        rows, costs = _full_costs(history)
        logs = np.log(np.maximum(costs, _LEAST_COST * history.cost_budget))
        terms = self._terms(history.points[rows])
        self._mean = (
            float(logs.mean()) if len(rows) else math.log(_LEAST_COST * history.cost_budget)
        )
        self._centre = terms.mean(axis=0) if len(rows) else np.zeros(terms.shape[1])
        terms, logs = terms - self._centre, logs - self._mean
        self._covariance = np.linalg.inv(terms.T @ terms + np.eye(terms.shape[1]) * _RIDGE)
        self._weights = self._covariance @ terms.T @ logs
        self._variance = (logs @ (logs - terms @ self._weights) + _FIRST_VARIANCE) / (len(rows) + 1)

        running = history.points[history.status == PENDING]
        left = history.cost_budget - history.spent
        self._is_over = left <= 0
        left -= np.exp(self._predict(running)[0]).sum()
        self._log_left = math.log(max(left, _LEAST_COST * history.cost_budget))
        self._share_left = max(left, 0) / history.cost_budget

    def penalty(self, points: Array) -> Array:
        """To subtract from the log of a point's promise.

        Promise is divided by the cost to the power of the budget's remaining share (Lee and
        others, arXiv 2003.10870), and multiplied by the chance that the trial fits in what is left.
        """
        if self._is_over:  # a study that outlives its budget has no known end
            return np.zeros(len(points))
        mean, deviation = self._predict(points)
        overrun = -log_ndtr((self._log_left - mean) / deviation)
        overrun += _UNLIKELY_SLOPE * np.maximum(overrun - _UNLIKELY, 0)
        return np.asarray(self._share_left * mean + overrun)

    def likely_fits(self, point: Array) -> bool:
        """Whether the point's median cost is within what is left."""
        return self._is_over or bool(self._predict(point[None])[0][0] <= self._log_left)

    def _predict(self, points: Array) -> tuple[Array, Array]:
        terms = self._terms(points) - self._centre
        leverage = ((terms @ self._covariance) * terms).sum(axis=1)
        return self._mean + terms @ self._weights, np.sqrt(self._variance * (1 + leverage))

    def _terms(self, points: Array) -> Array:
        """A slope and a slight bend a number, and an indicator a choice; zero where inactive."""
        z = 2 * points[:, ~self._space.categorical] - 1
        columns = [z, _BEND * z * z]
        for column, parameter in enumerate(self._space.values()):
            if self._space.categorical[column]:
                cells = np.floor(points[:, column, None] * parameter.n_values)
                columns.append(
                    _CHOICE * (cells == np.arange(min(parameter.n_values, _MOST_CHOICES)))
                )
        return np.nan_to_num(np.hstack(columns))


def _full_costs(history: History) -> tuple[Indices, Array]:
    """The trials that show what a whole training costs, and that cost."""
    costs, status = history.costs.copy(), history.status
    complete = status == COMPLETE
    ends = [curve[0, -1] for row, curve in history.curves.items() if complete[row]]
    end = float(np.median(ends)) if ends else math.nan
    for row in np.flatnonzero(status == PRUNED).tolist():
        steps = history.curves[row][0] if row in history.curves else [math.nan]
        start = 1 if steps[0] == 0 else 0  # steps counted from zero
        costs[row] *= max((end + start) / (steps[-1] + start), 1)
    # A failure may have come at once, so only a dear one says anything.
    known = costs[complete & ~np.isnan(costs)]
    costs[(status == FAILED) & (costs < (np.median(known) if len(known) else 0))] = np.nan
    rows = np.flatnonzero((status >= COMPLETE) & ~np.isnan(costs))[-_MOST_TRIALS:]
    return rows, costs[rows]
