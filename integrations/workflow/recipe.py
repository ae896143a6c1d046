"""Turns a trial's parameters into a plain scikit-learn pipeline."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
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

from woatune.arrays import Array
from woatune.space import Categorical, Parameter

from ..estimators.boosting import BoostedTrees
from ..estimators.encoding import MAX_CATEGORIES, CodeEncoder, label_columns
from ..sklearn.presets import Preset, Task
from .text import text_columns, text_encoders

FAMILY = "model"
"""The parameter that picks a preset, when there are several."""

_WATCHED_SHARE, _FEWEST_WATCHED = 0.15, 20


def encoded_width(X: pd.DataFrame) -> int:
    return sum(min(c.nunique(), MAX_CATEGORIES) if c.dtype == object else 1 for _, c in X.items())


@dataclass(frozen=True)
class Recipe:
    """With several presets, a parameter is named after its own, as in "svr.C".

    `row_order` says which rows early stopping sets aside. A checkpoint has a fingerprint of the
    repr, which must therefore not change.
    """

    presets: Mapping[str, Preset]
    task: Task
    seed: int
    row_order: Array = field(repr=False, compare=False)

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
        points = (self.point(family, preset.start) for family, preset in self.presets.items())
        return [point for point in points if point]

    def point(self, family: str, params: Mapping[str, Any]) -> dict[str, Any]:
        """A preset's parameters, under their names in `space`."""
        if len(self.presets) == 1:
            return dict(params)
        return {FAMILY: family} | {f"{family}.{name}": value for name, value in params.items()}

    def read(self, point: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
        """Undo `point`. An empty one stands for the first preset with its class's defaults."""
        params, family = dict(point), next(iter(self.presets))
        if len(self.presets) > 1:
            family = params.pop(FAMILY, family)
            params = {name.removeprefix(f"{family}."): value for name, value in params.items()}
        return family, params

    def estimator(self, family: str, params: Mapping[str, Any]) -> Any:
        preset = self.presets[family]
        model = preset.estimator(**preset.fixed)
        if model.get_params().get("random_state", 0) is None:
            model.set_params(random_state=self.seed % 2**32)
        model.set_params(**preset.to_arguments(dict(params)))
        return model

    def fit(self, point: Mapping[str, Any], X: pd.DataFrame, y: pd.Series) -> Pipeline:
        """`X` is some of the data set's rows, with their positions as its index."""
        family, params = self.read(point)
        model = self.estimator(family, params)
        with warnings.catch_warnings(action="ignore"):  # poor candidates often fail to converge
            if isinstance(model, BoostedTrees):
                encoding = with_text(CodeEncoder(), X)
                model.set_params(n_categorical=len(label_columns(X)))
                rows, target = encoding.fit_transform(X), y.to_numpy()
                if params:
                    _choose_rounds(model, rows, target, self.row_order[X.index])
                return Pipeline([("prepare", encoding), ("model", model.fit(rows, target))])
            if self.presets[family].scales_target and self.task == "regression":
                model = TransformedTargetRegressor(model, transformer=StandardScaler())
            encoding = _encoding(X, takes_sparse(model))
            return Pipeline([("prepare", encoding), ("model", model)]).fit(X, y)


def _choose_rounds(model: BoostedTrees, X: Any, y: Any, order: Array) -> None:
    """Stop early on a part of the training rows, so that the rows that test stay unseen."""
    watched = order > np.quantile(order, 1 - _WATCHED_SHARE)
    if watched.sum() >= _FEWEST_WATCHED and pd.Series(y[~watched]).nunique() > 1:
        model.fit(X[~watched], y[~watched], watch=(X[watched], y[watched]))
        model.set_params(n_estimators=model.n_rounds_)


def takes_sparse(model: Any) -> bool:
    return hasattr(model, "__sklearn_tags__") and get_tags(model).input_tags.sparse


def _encoding(X: pd.DataFrame, sparse: bool) -> ColumnTransformer:
    """Only free text makes the result sparse, and only if `sparse` allows it."""
    labelled = label_columns(X)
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


def with_text(encoder: CodeEncoder, X: pd.DataFrame, *, sparse: bool = False) -> Any:
    """The encoder, followed by the terms of any free text."""
    if not (texts := text_columns(X)):
        return encoder
    steps = [("table", encoder, list(X.columns.drop(texts))), *text_encoders(X, sparse=sparse)]
    return ColumnTransformer(steps, sparse_threshold=0.3 if sparse else 0)


def _offers(method: str) -> Any:
    def check(self: RecipeEstimator) -> bool:
        return hasattr(self.recipe.estimator(*self.recipe.read(self.params or {})), method)

    return available_if(check)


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
