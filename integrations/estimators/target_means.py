"""Target encoding: each label of a column becomes its effect on the target.

scikit-learn's encoder takes no weights, cannot keep to time order, and does not shrink a label
whose few rows happen to agree. Saved models name this class, so it must stay in this module.
"""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

_FOLDS, _PERIODS = 10, 20  # with so many, a training row knows nearly as much as a new one
_PASSES = 3  # in which columns share out what they both explain
_MOST_CLASSES = 10  # that get a column each


class TargetMeans(TransformerMixin, BaseEstimator):
    """Takes and gives a frame. With `keeps_labels`, the `columns` themselves stay too.

    Effects are shrunk as in a model of random intercepts, and an unseen label has none.
    """

    def __init__(self, columns: list[str], keeps_labels: bool, has_classes: bool) -> None:
        self.columns, self.keeps_labels, self.has_classes = columns, keeps_labels, has_classes

    def fit(self, X: pd.DataFrame, y: Any) -> TargetMeans:
        self.fit_transform(X, y)
        return self

    def fit_transform(
        self,
        X: pd.DataFrame,
        y: Any,
        weights: Any = None,
        order: Any = None,
        is_in_time_order: bool = False,
    ) -> pd.DataFrame:
        """No row's effect comes from its own target, nor from a row with the same `order`.

        In time order, it comes only from rows whose `order` is lower.
        """
        labels = [pd.unique(X[name].dropna()).tolist() for name in self.columns]
        self.labels_ = json.dumps(labels)  # as one text, since a list is saved item by item
        codes, sizes = self._codes(X), [len(each) + 2 for each in labels]
        targets = _targets(np.asarray(y), self.has_classes)
        weights = np.ones(len(X)) if weights is None else weights

        def effects_from(rows: Any) -> list[Any]:
            chosen = [each[rows] for each in codes]
            by_target = [_effects(chosen, sizes, each[rows], weights[rows]) for each in targets.T]
            return [np.column_stack(each) for each in zip(*by_target, strict=True)]

        if order is None:
            order = np.random.default_rng(0).permutation(len(X))
        steps = np.unique(order, return_inverse=True)[1]
        parts = steps * _PERIODS // (steps.max() + 1) if is_in_time_order else steps % _FOLDS
        values = np.zeros((len(codes), *targets.shape))
        for part in np.unique(parts):
            own, others = parts == part, parts < part if is_in_time_order else parts != part
            for i, effects in enumerate(effects_from(others) if others.any() else ()):
                values[i, own] = effects[codes[i][own]]
        # What no training row could see, as when each label is one group, must not appear later.
        pairs = zip(effects_from(slice(None)), values, strict=True)
        self.effects_ = [effects * seen.any(axis=0) for effects, seen in pairs]
        return self._joined(X, values)

    def transform(self, X: pd.DataFrame) -> pd.DataFrame:
        pairs = zip(self.effects_, self._codes(X), strict=True)
        return self._joined(X, np.array([effects[codes] for effects, codes in pairs]))

    def _codes(self, X: pd.DataFrame) -> list[Any]:
        """0 for an unseen label, and 1 for a gap."""
        found = []
        for name, labels in zip(self.columns, json.loads(self.labels_), strict=True):
            places = pd.Index(labels).get_indexer(X[name])
            found.append(np.where(places >= 0, places + 2, X[name].isna().to_numpy()))
        return found

    def _joined(self, X: pd.DataFrame, values: Any) -> pd.DataFrame:
        if len(values) > 1:  # trees need many splits to add columns up
            values = [*values, values.sum(axis=0)]
        block = np.hstack(list(values))
        added = pd.DataFrame(block, X.index).add_prefix("(effect of labels) ")
        return pd.concat([X if self.keeps_labels else X.drop(columns=self.columns), added], axis=1)


def _targets(y: Any, has_classes: bool) -> Any:
    """Standardised: the target, or an indicator for each of the commonest classes."""
    if has_classes:
        codes = pd.factorize(y)[0]
        common = np.argsort(-np.bincount(codes), kind="stable")
        y = codes[:, None] == common[: 1 if len(common) == 2 else _MOST_CLASSES]
    targets = np.asarray(y, dtype=float).reshape(len(y), -1)
    spread = targets.std(axis=0)
    return (targets - targets.mean(axis=0)) / np.where(spread > 0, spread, 1)


def _effects(codes: list[Any], sizes: list[int], y: Any, weights: Any) -> list[Any]:
    """Each column's effects on what the other columns leave unexplained."""
    effects = [np.zeros(size) for size in sizes]
    if not weights.any():
        return effects
    weights = weights / weights.mean()
    left = y - np.average(y, weights=weights)
    for i in list(range(len(codes))) * (_PASSES if len(codes) > 1 else 1):
        left = left + effects[i][codes[i]]
        effects[i] = _shrunk_means(codes[i], sizes[i], left, weights)
        left = left - effects[i][codes[i]]
    return effects


def _shrunk_means(codes: Any, size: int, y: Any, weights: Any) -> Any:
    """The variances within and between labels, by the method of moments, say how far."""
    counts, sums = np.bincount(codes, weights, size), np.bincount(codes, weights * y, size)
    seen, n_rows = counts > 0, len(y)
    explained = (sums[seen] ** 2 / counts[seen]).sum()
    if not 1 < seen.sum() < n_rows:
        return np.zeros(size)
    within = max((weights * y**2).sum() - explained, 0) / (n_rows - seen.sum())
    between = (explained - (seen.sum() - 1) * within) / (n_rows - (counts**2).sum() / n_rows)
    if not between > 0:
        return np.zeros(size)
    return np.divide(sums, counts + within / between, out=np.zeros(size), where=seen)
