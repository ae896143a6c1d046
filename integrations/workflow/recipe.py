"""Turns a trial's parameters into a plain scikit-learn pipeline."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import get_tags
from sklearn.utils.metaestimators import available_if

from woatune.space import Categorical, Parameter

from ..sklearn.presets import Preset, Task
from .text import text_columns, text_encoders

MAX_CATEGORIES = 50  # a column's rarer labels share one indicator
FAMILY = "model"
"""The parameter that picks a preset, when there are several."""


def encoded_width(X: pd.DataFrame) -> int:
    return sum(min(c.nunique(), MAX_CATEGORIES) if c.dtype == object else 1 for _, c in X.items())


@dataclass(frozen=True)
class Recipe:
    """With several presets, a parameter is named after its own, as in "svr.C"."""

    presets: Mapping[str, Preset]
    task: Task
    seed: int

    @property
    def space(self) -> dict[str, Parameter]:
        if len(self.presets) == 1:
            return dict(next(iter(self.presets.values())).space)
        space: dict[str, Parameter] = {FAMILY: Categorical(list(self.presets))}
        for family, preset in self.presets.items():
            for name, parameter in preset.space.items():
                space[f"{family}.{name}"] = conditional = copy.copy(parameter)
                conditional.when = {FAMILY: [family]}
        return space

    @property
    def starting_points(self) -> list[dict[str, Any]]:
        if len(self.presets) == 1:
            return [preset.start for preset in self.presets.values() if preset.start]
        return [
            {FAMILY: family} | {f"{family}.{name}": value for name, value in preset.start.items()}
            for family, preset in self.presets.items()
        ]

    def estimator(self, params: Mapping[str, Any]) -> Any:
        """Without `params`, the first preset with its class's defaults."""
        params, family = dict(params), next(iter(self.presets))
        if len(self.presets) > 1:
            family = params.pop(FAMILY, family)
            params = {name.removeprefix(f"{family}."): value for name, value in params.items()}
        preset = self.presets[family]
        model = preset.estimator(**preset.fixed)
        if model.get_params().get("random_state", 0) is None:
            model.set_params(random_state=self.seed % 2**32)
        model.set_params(**preset.to_arguments(params))
        if preset.scales_target and self.task == "regression":
            return TransformedTargetRegressor(model, transformer=StandardScaler())
        return model

    def fit(self, params: Mapping[str, Any], X: pd.DataFrame, y: pd.Series) -> Pipeline:
        model = self.estimator(params)
        pipeline = Pipeline([("prepare", _encoding(X, _takes_sparse(model))), ("model", model)])
        with warnings.catch_warnings(action="ignore"):  # poor candidates often fail to converge
            return pipeline.fit(X, y)


def _takes_sparse(model: Any) -> bool:
    return hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.sparse


def _encoding(X: pd.DataFrame, sparse: bool) -> ColumnTransformer:
    """Only free text makes the result sparse, and only if `sparse` allows it."""
    labelled = [name for name, column in X.items() if column.dtype == object]
    # The scaler comes first, as it takes gaps and true/false columns alike.
    imputer = SimpleImputer(strategy="median", add_indicator=True, keep_empty_features=True)
    encoder = OneHotEncoder(
        handle_unknown="infrequent_if_exist", max_categories=MAX_CATEGORIES, sparse_output=False
    )
    numeric = list(X.columns.drop([*labelled, *text_columns(X)]))
    return ColumnTransformer(
        [
            ("numbers", make_pipeline(StandardScaler(), imputer), numeric),
            ("labels", encoder, labelled),
            *text_encoders(X, sparse=sparse),
        ],
        sparse_threshold=0.3 if sparse else 0,
    )


def _offers(method: str) -> Any:
    return available_if(lambda self: hasattr(self.recipe.estimator(self.params or {}), method))


class RecipeEstimator(BaseEstimator):
    """What the search tunes. Its trials carry short names: C, not model__regressor__C."""

    def __init__(self, recipe: Recipe, params: dict[str, Any] | None = None) -> None:
        self.recipe, self.params = recipe, params

    def __str__(self) -> str:
        return ", ".join(preset.estimator.__name__ for preset in self.recipe.presets.values())

    def set_params(self, **params: Any) -> Self:
        self.params = params
        return self

    def fit(self, X: pd.DataFrame, y: pd.Series) -> Self:
        self.pipeline_ = self.recipe.fit(self.params or {}, X, y)
        if self.recipe.task == "classification":
            self.classes_ = np.unique(y)
        return self

    def predict(self, X: pd.DataFrame) -> Any:
        return self.pipeline_.predict(X)

    @_offers("predict_proba")  # type: ignore[untyped-decorator]
    def predict_proba(self, X: pd.DataFrame) -> Any:
        return self.pipeline_.predict_proba(X)

    @_offers("decision_function")  # type: ignore[untyped-decorator]
    def decision_function(self, X: pd.DataFrame) -> Any:
        return self.pipeline_.decision_function(X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.estimator_type = "regressor" if self.recipe.task == "regression" else "classifier"
        return tags
