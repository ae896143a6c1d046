"""Scales on which raw scores look Gaussian enough to model."""

from __future__ import annotations

import numpy as np

from ..arrays import Array


class LossWarp:
    """log(gap + q), standardised: gap is the distance to the best loss, q a quantile of the gaps.

    Differences among good trials stay visible, and a few enormous losses cannot flatten them.
    """

    def __init__(self, losses: Array) -> None:
        losses = losses.clip(-1e150, 1e150)
        self._best = losses.min()
        gaps = np.sort(losses[losses > self._best]) - self._best  # ties with the best say nothing
        self._offset = 1.0
        if len(gaps):  # the floor keeps a cluster of near ties from looking like a deep well
            low, high = gaps[int(0.3 * len(gaps))], gaps[int(0.85 * len(gaps))]
            self._offset = max(low, min(0.15 * high, 100 * low))
        logs = np.log(losses - self._best + self._offset)
        quartile = np.sort(logs)[3 * len(logs) // 4]
        self._ceiling = max(quartile, np.log(2 * self._offset)) + 3
        logs = np.minimum(logs, self._ceiling)
        self._mean, self._spread = logs.mean(), logs.std() if len(gaps) else 1.0
        self.values: Array = (logs - self._mean) / (self._spread or 1.0)

    def slope(self, losses: Array) -> Array:
        """How much the warped value changes with the loss."""
        gaps = losses.clip(-1e150, 1e150) - self._best
        return np.asarray(1 / ((gaps + self._offset) * (self._spread or 1.0)))

    def invert(self, values: Array) -> Array:
        logs = np.minimum(values * self._spread + self._mean, self._ceiling)
        losses: Array = np.exp(logs) - self._offset + self._best
        return losses


def warp_constraint(values: Array) -> Array:
    """Squeeze large values, and keep zero as the border of the feasible side."""
    values = values.clip(-1e150, 1e150)
    return np.arcsinh(values / max(float(np.median(np.abs(values))), 1e-150)).clip(-10, 10)
