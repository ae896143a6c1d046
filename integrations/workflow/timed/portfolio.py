"""The families and spaces under a time budget, and the settings to try first."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from woatune import Categorical, Float, Int, Space
from woatune.earlier import EarlierSearch
from woatune.space import Parameter

from ...sklearn.presets import MAX_ROUNDS, Preset, Problem
from ..recipe import Recipe
from .pace import Pace

LOG_TARGET, NUMBER_BINS = "log_target", "number_bins"
"""Parameters that the fitter reads itself."""

_BINS, _WIDEST_TO_BIN = 8, 200
_SKEWED = 0.7
_SVM = ("svr", "svc")
_NOT_IN_AUTO = ("random-forest", "knn")  # they cost much to save, and blends do as well without
_MOST_EARLIER = 2


def for_time_budget(
    presets: Mapping[str, Preset], problem: Problem, target: pd.Series, scoring: str
) -> dict[str, Preset]:
    """The presets, with choices that pay when their results are blended. A user's space stays."""
    is_auto, is_regression = len(presets) > 1, problem.task == "regression"
    is_relative = "percentage" in scoring or "log_error" in scoring
    is_skewed = is_regression and target.min() >= 0 and target.skew() > _SKEWED
    takes_log = is_regression and target.min() > 0 and (is_skewed or is_relative)
    bins = Categorical([0, _BINS] if problem.n_features <= _WIDEST_TO_BIN else [0])
    adapted = {}
    for family, preset in presets.items():
        if is_auto and family in _NOT_IN_AUTO:
            continue
        if not preset.start:
            return dict(presets)
        if family == "lightgbm":
            preset = _extended(preset, linear_tree=Categorical([False, True]))
            preset = _extended(preset, max_bin=Int(15, 255, log=True))
            if is_regression:
                other = "l1" if "absolute" in scoring else "tweedie" if is_skewed else None
                if other and not (takes_log and is_relative):
                    preset = _extended(preset, objective=Categorical(["l2", other]))
            preset = replace(preset, scales_target=True, to_arguments=_lightgbm_arguments)
        elif family == "linear" and is_auto:
            preset = _extended(_quick_linear(preset, problem), **{NUMBER_BINS: bins})
        elif family == "mlp":
            preset = _extended(preset, **{NUMBER_BINS: bins})
        elif family in _SVM:  # a large C can otherwise take a hundred times as long
            preset = replace(preset, fixed={"max_iter": 20 * problem.n_rows + 10_000})
        if takes_log and (is_relative or family in ("linear", "mlp", *_SVM)):
            preset = _extended(preset, **{LOG_TARGET: Categorical([False, True])})
        adapted[family] = preset
    return adapted


def _extended(preset: Preset, **more: Parameter) -> Preset:
    """The default is the first choice, or the top of the range."""
    start = {n: p.from_unit(0 if isinstance(p, Categorical) else 1) for n, p in more.items()}
    return replace(preset, space={**preset.space, **more}, start=preset.start | start)


def _quick_linear(preset: Preset, problem: Problem) -> Preset:
    if problem.task == "regression":
        return Preset(
            Ridge, {"alpha": Float(1e-5, 1e4, log=True)}, {"alpha": 3.0}, scales_target=True
        )
    return Preset(preset.estimator, {"C": preset.space["C"]}, {"C": 0.3}, {"max_iter": 200})


def _lightgbm_arguments(params: dict[str, Any]) -> dict[str, Any]:
    if params.get("objective") == "l1":  # which LightGBM cannot combine with linear leaves
        return params | {"linear_tree": False}
    metric = {"metric": "l2"} if params.get("objective") == "tweedie" else {}
    return params | metric | ({"linear_lambda": 10} if params.get("linear_tree") else {})


def appetite(family: str, recipe: Recipe) -> float:
    """The share of a candidate's usual time that the family is worth beside the others."""
    return (
        1
        if len(recipe.presets) == 1
        else {"mlp": 0.8, "svr": 0.3, "svc": 0.3, "linear": 0.3}.get(family, 1)
    )


def prediction_limits(
    recipe: Recipe, target: pd.Series, scoring: str, *, has_trend: bool
) -> tuple[float, float]:
    """One wild prediction on an unusual row can spoil a blend. A single family is left alone."""
    if recipe.task == "classification":
        return -math.inf, math.inf
    low, high = float(target.min()), float(target.max())
    room = math.inf if len(recipe.presets) == 1 else (high - low) * (2 if has_trend else 0.2)
    floor = low / 10 if low >= 0 and room < math.inf else -math.inf
    if "deviance" in scoring or "log_error" in scoring:  # which take the logarithm
        floor = max(floor, low / 10 if low > 0 else 1e-3 * float(target.mean()))
    return max(low - room, floor), high + room


def starting_list(
    recipe: Recipe, pace: Pace, earlier: Sequence[EarlierSearch]
) -> list[dict[str, Any]]:
    """What follows the default, most useful first: earlier winners, then good settings."""
    points, space = [], Space(recipe.space)
    for search in earlier[:_MOST_EARLIER]:
        best = search.params[int(np.argmin(search.losses))]
        with contextlib.suppress(ValueError):  # it lies outside, where the engine still learns
            family, params = recipe.read({k: v for k, v in best.items() if k in space})
            start = recipe.presets[family].start if family in recipe.presets else {}
            points.append(space.check(recipe.point(family, start | params), partial=True))
    for family, settings in _good_settings(recipe, pace):
        if (preset := recipe.presets.get(family)) and preset.start:
            known = {
                n: v for n, v in settings.items() if n in preset.space and v in preset.space[n]
            }
            points.append(recipe.point(family, preset.start | known))
    return [point for i, point in enumerate(points) if point not in points[:i]]


def _good_settings(recipe: Recipe, pace: Pace) -> Iterator[tuple[str, dict[str, Any]]]:
    """A value is skipped where the space lacks it."""
    n_rows = min(pace.most_rows, pace.trained)
    # With less time or more rows, boosting must take longer steps to get to its end.
    haste = min(max(math.sqrt((3 + n_rows / 50_000) / pace.room), 0.5), 3.5)
    leaves = min(max(round(math.sqrt(n_rows) / 6), 12), 120)
    lightgbm = recipe.presets.get("lightgbm")
    objective = lightgbm and lightgbm.space.get("objective")
    other = objective.from_unit(1) if objective else None
    trees: dict[str, Any] = {
        "n_estimators": MAX_ROUNDS,
        "learning_rate": 0.07 * haste,
        "num_leaves": leaves,
        "feature_fraction": 0.7,
        "bagging_fraction": 0.8,
        "min_data_per_group": 10,
        "max_bin": 63 if n_rows < 5000 else 255,
    }
    linear_leaves = trees | {"linear_tree": True}
    plain = trees | {"learning_rate": 0.05 * haste, "min_data_in_leaf": 10, LOG_TARGET: True}
    plain |= {"num_leaves": leaves * 4 // 3, "feature_fraction": 0.5, "objective": other}
    network = {"layers": 2, "units": 64, "alpha": 0.05, "learning_rate_init": 0.004}
    depth = round(math.log2(leaves)) + 1
    shallow = {"max_depth": depth, "colsample_bytree": 0.6, "subsample": 0.8}

    if other == "l1":
        yield "lightgbm", plain
    yield "lightgbm", linear_leaves | {LOG_TARGET: True}
    yield (
        "gradient-boosting",
        {
            "learning_rate": 0.05,
            "max_iter": 250,
            "max_leaf_nodes": min(leaves, 96),
            "max_features": 0.5,
        },
    )
    yield "xgboost", trees | shallow
    yield "linear", {LOG_TARGET: True}
    yield "mlp", network | {NUMBER_BINS: _BINS}
    yield (
        "lightgbm",
        linear_leaves | {"extra_trees": True, "min_data_in_leaf": 10, "feature_fraction": 0.9},
    )
    yield "lightgbm", plain
    yield "linear", {NUMBER_BINS: _BINS}
    yield "mlp", network | {LOG_TARGET: True}
    yield (
        "lightgbm",
        plain
        | {
            "num_leaves": min(5 * leaves, 255),
            "min_data_in_leaf": 4,
            "feature_fraction": 0.7,
            "lambda_l2": 1.0,
        },
    )
    yield "xgboost", trees | shallow | {"max_depth": depth + 3, "min_child_weight": 3.0}
    for family in _SVM:
        yield family, {"C": 3.0, LOG_TARGET: True}
    yield "mlp", network | {"layers": 1, "activation": "tanh", "alpha": 0.3}
    yield "random-forest", {"max_features": 0.35, "min_samples_leaf": 3}
    yield "knn", {"n_neighbors": 15, "weights": "distance", "p": 1}
