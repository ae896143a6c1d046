"""The settings to try first, each family's share, and limits for predictions."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from woatune import Space
from woatune.earlier import EarlierSearch

from ...sklearn.presets import MAX_ROUNDS
from ..many_labels import LABEL_ENCODING
from ..recipe import Recipe
from ..timed_presets import LOG_TARGET, N_BINS, NUMBER_BINS, SVM_FAMILIES
from .sizes import FitSizes

_MOST_EARLIER = 2
_APPETITES = {"mlp": 0.8, "svr": 0.3, "svc": 0.3, "linear": 0.3}
_ROOM, _ROOM_FOR_A_TREND = 0.2, 2  # times the target's range, by which predictions may leave it
_NETWORK = {"layers": 2, "units": 64, "alpha": 0.05, "learning_rate_init": 0.004}
_LINEAR_FIRST = "linear", {LOG_TARGET: True, LABEL_ENCODING: "both"}
_NETWORK_FIRST = "mlp", _NETWORK | {NUMBER_BINS: N_BINS}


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
    yield "linear", {NUMBER_BINS: N_BINS}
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
    for family in SVM_FAMILIES:
        yield family, {"C": 3.0, LOG_TARGET: True}
    yield "mlp", _NETWORK | {"layers": 1, "activation": "tanh", "alpha": 0.3}
    yield "random-forest", {"max_features": 0.35, "min_samples_leaf": 3}
    yield "knn", {"n_neighbors": 15, "weights": "distance", "p": 1}
