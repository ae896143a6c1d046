"""Turns a trial's parameters into a plain scikit-learn pipeline."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.impute import SimpleImputer
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import get_tags

from woatune.arrays import Array, Indices
from woatune.space import Categorical, Parameter

from ..estimators.boosting import BoostedTrees
from ..estimators.encoding import MAX_CATEGORIES, CodeEncoder, label_columns
from ..estimators.target_means import TargetMeans
from ..sklearn.presets import Preset, Task, why_unavailable
from .dataset import Dataset
from .many_labels import ENCODINGS, LABEL_ENCODING
from .text import text_columns, text_encoders

FAMILY = "model"
"""The parameter that picks a preset, when there are several."""

WeightedRows = tuple[Any, Any, Any]
"""Features, their target, and their weights or None."""

_WATCHED_SHARE, _FEWEST_WATCHED = 0.15, 20


def encoded_width(X: pd.DataFrame) -> int:
    return sum(min(c.nunique(), MAX_CATEGORIES) if c.dtype == object else 1 for _, c in X.items())


@dataclass(frozen=True)
class Recipe:
    """With several presets, a parameter is named after its own, as in "svr.C".

    `row_order` says which rows early stopping and target encoding set aside. A checkpoint has a
    fingerprint of the repr, which must therefore not change.
    """

    presets: Mapping[str, Preset]
    task: Task
    seed: int
    row_order: Array = field(repr=False, compare=False)
    many_labels: Sequence[str] = field(default=(), repr=False, compare=False)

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
        model.set_params(
            **preset.to_arguments({n: v for n, v in params.items() if n != LABEL_ENCODING})
        )
        return model

    def import_libraries(self) -> None:
        for family in self.presets:
            why_unavailable(family)

    def label_encoding(self, params: Mapping[str, Any]) -> str:
        return str(params.get(LABEL_ENCODING, ENCODINGS[0])) if self.many_labels else "plain"

    def encode_labels(
        self, encoding: str, dataset: Dataset, rows: Indices
    ) -> tuple[list[tuple[str, Any]], pd.DataFrame]:
        """The pipeline's first step, if one is needed, and these training rows as it gives them."""
        X = dataset.X.iloc[rows]
        if encoding == "plain":
            return [], X
        step = TargetMeans([*self.many_labels], encoding == "both", self.task == "classification")
        how = dataset.weights_of(rows), self.row_order[rows], dataset.times is not None
        return [("labels", step)], step.fit_transform(X, dataset.y.iloc[rows], *how)

    def fit(self, point: Mapping[str, Any], dataset: Dataset, rows: Indices) -> Pipeline:
        family, params = self.read(point)
        model, y, weights = (
            self.estimator(family, params),
            dataset.y.iloc[rows],
            dataset.weights_of(rows),
        )
        with warnings.catch_warnings(action="ignore"):  # poor candidates often fail to converge
            first, X = self.encode_labels(self.label_encoding(params), dataset, rows)
            if isinstance(model, BoostedTrees):
                encoding = with_text(CodeEncoder(), X)
                model.set_params(n_categorical=len(label_columns(X)))
                train = encoding.fit_transform(X), y.to_numpy(), weights
                if params:
                    _choose_rounds(model, train, self.row_order[rows])
            else:
                if self.presets[family].scales_target and self.task == "regression":
                    model = TransformedTargetRegressor(model, transformer=StandardScaler())
                encoding = _encoding(X, takes_sparse(model))
                train = encoding.fit_transform(X), y, weights
            model.fit(*train[:2], **weighted(weights))
        return Pipeline([*first, ("prepare", encoding), ("model", model)])


def weighted(weights: Any) -> dict[str, Any]:
    return {} if weights is None else {"sample_weight": weights}


def set_aside(rows: WeightedRows, order: Array, share: float) -> tuple[WeightedRows, Any]:
    """The rows to train on, and those to watch for early stopping: None if they would be few."""
    watched = order > np.quantile(order, 1 - share)
    if watched.sum() < _FEWEST_WATCHED or pd.Series(rows[1][~watched]).nunique() < 2:
        return rows, None

    def part(chosen: Any) -> WeightedRows:
        return rows[0][chosen], rows[1][chosen], None if rows[2] is None else rows[2][chosen]

    return part(~watched), part(watched)


def _choose_rounds(model: BoostedTrees, rows: WeightedRows, order: Array) -> None:
    """Stop early on a part of the training rows, so that the rows that test stay unseen."""
    (X, y, weights), watch = set_aside(rows, order, _WATCHED_SHARE)
    if watch is not None:
        model.fit(X, y, watch=watch, **weighted(weights))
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


class RecipeEstimator(BaseEstimator):
    """The form, and the name, under which checkpoints have a recipe's fingerprint."""

    def __init__(self, recipe: Recipe, params: dict[str, Any] | None = None) -> None:
        self.recipe, self.params = recipe, params
