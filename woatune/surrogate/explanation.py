"""Which parameters mattered, and how."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import HUGE, Array
from ..history import COMPLETE, History
from .kernel import fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .sample import Sample, finished_rows, take_sample
from .threads import single_threaded

_MOST_TRIALS = 200  # that the model sees, which bounds the time of a fit
_DRAWS = 1024  # random points, which give a share to about 0.02
_SLICE_VALUES = 33
_FIT_EFFORT = 40  # one fit serves a whole report, so it may take longer than a proposal's
# A loss counts as at most this many times as far beyond the quantile as that is from the best.
_ORDINARY_QUANTILE, _MOST_EXCESS = 0.9, 5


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
                units = np.unique(parameter.snap(np.linspace(0, 1, _SLICE_VALUES)))
                line = np.tile(np.nan_to_num(having[0], nan=0.5), (len(units), 1))
                line[:, column] = units
                scores = self._sign * self._models[0](line)
                slices[name] = list(map(parameter.from_unit, units)), scores.tolist()
        return slices

    def _fit(self, sample: Sample, objective: int) -> Callable[[Array], Array]:
        x = sample.x[sample.scored]
        losses = sample.losses[sample.scored, objective].clip(-HUGE, HUGE)
        # One diverged training must not pass for all that there is to explain.
        distinct = np.unique(losses)
        if (high := np.quantile(distinct, _ORDINARY_QUANTILE, method="lower")) > distinct[0]:
            losses = np.minimum(losses, high + _MOST_EXCESS * (high - distinct[0]))
        mean, spread = losses.mean(), losses.std() or 1.0
        y = (losses - mean) / spread
        process = GaussianProcess(fit_kernel(x, y, self._layout, effort=_FIT_EFFORT), x, y, x[:0])

        def predict(points: Array) -> Array:
            predicted = process.mean(self._layout.features(self._space.snap(points)))
            # No score is promised that beats all the trials, such as an accuracy above 1.
            return np.asarray(np.maximum(predicted * spread + mean, losses.min()))

        return predict
