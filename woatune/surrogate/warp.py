"""Scales on which raw scores look Gaussian enough to model."""

from __future__ import annotations

import numpy as np

from ..arrays import HUGE, Array

_GOOD_GAPS, _POOR_GAPS = 0.3, 0.85  # quantiles; the scale is about linear up to the first
# A floor under q keeps a cluster of near ties from looking like a deep well. It is a share of the
# poor gap, and at most a multiple of the good one, since the poor trials may have diverged.
_FLOOR_SHARE, _FLOOR_MULTIPLE = 0.15, 100
_HEADROOM = 3  # in logs above the upper quartile; losses beyond it all count alike
_LARGEST_CONSTRAINT = 10  # after squeezing, so that one diverged trial cannot set the scale


class LossWarp:
    """log(gap + q), standardised: gap is the distance to the best loss, q a quantile of the gaps.

    Differences among good trials stay visible, and a few enormous losses cannot flatten them.
    """

    def __init__(self, losses: Array) -> None:
        losses = losses.clip(-HUGE, HUGE)
        self._best = losses.min()
        gaps = np.sort(losses[losses > self._best]) - self._best  # ties with the best say nothing
        self._offset = 1.0
        if len(gaps):
            low, high = gaps[int(_GOOD_GAPS * len(gaps))], gaps[int(_POOR_GAPS * len(gaps))]
            self._offset = max(low, min(_FLOOR_SHARE * high, _FLOOR_MULTIPLE * low))
        logs = np.log(losses - self._best + self._offset)
        quartile = np.sort(logs)[3 * len(logs) // 4]
        self._ceiling = max(quartile, np.log(2 * self._offset)) + _HEADROOM
        logs = np.minimum(logs, self._ceiling)
        self._mean, self._spread = logs.mean(), logs.std() if len(gaps) else 1.0
        self.values: Array = (logs - self._mean) / (self._spread or 1.0)

    def slope(self, losses: Array) -> Array:
        """How much the warped value changes with the loss."""
        gaps = losses.clip(-HUGE, HUGE) - self._best
        return np.asarray(1 / ((gaps + self._offset) * (self._spread or 1.0)))

    def invert(self, values: Array) -> Array:
        logs = np.minimum(values * self._spread + self._mean, self._ceiling)
        losses: Array = np.exp(logs) - self._offset + self._best
        return losses


def warp_constraint(values: Array) -> Array:
    """Squeeze large values, and keep zero as the border of the feasible side."""
    values = values.clip(-HUGE, HUGE)
    typical = max(float(np.median(np.abs(values))), 1 / HUGE)
    return np.arcsinh(values / typical).clip(-_LARGEST_CONSTRAINT, _LARGEST_CONSTRAINT)
