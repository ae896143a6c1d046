"""The families and spaces under a time budget, and the settings to try first."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.linear_model import Ridge

from woatune import Categorical, Float, Int, Space
from woatune.earlier import EarlierSearch
from woatune.space import Parameter

from ...sklearn.presets import MAX_ROUNDS, Preset, TableShape
from ..many_labels import LABEL_ENCODING
from ..recipe import Recipe
from .sizes import FitSizes

LOG_TARGET, NUMBER_BINS = "log_target", "number_bins"
"""Parameters that the trainer reads itself."""

_BINS, _WIDEST_TO_BIN = 8, 200
_SKEWED = 0.7
_SVM = ("svr", "svc")
_NOT_IN_AUTO = ("random-forest", "knn")  # they cost much to save, and blends do as well without
_MOST_EARLIER = 2
_APPETITES = {"mlp": 0.8, "svr": 0.3, "svc": 0.3, "linear": 0.3}
_ROOM, _ROOM_FOR_A_TREND = 0.2, 2  # times the target's range, by which predictions may leave it
_NETWORK = {"layers": 2, "units": 64, "alpha": 0.05, "learning_rate_init": 0.004}
_LINEAR_FIRST = "linear", {LOG_TARGET: True, LABEL_ENCODING: "both"}
_NETWORK_FIRST = "mlp", _NETWORK | {NUMBER_BINS: _BINS}


def for_time_budget(
    presets: Mapping[str, Preset], shape: TableShape, target: pd.Series, scoring: str
) -> dict[str, Preset]:
    """The presets, with choices that pay when their results are blended. A user's space stays."""
    is_auto, is_regression = len(presets) > 1, shape.task == "regression"
    is_relative = "percentage" in scoring or "log_error" in scoring
    is_skewed = is_regression and target.min() >= 0 and target.skew() > _SKEWED
    takes_log = is_regression and target.min() > 0 and (is_skewed or is_relative)
    bins = Categorical([0, _BINS] if shape.n_features <= _WIDEST_TO_BIN else [0])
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
            preset = _extended(_quick_linear(preset, shape), **{NUMBER_BINS: bins})
        elif family == "mlp":
            preset = _extended(preset, **{NUMBER_BINS: bins})
        elif family in _SVM:  # a large C can otherwise take a hundred times as long
            preset = replace(preset, fixed={"max_iter": 20 * shape.n_rows + 10_000})
        if takes_log and (is_relative or family in ("linear", "mlp", *_SVM)):
            preset = _extended(preset, **{LOG_TARGET: Categorical([False, True])})
        adapted[family] = preset
    return adapted


def _extended(preset: Preset, **more: Parameter) -> Preset:
    """The default is the first choice, or the top of the range."""
    start = {n: p.from_unit(0 if isinstance(p, Categorical) else 1) for n, p in more.items()}
    return replace(preset, space={**preset.space, **more}, start=preset.start | start)


def _quick_linear(preset: Preset, shape: TableShape) -> Preset:
    if shape.task == "regression":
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
    return 1 if len(recipe.presets) == 1 else _APPETITES.get(family, 1)


def prediction_limits(
    recipe: Recipe, target: pd.Series, scoring: str, *, has_trend: bool, extrapolates: bool
) -> tuple[float, float]:
    """One wild prediction on an unusual row can spoil a blend. A single family is left alone."""
    if recipe.task == "classification":
        return -math.inf, math.inf
    low, high = float(target.min()), float(target.max())
    room = (high - low) * (_ROOM_FOR_A_TREND if has_trend else _ROOM)
    if extrapolates or len(recipe.presets) == 1:
        room = math.inf
    floor = low / 10 if low >= 0 and room < math.inf else -math.inf
    if "deviance" in scoring or "log_error" in scoring:  # which take the logarithm
        floor = max(floor, low / 10 if low > 0 else 1e-3 * float(target.mean()))
    return max(low - room, floor), high + room


def starting_list(
    recipe: Recipe, sizes: FitSizes, earlier: Sequence[EarlierSearch]
) -> list[dict[str, Any]]:
    """What follows the default, most useful first: earlier winners, then good settings."""
    points, space = [], Space(recipe.space)
    for search in earlier[:_MOST_EARLIER]:
        best = search.params[int(np.argmin(search.losses))]
        with contextlib.suppress(ValueError):  # it lies outside, where the engine still learns
            family, params = recipe.read({k: v for k, v in best.items() if k in space})
            start = recipe.presets[family].start if family in recipe.presets else {}
            points.append(space.check(recipe.point(family, start | params), partial=True))
    points += _as_points(recipe, _good_settings(recipe, sizes))
    return [point for i, point in enumerate(points) if point not in points[:i]]


def opening_list(recipe: Recipe) -> list[dict[str, Any]]:
    """Those of the starting list that depend on no timing, and so can begin beside the pilot."""
    return _as_points(recipe, [_NETWORK_FIRST, _LINEAR_FIRST])


def _as_points(
    recipe: Recipe, settings: Iterable[tuple[str, Mapping[str, Any]]]
) -> list[dict[str, Any]]:
    """A family that the recipe lacks is skipped, and so is a value that the space lacks."""
    points = []
    for family, values in settings:
        if (preset := recipe.presets.get(family)) and preset.start:
            known = {n: v for n, v in values.items() if n in preset.space and v in preset.space[n]}
            points.append(recipe.point(family, preset.start | known))
    return points


def _good_settings(recipe: Recipe, sizes: FitSizes) -> Iterator[tuple[str, Mapping[str, Any]]]:
    n_rows = min(sizes.most_rows, sizes.trained)
    # With less time or more rows, boosting must take longer steps to get to its end.
    haste = min(max(math.sqrt((3 + n_rows / 50_000) / sizes.room), 0.5), 3.5)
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
    yield _LINEAR_FIRST
    yield _NETWORK_FIRST
    yield (
        "lightgbm",
        linear_leaves | {"extra_trees": True, "min_data_in_leaf": 10, "feature_fraction": 0.9},
    )
    yield "lightgbm", plain | {LABEL_ENCODING: "plain"}
    yield "linear", {NUMBER_BINS: _BINS}
    yield "mlp", _NETWORK | {LOG_TARGET: True}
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
    yield "mlp", _NETWORK | {"layers": 1, "activation": "tanh", "alpha": 0.3}
    yield "random-forest", {"max_features": 0.35, "min_samples_leaf": 3}
    yield "knn", {"n_neighbors": 15, "weights": "distance", "p": 1}
