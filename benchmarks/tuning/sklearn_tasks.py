"""Real models on the data sets that ship with scikit-learn, kept small enough to run thousands."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any

from sklearn import datasets
from sklearn.base import clone, is_classifier
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.model_selection import KFold, StratifiedKFold, cross_val_score
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.preprocessing import scale
from sklearn.svm import SVC, SVR

from woatune.space import Categorical, Float, Int, Parameter


@cache
def _load(name: str) -> tuple[Any, Any]:
    X, y = getattr(datasets, f"load_{name}")(return_X_y=True)
    return scale(X[:600]), scale(y) if name == "diabetes" else y[:600]


@dataclass(frozen=True)
class SklearnTask:
    """The loss is the negative score on three fixed folds."""

    estimator: Any
    space: Mapping[str, Parameter]
    dataset: str
    scoring: str

    @property
    def data(self) -> tuple[Any, Any]:
        return _load(self.dataset)

    @property
    def folds(self) -> Any:
        kind = StratifiedKFold if is_classifier(self.estimator) else KFold
        return kind(3, shuffle=True, random_state=0)

    def loss(self, params: Mapping[str, Any]) -> float:
        model = clone(self.estimator).set_params(**params)
        with warnings.catch_warnings(action="ignore"):  # many candidates do not converge
            scores = cross_val_score(model, *self.data, cv=self.folds, scoring=self.scoring)
        return -float(scores.mean())


_SVM = {"C": Float(1e-3, 1e3, log=True), "gamma": Float(1e-5, 10, log=True)}
_SVR = _SVM | {"epsilon": Float(1e-3, 2, log=True)}
_SVC = _SVM | {
    "kernel": Categorical(["rbf", "poly", "sigmoid"]),
    "degree": Int(2, 5, when={"kernel": ["poly"]}),
    "coef0": Float(-1, 1, when={"kernel": ["poly", "sigmoid"]}),
}
_MLP = {
    "hidden_layer_sizes": Int(4, 64, log=True),
    "activation": Categorical(["relu", "tanh", "logistic"]),
    "alpha": Float(1e-6, 10, log=True),
    "learning_rate_init": Float(1e-4, 0.5, log=True),
    "beta_1": Float(0.5, 0.99),
}
_FOREST = {
    "max_depth": Int(1, 20, log=True),
    "max_features": Float(0.05, 1),
    "min_samples_leaf": Int(1, 50, log=True),
    "max_samples": Float(0.1, 1),
}
_BOOSTING = {
    "learning_rate": Float(0.005, 1, log=True),
    "max_leaf_nodes": Int(2, 16, log=True),
    "min_samples_leaf": Int(2, 100, log=True),
    "l2_regularization": Float(1e-4, 100, log=True),
    "max_features": Float(0.1, 1),
}
_SHORT = {"max_iter": 30, "random_state": 0}

SKLEARN_TASKS = {
    "svr/diabetes": SklearnTask(SVR(max_iter=20_000), _SVR, "diabetes", "r2"),
    "svc/breast_cancer": SklearnTask(SVC(max_iter=20_000), _SVC, "breast_cancer", "roc_auc"),
    "svc/digits": SklearnTask(SVC(max_iter=20_000), _SVC, "digits", "accuracy"),
    "mlp/diabetes": SklearnTask(MLPRegressor(**_SHORT), _MLP, "diabetes", "r2"),
    "mlp/digits": SklearnTask(MLPClassifier(**_SHORT), _MLP, "digits", "neg_log_loss"),
    "forest/diabetes": SklearnTask(
        RandomForestRegressor(15, random_state=0), _FOREST, "diabetes", "r2"
    ),
    "forest/wine": SklearnTask(
        RandomForestClassifier(15, random_state=0), _FOREST, "wine", "neg_log_loss"
    ),
    "boosting/diabetes": SklearnTask(
        HistGradientBoostingRegressor(max_bins=32, **_SHORT), _BOOSTING, "diabetes", "r2"
    ),
    "boosting/breast_cancer": SklearnTask(
        HistGradientBoostingClassifier(max_bins=32, **_SHORT),
        _BOOSTING,
        "breast_cancer",
        "neg_log_loss",
    ),
}
