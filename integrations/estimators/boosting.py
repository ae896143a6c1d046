"""LightGBM and XGBoost as scikit-learn estimators that stop early, on time, and store as text.

The libraries' own estimators can do neither of the last two. Saved models name these classes, so
they must stay in this module.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .encoding import center_and_scale, squash

Rows = tuple[Any, Any]
"""Features and their target."""


class BoostedTrees(BaseEstimator, ABC):
    """The first `n_categorical` columns hold the codes of labels. Any column may have gaps.

    `options` are the library's own parameters.
    """

    def __init__(
        self,
        n_estimators: int = 100,
        n_categorical: int = 0,
        random_state: int | None = None,
        **options: Any,
    ) -> None:
        self.n_estimators, self.n_categorical = n_estimators, n_categorical
        self.random_state, self.options = random_state, options

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {**super().get_params(deep), **self.options}

    def set_params(self, **params: Any) -> Self:
        own = super().get_params(deep=False)
        for name in params.keys() & own:
            setattr(self, name, params[name])
        self.options = self.options | {name: params[name] for name in params if name not in own}
        return self

    def fit(self, X: Any, y: Any, *, watch: Rows | None = None, seconds: float = math.inf) -> Self:
        """Stop after `seconds`, or once the loss on `watch` has stopped falling."""
        deadline = time.monotonic() + seconds
        if isinstance(self, ClassifierMixin):
            self.classes_, y = np.unique(y, return_inverse=True)
            if watch is not None:
                known = np.isin(watch[1], self.classes_)
                watch = watch[0][known], np.searchsorted(self.classes_, watch[1][known])
        self.n_features_in_ = X.shape[1]
        patience = 10 + 2 / self.options.get("learning_rate", 0.1)
        losses, best = [], 0
        for done, loss in enumerate(self._boost((X, y), watch)):
            losses.append(loss)
            if watch is None or loss < losses[best]:
                best = done
            if done + 1 >= self.n_estimators or done - best > patience:
                break
            if time.monotonic() > deadline:
                break
        self.losses_, self.n_rounds_ = np.array(losses), best + 1
        return self

    def __getstate__(self) -> dict[str, Any]:
        """Only the first `n_rounds_` rounds are kept."""
        if "_booster" in vars(self) and "text_" not in vars(self):
            self.text_ = self._to_text()
        return {name: each for name, each in super().__getstate__().items() if name != "_booster"}

    def keep_rounds(self, n_rounds: int) -> None:
        """Use more or fewer of the rounds that `fit` has just run."""
        self.n_rounds_ = min(n_rounds, len(self.losses_))
        self._hold(self._booster)

    @property
    def booster_(self) -> Any:
        """The library's own model."""
        if "_booster" not in vars(self):
            self._booster = self._from_text(self.text_)
        return self._booster

    @property
    def _n_classes(self) -> int:
        return len(getattr(self, "classes_", ()))

    def _hold(self, booster: Any) -> Any:
        self.__dict__.pop("text_", None)
        self._booster = booster
        return booster

    @abstractmethod
    def _boost(self, train: Rows, watch: Rows | None) -> Iterator[float]:
        """Add round after round, and yield the loss on `watch` after each."""

    @abstractmethod
    def _output(self, X: Any) -> Any: ...

    @abstractmethod
    def _to_text(self) -> bytes: ...

    @abstractmethod
    def _from_text(self, text: bytes) -> Any: ...


class _LightGBM(BoostedTrees):
    requirements = ("lightgbm",)

    def _boost(self, train: Rows, watch: Rows | None) -> Iterator[float]:
        import lightgbm

        params: dict[str, Any] = {
            "objective": {0: "l2", 2: "binary"}.get(self._n_classes, "multiclass"),
            "num_class": self._n_classes if self._n_classes > 2 else 1,
            "seed": (self.random_state or 0) % 2**31,
            "bagging_freq": 1,  # or a share of rows would be ignored
            "deterministic": True,
            "force_col_wise": True,  # left open, the layout is chosen by a timing
            "feature_pre_filter": False,  # which fails on a table too small for any split
            "verbosity": -1,
        } | self.options
        self.scales_: Any = None
        if params.get("linear_tree"):
            numbers = train[0][:: max(len(train[0]) // 100_000, 1), self.n_categorical :]
            self.scales_ = center_and_scale(numbers)
        labelled = list(range(self.n_categorical))
        rows = lightgbm.Dataset(
            self._input(train[0]), train[1], categorical_feature=labelled, params=params
        )
        booster = self._hold(lightgbm.Booster(params, rows))
        if watch is not None:
            booster.add_valid(
                rows.create_valid(self._input(watch[0]), watch[1], params=params), "watch"
            )
        try:
            while True:
                booster.update()
                if watch is None:
                    yield math.nan
                else:
                    _, _, value, higher_is_better = booster.eval_valid()[0][:4]
                    yield -value if higher_is_better else value
        finally:
            booster.free_dataset()

    def _input(self, X: Any) -> Any:
        """The lines in linear leaves need columns of one scale, and would follow an outlier far."""
        if self.scales_ is None:
            return X
        codes, numbers = np.hsplit(X, [self.n_categorical])
        return np.hstack([codes, squash((numbers - self.scales_[0]) / self.scales_[1])])

    def _output(self, X: Any) -> Any:
        return self.booster_.predict(self._input(X), num_iteration=self.n_rounds_)

    def _to_text(self) -> bytes:
        return str(self._booster.model_to_string(num_iteration=self.n_rounds_)).encode()

    def _from_text(self, text: bytes) -> Any:
        import lightgbm

        return lightgbm.Booster(model_str=text.decode())


class _XGBoost(BoostedTrees):
    requirements = ("xgboost",)

    def _boost(self, train: Rows, watch: Rows | None) -> Iterator[float]:
        import xgboost

        params: dict[str, Any] = {"seed": self.random_state or 0, "verbosity": 0}
        if self._n_classes == 2:
            params["objective"] = "binary:logistic"
        elif self._n_classes:
            params |= {"objective": "multi:softprob", "num_class": self._n_classes}
        matrices = [self._matrix(*rows) for rows in (train, watch) if rows is not None]
        booster = self._hold(xgboost.Booster(params | self.options, matrices))
        for done in range(self.n_estimators):
            booster.update(matrices[0], done)
            yield math.nan if watch is None else float(booster.eval(matrices[1]).split(":")[-1])

    def _matrix(self, X: Any, y: Any = None) -> Any:
        import xgboost

        kinds = ["c" if i < self.n_categorical else "q" for i in range(X.shape[1])]
        return xgboost.DMatrix(X, y, feature_types=kinds, enable_categorical=True)

    def _output(self, X: Any) -> Any:
        rounds = 0, self.n_rounds_
        return self.booster_.predict(self._matrix(X), iteration_range=rounds).astype(float)

    def _to_text(self) -> bytes:
        return bytes(self._booster[: self.n_rounds_].save_raw("json"))

    def _from_text(self, text: bytes) -> Any:
        import xgboost

        return xgboost.Booster(model_file=bytearray(text))


class _Regressor(RegressorMixin, BoostedTrees):
    def predict(self, X: Any) -> Any:
        return self._output(X)


class _Classifier(ClassifierMixin, BoostedTrees):
    def predict_proba(self, X: Any) -> Any:
        chances = self._output(X)
        return np.column_stack([1 - chances, chances]) if chances.ndim == 1 else chances

    def predict(self, X: Any) -> Any:
        return self.classes_[self.predict_proba(X).argmax(axis=1)]


class LightGBMRegressor(_Regressor, _LightGBM):
    pass


class LightGBMClassifier(_Classifier, _LightGBM):
    pass


class XGBoostRegressor(_Regressor, _XGBoost):
    pass


class XGBoostClassifier(_Classifier, _XGBoost):
    pass
