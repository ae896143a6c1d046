"""Stand-ins that let a scorer, which wants a model, score predictions that are already made."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from woatune.arrays import Array


class _Known(BaseEstimator):
    """`X` has the rows that were predicted, if the scorer may ask for only some of them."""

    X: Any

    def __sklearn_is_fitted__(self) -> bool:
        return True

    def _of(self, known: Any, X: Any) -> Any:
        if self.X is None or X is self.X or (len(X) == len(known) and not hasattr(X, "index")):
            return known
        if not (X.index.isin(self.X.index).all() and self.X.loc[X.index].equals(X)):
            raise ValueError("a scorer may predict only the rows that it is given, unchanged")
        return known[self.X.index.get_indexer(X.index)]


class KnownValues(RegressorMixin, _Known):
    def __init__(self, values: Array, X: Any = None) -> None:
        self.values, self.X = values, X

    def predict(self, X: Any) -> Any:
        return self._of(self.values, X)


class KnownChances(ClassifierMixin, _Known):
    """`codes` are the positions of the predicted classes. `asked` notes the methods called."""

    def __init__(self, classes_: Any, chances: Array, codes: Any, X: Any = None) -> None:
        self.classes_, self.chances, self.codes, self.X = classes_, chances, codes, X
        self.asked: set[str] = set()

    def predict(self, X: Any) -> Any:
        self.asked.add("labels")
        return self._of(self.classes_[self.codes], X)

    def predict_proba(self, X: Any) -> Any:
        self.asked.add("chances")
        return self._of(self.chances, X)

    def decision_function(self, X: Any) -> Any:
        self.asked.add("margins")
        logits = np.log(np.maximum(self._of(self.chances, X), np.finfo(float).tiny))
        return logits[:, 1] - logits[:, 0] if len(self.classes_) == 2 else logits
