"""The scorer that --scoring names, applied to predictions for any of the table's rows."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from sklearn import metrics

from woatune.arrays import Array, Indices
from woatune.checks import hint

from ..runner.work import in_one_line
from .dataset import Dataset
from .importing import import_named
from .known_predictions import KnownChances, KnownValues
from .recipe import weighted

_FOR_REGRESSION = ("r2", "error", "deviance", "variance", "d2_pinball")
_BY_POSITIVE_CLASS = {
    "f1": metrics.f1_score,
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
    "jaccard": metrics.jaccard_score,
}
_SUITS_ONE_CLASS = ("accuracy", "neg_log_loss", "neg_brier_score")
_TRIED_ROWS = 2000


class Scoring:
    """Predictions are numbers, or a probability for each of `classes`.

    `positive` is the place of that class among two. `uses` has "labels", "chances" and "margins",
    as far as the scorer reads them. Making one checks that it suits the table.
    """

    def __init__(self, name: str | None, dataset: Dataset, notes: list[str]) -> None:
        self.dataset, self.y = dataset, dataset.y.to_numpy()
        self.name = name or ("r2" if dataset.task == "regression" else "accuracy")
        self.is_own = ":" in self.name
        self.classes: Any = None
        self.codes: Any = None
        self.positive: int | None = None
        self.latest_error = ""
        if dataset.task == "classification":
            self.codes, found = dataset.y.factorize(sort=True)
            self.classes = found.to_numpy()
            self.y = self.classes[self.codes]
            if len(found) == 2:
                self.positive = found.get_loc(_positive(dataset.y.value_counts().index.tolist()))
        self.scorer = self._own_scorer() if self.is_own else self._named_scorer(notes)
        self.uses = {"labels"}  # until it is known, nothing is padded
        self.uses = self._try_out()

    @property
    def positive_class(self) -> Any:
        return None if self.positive is None else self.classes.tolist()[self.positive]

    def stand_in(self, predictions: Array, codes: Any, X: Any = None) -> Any:
        """A model that gives these predictions. `codes` are the places of the predicted classes."""
        if self.classes is None:
            return KnownValues(predictions, X)
        return KnownChances(self.classes, predictions, codes, X)

    def score(self, predictions: Array, codes: Any, rows: Indices) -> float:
        """NaN if there is none, and `latest_error` then says why."""
        try:
            return self._score(predictions, codes, rows)[0]
        except Exception as error:
            self.latest_error = in_one_line(error)
            return math.nan

    def score_labels(self, predictions: Array, codes: Indices, rows: Indices) -> float:
        """As `score`. One of scikit-learn's needs only how often each pair of classes occurs."""
        if self.is_own:
            return self.score(predictions, codes, rows)
        n_classes = len(self.classes)
        counts = np.bincount(self.codes[rows] * n_classes + codes, self.dataset.weights_of(rows))
        actual, predicted = np.divmod(np.flatnonzero(counts), n_classes)
        model = self.stand_in(predictions[:0], predicted)
        with warnings.catch_warnings(action="ignore"):
            return float(
                self.scorer(model, None, self.classes[actual], **weighted(counts[counts > 0]))
            )

    def why_no_score(self, rows: Indices) -> str | None:
        """The cause, if no model could be scored on these rows."""
        if self.classes is not None:
            absent = self._absent(rows)
            lack = f"no row of the class {absent.tolist()[0]!r}" if len(absent) else None
            is_one_class = len(absent) == len(self.classes) - 1
            if not lack or (is_one_class and not (self.is_own or self.name in _SUITS_ONE_CLASS)):
                return lack
            return None if math.isfinite(self.score(*self._fair_guess(rows), rows)) else lack
        if not self.is_own or math.isfinite(self.score(*self._fair_guess(rows), rows)):
            return None
        return "rows on which the scorer fails"

    def _absent(self, rows: Indices) -> Any:
        return self.classes[np.bincount(self.codes[rows], minlength=len(self.classes)) == 0]

    def _score(self, predictions: Array, codes: Any, rows: Indices) -> tuple[float, Any]:
        y, weights = self.y[rows], self.dataset.weights_of(rows)
        X = self.dataset.X.iloc[rows] if self.is_own else None
        if self.is_own:
            y = self.dataset.y.iloc[rows]
        elif "labels" not in self.uses and len(absent := self._absent(rows)):
            # Scores of probabilities learn the classes from the rows, so each gets one of weight 0.
            weights = np.append(np.ones(len(y)) if weights is None else weights, [0] * len(absent))
            predictions, y = np.vstack([predictions, predictions[[0] * len(absent)]]), [*y, *absent]
        model = self.stand_in(predictions, codes, X)
        with warnings.catch_warnings(action="ignore"):
            score = float(self.scorer(model, X, y, **weighted(weights)))
        if not math.isfinite(score):
            raise ValueError(f"{self.name} gave {score}")
        return score, model

    def _fair_guess(self, rows: Indices) -> tuple[Array, Any]:
        """Neither perfect nor constant, either of which some scores cannot take."""
        if self.classes is None:
            return (self.y[rows] + self.y.mean()) / 2, None
        n_classes, codes = len(self.classes), self.codes[rows]
        codes = np.where(np.arange(len(rows)) % 7 == 6, (codes + 1) % n_classes, codes)
        return ((codes[:, None] == np.arange(n_classes)) + 1 / n_classes) / 2, codes

    def _try_out(self) -> set[str]:
        """On some rows, with every class or both ends of the target among them."""
        step = max(len(self.y) // _TRIED_ROWS, 1)
        if self.classes is None:
            ends = np.array([self.y.argmin(), self.y.argmax()])
        else:
            ends = np.unique(self.codes, return_index=True)[1]
        rows = np.union1d(np.arange(0, len(self.y), step), ends)
        try:
            model = self._score(*self._fair_guess(rows), rows)[1]
        except Exception as error:
            raise ValueError(self._refusal(error)) from None
        return set(getattr(model, "asked", {"labels"}))

    def _refusal(self, error: Exception) -> str:
        if "sample_weight" in str(error) and self.dataset.weights is not None:
            return (
                f"--scoring {self.name} cannot weigh rows ({error}). "
                "Use a score that takes sample_weight, or leave out --weight."
            )
        if self.is_own:
            return (
                f"--scoring {self.name} failed on a trial run ({type(error).__name__}: {error}). "
                "It must be a scorer(estimator, X, y) that gives a number from the estimator's "
                "predictions. Wrap a metric(y, predictions) in sklearn.metrics.make_scorer."
            )
        many = self.classes is not None and len(self.classes) > 2
        remedy = "f1_macro, roc_auc_ovr or balanced_accuracy" if many else "another score"
        return f"--scoring {self.name} does not suit this target ({error}). Use {remedy}."

    def _own_scorer(self) -> Any:
        return import_named("--scoring", self.name, "my_module:my_scorer")

    def _named_scorer(self, notes: list[str]) -> Any:
        name, task = self.name, self.dataset.task
        known = [
            each
            for each in metrics.get_scorer_names()
            if any(part in each for part in _FOR_REGRESSION) == (task == "regression")
        ]
        if name not in known:
            raise ValueError(
                f"--scoring {name!r} is not a score for {task}.{hint(name, known)} "
                f"Choose from {', '.join(known)}, or name your own as MODULE:FUNCTION."
            )
        if self.positive is None or name not in (*_BY_POSITIVE_CLASS, "average_precision"):
            return metrics.get_scorer(name)
        positive = self.positive_class
        notes.append(f"For {name}, the positive class is {positive!r}.")
        if name in _BY_POSITIVE_CLASS:
            return metrics.make_scorer(
                _BY_POSITIVE_CLASS[name], pos_label=positive, zero_division=0
            )
        methods = ("decision_function", "predict_proba")
        return metrics.make_scorer(
            metrics.average_precision_score, response_method=methods, pos_label=positive
        )


def _positive(labels: list[Any]) -> Any:
    """The class that says yes, or else the rarer one."""
    affirmative = (x for x in labels if str(x).lower() in ("1", "true", "yes", "y", "positive"))
    return next(affirmative, labels[-1])
