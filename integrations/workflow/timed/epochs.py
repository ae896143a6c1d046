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
_KEPT_EVERY = 1.25  # times the epochs so far; all epochs' weights would fill the memory


class Epochs:
    """The course of one training, with a booster's `losses_`, `n_rounds_` and `keep_rounds`.

    The weights that stay are a running mean over epochs, which is steadier than the last ones.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._kept: dict[int, list[Any]] = {}
        self.losses_: list[float] = []
        self.n_rounds_ = 0

    def fit(
        self, train: WeightedRows, watch: WeightedRows | None, epochs: int, seconds: float
    ) -> None:
        deadline, model, (X, y, weights) = time.monotonic() + seconds, self._model, train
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
        best_loss, best_epoch = math.inf, 0
        for epoch in range(1, epochs + 1):
            order = rng.permutation(len(y))
            more = weighted(None if weights is None else weights[order])
            model.partial_fit(X[order], y[order], **more, **(first if epoch == 1 else {}))
            live, share = model.coefs_ + model.intercepts_, max(epoch**-0.7, _NEWEST_SHARE)
            for each in live:  # unused weights decay into subnormal numbers, which are very slow
                each[np.abs(each) < 1e-12] = 0
            mean = [old + share * (new - old) for old, new in zip(mean or live, live, strict=True)]
            self._set_weights(mean)
            self.losses_.append(loss := math.nan if watch is None else _loss(model, *watch))
            self._set_weights(live)
            if epoch >= _KEPT_EVERY * max(self._kept, default=0):
                self._kept[epoch] = mean
            if not loss >= best_loss * (1 - _LEAST_GAIN):
                best_loss, best_epoch = loss, epoch
            if epoch - best_epoch >= _PATIENCE or time.monotonic() > deadline:
                break
        self._kept[len(self.losses_)] = mean
        self.keep_rounds(best_epoch)

    def keep_rounds(self, n_rounds: int) -> None:
        """Give the model the kept weights that are nearest to this epoch."""
        self.n_rounds_ = min(self._kept, key=lambda epoch: abs(epoch - n_rounds))
        self._set_weights(self._kept[self.n_rounds_])

    def _set_weights(self, weights: list[Any]) -> None:
        half = len(weights) // 2
        self._model.coefs_, self._model.intercepts_ = weights[:half], weights[half:]


def _loss(model: Any, X: Any, y: Any, weights: Any) -> float:
    if not is_classifier(model):
        return float(np.average((model.predict(X) - y) ** 2, weights=weights))
    chances = (model.predict_proba(X) * (y[:, None] == model.classes_)).sum(axis=1)
    return float(np.average(-np.log(chances + 1e-7), weights=weights))
