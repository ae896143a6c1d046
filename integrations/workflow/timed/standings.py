"""The finished candidates that still matter, and their blend.

The weights come from greedy selection with replacement, on out-of-fold predictions (Caruana and
others, "Ensemble selection from libraries of models", 2004).
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor

from woatune.arrays import Array

from ...estimators.blend import BlendClassifier, BlendRegressor, Member, Part
from ...estimators.boosting import BoostedTrees
from .judge import Judge

MAX_MEMBERS = 6
_PICKS = 20
_MAX_SPARE = 6  # candidates outside the blend, which a later one may combine well with
_NEWCOMER_SHARE = 0.2
_TREES = BoostedTrees, HistGradientBoostingRegressor


@dataclass(frozen=True, eq=False, kw_only=True)
class Fitted:
    """A candidate's models. The holdout's predictions are only ever reported."""

    factor: float
    parts: dict[str, Part]
    preparations: dict[str, Any]
    predictions: Array
    holdout: Array
    size: float
    """How much there is to save, in bytes or their worth of time."""

    @property
    def is_bounded(self) -> bool:
        """Whether its models are boosted trees, which do not follow an outlier far."""
        return all(isinstance(part.model, _TREES) for part in self.parts.values())


@dataclass(frozen=True, eq=False)
class Candidate:
    trial: int
    score: float
    fitted: Fitted


class Blend:
    """Candidates by weight, the heaviest first.

    Linear models and networks can be far off on a row that is unlike any they were tested on. So
    a blend of numbers strays from its best trees only about as far as it did on the folds.
    """

    def __init__(self, judge: Judge, weights: Mapping[Candidate, float]) -> None:
        self._judge = judge
        self.weights = dict(sorted(weights.items(), key=lambda pair: -pair[1]))
        trees = [each for each in weights if each.fitted.is_bounded]
        self._anchor = max(trees or weights, key=lambda each: each.score)
        self._reach = math.inf
        if trees and judge.classes is None and not judge.has_trend:
            gaps = np.abs(self._mean("predictions") - self._anchor.fitted.predictions)
            self._reach = float(np.quantile(gaps, 0.99))
        scores, self._emphasis = judge.fold_scores(self._mean("predictions"))
        self.score = float(np.mean(scores))

    def holdout_score(self) -> float | None:
        return self._judge.holdout_score(self._mean("holdout"), self._emphasis)

    def model(self, limits: tuple[float, float]) -> Any:
        preparations, members = dict[str, Any](), []
        for each, weight in self.weights.items():
            preparations |= each.fitted.preparations
            members.append(Member(each.trial, weight, each.fitted.factor, each.fitted.parts))
        if self._judge.classes is None:
            return BlendRegressor(preparations, members, limits, self._anchor.trial, self._reach)
        return BlendClassifier(preparations, members, self._judge.classes, self._emphasis)

    def _mean(self, rows: str) -> Array:
        mean = sum(weight * getattr(each.fitted, rows) for each, weight in self.weights.items())
        anchor = getattr(self._anchor.fitted, rows)
        return np.asarray(np.clip(mean, anchor - self._reach, anchor + self._reach))


class Standings:
    """Never changed, so that Ctrl-C always finds a whole one."""

    def __init__(self, judge: Judge, candidates: Sequence[Candidate], *, blends: bool) -> None:
        self._judge, self._blends = judge, blends
        self._ranked = sorted(candidates, key=lambda each: (-each.score, each.trial))
        self.best = self._ranked[0]
        self._essences = np.array([judge.essence(c.fitted.predictions) for c in self._ranked])
        self._smooth_weights = self._select() if blends else np.eye(len(self._ranked))[0]

    def with_(self, candidate: Candidate) -> Standings:
        pairs = list(zip(self._ranked, self._smooth_weights, strict=True))
        spare = [each for each, weight in pairs if not weight][: _MAX_SPARE * self._blends]
        kept = [each for each, weight in pairs if weight] + spare
        return Standings(self._judge, [*kept, candidate], blends=self._blends)

    def could_gain_from(self, predictions: Array, margin: float) -> bool:
        """Whether a candidate may beat the best or improve the blend, from its first folds.

        It gets the benefit of `margin` standard errors.
        """
        losses, new = self._judge.losses, self._judge.essence(predictions)
        known = self._essences[:, : len(new)]
        blend = self._smooth_weights @ known
        return is_lower(losses(new), losses(known[0]), margin) or (
            self._blends
            and is_lower(losses(blend + _NEWCOMER_SHARE * (new - blend)), losses(blend), margin)
        )

    @cached_property
    def blend(self) -> Blend:
        """It is moved towards the best candidate until the scorer prefers it, or is that one."""
        alone = np.eye(len(self._ranked))[0]
        for share in (1, 2 / 3, 1 / 3) if self._smooth_weights[0] < 1 else ():
            mixed = zip(self._ranked, alone + share * (self._smooth_weights - alone), strict=True)
            blend = Blend(self._judge, {each: float(weight) for each, weight in mixed if weight})
            if blend.score > self.best.score:
                return blend
        return Blend(self._judge, {self.best: 1.0})

    @property
    def size(self) -> float:
        """At most what the blend has to save."""
        pairs = zip(self._ranked, self._smooth_weights, strict=True)
        return sum(each.fitted.size for each, weight in pairs if weight)

    def _select(self) -> Array:
        """The best candidate is the first pick, so a saved blend always holds it."""
        picks = np.eye(len(self._ranked))[0]
        path = []
        for _ in range(_PICKS):
            blends = (picks @ self._essences + self._essences) / (picks.sum() + 1)
            losses = self._judge.losses(blends).mean(axis=1)
            if np.count_nonzero(picks) == MAX_MEMBERS:
                losses[picks == 0] = np.inf
            picks[losses.argmin()] += 1
            path.append((losses.min(), picks / picks.sum()))
        weights: Array = min(path, key=lambda step: step[0])[1]
        return weights


def is_lower(losses: Array, rival: Array, margin: float) -> bool:
    """Comparing row by row cancels how hard each row is."""
    gaps = losses - rival
    return margin == math.inf or bool(gaps.mean() <= margin * gaps.std() / np.sqrt(len(gaps)))
