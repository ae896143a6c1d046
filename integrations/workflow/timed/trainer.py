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
from sklearn.pipeline import Pipeline
from threadpoolctl import threadpool_limits

from woatune.arrays import Array, Indices

from ...estimators.blend import Part, calibrated
from ...estimators.boosting import BoostedTrees
from ...estimators.encoding import CodeEncoder, DenseEncoder, label_columns
from ..fold_scorer import FoldScorer
from ..recipe import Recipe, WeightedRows, set_aside, takes_sparse, weighted, with_text
from ..text import text_columns
from ..timed_presets import LOG_TARGET, NUMBER_BINS
from .epochs import MAX_EPOCHS, fit_by_epochs
from .losses import RowLosses
from .pool import Fitted
from .sizes import sample

ALL_FOLDS = -1
"""In the place of a fold: every row of the search."""

_CACHE_BYTES = 600e6
_BYTES_AN_OBJECT = 60_000  # take as long to save as one of scikit-learn's estimators
_ENOUGH_TO_WATCH, _WATCHED_SHARES = 4000, (0.02, 0.1)
_FEW_TO_WATCH, _MOST_WATCHED = 25, 0.3  # rows, for which a small table gives up a larger share
_CALIBRATED_ROWS = 20_000
_LOG_FACTORS = (-1.5, 2.5)


@dataclass(frozen=True, kw_only=True)
class FitRequest:
    """A fit on about `n_rows`, which stops after `seconds` if it can.

    `is_alone` says that no other fold will follow, whose test rows could say when to stop.
    """

    point: dict[str, Any]
    repeat: int
    fold: int
    n_rows: int
    seconds: float
    is_alone: bool = False


@dataclass(frozen=True)
class _Prepared:
    name: str
    encoding: Any
    n_label_columns: int
    order: Array
    train: WeightedRows
    test: WeightedRows | None
    holdout: Any

    @property
    def n_bytes(self) -> int:
        X = self.train[0]
        return int(X.data.nbytes * 2 if sparse.issparse(X) else X.nbytes)


@dataclass
class _Fit:
    request: FitRequest
    rows: _Prepared
    part: Part
    epochs: int
    started: float
    output: Any = None


class Trainer:
    """`limits` bound a regressor's predictions."""

    def __init__(
        self, recipe: Recipe, scorer: FoldScorer, limits: tuple[float, float], n_threads: int
    ) -> None:
        self._recipe, self._scorer, self._limits, self._n_threads = (
            recipe,
            scorer,
            limits,
            n_threads,
        )
        self._dataset, self._classes = scorer.scoring.dataset, scorer.scoring.classes
        # Short strings of one width sort far faster than objects.
        y = scorer.scoring.y
        self._y = y.astype(str) if y.dtype == object else y
        self._cache: dict[str, _Prepared] = {}
        self._fits: list[_Fit] = []

    def warm_up(self) -> None:
        self._recipe.import_libraries()
        threadpool_limits(self._n_threads)

    def pause(self, seconds: float) -> None:
        """Keeps this worker, and the fits that it holds, for a candidate that must wait."""
        time.sleep(seconds)

    def fit(self, request: FitRequest) -> tuple[Array, float]:
        """Returns the predictions for the folds so far, and the seconds."""
        del self._fits[request.fold :]
        fit = self._fit(request)
        self._predict(fit)
        self._fits.append(fit)
        return self._calibrate()[1], max(time.monotonic() - fit.started, 1e-3)

    def finish(self, refit: FitRequest | None) -> Fitted:
        """The models of the folds, or else one that is fitted on them all with `refit`."""
        self._take_rounds_from_other_folds()
        factor, predictions = self._calibrate()
        fits = self._fits if refit is None else [self._fit(refit, like=self._fits[0])]
        holdout = predictions[:0]
        if len(self._scorer.folds.holdout_rows):
            outputs = (fit.part.output(fit.rows.holdout, self._classes) for fit in fits)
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
            n_rows=fits[0].request.n_rows,
        )

    def _fit(self, request: FitRequest, like: _Fit | None = None) -> _Fit:
        """Without rows to watch, it trains for as long as `like` did."""
        family, params = self._recipe.read(request.point)
        is_log, n_bins = params.pop(LOG_TARGET, False), params.pop(NUMBER_BINS, None)
        model, asked = self._recipe.estimator(family, params), time.monotonic()
        rows = self._prepare(model, request, n_bins, self._recipe.label_encoding(params))
        started = time.monotonic()
        seconds = max(request.seconds - (started - asked), request.seconds / 2)
        part, train, watch = Part(model, is_log=is_log), rows.train, rows.test
        is_boosted, has_epochs = isinstance(model, BoostedTrees), _trains_by_epochs(model)
        # A network's score swings so much by epoch that even other folds' choice would flatter it.
        if like is None and (has_epochs or (is_boosted and request.is_alone)):
            train, watch = self._with_a_slice_to_watch(rows, request.fold)
        if self._classes is None:
            if self._recipe.presets[family].scales_target:
                learnt = _learnt(part, train)[1]
                part.shift, part.scale = float(learnt.mean()), float(learnt.std()) or 1.0
                if params.get("objective") == "tweedie":  # which needs a target above zero
                    part.shift, part.scale = 0.0, part.shift or 1.0
            train, watch = _learnt(part, train), watch and _learnt(part, watch)
        epochs = MAX_EPOCHS if like is None else like.epochs
        if is_boosted:
            model.set_params(n_categorical=rows.n_label_columns)
            if like is not None:
                model.set_params(n_estimators=like.part.model.n_rounds_)
            model.fit(*train, watch=watch, seconds=seconds)
        elif has_epochs:
            epochs = fit_by_epochs(model, train, watch, epochs, seconds)
        else:
            model.fit(*train[:2], **weighted(train[2]))
        return _Fit(request, rows, part, epochs, started)

    def _with_a_slice_to_watch(self, rows: _Prepared, fold: int) -> tuple[WeightedRows, Any]:
        """The latest rows under time order. Else each fold takes others, so that all get learnt."""
        n_rows, order = len(rows.order), rows.order
        share = float(np.clip(_ENOUGH_TO_WATCH / n_rows, *_WATCHED_SHARES))
        share = max(share, min(_FEW_TO_WATCH / n_rows, _MOST_WATCHED))
        if self._dataset.times is None:
            order = (order - order.min() + fold * share * np.ptp(order)) % (np.ptp(order) + 1e-9)
        return set_aside(rows.train, order, share)

    def _prepare(
        self, model: Any, request: FitRequest, n_bins: int | None, label_encoding: str
    ) -> _Prepared:
        folds = self._scorer.of_repeat(request.repeat).folds
        train, test = [*folds.splits, (folds.search_rows, None)][request.fold]
        may_be_sparse = takes_sparse(model) and bool(text_columns(self._dataset.X))
        is_native = isinstance(model, BoostedTrees)
        kind = "codes" if is_native else f"{n_bins} bins"
        name = f"{kind}{', sparse' * may_be_sparse}, fold {request.fold}"
        name += f", {min(request.n_rows, len(train))} rows"
        name += f", {label_encoding} labels" * (label_encoding != "plain")
        name += f", repeat {request.repeat}" * bool(request.repeat)
        if name in self._cache:
            return self._cache[name]

        while sum(each.n_bytes for each in self._cache.values()) > _CACHE_BYTES:
            del self._cache[next(iter(self._cache))]
        dataset, order = self._dataset, self._recipe.row_order
        train = sample(train, request.n_rows, order, self._scorer.scoring.codes)
        first, X = self._recipe.encode_labels(label_encoding, dataset, train)
        encoding = with_text(
            CodeEncoder() if is_native else DenseEncoder(n_bins), X, sparse=may_be_sparse
        )
        trained = encoding.fit_transform(X), self._y[train], dataset.weights_of(train)
        encoding = Pipeline([*first, ("encode", encoding)]) if first else encoding

        def encoded(rows: Indices) -> WeightedRows:
            return encoding.transform(dataset.X.iloc[rows]), self._y[rows], dataset.weights_of(rows)

        tested = None if test is None else encoded(test)
        held = encoded(folds.holdout_rows)[0] if len(folds.holdout_rows) else None
        n_labelled = len(label_columns(X))
        self._cache[name] = _Prepared(
            name, encoding, n_labelled, order[train], trained, tested, held
        )
        return self._cache[name]

    def _predict(self, fit: _Fit) -> None:
        assert fit.rows.test is not None
        fit.output = fit.part.output(fit.rows.test[0], self._classes)

    def _take_rounds_from_other_folds(self) -> None:
        """A fold's own best round of boosting is partly luck, which would flatter its score."""
        if not isinstance(self._fits[0].part.model, BoostedTrees) or self._fits[0].request.is_alone:
            return
        curves = [fit.part.model.losses_ for fit in self._fits]
        most = max(map(len, curves))
        padded = np.array([np.pad(curve, (0, most - len(curve)), "edge") for curve in curves])
        for i, fit in enumerate(self._fits):
            # The latest among equals: a curve that time cut short is flat, and so is that of none.
            others = np.nansum(np.delete(padded, i, axis=0), axis=0)
            before = fit.part.model.n_rounds_
            fit.part.model.keep_rounds(most - int(others[::-1].argmin()))
            if fit.part.model.n_rounds_ != before:
                self._predict(fit)

    def _calibrate(self) -> tuple[float, Array]:
        """One factor: it sharpens or softens probabilities, or undoes the bias of a logarithm."""
        output = np.concatenate([fit.output for fit in self._fits])
        losses = RowLosses(self._scorer.of_repeat(self._fits[0].request.repeat))

        def loss(log_factor: float) -> float:
            predictions = calibrated(output[:_CALIBRATED_ROWS], math.exp(log_factor), self._limits)
            # The pull towards 1 matters where a few rows are all classified correctly.
            pull = log_factor**2 / len(predictions) if output.ndim > 1 else 0
            return float(losses.of(losses.essence(predictions)).mean() + pull)

        factor = 1.0
        if output.ndim > 1 or self._fits[0].part.is_log:
            found = minimize_scalar(loss, bounds=_LOG_FACTORS, options={"xatol": 1e-3})
            factor = math.exp(found.x)
        return factor, calibrated(output, factor, self._limits)


def stops_on_time(estimator: type) -> bool:
    """Whether a fit can be cut short and still give a model."""
    return issubclass(estimator, BoostedTrees | MLPRegressor | MLPClassifier)


def _learnt(part: Part, rows: WeightedRows) -> WeightedRows:
    X, y, weights = rows
    return X, ((np.log(y) if part.is_log else y) - part.shift) / part.scale, weights


def _trains_by_epochs(model: Any) -> bool:
    is_mlp = type(model) in (MLPRegressor, MLPClassifier)
    return is_mlp and model.solver != "lbfgs" and not model.early_stopping
