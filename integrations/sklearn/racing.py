"""Tells from a candidate's first folds that it is clearly losing."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

_MIN_RIVALS = 4
_MARGIN = 2.0  # standard errors


class Race:
    """Compares with the best candidate fold by fold, which cancels how hard each fold is.

    `finished` has the fold scores of the candidates that ran every fold.
    """

    def __init__(self, finished: Sequence[Sequence[float]]) -> None:
        self.is_on = len(finished) >= _MIN_RIVALS and len(finished[0]) > 1
        if self.is_on:
            scores = np.array(finished)
            ranked = scores[np.argsort(-scores.mean(axis=1), kind="stable")]
            self._best = ranked[0]
            # How much a good rival's gap to the best varies from fold to fold. The floor is
            # for rivals that are near copies of the best.
            gaps = self._best - ranked[1 : len(ranked) // 2 + 2]
            self._noise = max(np.median(gaps.std(axis=1, ddof=1)), self._best.std(ddof=1) / 4)

    def is_lost(self, scores: Sequence[float]) -> bool:
        return self.is_on and self._gap(scores) > _MARGIN * self._noise / math.sqrt(len(scores))

    def estimate(self, scores: Sequence[float]) -> float:
        """The mean that the candidate would likely have reached."""
        return float(self._best.mean()) - self._gap(scores)

    def _gap(self, scores: Sequence[float]) -> float:
        return float(np.mean(self._best[: len(scores)] - scores))
