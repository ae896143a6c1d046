"""How a model did on the holdout, as a confusion matrix and as charts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from woatune.arrays import Array

from .chart import MAX_DOTS, SMALL, WIDE, Chart, Scale, shortened

_MAX_CLASSES = 12  # a wider matrix does not fit the page
_MAX_CURVES = 6
_SHARES = Scale(0, 1.02)  # with room for a dot at 1


@dataclass(frozen=True)
class ConfusionMatrix:
    """A row for each actual class and a column for each predicted one, in rows or their weight."""

    labels: list[str]
    counts: list[list[float]]


@dataclass(frozen=True, kw_only=True)
class HoldoutPredictions:
    """The holdout's targets, and what a model that never saw them predicts.

    Args:
        classes: The model's `classes_`; none for a regression.
        probabilities: `predict_proba` or `decision_function`, in the order of `classes`.
        positive: Of two classes, the one to draw the curve for. Without it, the rarer.
    """

    actual: ArrayLike
    predicted: ArrayLike
    classes: Sequence[Any] = ()
    probabilities: ArrayLike | None = None
    positive: Any = None
    weights: ArrayLike | None = None

    def confusion_matrix(self) -> ConfusionMatrix | None:
        """The rarest of very many classes are taken together."""
        if not len(self.classes):
            return None
        actual, predicted = self._names(self.actual), self._names(self.predicted)
        # The holdout may have a class that the model never saw.
        labels = list(dict.fromkeys([*self._labels, *np.unique(actual).tolist()]))
        if len(labels) > _MAX_CLASSES:
            by_size = sorted(labels, key=lambda label: -np.count_nonzero(actual == label))
            kept = [label for label in labels if label in by_size[: _MAX_CLASSES - 1]]
            others = [f"{len(labels) - len(kept)} others"]
        else:
            kept, others = labels, []
        rows, columns = np.full((2, len(actual)), len(kept))
        for place, label in enumerate(kept):
            rows[actual == label], columns[predicted == label] = place, place
        counts = np.zeros((len(kept) + len(others),) * 2)
        np.add.at(counts, (rows, columns), self._weights)
        return ConfusionMatrix(kept + others, counts.tolist())

    def charts(self) -> list[Chart]:
        """Precision by recall for the rarest classes, or predicted against actual values."""
        if not len(self.classes):
            return self._against_actual()
        if self.probabilities is None:
            return []
        scores = np.asarray(self.probabilities, dtype=float)
        if scores.ndim == 1:  # a decision function speaks for the second class
            scores = np.column_stack([-scores, scores])
        actual, predicted = self._names(self.actual), self._names(self.predicted)
        sizes = {label: self._weights[actual == label].sum() for label in self._labels}
        drawn = sorted((label for label in sizes if sizes[label]), key=sizes.__getitem__)
        if len(self.classes) == 2:
            wanted = None if self.positive is None else self._names([self.positive])[0]
            drawn = [label for label in drawn if label == wanted] or drawn[:1]
        return [
            self._precision_by_recall(
                label, actual == label, predicted == label, scores[:, self._labels.index(label)]
            )
            for label in drawn[:_MAX_CURVES]
        ]

    @cached_property
    def _labels(self) -> list[str]:
        return [str(label) for label in self.classes]

    @cached_property
    def _weights(self) -> Array:
        given = np.ones(np.size(self.actual)) if self.weights is None else self.weights
        return np.asarray(given, dtype=float)

    def _names(self, labels: ArrayLike) -> NDArray[np.str_]:
        """As `classes` spells them, where 1.0 and True are both the class 1."""
        names = dict(zip(self.classes, self._labels, strict=True))
        return np.array([names.get(each) or str(each) for each in np.ravel(labels).tolist()])

    def _precision_by_recall(
        self, label: str, is_actual: NDArray[np.bool_], is_chosen: NDArray[np.bool_], scores: Array
    ) -> Chart:
        size = WIDE if len(self.classes) == 2 else SMALL
        chart = Chart(*size, f"recall of “{shortened(label, 24)}”", "precision", _SHARES)
        chart.mark_x(Scale())
        weights, total = self._weights, self._weights[is_actual].sum()
        order = np.argsort(-scores, kind="stable")
        order = order[weights[order] > 0]
        # No threshold parts rows with the same score.
        cuts = np.append(np.flatnonzero(np.diff(scores[order])), len(order) - 1)
        hits = np.cumsum((weights * is_actual)[order])[cuts]
        recalls, precisions = hits / total, hits / np.cumsum(weights[order])[cuts]
        # Even steps along the curve, most of whose rows lie at full recall.
        length = np.cumsum(np.hypot(np.diff(recalls, prepend=0), np.diff(precisions, prepend=0)))
        kept = np.unique(np.searchsorted(length, np.linspace(0, length[-1], MAX_DOTS)))
        curve = [(chart.x(recalls[i]), chart.y(precisions[i])) for i in kept]
        by_chance = chart.y(total / weights.sum())
        chart.lines.append(("default", [(chart.x(0), by_chance), (chart.x(1), by_chance)]))
        chart.lines.append(("model", [(chart.x(0), curve[0][1]), *curve]))
        if chosen := weights[is_chosen].sum():
            right = weights[is_chosen & is_actual].sum()
            about = f"recall {right / total:.3g}, precision {right / chosen:.3g}"
            chart.dots.append(("best", (chart.x(right / total), chart.y(right / chosen)), about))
        return chart

    def _against_actual(self) -> list[Chart]:
        pairs = np.column_stack([self.actual, self.predicted]).astype(float)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        if not len(pairs):
            return []
        pairs = pairs[:: math.ceil(len(pairs) / MAX_DOTS)]
        scale = Scale.spanning(float(pairs.min()), float(pairs.max()))
        chart = Chart(*WIDE, "actual", "predicted", scale)
        chart.mark_x(scale)
        ends = [(chart.x(0), chart.y(scale.low)), (chart.x(1), chart.y(scale.high))]
        chart.lines.append(("default", ends))
        for actual, predicted in pairs.tolist():
            place = chart.x(scale.share(actual)), chart.y(predicted)
            chart.dots.append(("trial", place, f"{actual:.5g}, predicted as {predicted:.5g}"))
        return [chart]
