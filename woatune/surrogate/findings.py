"""What the surrogate can tell the user: the trial to pick, and which parameters mattered."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..history import COMPLETE, History
from .kernel import fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .sample import Sample, finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_MOST_TRIALS, _DRAWS, _VALUES = 200, 1024, 33
# What the process calls noise includes a configuration's real quirks, so some of it is kept.
_SMOOTHING = 0.7


def recommend(history: History) -> int | None:
    """The complete, feasible trial with the lowest smoothed loss; None if there are too few."""
    if np.count_nonzero(history.status == COMPLETE) < 5:
        return None
    layout = Layout(history.space.values())
    with single_threaded():
        sample = take_sample(history, layout, finished_rows(history), _MOST_TRIALS)
        scored = sample.scored
        if not (eligible := sample.eligible[scored]).any():
            return None
        x, y = sample.x[scored], LossWarp(sample.losses[scored, 0]).values
        process = GaussianProcess(fit_kernel(x, y, layout), x, y, x[:0])
    smoothed = np.where(eligible, _SMOOTHING * process.fitted + (1 - _SMOOTHING) * y, np.inf)
    # Where scores are quiet, a gain that small is the model's error and not the scores'.
    choice, best = smoothed.argmin(), eligible.argmax()
    return int(sample.rows[scored][choice if smoothed[best] - smoothed[choice] > 0.01 else best])


class Explanation:
    """Models of the losses on the user's own scale, on which shares of variance have a meaning."""

    def __init__(self, history: History) -> None:
        if (n_complete := np.count_nonzero(history.status == COMPLETE)) < 2:
            raise ValueError(
                f"Telling what mattered takes two complete trials or more; there are {n_complete}."
            )
        self._space, self._layout = history.space, Layout(history.space.values())
        self._sign = -1 if history.directions[0] == "maximize" else 1
        with single_threaded():
            sample = take_sample(history, self._layout, finished_rows(history), _MOST_TRIALS)
            self._models = [self._fit(sample, i) for i in range(len(history.directions))]
        self._points = history.points[sample.rows[sample.scored]]

    def importances(self) -> dict[str, float]:
        """Sobol's total effects by Jansen's estimator, as shares; a mean over the objectives."""
        d = len(self._space)
        a, b = np.random.default_rng(0).random((2, _DRAWS, d))
        shares = np.zeros(d)
        with single_threaded():
            for predict in self._models:
                base = predict(a)
                changed = (predict(np.where(column, b, a)) for column in np.eye(d, dtype=bool))
                totals = np.array([np.mean((each - base) ** 2) for each in changed])
                shares += totals / totals.sum() if totals.sum() > 0 else 1 / d
        pairs = zip(self._space, (shares / shares.sum()).tolist(), strict=True)
        return dict(sorted(pairs, key=lambda pair: -pair[1]))

    def effects(self) -> dict[str, tuple[list[Any], list[float]]]:
        """Slices of the first objective through the best trial that has each parameter."""
        slices = {}
        for column, (name, parameter) in enumerate(self._space.items()):
            if len(having := self._points[~np.isnan(self._points[:, column])]):
                units = np.unique(parameter.snap(np.linspace(0, 1, _VALUES)))
                line = np.tile(np.nan_to_num(having[0], nan=0.5), (len(units), 1))
                line[:, column] = units
                scores = self._sign * self._models[0](line)
                slices[name] = list(map(parameter.from_unit, units)), scores.tolist()
        return slices

    def _fit(self, sample: Sample, objective: int) -> Callable[[Array], Array]:
        x = sample.x[sample.scored]
        losses = sample.losses[sample.scored, objective].clip(-1e100, 1e100)
        # One diverged training must not pass for all that there is to explain.
        distinct = np.unique(losses)
        if (high := np.quantile(distinct, 0.9, method="lower")) > distinct[0]:
            losses = np.minimum(losses, high + 5 * (high - distinct[0]))
        mean, spread = losses.mean(), losses.std() or 1.0
        y = (losses - mean) / spread
        process = GaussianProcess(fit_kernel(x, y, self._layout, effort=40), x, y, x[:0])

        def predict(points: Array) -> Array:
            predicted = process.mean(self._layout.features(self._space.snap(points)))
            # No score is promised that beats all the trials, such as an accuracy above 1.
            return np.asarray(np.maximum(predicted * spread + mean, losses.min()))

        return predict
