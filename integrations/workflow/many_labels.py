"""Which columns have too many labels for an indicator each, and how a search may treat them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from woatune import Categorical
from woatune.arrays import Array, Indices

from ..estimators.encoding import MAX_CATEGORIES, label_columns
from ..sklearn.presets import Preset
from .dataset import Dataset

LABEL_ENCODING = "label_encoding"
"""The parameter: their effects on the target alone, those and the labels, or the labels alone."""

ENCODINGS = ("target", "both", "plain")

_FEWEST_ROWS_A_NUMBER = 3
_JUMPY = 1.5  # times the variance that noise gives the steps between neighbours' means
_SURE = 5  # standard errors
_UNRELATED = 0.25  # the most correlation between neighbours' means


def many_label_columns(dataset: Dataset, rows: Indices) -> list[str]:
    """Only these rows' targets are looked at. Numbers count too if they behave as names."""
    X = dataset.X
    found = [name for name in label_columns(X) if X[name].nunique() > MAX_CATEGORIES]
    if len(rows) < MAX_CATEGORIES * _FEWEST_ROWS_A_NUMBER:
        return found
    numbers = X.iloc[rows[:1000]].select_dtypes("number")
    is_whole = ~(numbers.to_numpy(dtype=float, na_value=np.nan) % 1 > 0).any(axis=0)
    y = dataset.y.iloc[rows]
    target = (y == y.mode()[0] if dataset.task == "classification" else y.rank()).to_numpy(float)
    return found + [n for n in numbers.columns[is_whole] if _are_names(X[n].iloc[rows], target)]


def _are_names(numbers: pd.Series, y: Array) -> bool:
    """Whether each number has a target of its own, which says little about its neighbour's."""
    codes, distinct = pd.factorize(numbers, sort=True)
    codes, y, n_distinct = codes[codes >= 0], y[codes >= 0], len(distinct)
    if not MAX_CATEGORIES < n_distinct <= len(codes) / _FEWEST_ROWS_A_NUMBER:
        return False
    counts = np.bincount(codes)
    means = np.bincount(codes, y - y.mean()) / counts
    within = ((y - y.mean() - means[codes]) ** 2).sum() / (len(y) - n_distinct)
    jumps = np.mean(np.diff(means) ** 2 / (1 / counts[1:] + 1 / counts[:-1]))
    is_jumpy = jumps > within * max(_JUMPY, 1 + _SURE * np.sqrt(3 / n_distinct))
    return bool(is_jumpy and means[1:] @ means[:-1] < _UNRELATED * (means @ means))


def with_choice_of_encoding(presets: Mapping[str, Preset]) -> dict[str, Preset]:
    """A user's own space stays, and gets the first encoding unless it names the parameter."""
    return {
        family: replace(
            preset,
            space={**preset.space, LABEL_ENCODING: Categorical(ENCODINGS)},
            start=preset.start | {LABEL_ENCODING: ENCODINGS[0]},
        )
        if preset.start
        else preset
        for family, preset in presets.items()
    }
