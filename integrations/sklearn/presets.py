"""Model families with spaces that suit standardised features."""

from __future__ import annotations

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.linear_model import ElasticNet, LogisticRegression
from sklearn.neighbors import KNeighborsClassifier, KNeighborsRegressor
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.svm import SVC, SVR

from woatune.space import Categorical, Float, Int, Parameter

from ..estimators import boosting

Task = Literal["regression", "classification"]

SLOW_FOR_SVM = 20_000
"""Rows from which a kernel machine takes minutes a fit."""

MAX_ROUNDS = 3000
"""Of boosting, which mostly stops earlier."""


@dataclass(frozen=True)
class TableShape:
    """What a preset adapts to: the rows of the smallest training fold, and the encoded width."""

    task: Task
    n_rows: int
    n_features: int
    has_labels: bool = False
    n_classes: int = 0

    def pick(self, regression: Any, classification: Any) -> Any:
        return regression if self.task == "regression" else classification


@dataclass(frozen=True)
class Preset:
    """`start` is the point of `space` nearest to the class's defaults; it is tried first."""

    estimator: type
    space: Mapping[str, Parameter]
    start: dict[str, Any] = field(default_factory=dict)
    fixed: Mapping[str, Any] = field(default_factory=dict)
    scales_target: bool = False
    to_arguments: Callable[[dict[str, Any]], dict[str, Any]] = dict


def _svm(shape: TableShape) -> Preset:
    # Only the RBF kernel: with a small gamma it is nearly linear, and polynomials fit slowly.
    gamma = 1 / shape.n_features
    space = {"C": Float(1e-2, 1e3, log=True), "gamma": Float(gamma / 1e3, gamma * 100, log=True)}
    start = {"C": 1.0, "gamma": gamma}
    if shape.task == "classification":
        return Preset(SVC, space, start)
    space["epsilon"] = Float(1e-3, 1, log=True)
    return Preset(SVR, space, start | {"epsilon": 0.1}, scales_target=True)


def _mlp(shape: TableShape) -> Preset:
    space = {
        "layers": Int(1, 3),
        "units": Int(8, 200, log=True),
        "activation": Categorical(["relu", "tanh"]),
        "alpha": Float(1e-5, 30, log=True),
        "learning_rate_init": Float(1e-4, 0.05, log=True),
    }
    start = {"layers": 1, "units": 100, "activation": "relu", "alpha": 1e-4}
    return Preset(
        shape.pick(MLPRegressor, MLPClassifier),
        space,
        start | {"learning_rate_init": 1e-3},
        scales_target=True,
        to_arguments=_with_layer_sizes,
    )


def _with_layer_sizes(params: dict[str, Any]) -> dict[str, Any]:
    arguments = dict(params)
    if "layers" in arguments:
        arguments["hidden_layer_sizes"] = (arguments.pop("units"),) * arguments.pop("layers")
    return arguments


def _random_forest(shape: TableShape) -> Preset:
    space = {
        "max_features": Float(0.05, 1),
        "min_samples_leaf": Int(1, 50, log=True),
        "max_samples": Float(0.2, 1),
    }
    share = shape.pick(1.0, max(shape.n_features**-0.5, 0.05))
    start = {"max_features": share, "min_samples_leaf": 1, "max_samples": 1.0}
    return Preset(shape.pick(RandomForestRegressor, RandomForestClassifier), space, start)


def _gradient_boosting(shape: TableShape) -> Preset:
    space = {
        "learning_rate": Float(0.01, 0.5, log=True),
        "max_iter": Int(30, 400, log=True),
        "max_leaf_nodes": Int(2, 96, log=True),
        "min_samples_leaf": Int(2, 100, log=True),
        "l2_regularization": Float(1e-4, 100, log=True),
        "max_features": Float(0.1, 1),
    }
    start = dict(zip(space, (0.1, 100, 31, 20, 1e-4, 1.0), strict=True))
    estimator = shape.pick(HistGradientBoostingRegressor, HistGradientBoostingClassifier)
    return Preset(estimator, space, start)


def _lightgbm(shape: TableShape) -> Preset:
    ranges = {
        "n_estimators": (Int(30, MAX_ROUNDS, log=True), 100),
        "learning_rate": (Float(0.01, 0.4, log=True), 0.1),
        "num_leaves": (Int(3, 255, log=True), 31),
        "min_data_in_leaf": (Int(2, 200, log=True), 20),
        "feature_fraction": (Float(0.1, 1), 1.0),
        "bagging_fraction": (Float(0.5, 1), 1.0),
        "lambda_l2": (Float(1e-3, 100, log=True), 1e-3),
        "extra_trees": (Categorical([False, True]), False),
    }
    if shape.has_labels:
        ranges["min_data_per_group"] = Int(2, 200, log=True), 100
    return _preset(shape.pick(boosting.LightGBMRegressor, boosting.LightGBMClassifier), ranges)


def _xgboost(shape: TableShape) -> Preset:
    ranges = {
        "n_estimators": (Int(30, MAX_ROUNDS, log=True), 100),
        "learning_rate": (Float(0.01, 0.4, log=True), 0.3),
        "max_depth": (Int(2, 12), 6),
        "min_child_weight": (Float(0.01, 100, log=True), 1.0),
        "colsample_bytree": (Float(0.1, 1), 1.0),
        "subsample": (Float(0.5, 1), 1.0),
        "reg_lambda": (Float(1e-3, 100, log=True), 1.0),
    }
    return _preset(shape.pick(boosting.XGBoostRegressor, boosting.XGBoostClassifier), ranges)


def _preset(estimator: type, ranges: Mapping[str, tuple[Parameter, Any]]) -> Preset:
    """From each parameter's range and default."""
    space = {name: parameter for name, (parameter, _) in ranges.items()}
    return Preset(estimator, space, {name: default for name, (_, default) in ranges.items()})


def _knn(shape: TableShape) -> Preset:
    most = min(shape.n_rows, 100)
    space = {
        "n_neighbors": Int(1, most, log=True),
        "weights": Categorical(["uniform", "distance"]),
        "p": Categorical([1, 2]),
    }
    start = {"n_neighbors": min(most, 5), "weights": "uniform", "p": 2}
    return Preset(shape.pick(KNeighborsRegressor, KNeighborsClassifier), space, start)


def _linear(shape: TableShape) -> Preset:
    if shape.task == "classification":
        space = {"C": Float(1e-4, 1e4, log=True), "class_weight": Categorical([None, "balanced"])}
        return Preset(
            LogisticRegression, space, {"C": 1.0, "class_weight": None}, {"max_iter": 1000}
        )
    # The default, alpha = 1, would zero every coefficient of a standardised target, which is no
    # fair baseline. So the baseline is close to least squares.
    weak = {"alpha": 1e-5, "l1_ratio": 0.5}
    space = {"alpha": Float(1e-5, 3, log=True), "l1_ratio": Float(0.01, 1)}
    return Preset(ElasticNet, space, weak, weak, scales_target=True)


PRESETS: dict[str, Callable[[TableShape], Preset]] = {
    "svr": _svm,
    "svc": _svm,
    "mlp": _mlp,
    "random-forest": _random_forest,
    "gradient-boosting": _gradient_boosting,
    "lightgbm": _lightgbm,
    "xgboost": _xgboost,
    "knn": _knn,
    "linear": _linear,
}
ONE_TASK_ONLY: dict[str, Task] = {"svr": "regression", "svc": "classification"}


def families_for_auto(shape: TableShape, booster: str) -> list[str]:
    """The first is the baseline."""
    svm = [shape.pick("svr", "svc")] if shape.n_rows < SLOW_FOR_SVM else []
    return [booster, "linear", *svm, "random-forest", "knn", "mlp"]


def why_unavailable(family: str) -> str | None:
    """The cause, if the family needs a library that does not load."""
    if family in ("lightgbm", "xgboost"):
        try:
            importlib.import_module(family)
        except Exception as error:  # without OpenMP each fails in a way of its own
            return " ".join(str(error).split())[:200]
    return None
