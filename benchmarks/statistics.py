"""Tests of whether algorithms differ. Lower values are better throughout."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy import stats

from woatune.arrays import Array

ALPHA = 0.05


def holm(p_values: Sequence[float]) -> Array:
    """p-values adjusted for being tested together."""
    p = np.array(p_values, dtype=float)
    order = np.argsort(p)
    p[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1)).clip(max=1)
    return p


def rank_sum_signs(reference: Array, others: Sequence[Array]) -> list[tuple[str, float]]:
    """For each other sample: + where the reference is better, - where worse, else =; and p."""
    tests = [stats.mannwhitneyu(reference, other) for other in others]
    adjusted = holm([1.0 if math.isnan(test.pvalue) else test.pvalue for test in tests])
    return [
        ("=" if p >= ALPHA else "+" if test.statistic < len(reference) * len(other) / 2 else "-", p)
        for test, other, p in zip(tests, others, adjusted.tolist(), strict=True)
    ]


def friedman(scores: Array) -> tuple[Array, float]:
    """Mean ranks of the columns over the rows, and the test's p; NaN where it does not apply."""
    ranks = stats.rankdata(scores, axis=1)
    applies = scores.shape[0] > 1 and scores.shape[1] > 2 and np.ptp(ranks, axis=1).any()
    return ranks.mean(axis=0), stats.friedmanchisquare(*ranks.T).pvalue if applies else math.nan
