"""The mean loss of a winner, from repeats, without the flattery of having been chosen."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import stdtrit

from ..arrays import Array

_LEVEL = 0.95
_FEWEST_DEGREES = 3  # of freedom, below which the first values too must show the noise
_POOLED_DEGREES = 4  # what the rivals' noise counts for beside the winner's own
# How far apart the finalists' true means may lie, as standard deviations of the noise.
_SPREADS = np.geomspace(0.05, 50, 31)


def _noise_variance(firsts: Array, repeats: Sequence[Array]) -> tuple[float, int]:
    """The variance within a configuration, and its degrees of freedom.

    A finalist's first value is likely a lucky one, so it is left out once there are enough others.
    """
    groups = list(repeats)
    if sum(len(each) - 1 for each in groups) < _FEWEST_DEGREES:
        groups = [np.append(each, first) for first, each in zip(firsts, repeats, strict=True)]
    degrees = sum(len(each) - 1 for each in groups)
    return float(sum(len(each) * each.var() for each in groups)) / degrees, degrees


def estimate_mean(firsts: Array, repeats: Sequence[Array]) -> tuple[float, float]:
    """The first configuration's mean, and the half width of its interval. The others are rivals."""
    own = repeats[0]
    pooled, degrees = _noise_variance(firsts, repeats)
    weight = min(degrees, _POOLED_DEGREES)
    variance = (weight * pooled + len(own) * own.var()) / (weight + len(own) - 1)
    margin = stdtrit(degrees, (1 + _LEVEL) / 2) * math.sqrt(variance / len(own))
    if pooled == 0:
        return float(own.mean()), 0.0
    return _shrunk_mean(repeats, pooled), float(margin)


def _shrunk_mean(repeats: Sequence[Array], variance: float) -> float:
    """The best of several means is too good, so it is drawn toward the others.

    It moves as far as noise can explain their differences: this is the posterior mean of a
    hierarchical normal model, averaged over the spreads that the true means may have.
    """
    unit, own = math.sqrt(variance), repeats[0].mean()
    means = np.array([each.mean() - own for each in repeats]) / unit
    errors = 1 / np.array([len(each) for each in repeats])
    precisions = 1 / (errors + _SPREADS[:, None] ** 2)
    centres = precisions @ means / precisions.sum(axis=1)
    misfits = (precisions * (means - centres[:, None]) ** 2).sum(axis=1)
    logs = (np.log(precisions).sum(axis=1) - np.log(precisions.sum(axis=1)) - misfits) / 2
    chances = np.exp(logs - logs.max())
    pulls = errors[0] * precisions[:, 0] * centres
    return float(own + unit * (chances @ pulls) / chances.sum())
