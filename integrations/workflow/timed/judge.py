"""Scores predictions on the folds, with the user's scorer and with a smooth loss.

A scorer such as accuracy jumps from row to row, and takes milliseconds. So candidates are raced
and weighted by a loss that is known for every row, and the scorer has the last word.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from woatune.arrays import Array, Indices

from ..dataset import Dataset
from ..folds import Folds

Loss = Callable[[Any, Any], Any]

_COUNTS_CLASSES_ALIKE = ("balanced_accuracy", "f1", "recall", "jaccard", "matthews")
_EMPHASES = (0, 0.25, 0.5, 0.75, 1)


def squared_error(y: Any, guess: Any) -> Any:
    return (y - guess) ** 2


def absolute_error(y: Any, guess: Any) -> Any:
    return np.abs(y - guess)


def _relative_error(y: Any, guess: Any) -> Any:
    return np.abs(y - guess) / np.maximum(np.abs(y), np.finfo(float).eps)


def _squared_log_error(y: Any, guess: Any) -> Any:
    return (np.log1p(y) - np.log1p(np.maximum(guess, 0))) ** 2


def _poisson_loss(y: Any, guess: Any) -> Any:
    return guess - y * np.log(guess)


def _gamma_loss(y: Any, guess: Any) -> Any:
    return y / guess + np.log(guess)


def _log_loss(_: Any, chance: Any) -> Any:
    return -np.log(chance + 1e-15)


def loss_for(scoring: str, dataset: Dataset) -> Loss:
    if dataset.task == "classification":
        return _log_loss
    by_word = {
        "percentage": _relative_error,
        "absolute": absolute_error,
        "log_error": _squared_log_error,
        "poisson": _poisson_loss,
        "gamma": _gamma_loss,
    }
    return next((loss for word, loss in by_word.items() if word in scoring), squared_error)


class Judge:
    """Predictions are numbers, or a probability for each class, for the first folds' test rows."""

    def __init__(self, dataset: Dataset, folds: Folds, scoring: str, scorer: Any) -> None:
        self._scorer, self.loss = scorer, loss_for(scoring, dataset)
        self.y, self.has_trend = dataset.y.to_numpy(), dataset.times is not None
        self.classes: Any = None
        self.codes: Indices | None = None
        self._emphases: list[Any] = [None]
        if dataset.task == "classification":
            self.codes, found = dataset.y.factorize(sort=True)
            self.classes = found.to_numpy()
            self.y = self.classes[self.codes]
            shares = np.bincount(self.codes[folds.search_rows], minlength=len(found)) + 1.0
            by_class = scoring.startswith(_COUNTS_CLASSES_ALIKE) and "micro" not in scoring
            self._emphases = [shares**-power for power in (_EMPHASES if by_class else (0,))]
        self._tests = [test for _, test in folds.splits]
        self._rows, self._holdout = np.concatenate(self._tests), folds.holdout_rows
        self._ends = np.cumsum([len(test) for test in self._tests])

    def n_tested(self, n_folds: int) -> int:
        return sum(len(test) for test in self._tests[:n_folds])

    def essence(self, predictions: Array) -> Array:
        """The one number a row that the loss depends on. That of a blend is the blend of these."""
        if self.codes is None:
            return predictions
        return predictions[np.arange(len(predictions)), self.codes[self._rows[: len(predictions)]]]

    def losses(self, essence: Array) -> Array:
        """By row. `essence` may have a row for each of several candidates."""
        y = None if self.codes is not None else self.y[self._rows[: essence.shape[-1]]]
        return np.asarray(self.loss(y, essence))

    def fold_scores(self, predictions: Array) -> tuple[list[float], Any]:
        """And the emphasis on rare classes that gave them, as F1 and its like reward some."""
        parts = np.split(predictions, self._ends[self._ends < len(predictions)])
        scores = [
            [self._score(*fold, emphasis) for fold in zip(parts, self._tests, strict=False)]
            for emphasis in self._emphases
        ]
        best = int(np.argmax(np.mean(scores, axis=1)))
        return scores[best], self._emphases[best]

    def score(self, predictions: Array) -> float:
        return float(np.mean(self.fold_scores(predictions)[0]))

    def holdout_score(self, predictions: Array, emphasis: Any) -> float | None:
        score = self._score(predictions, self._holdout, emphasis) if len(predictions) else math.nan
        return score if math.isfinite(score) else None

    def _score(self, predictions: Array, rows: Indices, emphasis: Any) -> float:
        model = _KnownValues() if self.codes is None else _KnownChances(self.classes, emphasis)
        try:
            with warnings.catch_warnings(action="ignore"):
                return float(self._scorer(model, predictions, self.y[rows]))
        except ValueError:
            return math.nan


class _KnownValues(RegressorMixin, BaseEstimator):
    """Lets a scorer, which wants a model, take predictions in the place of features."""

    def predict(self, values: Array) -> Array:
        return values


class _KnownChances(ClassifierMixin, BaseEstimator):
    def __init__(self, classes_: Any, emphasis: Any) -> None:
        self.classes_, self.emphasis = classes_, emphasis

    def predict_proba(self, chances: Array) -> Array:
        return chances

    def predict(self, chances: Array) -> Any:
        return self.classes_[(chances * self.emphasis).argmax(axis=1)]
