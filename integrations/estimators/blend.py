"""A weighted mean of candidates, each the mean of its folds' models.

Saved models name these classes, so they must stay in this module.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

_LEAST_CHANCE = 1e-6


@dataclass
class Part:
    """One fitted model. A regressor learnt `(y - shift) / scale`, of log y if `is_log`.

    For two classes without probabilities, `shift` moves the model's margin.
    """

    model: Any
    shift: float = 0.0
    scale: float = 1.0
    is_log: bool = False

    def output(self, X: Any, classes: Any) -> Any:
        """For prepared rows: the predictions, or a logit for each of `classes`."""
        if classes is None:
            values = np.ravel(self.model.predict(X)).astype(float) * self.scale + self.shift
            return np.exp(np.minimum(values, 300)) if self.is_log else values
        known = np.asarray(self.model.classes_, dtype=classes.dtype)
        if hasattr(self.model, "predict_proba"):
            found = np.log(self.model.predict_proba(X).astype(float) + _LEAST_CHANCE)
        elif hasattr(self.model, "decision_function"):
            found = self.model.decision_function(X) + self.shift
            found = np.column_stack([-found, found]) if found.ndim == 1 else found
        else:
            found = (np.reshape(self.model.predict(X), (-1, 1)) == known).astype(float)
        # A rare class may have been missing from the training rows.
        logits = np.tile(found.max(axis=1, keepdims=True) + math.log(_LEAST_CHANCE), len(classes))
        logits[:, np.searchsorted(classes, known)] = found
        return logits


def calibrated(output: Any, factor: float, limits: tuple[float, float]) -> Any:
    """A part's output as predictions within `limits`, or as probabilities."""
    return np.clip(factor * output, *limits) if output.ndim == 1 else softmax(factor * output, 1)


@dataclass
class Member:
    """A trial's models, each by the name of the preparation that it needs."""

    trial: int
    weight: float
    factor: float
    parts: dict[str, Part]


class _Blend(BaseEstimator):
    """Takes a data frame. It is put together from fitted parts, and cannot be fitted itself."""

    preparations: dict[str, Any]
    members: list[Member]

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def fit(self, X: Any, y: Any) -> None:
        raise TypeError("A blend cannot be fitted again. Run `woatune tune` on the new rows.")

    def _outputs(self, X: Any, classes: Any) -> Iterator[tuple[Member, Any]]:
        for name, preparation in self.preparations.items():
            prepared = preparation.transform(X)
            for member in self.members:
                if name in member.parts:
                    yield member, member.parts[name].output(prepared, classes)

    def _by_member(
        self, outputs: Iterable[tuple[Member, Any]], limits: tuple[float, float]
    ) -> dict[int, Any]:
        means = dict.fromkeys((member.trial for member in self.members), 0.0)
        for member, output in outputs:
            means[member.trial] += calibrated(output, member.factor, limits) / len(member.parts)
        return means

    def _mean(self, by_member: dict[int, Any]) -> Any:
        return sum(member.weight * by_member[member.trial] for member in self.members)


class BlendRegressor(RegressorMixin, _Blend):
    """Its predictions stay within `reach` of those of the member whose trial is `anchor`."""

    def __init__(
        self,
        preparations: dict[str, Any],
        members: list[Member],
        limits: tuple[float, float],
        anchor: int,
        reach: float,
    ) -> None:
        self.preparations, self.members, self.limits = preparations, members, limits
        self.anchor, self.reach = anchor, reach

    def predict(self, X: Any) -> Any:
        return self._capped(self._outputs(X, None))

    def predict_both_ways(self, X: Any) -> tuple[Any, Any]:
        """What `predict` gives, and what it would without `limits` and `reach`."""
        outputs = list(self._outputs(X, None))
        return self._capped(outputs), self._mean(self._by_member(outputs, (-math.inf, math.inf)))

    def _capped(self, outputs: Iterable[tuple[Member, Any]]) -> Any:
        by_member = self._by_member(outputs, self.limits)
        anchor = by_member[self.anchor]
        return np.clip(self._mean(by_member), anchor - self.reach, anchor + self.reach)


class BlendClassifier(ClassifierMixin, _Blend):
    """It predicts the class whose probability times its `emphasis` is highest."""

    def __init__(
        self, preparations: dict[str, Any], members: list[Member], classes: Any, emphasis: Any
    ) -> None:
        self.preparations, self.members = preparations, members
        self.classes, self.emphasis = classes, emphasis

    @property
    def classes_(self) -> Any:
        return self.classes

    def predict_proba(self, X: Any) -> Any:
        return self._mean(self._by_member(self._outputs(X, self.classes), (0, 1)))

    def predict(self, X: Any) -> Any:
        return self.classes[(self.predict_proba(X) * self.emphasis).argmax(axis=1)]
