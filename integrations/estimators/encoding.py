"""Turns a frame into a matrix. scikit-learn's encoders take as long as a fit, with many columns.

Saved models name these classes, so they must stay in this module.
"""

from __future__ import annotations

import json
import warnings
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin

MAX_CATEGORIES = 50  # a column's rarer labels share one indicator
_USUAL = 3  # standard deviations
_FEW_VALUES = 10


def label_columns(X: pd.DataFrame) -> list[str]:
    return [name for name, dtype in X.dtypes.items() if dtype == np.dtype(object)]


def squash(standardised: Any) -> Any:
    """Usual values stay as they are. Outliers come close to them, and keep their order."""
    result = np.array(standardised, dtype=float)
    far = np.abs(result) > _USUAL
    result[far] = np.sign(result[far]) * (_USUAL + np.log1p(np.abs(result[far]) - _USUAL) / 2)
    return result


def center_and_scale(numbers: Any) -> tuple[Any, Any]:
    """Each column's mean and standard deviation, or 0 and 1 where it has none."""
    with warnings.catch_warnings(action="ignore"):  # of columns without any value
        center, scale = np.nanmean(numbers, axis=0), np.nanstd(numbers, axis=0)
    return np.nan_to_num(center), np.where(scale > 1e-12 * np.abs(center), scale, 1.0)


class CodeEncoder(TransformerMixin, BaseEstimator):
    """For trees: first a code for each label, then the numbers as they are.

    The most frequent label is 0. A gap, and a label that `fit` did not see, are NaN.
    """

    def fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        labels = {name: X[name].value_counts().index.tolist() for name in label_columns(X)}
        numbers = [name for name in X if name not in labels]
        # As one text, since a list is saved and loaded item by item.
        self.columns_ = json.dumps({"labels": labels, "numbers": numbers})
        return self

    def transform(self, X: pd.DataFrame) -> Any:
        codes, _, numbers = self._read(X)
        return np.hstack([np.where(codes < 0, np.nan, codes), numbers])

    def _read(self, X: pd.DataFrame) -> tuple[Any, list[int], Any]:
        """The codes, with -1 for an unknown label and -2 for a gap; their counts; the numbers."""
        columns = json.loads(self.columns_)
        cells = X[list(columns["labels"])].to_numpy(dtype=object)
        codes = np.empty(cells.shape, dtype=np.int32)
        for i, labels in enumerate(columns["labels"].values()):
            found, distinct = pd.factorize(cells[:, i])
            known = {label: code for code, label in enumerate(labels)}
            codes[:, i] = np.array([*(known.get(label, -1) for label in distinct), -2])[found]
        numbers = X[columns["numbers"]].to_numpy(dtype=float, na_value=np.nan)
        return codes, [len(labels) for labels in columns["labels"].values()], numbers


class DenseEncoder(CodeEncoder):
    """For other models: standardised numbers, and indicators of labels and of gaps.

    With `n_bins`, outliers are squashed, and each number also gets a ramp across each of so many
    quantiles: the piecewise linear encoding of Gorishniy and others (arXiv 2203.05556).
    """

    def __init__(self, n_bins: int | None = None) -> None:
        self.n_bins = n_bins

    def fit(self, X: pd.DataFrame, y: Any = None) -> Self:
        codes, _, numbers = super().fit(X)._read(X)
        self.center_, self.scale_ = center_and_scale(numbers)
        self.gappy_numbers_, self.gappy_labels_ = np.isnan(numbers).any(0), (codes < 0).any(0)
        some = (numbers[:: max(len(X) // 20_000, 1)] - self.center_) / self.scale_
        with warnings.catch_warnings(action="ignore"):
            self.medians_ = np.nan_to_num(np.nanmedian(some, axis=0))
        ramps: list[tuple[int, float, float]] = []
        for index, column in enumerate(some.T if self.n_bins else ()):
            if len(np.unique(column)) > _FEW_VALUES:
                edges = np.nanquantile(column, np.linspace(0, 1, (self.n_bins or 0) + 1))
                ramps += [(index, *ends) for ends in pairwise(np.unique(edges))]
        self.ramps_ = np.reshape(ramps, (-1, 3))
        return self

    def transform(self, X: pd.DataFrame) -> Any:
        codes, counts, numbers = self._read(X)
        gaps = np.isnan(numbers)
        numbers = np.where(gaps, self.medians_, (numbers - self.center_) / self.scale_)
        ramped, lows, highs = self.ramps_.T
        blocks = [
            numbers if self.n_bins is None else squash(numbers),
            np.clip((numbers[:, ramped.astype(int)] - lows) / (highs - lows), 0, 1) - 0.5,
            gaps[:, self.gappy_numbers_],
            codes[:, self.gappy_labels_] == -2,
        ]
        for column, count in zip(codes.T, counts, strict=True):
            shared = np.where(column == -1, MAX_CATEGORIES, column).clip(None, MAX_CATEGORIES - 1)
            blocks.append(shared[:, None] == np.arange(min(count, MAX_CATEGORIES)))
        return np.hstack(blocks, dtype=np.float32 if self.n_bins else float)
