"""Fits a recipe on whole folds, and scores what the fits give for their test rows."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from scipy.stats import rankdata

from woatune.arrays import Array

from ..estimators.blend import Part
from ..runner.work import in_one_line
from ..sklearn.fold_results import Fold
from .fold_scorer import FoldScorer, Scored
from .recipe import Recipe

HOLDOUT = -1
"""In the place of a fold: fit on all rows of the search, and predict the holdout."""

OUTPUT = "output"
_LOG_FACTORS = (-3, 3)  # within which margins keep their order, and probabilities are no ties


@dataclass(frozen=True)
class _Output:
    """For a fold's test rows: predictions, or margins that must still become probabilities."""

    values: Array
    are_margins: bool = False


@dataclass(frozen=True)
class RecipeWorkload:
    recipe: Recipe
    scorer: FoldScorer

    @property
    def n_splits(self) -> int:
        return len(self.scorer.folds.splits)

    def warm_up(self) -> None:
        self.recipe.import_libraries()

    def fit_fold(self, params: dict[str, Any], fold: int, repeat: int, context: Any) -> Fold:
        """It gives its output and no score, which may rest on the other folds too."""
        dataset, folds = self.scorer.scoring.dataset, self.scorer.of_repeat(repeat).folds
        train, test = [*folds.splits, (folds.search_rows, folds.holdout_rows)][fold]
        started = time.monotonic()
        result: Fold = {"test_scores": math.nan, "fit_error": None}
        try:
            model = self.recipe.fit(params, dataset, train)
            result["fit_time"] = time.monotonic() - started
            with warnings.catch_warnings(action="ignore"):
                result[OUTPUT] = self._output(model, dataset.X.iloc[test])
                if fold == HOLDOUT and (classes := self.scorer.scoring.classes) is not None:
                    logits = Part(model).output(dataset.X.iloc[test], classes)
                    result["chances"] = softmax(logits, axis=1)
        except Exception as error:
            result["fit_error"] = in_one_line(error)
        seconds = time.monotonic() - started
        return result | {"score_time": seconds - result.setdefault("fit_time", seconds)}

    def score(self, folds: Mapping[int, Fold], repeat: int) -> tuple[Scored, float, float]:
        """And the factor and the shift that turn the model's margins into probabilities."""
        scorer = self.scorer.of_repeat(repeat)
        outputs = {i: fold[OUTPUT] for i, fold in sorted(folds.items()) if OUTPUT in fold}
        factor, shift, which = 1.0, 0.0, [i for i in outputs if i != HOLDOUT]
        if outputs[which[0]].are_margins:
            rows = np.concatenate([scorer.folds.splits[i][1] for i in which])
            margins = np.concatenate([outputs[i].values for i in which])
            weights = scorer.scoring.dataset.weights_of(rows)
            factor, shift = _calibration(margins, scorer.scoring.codes[rows], weights)
            outputs = {
                i: replace(each, values=softmax(_logits(each.values, factor, shift), axis=1))
                for i, each in outputs.items()
            }
        predictions = np.concatenate([outputs[i].values for i in which])
        holdout = outputs[HOLDOUT].values if HOLDOUT in outputs else None
        return scorer.score(predictions, holdout, which), factor, shift

    def _output(self, model: Any, X: Any) -> _Output:
        classes = self.scorer.scoring.classes
        if classes is None:
            return _Output(np.ravel(model.predict(X)))
        needs_chances, uses = needs_probabilities(self.scorer), self.scorer.scoring.uses
        only_ranks = "margins" in uses and not needs_chances and len(classes) == 2
        if only_ranks and hasattr(model, "decision_function") and not self.scorer.folds.is_pooled:
            return _Output(_in_the_order_of(model.decision_function(X)))
        if needs_chances or "margins" in uses:
            if not hasattr(model, "predict_proba"):
                return _Output(Part(model).output(X, classes), are_margins=True)
            chances = np.zeros((len(X), len(classes)))  # the training rows may have lacked a class
            chances[:, np.searchsorted(classes, model.classes_)] = model.predict_proba(X)
            return _Output(chances)
        return _Output((np.reshape(model.predict(X), (-1, 1)) == classes).astype(np.float32))


def needs_probabilities(scorer: FoldScorer) -> bool:
    """A named score that reads margins needs only their order."""
    scoring = scorer.scoring
    return (
        scorer.rule.applies
        or "chances" in scoring.uses
        or (scoring.is_own and "margins" in scoring.uses)
    )


def _in_the_order_of(margins: Array) -> Array:
    """Two columns like probabilities, with the margins' signs. A sigmoid would make ties."""
    second = (1 + np.sign(margins) * rankdata(np.abs(margins)) / (len(margins) + 1)) / 2
    return np.column_stack([1 - second, second])


def _logits(margins: Array, factor: float, shift: float) -> Array:
    return factor * (margins + np.array([-shift, shift]) if margins.shape[1] == 2 else margins)


def _calibration(margins: Array, codes: Any, weights: Array | None) -> tuple[float, float]:
    """Platt's scaling. The pull towards the start matters where all rows are told apart."""

    def loss(guess: Array) -> float:
        chances = log_softmax(_logits(margins, math.exp(guess[0]), guess[1]), axis=1)
        own = chances[np.arange(len(codes)), codes]
        return float(guess @ guess / len(codes) / 4 - np.average(own, weights=weights))

    log_factor, shift = minimize(loss, [0, 0], bounds=[_LOG_FACTORS, (None, None)]).x
    return math.exp(log_factor), float(shift) * (margins.shape[1] == 2)
