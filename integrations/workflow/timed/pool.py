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
from ..fold_scorer import FoldScorer
from .losses import RowLosses

MAX_MEMBERS = 6
_PICKS = 20
_MAX_SPARE = 6  # candidates outside the blend, which a later one may combine well with
_NEWCOMER_SHARE = 0.2  # of the blend, at which a new candidate's use to it is tried
_USUAL_GAPS = 0.99  # the share of the folds' rows that the reach leaves as they are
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
    n_rows: int
    """The most that each model was allowed."""

    @property
    def is_bounded(self) -> bool:
        """Whether its models are boosted trees, which do not follow an outlier far."""
        return all(isinstance(part.model, _TREES) for part in self.parts.values())


@dataclass(frozen=True, eq=False)
class Finished:
    """A trial whose candidate ran all its folds."""

    trial: int
    score: float
    fitted: Fitted


class Blend:
    """Candidates by weight, the heaviest first.

    Linear models and networks can be far off on a row that is unlike any they were tested on. So
    a blend of numbers strays from its best trees only about as far as it did on the folds.
    """

    def __init__(
        self, scorer: FoldScorer, weights: Mapping[Finished, float], *, has_reach: bool = False
    ) -> None:
        self._classes = scorer.scoring.classes
        self.weights = dict(sorted(weights.items(), key=lambda pair: -pair[1]))
        trees = [each for each in weights if each.fitted.is_bounded]
        self._anchor = max(trees or weights, key=lambda each: each.score)
        self._reach = math.inf
        if trees and has_reach:
            gaps = np.abs(self._mean("predictions") - self._anchor.fitted.predictions)
            self._reach = float(np.quantile(gaps, _USUAL_GAPS))
        self.scored = scorer.score(self._mean("predictions"), self._mean("holdout"))

    def model(self, limits: tuple[float, float]) -> Any:
        preparations, members = dict[str, Any](), []
        for each, weight in self.weights.items():
            preparations |= each.fitted.preparations
            members.append(Member(each.trial, weight, each.fitted.factor, each.fitted.parts))
        if self._classes is None:
            return BlendRegressor(preparations, members, limits, self._anchor.trial, self._reach)
        return BlendClassifier(preparations, members, self._classes, self.scored.emphasis)

    def _mean(self, rows: str) -> Array:
        mean = sum(weight * getattr(each.fitted, rows) for each, weight in self.weights.items())
        anchor = getattr(self._anchor.fitted, rows)
        return np.asarray(np.clip(mean, anchor - self._reach, anchor + self._reach))


@dataclass(frozen=True, kw_only=True)
class PoolRules:
    scorer: FoldScorer
    losses: RowLosses
    blends: bool
    has_reach: bool


class ModelPool:
    """Never changed, so that Ctrl-C always finds a whole one."""

    def __init__(self, rules: PoolRules, candidates: Sequence[Finished]) -> None:
        self._rules, self._losses = rules, rules.losses
        self._ranked = sorted(candidates, key=lambda each: (-each.score, each.trial))
        self.best = self._ranked[0]
        self._essences = np.array(
            [rules.losses.essence(c.fitted.predictions) for c in self._ranked]
        )
        self._smooth_weights = self._select() if rules.blends else np.eye(len(self._ranked))[0]

    def with_(self, candidate: Finished) -> ModelPool:
        pairs = list(zip(self._ranked, self._smooth_weights, strict=True))
        spare = [each for each, weight in pairs if not weight][: _MAX_SPARE * self._rules.blends]
        kept = [each for each, weight in pairs if weight] + spare
        return ModelPool(self._rules, [*kept, candidate])

    def could_gain_from(self, predictions: Array, margin: float) -> bool:
        """Whether a candidate may beat the best or improve the blend, from its first folds.

        It gets the benefit of `margin` standard errors.
        """
        is_lower, new = self._losses.is_lower, self._losses.essence(predictions)
        known = self._essences[:, : len(new)]
        blend = self._smooth_weights @ known
        return is_lower(new, known[0], margin) or (
            self._rules.blends and is_lower(blend + _NEWCOMER_SHARE * (new - blend), blend, margin)
        )

    @cached_property
    def blend(self) -> Blend:
        """It is moved towards the best candidate until the scorer prefers it, or is that one."""
        rules, alone = self._rules, np.eye(len(self._ranked))[0]
        for share in (1, 2 / 3, 1 / 3) if self._smooth_weights[0] < 1 else ():
            mixed = zip(self._ranked, alone + share * (self._smooth_weights - alone), strict=True)
            weights = {each: float(weight) for each, weight in mixed if weight}
            blend = Blend(rules.scorer, weights, has_reach=rules.has_reach)
            if blend.scored.score > self.best.score:
                return blend
        return Blend(rules.scorer, {self.best: 1.0})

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
            losses = self._losses.of(blends).mean(axis=1)
            if np.count_nonzero(picks) == MAX_MEMBERS:
                losses[picks == 0] = np.inf
            picks[losses.argmin()] += 1
            path.append((losses.min(), picks / picks.sum()))
        weights: Array = min(path, key=lambda step: step[0])[1]
        return weights
