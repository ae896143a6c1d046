"""LightGBM and XGBoost as scikit-learn estimators that stop early, on time, and store as text.

The libraries' own estimators can do neither of the last two. Saved models name these classes, so
they must stay in this module.
"""

from __future__ import annotations

import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin

from .booster_names import OTHER_NAMES_OF_ROUNDS, PATIENCE, ROUNDS, main_name, xgboost_objective
from .booster_units import target_unit
from .encoding import center_and_scale, squash

Rows = tuple[Any, ...]
"""Features, their target, and perhaps their weights."""

# Early stopping waits for this many rounds, and for as many more as add up to two full steps.
_LEAST_PATIENCE, _FULL_STEPS = 10, 2
_HIGHER_IS_BETTER = re.compile(r"(auc|aucpr|pre|map|ndcg|ams|interval-regression-accuracy)\b")
# These train alike, but the first of each pair gives no probabilities.
_WITH_PROBABILITIES = {"multi:softmax": "multi:softprob", "binary:logitraw": "binary:logistic"}


class BoostedTrees(BaseEstimator, ABC):
    """The first `n_categorical` columns hold the codes of labels. Any column may have gaps.

    `options` are the library's own parameters, in any of their spellings.
    """

    booster_library: ClassVar[str]
    # The library learns (y - shift) / scale. Models of earlier releases lack both.
    target_shift_, target_scale_ = 0.0, 1.0

    def __init__(
        self,
        n_estimators: int = 100,
        n_categorical: int = 0,
        random_state: int | None = None,
        **options: Any,
    ) -> None:
        self.n_estimators, self.n_categorical = n_estimators, n_categorical
        self.random_state, self.options = random_state, dict[str, Any]()
        self.set_params(**options)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {**super().get_params(deep), **self.options}

    def set_params(self, **params: Any) -> Self:
        own = super().get_params(deep=False)
        params = {ROUNDS if n in OTHER_NAMES_OF_ROUNDS else n: each for n, each in params.items()}
        for name in params.keys() & own:
            setattr(self, name, params[name])
        self.options = self.options | {name: params[name] for name in params if name not in own}
        return self

    def fit(
        self,
        X: Any,
        y: Any,
        sample_weight: Any = None,
        *,
        watch: Rows | None = None,
        seconds: float = math.inf,
    ) -> Self:
        """Stop after `seconds`, or once the score on `watch` has stopped improving."""
        deadline = time.monotonic() + seconds
        options = {main_name(self.booster_library, n): each for n, each in self.options.items()}
        patience = _patience(options.pop(PATIENCE, None), options.get("learning_rate", 0.1))
        self.n_features_in_ = X.shape[1]
        if isinstance(self, ClassifierMixin):
            self.classes_ = np.unique(y)
        else:
            self.target_shift_, self.target_scale_ = target_unit(y, options)
        train, watch = self._as_learnt(X, y, sample_weight), watch and self._as_learnt(*watch)
        if train is None:
            raise ValueError("There is no row with a weight above zero to learn from.")
        # Dropout changes earlier trees, so there is no going back to a better round.
        has_dropout = "dart" in (options.get("boosting"), options.get("booster"))
        has_dropout |= bool(options.get("rate_drop"))  # which is all that newer XGBoost asks for
        is_own_metric = bool(options.keys() & {"metric", "eval_metric"})
        losses, best, has_moved = [], 0, False
        for done, loss in enumerate(self._boost(options, train, watch)):
            losses.append(loss)
            # A score such as the error rate can stand still until the model has learnt enough.
            has_moved = has_moved or loss != losses[0] or not is_own_metric
            if loss < losses[best] or math.isnan(losses[best]) or has_dropout or not has_moved:
                best = done
            if done + 1 >= self.n_estimators or done - best > patience:
                break
            if time.monotonic() > deadline:
                break
        self.losses_, self.n_rounds_ = np.array(losses), best + 1
        return self

    def _as_learnt(self, X: Any, y: Any, weights: Any = None) -> Rows | None:
        """Features, target and weights for the library; None if no row counts."""
        y, weights = np.asarray(y), None if weights is None else np.asarray(weights, dtype=float)
        if isinstance(self, ClassifierMixin):
            if not (known := np.isin(y, self.classes_)).all():
                X, y, weights = X[known], y[known], None if weights is None else weights[known]
            y = np.searchsorted(self.classes_, y)
        else:
            y = (y.astype(float) - self.target_shift_) / self.target_scale_
        if not len(y) or (weights is not None and not weights.any()):
            return None
        # Penalties and the least weight of a leaf are meant for rows that weigh 1 on average.
        return X, y, None if weights is None else weights / weights.mean()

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
        """The library's own model. It predicts (y - `target_shift_`) / `target_scale_`."""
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
    def _boost(self, options: dict[str, Any], train: Rows, watch: Rows | None) -> Iterator[float]:
        """Add round after round, and yield the loss on `watch` after each, or NaN."""

    @abstractmethod
    def _output(self, X: Any) -> Any: ...

    @abstractmethod
    def _to_text(self) -> bytes: ...

    @abstractmethod
    def _from_text(self, text: bytes) -> Any: ...


def _patience(given: Any, learning_rate: float) -> float:
    """The most rounds without a gain to sit through. To both libraries, 0 means never."""
    if given is None or given is True:
        return _LEAST_PATIENCE + _FULL_STEPS / learning_rate
    return given - 1 if given > 0 else math.inf


class _LightGBM(BoostedTrees):
    booster_library, requirements = "lightgbm", ("lightgbm",)

    def _boost(self, options: dict[str, Any], train: Rows, watch: Rows | None) -> Iterator[float]:
        import lightgbm

        params: dict[str, Any] = {
            "objective": {0: "l2", 2: "binary"}.get(self._n_classes, "multiclass"),
            "num_class": self._n_classes if self._n_classes > 2 else 1,
            "seed": (self.random_state or 0) % 2**31,
            "bagging_freq": 1,  # or a share of rows would be ignored
            "deterministic": True,
            "force_col_wise": not options.get("force_row_wise"),  # or a timing would choose
            "feature_pre_filter": False,  # which fails on a table too small for any split
            "verbosity": -1,
        } | options
        self.scales_: Any = None
        if params.get("linear_tree"):
            numbers = train[0][:: max(len(train[0]) // 100_000, 1), self.n_categorical :]
            self.scales_ = center_and_scale(numbers)
        labelled = list(range(self.n_categorical))
        X, y, weights = train
        rows = lightgbm.Dataset(
            self._input(X), y, weight=weights, categorical_feature=labelled, params=params
        )
        booster = self._hold(lightgbm.Booster(params, rows))
        if watch is not None:
            X, y, weights = watch
            watched = rows.create_valid(self._input(X), y, weight=weights, params=params)
            booster.add_valid(watched, "watch")
        try:
            while True:
                booster.update()
                if watch is None or not (scores := booster.eval_valid()):
                    yield math.nan
                else:
                    _, _, value, higher_is_better = scores[0][:4]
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
    booster_library, requirements = "xgboost", ("xgboost",)

    def _boost(self, options: dict[str, Any], train: Rows, watch: Rows | None) -> Iterator[float]:
        import xgboost

        params: dict[str, Any] = {"seed": self.random_state or 0, "verbosity": 0}
        params |= xgboost_objective(self._n_classes) | options
        if params.get("objective") in _WITH_PROBABILITIES:
            params["objective"] = _WITH_PROBABILITIES[params["objective"]]
        matrices = [self._matrix(*rows) for rows in (train, watch) if rows is not None]
        booster = self._hold(xgboost.Booster(params, matrices))
        for done in range(self.n_estimators):
            booster.update(matrices[0], done)
            # Of several scores, the last counts, as in XGBoost's own early stopping.
            scores = re.findall(r"\teval-(\S+):(\S+)", booster.eval(matrices[1])) if watch else []
            name, value = scores[-1] if scores else ("", math.nan)
            yield -float(value) if _HIGHER_IS_BETTER.match(name) else float(value)

    def _matrix(self, X: Any, y: Any = None, weights: Any = None) -> Any:
        import xgboost

        kinds = ["c" if i < self.n_categorical else "q" for i in range(X.shape[1])]
        return xgboost.DMatrix(X, y, weight=weights, feature_types=kinds, enable_categorical=True)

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
        return self._output(X) * self.target_scale_ + self.target_shift_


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
