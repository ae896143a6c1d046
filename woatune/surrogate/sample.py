"""The finished trials that the models see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..arrays import HUGE, Array, Indices, Mask
from ..history import COMPLETE, FAILED, PRUNED, History, is_feasible
from ..trial import non_dominated
from .forecast import Forecast, usable_curves
from .layout import Layout

# Multiples of an irrational number spread evenly over [0, 1), which scrambles without a seed.
_GOLDEN, _SILVER = 0.618034, 0.414214


@dataclass(frozen=True)
class Sample:
    """Best first. A pruned trial's loss is an estimate, and `doubt` its standard deviation."""

    rows: Indices
    x: Array
    status: np.ndarray
    losses: Array
    doubt: Array
    constraints: Array
    lost: Mask
    """The trials that ended without any value."""

    @property
    def scored(self) -> Mask:
        return np.asarray(self.status != FAILED)

    @property
    def eligible(self) -> Mask:
        """The complete, feasible trials; or the pruned ones, while none is complete."""
        complete = self.status == COMPLETE
        feasible = complete & is_feasible(self.constraints)
        eligible: Mask = feasible if complete.any() else self.status == PRUNED
        return eligible


def finished_rows(history: History) -> Indices:
    return np.flatnonzero(history.status >= COMPLETE)


def take_sample(history: History, layout: Layout, finished: Indices, limit: int) -> Sample:
    """At most `limit`: the best, the latest, and others spread evenly over the study."""
    rows, ranks = finished, _ranks(history, finished)
    if len(finished) > limit:
        chosen = np.zeros(len(finished), dtype=bool)
        chosen[np.argpartition(ranks, limit // 3)[: limit // 3]] = True
        chosen[-limit // 3 :] = True
        others = np.flatnonzero(~chosen)
        # Denser toward the start, where the trials cover the whole space.
        spacing = np.linspace(0, 1, limit - chosen.sum(), endpoint=False) ** 2
        first = np.arange(len(spacing))
        chosen[others[first + (spacing * (len(others) - len(first))).astype(int)]] = True
        rows, ranks = finished[chosen], ranks[chosen]
    rows = rows[np.argsort(ranks, kind="stable")]
    x = layout.features(history.points[rows])
    lost = np.isnan(history.losses[rows, 0])
    losses, doubt = _losses(history, layout, rows)
    return Sample(rows, x, history.status[rows], losses, doubt, history.constraints[rows], lost)


def _ranks(history: History, rows: Indices) -> Array:
    """Lower is better. With several objectives, the front comes first in a scrambled order."""
    ranks = history.fitness[rows]
    if len(history.directions) > 1:
        feasible = is_feasible(history.constraints[rows])
        usable = np.flatnonzero((history.status[rows] == COMPLETE) & feasible)
        front = usable[non_dominated(history.losses[rows[usable]])]
        ranks[usable] = history.losses[rows[usable]].argsort(axis=0).argsort(axis=0).sum(axis=1)
        ranks[front] = -1 - (rows[front] * _GOLDEN + len(rows) * _SILVER) % 1
    return ranks


def _losses(history: History, layout: Layout, rows: Indices) -> tuple[Array, Array]:
    """A pruned trial counts as its curve predicts; without one, as no better than the median."""
    losses, status, doubt = history.losses[rows], history.status[rows], np.zeros(len(rows))
    pruned, complete = status == PRUNED, status == COMPLETE
    if not pruned.any():
        return losses, doubt
    worst = np.where(np.isnan(losses), -HUGE, losses).max(axis=0)
    curves = usable_curves(history, rows)
    stopped = np.flatnonzero(pruned & ~np.isnan(losses[:, 0]) & np.isin(rows, curves))
    losses[pruned] = np.where(np.isnan(losses), worst + np.abs(worst) * 1e-3 + 1e-9, losses)[pruned]
    if complete.any():
        losses[pruned] = np.maximum(losses[pruned], np.median(losses[complete], axis=0))
    if len(stopped):
        finals, deviations = Forecast(history, layout, curves).finals(rows[stopped])
        known = ~np.isnan(finals)  # a curve may end before the first rung
        losses[stopped[known], 0], doubt[stopped[known]] = finals[known], deviations[known]
    return losses, doubt
