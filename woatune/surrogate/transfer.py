"""Models of earlier searches, each trusted as far as it predicts the order of the new trials.

The idea is that of Feurer and others (arXiv 1802.02219).
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from ..arrays import Array, Indices
from ..earlier import EarlierSearch
from ..history import COMPLETE, PENDING, Advice, History
from ..space import Space
from .kernel import Kernel, fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .threads import single_threaded
from .warp import LossWarp

# These keep a proposal fast, however many sources there are.
_MOST_FITTED, _MOST_FAVOURITES = 10, 60
_HEEDED_OF_FEW, _HEEDED_OF_MANY = 5, 2
_MOST_STARTS = 4
_FAVOURITES_EACH = 10

# A search crowds its good region, so what it did not try is likely worse than its mean.
_UNTRIED_QUANTILE = 0.75
# Warm trials are all good ones, and their small spread must not blow the advice up.
_LEAST_SPREAD = 0.5
# The sources start with the credit of this many trials, which they ranked with this correlation.
_CREDIT_TRIALS, _CREDIT_AGREEMENT = 3, 0.8
_HUNTED_FAVOURITES = 3  # from which whales start, besides the best trials
_TIE_BREAK = 1e-3  # among starts that add nothing to those tried, the best rated wins
_SAME_POSITION = 1e-6


class _Source:
    """A process over the parameters that the earlier search has too."""

    def __init__(self, space: Space, points: Array, losses: Array, fit: bool) -> None:
        self.points = points[np.argsort(losses, kind="stable")]
        self._columns = np.asarray(~np.isnan(points).all(axis=0))
        layout = Layout(compress(space.values(), self._columns))
        x, y = layout.features(points[:, self._columns]).clip(-1, 2), LossWarp(losses).values
        kernel = fit_kernel(x, y, layout) if fit else Kernel.typical(layout)
        self._level = float(np.quantile(y, _UNTRIED_QUANTILE))
        self._process = GaussianProcess(kernel, x, y - self._level, x[:0])

    def predict(self, x: Array) -> Array:
        return self._process.mean(x[:, self._columns]) + self._level


class EarlierModels:
    def __init__(self, history: History, searches: Sequence[EarlierSearch]) -> None:
        self._history, self._layout = history, Layout(history.space.values())
        placed = ((search.points_in(history.space), search.losses) for search in searches)
        self._known = [(points, losses) for points, losses in placed if not np.isnan(points).all()]
        self._predicted: dict[bytes, Array] = {}

    def __len__(self) -> int:
        return len(self._known)

    def start(self, place: int) -> Array | None:
        """The favourite that does most for the trusted sources which no trial has satisfied yet.

        A parameter that its source did not have is NaN. None once the surrogate should take over.
        """
        if place >= min(len(self), _MOST_STARTS):
            return None
        history = self._history
        if len(self) == 1:
            points, losses = self._known[0]
            return np.asarray(points[np.argmin(losses)].clip(0, 1))
        tried = np.flatnonzero(history.status >= PENDING)
        complete = np.flatnonzero(history.status == COMPLETE)
        with single_threaded():
            points, ratings = self._favourites
            trust = _trust(self._at(complete), history.fitness[complete])
            reached = self._at(tried).min(axis=1, initial=math.inf)
        losses = trust @ (np.minimum(ratings, reached[:, None]) + _TIE_BREAK * ratings)
        for row in tried:
            losses[~(np.abs(points - history.points[row]) > _SAME_POSITION).any(axis=1)] = np.inf
        return np.asarray(points[losses.argmin()])

    def advise(self, rows: Indices, losses: Array) -> tuple[Advice, Array]:
        """What the trusted sources predict, centred on these trials; and their best points."""
        predictions = self._at(rows)
        trust = _trust(predictions, losses)
        n_heeded = _HEEDED_OF_FEW if len(self) <= _MOST_FITTED else _HEEDED_OF_MANY
        heeded = np.argsort(-trust, kind="stable")[:n_heeded]
        weights = trust[heeded] / trust[heeded].sum()
        mixed = weights @ predictions[heeded]
        centre, scale = mixed.mean(), max(mixed.std(), _LEAST_SPREAD)

        def predict(x: Array) -> Array:
            each = np.array([self._sources[i].predict(x) for i in heeded])
            return np.asarray((weights @ each - centre) / scale)

        earned = len(rows) * _agreement(mixed[None], losses)[0]
        weight = (earned + _CREDIT_TRIALS * _CREDIT_AGREEMENT) / (len(rows) + _CREDIT_TRIALS)
        points, ratings = self._favourites
        favourites = points[np.argsort(trust @ ratings)[:_HUNTED_FAVOURITES]]
        return Advice(predict, max(weight, 0)), favourites

    @cached_property
    def _sources(self) -> list[_Source]:
        space, fit = self._history.space, len(self) <= _MOST_FITTED
        return [_Source(space, points, np.array(losses), fit) for points, losses in self._known]

    @cached_property
    def _favourites(self) -> tuple[Array, Array]:
        """The sources' best points, moved into the space, and how each source rates them."""
        each = min(max(_MOST_FAVOURITES // len(self), 1), _FAVOURITES_EACH)
        points = np.vstack([source.points[:each] for source in self._sources]).clip(0, 1)
        x = self._layout.features(points)
        return points, np.array([source.predict(x) for source in self._sources])

    def _at(self, rows: Indices) -> Array:
        """Predictions by source and trial. Each trial is put to the sources once."""
        x = self._layout.features(self._history.points[rows])
        keys = [point.tobytes() for point in x]
        for key, point in zip(keys, x, strict=True):
            if key not in self._predicted:
                self._predicted[key] = np.array([s.predict(point[None])[0] for s in self._sources])
        return np.reshape([self._predicted[key] for key in keys], (-1, len(self))).T


def _trust(predictions: Array, losses: Array) -> Array:
    """Shares that sum to 1: equal at first, and ever more decided as trials come in."""
    logs = len(losses) * _agreement(predictions, losses)
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())


def _agreement(predictions: Array, losses: Array) -> Array:
    """The rank correlation of each row with the losses. Equal losses share their rank."""
    ordered = np.sort(losses)
    actual = (
        ordered.searchsorted(losses) + ordered.searchsorted(losses, "right") - len(losses)
    ) / 2
    ranks = predictions.argsort(axis=1).argsort(axis=1) - (len(losses) - 1) / 2
    norms = np.linalg.norm(ranks, axis=1) * np.linalg.norm(actual)
    return np.asarray(ranks @ actual / np.maximum(norms, 1e-12))
