"""Splits rows into a holdout, and folds over the rest."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.model_selection import (
    GroupKFold,
    GroupShuffleSplit,
    KFold,
    StratifiedGroupKFold,
    StratifiedKFold,
    TimeSeriesSplit,
)

from woatune.arrays import Array, Indices

from .dataset import Dataset

Splits = list[tuple[Indices, Indices]]


@dataclass(frozen=True)
class Folds:
    """All are positions among the data set's rows. No fold touches the holdout.

    With `is_pooled`, the score is taken on all folds' predictions together.
    """

    search_rows: Indices
    holdout_rows: Indices
    splits: Splits
    method: str
    is_pooled: bool = False


def make_folds(dataset: Dataset, n_folds: int, holdout: float, seed: int) -> Folds:
    if dataset.times is not None:
        folds = Folds(*_by_time(dataset.times, n_folds, holdout), method_of(dataset))
    else:
        folds = _shuffled(dataset, n_folds, holdout, seed % 2**32)
    fewest = 2 if dataset.task == "regression" else 1  # R² needs two rows
    if min(len(test) for _, test in folds.splits) < fewest:
        raise ValueError(f"There are too few rows for {n_folds} folds. Lower --cv or --holdout.")
    if any(dataset.y.iloc[train].nunique() < 2 for train, _ in folds.splits):
        raise ValueError(
            "The target is the same in all training rows of one fold. Lower --cv, or check "
            "--group and --time-column."
        )
    return folds


def method_of(dataset: Dataset) -> str:
    if dataset.times is not None:
        return "time-ordered"
    if dataset.groups is not None:
        return "grouped"
    return "stratified" if dataset.task == "classification" else "shuffled"


def row_order(dataset: Dataset, seed: int) -> Array:
    """A number for each row, such that those above any threshold are a fair part to set aside.

    They are the latest rows, or whole groups, or else the same share of every class.
    """
    rng, n_rows = np.random.default_rng([seed, 1]), len(dataset.y)
    if dataset.times is not None:
        return np.array(pd.factorize(dataset.times, sort=True)[0], dtype=float)
    if dataset.groups is not None:
        groups = pd.factorize(dataset.groups)[0]
        return np.array(rng.random(groups.max() + 1)[groups])
    draws = pd.Series(rng.random(n_rows))
    if dataset.task == "regression":
        return np.array(draws)
    classes = draws.groupby(pd.factorize(dataset.y)[0])
    return np.array((classes.rank() - draws) / classes.transform("size"))


def _shuffled(dataset: Dataset, n_folds: int, holdout: float, seed: int) -> Folds:
    rows, (classes, groups) = np.arange(len(dataset.y)), _codes(dataset)
    held = np.zeros(len(rows), dtype=bool)
    if groups is None:
        rng = np.random.default_rng(seed)
        for members in pd.Series(rows).groupby(classes).indices.values():
            held[
                rng.permutation(members)[: min(round(holdout * len(members)), len(members) - 2)]
            ] = True
        available, unit = np.bincount(classes[~held]).max(), "rows"
    else:
        if holdout and groups.max() > n_folds:
            outer = GroupShuffleSplit(1, test_size=holdout, random_state=seed)
            held[next(outer.split(rows, groups=groups))[1]] = True
        available, unit = len(np.unique(groups[~held])), "groups"
    if available < n_folds:
        raise ValueError(f"There are too few {unit} for {n_folds} folds. Lower --cv or --holdout.")

    splits = shuffled_splits(dataset, rows[~held], n_folds, seed)
    return Folds(rows[~held], rows[held], splits, method_of(dataset))


def shuffled_splits(dataset: Dataset, rows: Indices, n_folds: int, seed: int) -> Splits:
    (classes, groups), stratified = _codes(dataset), dataset.task == "classification"
    splitter: Any = StratifiedKFold if stratified else KFold
    if groups is not None:
        splitter = StratifiedGroupKFold if stratified else GroupKFold
    with warnings.catch_warnings(action="ignore"):  # that a rare class misses some folds
        splits = splitter(n_folds, shuffle=True, random_state=seed % 2**32).split(
            rows, classes[rows], None if groups is None else groups[rows]
        )
        return [(rows[train], rows[test]) for train, test in splits]


def _codes(dataset: Dataset) -> tuple[Indices, Indices | None]:
    """Of classes and groups, in order of appearance, so that spelling cannot change the folds."""
    is_classified = dataset.task == "classification"
    classes = pd.factorize(dataset.y)[0] if is_classified else np.zeros(len(dataset.y), dtype=int)
    return classes, None if dataset.groups is None else pd.factorize(dataset.groups)[0]


def _by_time(times: pd.Series, n_folds: int, holdout: float) -> tuple[Indices, Indices, Splits]:
    """Every test comes after its training rows. Rows with one time stay together."""
    steps = pd.factorize(times, sort=True)[0]
    n_steps = steps.max() + 1
    end = n_steps - round(holdout * n_steps)
    if end <= n_folds:
        raise ValueError(
            f"--time-column has {n_steps} distinct times, too few for {n_folds} folds. "
            "Lower --cv or --holdout."
        )

    def between(first: int, last: int) -> Indices:
        return np.flatnonzero((steps >= first) & (steps <= last))

    splits = [
        (between(0, train[-1]), between(test[0], test[-1]))
        for train, test in TimeSeriesSplit(n_folds).split(np.arange(end))
    ]
    return between(0, end - 1), between(end, n_steps), splits
