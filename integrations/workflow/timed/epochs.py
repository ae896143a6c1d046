"""Trains scikit-learn's MLP epoch by epoch, so that it stops on our rows and on time."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from sklearn.base import is_classifier

from ..recipe import WeightedRows, weighted

MAX_EPOCHS = 150
_PATIENCE, _LEAST_GAIN = 8, 5e-4
_NEWEST_SHARE = 0.15


def fit_by_epochs(
    model: Any, train: WeightedRows, watch: WeightedRows | None, epochs: int, seconds: float
) -> int:
    """Returns the number of epochs that were best.

    The weights that stay are a running mean over epochs, which is steadier than the last ones.
    """
    deadline, (X, y, row_weights) = time.monotonic() + seconds, train
    rng = np.random.RandomState(
        np.random.SeedSequence([model.random_state, len(y)]).generate_state(1)
    )
    # Its own shuffling costs more than the arithmetic of a batch.
    model.set_params(random_state=rng, shuffle=False)
    if model.batch_size == "auto":
        model.set_params(batch_size=min(max(len(y) // 16, 32), 256))
    first = {"classes": np.unique(y)} if is_classifier(model) else {}
    X, y = X.astype(np.float32, copy=False), y if first else y.astype(np.float32)
    mean: list[Any] = []
    best_loss, best_epoch, best_weights = math.inf, 0, mean
    for epoch in range(1, epochs + 1):
        order = rng.permutation(len(y))
        more = weighted(None if row_weights is None else row_weights[order])
        model.partial_fit(X[order], y[order], **more, **(first if epoch == 1 else {}))
        live, share = model.coefs_ + model.intercepts_, max(epoch**-0.7, _NEWEST_SHARE)
        for weights in live:  # unused weights decay into subnormal numbers, which are very slow
            weights[np.abs(weights) < 1e-12] = 0
        mean = [old + share * (new - old) for old, new in zip(mean or live, live, strict=True)]
        _set_weights(model, mean)
        loss = math.nan if watch is None else _loss(model, *watch)
        _set_weights(model, live)
        if not loss >= best_loss * (1 - _LEAST_GAIN):
            best_loss, best_epoch, best_weights = loss, epoch, mean
        if epoch - best_epoch >= _PATIENCE or time.monotonic() > deadline:
            break
    _set_weights(model, best_weights)
    return best_epoch


def _set_weights(model: Any, weights: list[Any]) -> None:
    half = len(weights) // 2
    model.coefs_, model.intercepts_ = weights[:half], weights[half:]


def _loss(model: Any, X: Any, y: Any, weights: Any) -> float:
    if not is_classifier(model):
        return float(np.average((model.predict(X) - y) ** 2, weights=weights))
    chances = (model.predict_proba(X) * (y[:, None] == model.classes_)).sum(axis=1)
    return float(np.average(-np.log(chances + 1e-7), weights=weights))
