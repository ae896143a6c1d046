"""Where one trial may land: not too near an earlier trial, and not too far from the best."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Mask
from .kernel import distances

# Clearance and reach, in turn. Most trials stay near the best, because the surrogate's
# uncertainty would draw them to the corners. Every other one must step away, which tests what
# the surrogate is sure of, such as that a parameter is idle. One in eight may go anywhere.
_CLEARANCES = (0, 0.3, 0, 0.1)
_REACHES = (0.2, 0.4, 0.1, 0.3, 0.2, math.inf, 0.1, 0.3)
# A search that has stalled, on a plateau or a local optimum, refines only every fourth trial.
_STALLED_CLEARANCES = (0.15, 0.3, 0, 0.2)
_PATIENCE, _EARLY = 6, 12


@dataclass(frozen=True)
class Ring:
    """In the unit cube: `clearance` is a distance, and `reach` applies to each number."""

    clearance: float
    reach: float

    @classmethod
    def for_trial(cls, number: int, n_known: int, dimension: int, stalled: bool) -> Ring:
        """Both shrink as the trials get denser, and more slowly in more dimensions."""
        clearances = _STALLED_CLEARANCES if stalled else _CLEARANCES
        clearance = clearances[number % len(clearances)] * min(10 / n_known, 1) ** (1 / dimension)
        reach = _REACHES[number % len(_REACHES)] * (20 / n_known) ** 0.7 * (dimension / 4) ** 0.8
        return cls(clearance, 2 * reach if stalled and clearance else reach)

    @classmethod
    def for_finish(cls, number: int, n_known: int, dimension: int) -> Ring:
        """Allows smaller steps, and does not widen for a search that has stalled."""
        ring = cls.for_trial(number, n_known, dimension, stalled=False)
        return cls(ring.clearance / 4, ring.reach)

    def crowding(self, x: Array, visited: Array, categorical: Mask) -> Array | float:
        """From 0 outside the clearance of every visited point, to 1 on top of one."""
        if not self.clearance:
            return 0.0
        nearest = distances(x, visited, np.ones(x.shape[1]), categorical).min(axis=1)
        shares: Array = np.maximum(1 - nearest / self.clearance, 0)
        return shares

    def overreach(self, points: Array, best: Array, categorical: Mask) -> Array:
        """Choices are free, and so is a parameter that is inactive (NaN) in either point."""
        offsets = np.abs(points - np.where(categorical, np.nan, best))
        excess: Array = np.fmax.reduce(offsets - self.reach, axis=1, initial=0)
        return excess


def has_stalled(losses: Array) -> bool:
    """Whether the latest trials gained nothing that matters beside the early trials' spread."""
    if len(losses) <= _EARLY:
        return False
    losses = losses.clip(-1e150, 1e150)
    gain = losses[:-_PATIENCE].min() - losses.min()
    return bool(gain <= 0.005 * (np.median(losses[:_EARLY]) - losses.min()))
