"""What a worker does: it fits one candidate fold by fold, on folds that it prepares once."""

from __future__ import annotations

import math
import pickle
import time
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import minimize_scalar
from sklearn.neural_network import MLPClassifier, MLPRegressor
from threadpoolctl import threadpool_limits

from woatune.arrays import Array

from ...estimators.blend import Part, calibrated
from ...estimators.boosting import BoostedTrees, Rows
from ...estimators.encoding import CodeEncoder, DenseEncoder, label_columns
from ..dataset import Dataset
from ..folds import Folds
from ..recipe import Recipe, takes_sparse, with_text
from ..text import text_columns
from .epochs import MAX_EPOCHS, fit_by_epochs
from .judge import Judge
from .portfolio import LOG_TARGET, NUMBER_BINS
from .splits import sample
from .standings import Fitted

ALL_FOLDS = -1
"""In the place of a fold: every row of the search."""

_CACHE_BYTES = 600e6
_STEADY_ROWS = 2000  # from which one fold alone tells when to stop
_BYTES_AN_OBJECT = 60_000  # take as long to save as one of scikit-learn's estimators


@dataclass(frozen=True)
class _Prepared:
    name: str
    encoding: Any
    train: Rows
    test: Rows | None
    holdout: Any

    @property
    def n_bytes(self) -> int:
        X = self.train[0]
        return int(X.data.nbytes * 2 if sparse.issparse(X) else X.nbytes)


@dataclass
class _Fit:
    rows: _Prepared
    part: Part
    epochs: int
    started: float
    output: Any = None


class Fitter:
    """`limits` bound a regressor's predictions."""

    def __init__(
        self,
        dataset: Dataset,
        recipe: Recipe,
        folds: Folds,
        judge: Judge,
        limits: tuple[float, float],
        n_threads: int,
    ) -> None:
        self._X, self._recipe, self._folds, self._judge = dataset.X, recipe, folds, judge
        self._limits, self._n_threads = limits, n_threads
        # Short strings of one width sort far faster than objects.
        self._y = judge.y.astype(str) if judge.y.dtype == object else judge.y
        self._cache: dict[str, _Prepared] = {}
        self._fits: list[_Fit] = []

    def fit(
        self, point: dict[str, Any], fold: int, n_rows: int, seconds: float
    ) -> tuple[Array, float]:
        """Fit on about `n_rows`. Returns the predictions for the folds so far, and the seconds."""
        if not self._cache:
            threadpool_limits(self._n_threads)
        del self._fits[fold:]
        fit = self._fit(point, fold, n_rows, seconds)
        self._predict(fit)
        self._fits.append(fit)
        return self._calibrate()[1], max(time.monotonic() - fit.started, 1e-3)

    def finish(self, refit: tuple[dict[str, Any], int, float] | None) -> Fitted:
        """The models of the folds, or else one that is fitted on them all with `refit`."""
        self._agree_on_rounds()
        factor, predictions = self._calibrate()
        fits = self._fits
        if refit is not None:
            point, n_rows, seconds = refit
            fits = [self._fit(point, ALL_FOLDS, n_rows, seconds, like=fits[0])]
        holdout = predictions[:0]
        if len(self._folds.holdout_rows):
            outputs = (fit.part.output(fit.rows.holdout, self._judge.classes) for fit in fits)
            holdout = np.mean([calibrated(each, factor, self._limits) for each in outputs], axis=0)
        parts = {fit.rows.name: fit.part for fit in fits}
        n_objects = sum(1 + len(getattr(part.model, "estimators_", ())) for part in parts.values())
        return Fitted(
            factor=factor,
            parts=parts,
            preparations={fit.rows.name: fit.rows.encoding for fit in fits},
            predictions=predictions,
            holdout=holdout,
            size=len(pickle.dumps(parts)) + _BYTES_AN_OBJECT * n_objects,
        )

    def _fit(
        self, point: dict[str, Any], fold: int, n_rows: int, seconds: float, like: Any = None
    ) -> _Fit:
        """Without rows to watch, it trains for as long as `like` did."""
        family, params = self._recipe.read(point)
        is_log, n_bins = params.pop(LOG_TARGET, False), params.pop(NUMBER_BINS, None)
        model = self._recipe.estimator(family, params)
        asked = time.monotonic()
        rows, started = self._prepare(model, fold, n_rows, n_bins), time.monotonic()
        seconds = max(seconds - (started - asked), seconds / 2)
        part, (X, y), watch = Part(model, is_log=is_log), rows.train, rows.test
        if self._judge.classes is None:
            if self._recipe.presets[family].scales_target:
                learnt = _learnt(part, y)
                part.shift, part.scale = float(learnt.mean()), float(learnt.std()) or 1.0
                if params.get("objective") == "tweedie":  # which needs a target above zero
                    part.shift, part.scale = 0.0, part.shift or 1.0
            y, watch = _learnt(part, y), watch and (watch[0], _learnt(part, watch[1]))
        epochs = like.epochs if like else MAX_EPOCHS
        if isinstance(model, BoostedTrees):
            model.set_params(n_categorical=len(label_columns(self._X)))
            if like:
                model.set_params(n_estimators=like.part.model.n_rounds_)
            model.fit(X, y, watch=watch, seconds=seconds)
        elif _trains_by_epochs(model):
            epochs = fit_by_epochs(model, (X, y), watch, epochs, seconds)
        else:
            model.fit(X, y)
        return _Fit(rows, part, epochs, started)

    def _prepare(self, model: Any, fold: int, n_rows: int, n_bins: int | None) -> _Prepared:
        train, test = (
            (self._folds.search_rows, None) if fold == ALL_FOLDS else self._folds.splits[fold]
        )
        is_native = isinstance(model, BoostedTrees)
        may_be_sparse = takes_sparse(model) and bool(text_columns(self._X))
        kind, encoder = (
            ("codes", CodeEncoder()) if is_native else (f"{n_bins} bins", DenseEncoder(n_bins))
        )
        name = f"{kind}{', sparse' * may_be_sparse}, fold {fold}, {min(n_rows, len(train))} rows"
        if name not in self._cache:
            while sum(each.n_bytes for each in self._cache.values()) > _CACHE_BYTES:
                del self._cache[next(iter(self._cache))]
            train = sample(train, n_rows, self._recipe.row_order, self._judge.codes)
            X, held = self._X, self._folds.holdout_rows
            encoding = with_text(encoder, X, sparse=may_be_sparse)
            self._cache[name] = _Prepared(
                name,
                encoding,
                (encoding.fit_transform(X.iloc[train]), self._y[train]),
                None if test is None else (encoding.transform(X.iloc[test]), self._y[test]),
                encoding.transform(X.iloc[held]) if len(held) else None,
            )
        return self._cache[name]

    def _predict(self, fit: _Fit) -> None:
        assert fit.rows.test is not None
        fit.output = fit.part.output(fit.rows.test[0], self._judge.classes)

    def _agree_on_rounds(self) -> None:
        """A small fold's own best round is mostly luck, which would also flatter its score."""
        models = [fit.part.model for fit in self._fits]
        if isinstance(models[0], BoostedTrees) and len(self._fits[0].output) < _STEADY_ROWS:
            most = max(len(model.losses_) for model in models)
            curves = [np.pad(m.losses_, (0, most - len(m.losses_)), "edge") for m in models]
            rounds = int(np.argmin(np.mean(curves, axis=0))) + 1
            for fit, model in zip(self._fits, models, strict=True):
                if model.n_rounds_ != min(rounds, len(model.losses_)):
                    model.keep_rounds(rounds)
                    self._predict(fit)

    def _calibrate(self) -> tuple[float, Array]:
        """One factor: it sharpens or softens probabilities, or undoes the bias of a logarithm."""
        output, judge = np.concatenate([fit.output for fit in self._fits]), self._judge

        def loss(log_factor: float) -> float:
            predictions = calibrated(output[:20_000], math.exp(log_factor), self._limits)
            # The pull towards 1 matters where a few rows are all classified correctly.
            pull = log_factor**2 / len(predictions) if output.ndim > 1 else 0
            return float(judge.losses(judge.essence(predictions)).mean() + pull)

        factor = 1.0
        if output.ndim > 1 or self._fits[0].part.is_log:
            found = minimize_scalar(loss, bounds=(-1.5, 2.5), options={"xatol": 1e-3})
            factor = math.exp(found.x)
        return factor, calibrated(output, factor, self._limits)


def stops_on_time(estimator: type) -> bool:
    """Whether a fit can be cut short and still give a model."""
    return issubclass(estimator, BoostedTrees | MLPRegressor | MLPClassifier)


def _learnt(part: Part, y: Array) -> Array:
    return ((np.log(y) if part.is_log else y) - part.shift) / part.scale


def _trains_by_epochs(model: Any) -> bool:
    is_mlp = type(model) in (MLPRegressor, MLPClassifier)
    return is_mlp and model.solver != "lbfgs" and not model.early_stopping
