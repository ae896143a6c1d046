"""The scorer that --scoring names."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from sklearn import metrics
from sklearn.dummy import DummyClassifier, DummyRegressor

from woatune.checks import hint

from .dataset import Dataset
from .recipe import Recipe, RecipeEstimator

_FOR_REGRESSION = ("r2", "error", "deviance", "variance", "d2_pinball")
_BY_POSITIVE_CLASS = {
    "f1": metrics.f1_score,
    "precision": metrics.precision_score,
    "recall": metrics.recall_score,
    "jaccard": metrics.jaccard_score,
}
_NEEDS_PROBABILITIES = ("log_loss", "brier", "_ovr", "_ovo")
_TRIED_ROWS = 10_000


def choose_scorer(
    name: str | None, dataset: Dataset, recipe: Recipe, notes: list[str], *, is_timed: bool
) -> tuple[str, Any]:
    """The scoring's name and its scorer, if it suits the task and the model.

    Under a time budget, every classifier gives probabilities for every class.
    """
    regression = dataset.task == "regression"
    name = name or ("r2" if regression else "accuracy")
    known = [
        each
        for each in metrics.get_scorer_names()
        if any(part in each for part in _FOR_REGRESSION) == regression
    ]
    if name not in known:
        raise ValueError(
            f"--scoring {name!r} is not a score for {dataset.task}.{hint(name, known)} "
            f"Choose from {', '.join(known)}."
        )
    has_chances = (
        is_timed or len(recipe.presets) > 1 or hasattr(RecipeEstimator(recipe), "predict_proba")
    )
    if any(part in name for part in _NEEDS_PROBABILITIES) and not has_chances:
        raise ValueError(
            f"--scoring {name} needs probabilities, which this model does not give. "
            "Choose another --model, or a score such as accuracy or roc_auc."
        )

    scorer, labels = metrics.get_scorer(name), dataset.y.value_counts().index.tolist()
    if len(labels) == 2 and (name in _BY_POSITIVE_CLASS or name == "average_precision"):
        positive = _positive(labels)
        notes.append(f"For {name}, the positive class is {positive!r}.")
        if name in _BY_POSITIVE_CLASS:
            scorer = metrics.make_scorer(
                _BY_POSITIVE_CLASS[name], pos_label=positive, zero_division=0
            )
        else:
            methods = ("decision_function", "predict_proba")
            scorer = metrics.make_scorer(
                metrics.average_precision_score, response_method=methods, pos_label=positive
            )
    if name == "neg_log_loss" and is_timed:  # a fold may lack a rare class
        scorer = metrics.make_scorer(
            metrics.log_loss,
            greater_is_better=False,
            response_method="predict_proba",
            labels=sorted(labels),
        )
    _try_on_dummy(name, scorer, dataset, len(labels))
    return name, scorer


def _positive(labels: list[Any]) -> Any:
    """The class that says yes, or else the rarer one."""
    affirmative = (x for x in labels if str(x).lower() in ("1", "true", "yes", "y", "positive"))
    return next(affirmative, labels[-1])


def _try_on_dummy(name: str, scorer: Any, dataset: Dataset, n_labels: int) -> None:
    y = dataset.y
    if len(y) > _TRIED_ROWS:
        y = y.drop_duplicates() if dataset.task == "classification" else y.sort_values().iloc[::100]
    blank = np.zeros((len(y), 1))
    dummy = DummyRegressor() if dataset.task == "regression" else DummyClassifier()
    try:
        with warnings.catch_warnings(action="ignore"):
            scorer(dummy.fit(blank, y), blank, y)
    except ValueError as error:
        many = dataset.task == "classification" and n_labels > 2
        remedy = "f1_macro, roc_auc_ovr or balanced_accuracy" if many else "another score"
        raise ValueError(
            f"--scoring {name} does not suit this target ({error}). Use {remedy}."
        ) from None
