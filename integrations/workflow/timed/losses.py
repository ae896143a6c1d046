"""A smooth loss for each row that the folds test.

A scorer such as accuracy jumps from row to row, and takes milliseconds. So candidates are raced
and blended by this loss, and the scorer has the last word.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from woatune.arrays import Array

from ..fold_scorer import FoldScorer


def _squared_error(y: Any, guess: Any) -> Any:
    return (y - guess) ** 2


def _absolute_error(y: Any, guess: Any) -> Any:
    return np.abs(y - guess)


def _relative_error(y: Any, guess: Any) -> Any:
    return np.abs(y - guess) / np.maximum(np.abs(y), np.finfo(float).eps)


def _squared_log_error(y: Any, guess: Any) -> Any:
    return (np.log1p(y) - np.log1p(np.maximum(guess, 0))) ** 2


def _poisson_loss(y: Any, guess: Any) -> Any:
    return guess - y * np.log(guess)


def _gamma_loss(y: Any, guess: Any) -> Any:
    return y / guess + np.log(guess)


def _log_loss(y: Any, guess: Any) -> Any:
    return -np.log(guess + 1e-15)


_BY_WORD_OF_THE_SCORE = {
    "percentage": _relative_error,
    "absolute": _absolute_error,
    "log_error": _squared_log_error,
    "poisson": _poisson_loss,
    "gamma": _gamma_loss,
}


class RowLosses:
    """Predictions are for the first folds' test rows."""

    def __init__(self, scorer: FoldScorer) -> None:
        scoring, rows = scorer.scoring, scorer.tested
        self._weights = scoring.dataset.weights_of(rows)
        if scoring.classes is None:
            suited = (loss for word, loss in _BY_WORD_OF_THE_SCORE.items() if word in scoring.name)
            self._loss = _squared_error if scoring.is_own else next(suited, _squared_error)
            self._y = scoring.y[rows]
        else:
            self._loss, self._y = _log_loss, scoring.codes[rows]

    def essence(self, predictions: Array) -> Array:
        """The one number a row that the loss depends on. That of a blend is the blend of these."""
        if predictions.ndim == 1:
            return predictions
        return np.asarray(predictions[np.arange(len(predictions)), self._y[: len(predictions)]])

    def of(self, essence: Array) -> Array:
        """Weighted, by row. `essence` may have a row for each of several candidates."""
        n_rows = essence.shape[-1]
        losses = np.asarray(self._loss(self._y[:n_rows], essence))
        return losses if self._weights is None else losses * self._weights[:n_rows]

    def is_lower(self, essence: Array, rival: Array, margin: float) -> bool:
        """With the benefit of `margin` standard errors. Row by row cancels how hard each row is."""
        gaps = self.of(essence) - self.of(rival)
        return margin == np.inf or bool(gaps.mean() <= margin * gaps.std() / np.sqrt(len(gaps)))
