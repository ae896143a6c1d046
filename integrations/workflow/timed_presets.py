"""The families and spaces under a time budget."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import pandas as pd
from sklearn.linear_model import Ridge

from woatune import Categorical, Float, Int
from woatune.space import Parameter

from ..sklearn.presets import Preset, TableShape

LOG_TARGET, NUMBER_BINS = "log_target", "number_bins"
"""Parameters that the trainer reads itself."""

N_BINS, _WIDEST_TO_BIN = 8, 200
_SKEWED = 0.7
SVM_FAMILIES = ("svr", "svc")
_NOT_IN_AUTO = ("random-forest", "knn")  # they cost much to save, and blends do as well without


def for_time_budget(
    presets: Mapping[str, Preset], shape: TableShape, target: pd.Series, scoring: str
) -> dict[str, Preset]:
    """The presets, with choices that pay when their results are blended. A user's space stays."""
    is_auto, is_regression = len(presets) > 1, shape.task == "regression"
    is_relative = "percentage" in scoring or "log_error" in scoring
    is_skewed = is_regression and target.min() >= 0 and target.skew() > _SKEWED
    takes_log = is_regression and target.min() > 0 and (is_skewed or is_relative)
    bins = Categorical([0, N_BINS] if shape.n_features <= _WIDEST_TO_BIN else [0])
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
        elif family in SVM_FAMILIES:  # a large C can otherwise take a hundred times as long
            preset = replace(preset, fixed={"max_iter": 20 * shape.n_rows + 10_000})
        if takes_log and (is_relative or family in ("linear", "mlp", *SVM_FAMILIES)):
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
