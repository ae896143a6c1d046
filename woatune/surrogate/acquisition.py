"""How promising a point is, given a prediction for it. Higher is better."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import erfcx, log_ndtr

from ..arrays import Array
from ..trial import non_dominated

_RAYS = 96  # drawn anew for each trial, so their errors average out
_REFERENCE_MARGIN = 0.2  # of the front's extent: the room that makes its ends worth extending
_SHORTFALL_SLOPE = 10  # steep enough to lead a whale that gains nothing toward the front
_FARTHEST = 1e4  # in deviations; further out, the tail's two terms cancel to rounding errors


def log_expected_improvement(mean: Array, deviation: Array, best: float) -> Array:
    """In logs, so that whales far from any improvement still feel a slope."""
    z = ((best - mean) / deviation).clip(-_FARTHEST, _FARTHEST)
    below = -np.abs(z)
    log_tail = np.log1p(below * math.sqrt(math.pi / 2) * erfcx(-below / math.sqrt(2)) + 1e-15)
    log_tail -= (below * below + math.log(2 * math.pi)) / 2
    # h(z) = z + h(-z), for h(z) = pdf(z) + z cdf(z)
    log_h = np.where(z > 0, np.log(np.maximum(z, 1e-300) + np.exp(log_tail)), log_tail)
    scores: Array = log_h + np.log(deviation)
    return scores


def log_feasibility(mean: Array, deviation: Array) -> Array:
    """The log of the chance that a value is at most zero."""
    return np.asarray(log_ndtr(-mean / deviation))


class HypervolumeGain:
    """What a point adds to the volume that a front dominates, measured along random rays.

    Rays leave a reference point behind the front. The volume is in proportion to the mean of
    their dominated lengths, each raised to the number of objectives.
    """

    def __init__(self, losses: Array, rng: np.random.Generator) -> None:
        front = losses[non_dominated(losses)]
        ideal, nadir = front.min(axis=0), front.max(axis=0)
        typical = np.median(losses, axis=0)
        self._reference = np.maximum(nadir + _REFERENCE_MARGIN * (nadir - ideal), typical)
        self._reference += np.where(self._reference > ideal, 0, np.abs(ideal) + 1)
        rays = np.abs(rng.normal(size=(_RAYS, losses.shape[1]))) + 1e-9
        self._rays = rays / np.linalg.norm(rays, axis=1)[:, None] * (self._reference - ideal)
        self._covered = self._lengths(front).max(axis=0)

    def _lengths(self, losses: Array) -> Array:
        lengths = np.full((len(losses), _RAYS), 1e6)
        for room, ray in zip((self._reference - losses).T, self._rays.T, strict=True):
            np.minimum(lengths, room[:, None] / ray, out=lengths)
        return lengths

    def log_gain(self, losses: Array) -> Array:
        """Without any gain, a low score that falls with the distance behind the front."""
        lengths, m = self._lengths(losses), losses.shape[1]
        gain = (np.maximum(lengths, self._covered) ** m - self._covered**m).mean(axis=1)
        shortfall = np.maximum((self._covered - lengths).min(axis=1), 0)
        scores: Array = np.log(gain + 1e-9) - _SHORTFALL_SLOPE * shortfall
        return scores
