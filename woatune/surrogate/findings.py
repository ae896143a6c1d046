"""What the surrogate can tell the user: the trial to pick, and which parameters mattered."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..history import COMPLETE, History
from .kernel import features, fit_kernel
from .process import GaussianProcess
from .sample import Sample, finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_MOST_TRIALS, _DRAWS, _VALUES = 300, 2048, 33


def recommend(history: History) -> int | None:
    """The complete, feasible trial with the lowest smoothed loss; None if there are too few."""
    if np.count_nonzero(history.status == COMPLETE) < 5:
        return None
    sample = take_sample(history, finished_rows(history), _MOST_TRIALS)
    scored, categorical = sample.scored, history.space.categorical
    if not sample.eligible.any():
        return None
    x, y = sample.x[scored], LossWarp(sample.losses[scored, 0]).values
    with single_threaded():
        process = GaussianProcess(fit_kernel(x, y, categorical, True), x, y, x[:0])
    smoothed = 0.7 * process.fitted + (1 - 0.7) * y
    return int(sample.rows[scored][np.where(sample.eligible[scored], smoothed, np.inf).argmin()])


def importances(history: History) -> dict[str, float]:
    """Sobol's total effects on the predicted loss, by Jansen's estimator, over all objectives."""
    space, sample = history.space, _sample(history)
    a, b = np.random.default_rng(0).random((2, _DRAWS, len(space)))
    shares = np.zeros(len(space))
    with single_threaded():
        for objective in range(len(history.directions)):
            predict = _predictor(history, sample, objective)
            base = predict(a)
            changed = (predict(np.where(column, b, a)) for column in np.eye(len(space), dtype=bool))
            totals = np.array([np.mean((each - base) ** 2) for each in changed])
            shares += totals / totals.sum() if totals.sum() > 0 else 1 / len(space)
    pairs = zip(space, (shares / shares.sum()).tolist(), strict=True)
    return dict(sorted(pairs, key=lambda pair: -pair[1]))


def effects(history: History) -> dict[str, tuple[list[Any], list[float]]]:
    """Slices of the first objective through the best trial that has each parameter."""
    space, sample = history.space, _sample(history)
    points = history.points[sample.rows[sample.scored]]
    sign = -1 if history.directions[0] == "maximize" else 1
    slices = {}
    with single_threaded():
        predict = _predictor(history, sample, 0)
        for column, (name, parameter) in enumerate(space.items()):
            if not len(having := points[~np.isnan(points[:, column])]):
                continue
            units = np.unique(parameter.snap(np.linspace(0, 1, _VALUES)))
            line = np.tile(np.nan_to_num(having[0], nan=0.5), (len(units), 1))
            line[:, column] = units
            slices[name] = list(map(parameter.from_unit, units)), (sign * predict(line)).tolist()
    return slices


def _sample(history: History) -> Sample:
    if (n_complete := np.count_nonzero(history.status == COMPLETE)) < 2:
        raise ValueError(
            f"Telling what mattered takes two complete trials or more; there are {n_complete}."
        )
    return take_sample(history, finished_rows(history), _MOST_TRIALS)


def _predictor(history: History, sample: Sample, objective: int) -> Callable[[Array], Array]:
    """From points to losses on the user's own scale."""
    space, x = history.space, sample.x[sample.scored]
    losses = sample.losses[sample.scored, objective].clip(-1e100, 1e100)
    # One diverged training must not pass for all that there is to explain.
    distinct = np.unique(losses)
    high = np.quantile(distinct, 0.9, method="lower")
    if high > distinct[0]:
        losses = np.minimum(losses, high + 5 * (high - distinct[0]))
    mean, spread = losses.mean(), losses.std() or 1.0
    y = (losses - mean) / spread
    process = GaussianProcess(fit_kernel(x, y, space.categorical, True, 60), x, y, x[:0])

    def predict(points: Array) -> Array:
        predicted = process.mean(features(space.snap(points), space.categorical)) * spread + mean
        return np.asarray(np.maximum(predicted, losses.min()))

    return predict
