"""The folds that a table's size calls for under a time budget."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from woatune.arrays import Array

from .dataset import Dataset
from .folds import Folds, make_folds, method_of
from .settings import DEFAULT_FOLDS, SearchSettings

_LARGE_TABLE, _ENOUGH_TO_VALIDATE = 15_000, 25_000
_FEW_PLACES = 200  # groups or times, which cannot be cut into thin slices
_MANY_FOLDS = 10


def folds_for_budget(dataset: Dataset, settings: SearchSettings, order: Array) -> Folds:
    """A search may use only the first few. Under time order, those are the latest."""
    is_large = len(order) >= _LARGE_TABLE and len(np.unique(order)) > _FEW_PLACES
    if (
        settings.n_folds is None
        and is_large
        and (folds := _slices(dataset, settings.holdout, order))
    ):
        return folds
    folds = make_folds(
        dataset, settings.n_folds or _n_folds(dataset), settings.holdout, settings.seed
    )
    if dataset.times is not None:
        folds.splits.reverse()
    return folds


def _n_folds(dataset: Dataset) -> int:
    """The folds' models are the final ones, and gain from nine tenths of the rows over four fifths.

    Under time order they are not, and a tenth of few rows, groups or members tells too little.
    """
    is_thin = (
        len(dataset.y) < 20 * _MANY_FOLDS
        or (dataset.groups is not None and dataset.groups.nunique() < 5 * _MANY_FOLDS)
        or (dataset.task == "classification" and dataset.y.value_counts().min() < 2 * _MANY_FOLDS)
    )
    return DEFAULT_FOLDS if is_thin or dataset.times is not None else _MANY_FOLDS


def _slices(dataset: Dataset, holdout: float, order: Array) -> Folds | None:
    """Folds that test on a tenth of the rows or less, cut in a fraction of a splitter's time."""
    share = min(0.1, _ENOUGH_TO_VALIDATE / len(order))
    if dataset.task == "classification":  # some scores need every class in every fold
        share = max(share, 2 / dataset.y.value_counts().min())
    if share > 0.1:
        return None
    tops = (1 - holdout) * (1 - share * np.arange(DEFAULT_FOLDS + 1))
    edges = np.quantile(order, tops, method="lower")
    searched, splits = order <= edges[0], []
    for top, bottom in pairwise(edges):
        tested = (order > bottom) & (order <= top)
        trained = searched & ~tested if dataset.times is None else order <= bottom
        if not share / 4 < tested.mean() < 4 * share:  # one group or time holds much of the table
            return None
        splits.append((np.flatnonzero(trained), np.flatnonzero(tested)))
    return Folds(np.flatnonzero(searched), np.flatnonzero(~searched), splits, method_of(dataset))
