"""Models of earlier searches, each trusted as far as it predicts the order of the new trials.

The idea is that of Feurer and others (arXiv 1802.02219).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from ..arrays import Array, Indices
from ..earlier import EarlierSearch
from ..history import COMPLETE, PENDING, History
from .kernel import features, fit_kernel, prior_kernel
from .process import GaussianProcess
from .threads import single_threaded
from .warp import LossWarp

_MOST_FITTED, _MOST_HEEDED = 10, 5


class _Source:
    """A process over the parameters that the earlier search varied."""

    def __init__(self, points: Array, losses: Array, categorical: Array, fit: bool) -> None:
        self.points = points[np.argsort(losses, kind="stable")]
        self._columns = ~np.isnan(points).all(axis=0)
        self._categorical = categorical[self._columns]
        x = features(points[:, self._columns], self._categorical).clip(-1, 2)
        y = LossWarp(losses).values
        kernel = (
            fit_kernel(x, y, self._categorical, True) if fit else prior_kernel(self._categorical)
        )
        # A search crowds its good region, so what it did not try is likely worse than its mean.
        self._level = float(np.quantile(y, 0.75))
        self._process = GaussianProcess(kernel, x, y - self._level, x[:0])

    def predict(self, x: Array) -> Array:
        return self._process.mean(x[:, self._columns]) + self._level


class EarlierModels:
    def __init__(self, history: History, searches: Sequence[EarlierSearch]) -> None:
        self._history, self._searches = history, searches
        self._categorical = history.space.categorical
        self._predicted: dict[bytes, Array] = {}

    @cached_property
    def _sources(self) -> list[_Source]:
        fit, sources = len(self._searches) <= _MOST_FITTED, []
        for search in self._searches:
            points = search.points_in(self._history.space)
            if not np.isnan(points).all():
                sources.append(_Source(points, np.array(search.losses), self._categorical, fit))
        return sources

    @cached_property
    def _favourites(self) -> tuple[Array, Array]:
        """The sources' best points, moved into the space, and how each source rates them."""
        each = max(60 // len(self._sources), 1)
        points = np.vstack([source.points[: min(each, 10)] for source in self._sources]).clip(0, 1)
        x = features(points, self._categorical)
        return points, np.array([source.predict(x) for source in self._sources])

    def start(self, place: int) -> Array | None:
        """The favourite that best covers the sources which no trial has satisfied yet.

        A parameter that its source did not have is NaN.
        """
        if place >= min(len(self._searches), 4):
            return None
        history = self._history
        with single_threaded():
            if not self._sources:
                return None
            points, ratings = self._favourites
            tried = np.flatnonzero(history.status >= PENDING)
            complete = np.flatnonzero(history.status == COMPLETE)
            trust = self._trust(self._at(complete), history.fitness[complete])
            covered = self._at(tried).min(axis=1, initial=math.inf)
        if len(self._sources) == 1:
            return np.asarray(points[0])
        c = 1.0
        gains = trust @ (c * np.minimum(ratings, covered[:, None]) + (1.001 - c) * ratings)
        for row in tried:
            gains[~(np.abs(points - history.points[row]) > 1e-6).any(axis=1)] = np.inf
        return np.asarray(points[gains.argmin()])

    def elite(self, rows: Indices, losses: Array) -> Array:
        points, ratings = self._favourites
        return points[np.argsort(self._trust(self._at(rows), losses) @ ratings)[:3]]

    def advice(self, rows: Indices, losses: Array) -> tuple[Callable[[Array], Array], float] | None:
        """What the trusted sources predict, centred on these trials, and how far it has held."""
        if not self._sources:
            return None
        predictions = self._at(rows)
        trust = self._trust(predictions, losses)
        heeded = np.argsort(-trust, kind="stable")[:_MOST_HEEDED]
        heeded = heeded[trust[heeded] > 0.05 * trust.max()]
        weights = trust[heeded] / trust[heeded].sum()
        mixed = weights @ predictions[heeded]
        centre, scale = mixed.mean(), max(mixed.std(), 0.5)

        def predict(x: Array) -> Array:
            pairs = zip(weights, heeded, strict=True)
            return (sum(w * self._sources[i].predict(x) for w, i in pairs) - centre) / scale

        n, n0 = len(rows), 3
        agreement = float(_agreement(mixed[None], losses)[0])
        return predict, max((n * agreement + n0 * 0.8) / (n + n0), 0)

    def _at(self, rows: Indices) -> Array:
        """By source and trial. Each trial is put to the sources once."""
        x = features(self._history.points[rows], self._categorical)
        keys = [point.tobytes() for point in x]
        for key, point in zip(keys, x, strict=True):
            if key not in self._predicted:
                self._predicted[key] = np.array([s.predict(point[None])[0] for s in self._sources])
        return np.reshape([self._predicted[key] for key in keys], (-1, len(self._sources))).T

    def _trust(self, predictions: Array, losses: Array) -> Array:
        """Shares that sum to 1: equal at first, and ever more decided as trials come in."""
        logs = 1.0 * len(losses) ** 0.75 * _agreement(predictions, losses)
        weights: Array = np.exp(logs - logs.max())
        return weights / weights.sum()


def _agreement(predictions: Array, losses: Array) -> Array:
    """The rank correlation of each row with the losses; zero where there is no order."""
    if len(losses) < 2:
        return np.zeros(len(predictions))
    ranks = rankdata(np.vstack([losses, predictions]), axis=1) - (len(losses) + 1) / 2
    norms = np.linalg.norm(ranks, axis=1)
    return np.asarray(ranks[1:] @ ranks[0] / np.maximum(norms[1:] * norms[0], 1e-12))


def rankdata(a, axis):
    return a.argsort(axis=axis, kind="stable").argsort(axis=axis) + 1.0
