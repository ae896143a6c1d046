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

from woatune.arrays import Indices

from .dataset import Dataset


@dataclass(frozen=True)
class Folds:
    """All are positions among the data set's rows. No fold touches the holdout."""

    search_rows: Indices
    holdout_rows: Indices
    splits: list[tuple[Indices, Indices]]
    method: str


def make_folds(dataset: Dataset, n_folds: int, holdout: float, seed: int) -> Folds:
    if dataset.times is not None:
        folds = _by_time(dataset.times, n_folds, holdout)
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


def _shuffled(dataset: Dataset, n_folds: int, holdout: float, seed: int) -> Folds:
    rows, stratified = np.arange(len(dataset.y)), dataset.task == "classification"
    # Codes in order of appearance, so that the spelling of a label cannot change the folds.
    classes = pd.factorize(dataset.y)[0] if stratified else np.zeros_like(rows)
    groups = None if dataset.groups is None else pd.factorize(dataset.groups)[0]
    held = np.zeros(len(rows), dtype=bool)
    splitter: Any = StratifiedKFold if stratified else KFold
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
        splitter = StratifiedGroupKFold if stratified else GroupKFold
        available, unit = len(np.unique(groups[~held])), "groups"
    if available < n_folds:
        raise ValueError(f"There are too few {unit} for {n_folds} folds. Lower --cv or --holdout.")

    rest = rows[~held]
    with warnings.catch_warnings(action="ignore"):  # that a rare class misses some folds
        splits = splitter(n_folds, shuffle=True, random_state=seed).split(
            rest, classes[rest], None if groups is None else groups[rest]
        )
        folds = [(rest[train], rest[test]) for train, test in splits]
    method = "grouped" if groups is not None else "stratified" if stratified else "shuffled"
    return Folds(rest, rows[held], folds, method)


def _by_time(times: pd.Series, n_folds: int, holdout: float) -> Folds:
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
    return Folds(between(0, end - 1), between(end, n_steps), splits, "time-ordered")
