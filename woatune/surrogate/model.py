"""From a history to a function that scores candidate points."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from ..arrays import HUGE, Array, Indices
from ..history import PENDING, Advice, History
from .acquisition import HypervolumeGain, log_expected_improvement, log_feasibility
from .kernel import Kernel, fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .sample import Sample, finished_rows, take_sample
from .warp import LossWarp, warp_constraint

Score = Callable[[Array], Array]

_MAX_PENDING = 256  # the latest running trials that count, which bounds the time of a proposal
_ELITE = 10  # the best trials, from which the hunt starts
# Forecasts err alike, so they keep their order better than their variances suggest.
_FORECAST_DOUBT = 0.3
_MOST_DOUBT = 1e3  # in deviations of the warped losses: such a value says nothing
# The kernel is fitted anew when the trials have grown by a share, or in a long study by a number.
_REFIT_GROWTH, _LONG_STUDY, _LONG_REFIT_STEP = 0.2, 800, 100


class Surrogate:
    """One process an objective and a constraint, and one for the chance that a trial fails."""

    def __init__(self, history: History, max_points: int, trend: bool) -> None:
        self._history, self._max_points, self._trend = history, max_points, trend
        self.layout = Layout(history.space.values())
        self._checkpoint = (0, 0, False)
        self._kernels: dict[str, Kernel] = {}
        self._fitted: set[str] = set()

    def learn(self, rng: np.random.Generator, boldness: float) -> tuple[Score, Array]:
        """A score for rows of points, and good points to start from, best first.

        `boldness` multiplies the uncertainty.
        """
        history, layout, finished = self._history, self.layout, finished_rows(self._history)
        running = np.flatnonzero(history.status == PENDING)[-_MAX_PENDING:]
        pending = layout.features(history.points[running])
        sample = take_sample(history, layout, finished, self._max_points)
        targets = _targets(sample)
        self._fit_kernels(finished, targets)

        advice, favourites = None, history.points[:0]
        if history.earlier and len(history.directions) == 1 and sample.scored.any():
            rows, losses = sample.rows[sample.scored], sample.losses[sample.scored, 0]
            advice, favourites = history.earlier.advise(rows, losses)
        objectives, limits = [], []
        for name, (x, y) in targets.items():
            if name.startswith("loss"):
                objectives.append(self._objective(self._kernels[name], y, sample, pending, advice))
            else:
                limits.append(GaussianProcess(self._kernels[name], x, y, pending))
        promise = _promise(sample, objectives, limits, pending, boldness, rng)

        def score(points: Array) -> Array:
            x = layout.features(self._as_evaluated(points, sample))
            total = promise(x)
            for limit in limits:
                total += log_feasibility(*limit.predict(x))
            return total

        ranked = sample.rows
        if history.is_noisy and sample.eligible.any():
            ranked = _ranked_without_luck(sample, objectives[0])
        return score, np.vstack([history.points[ranked[:_ELITE]], favourites])

    @staticmethod
    def _objective(
        kernel: Kernel, y: Array, sample: Sample, pending: Array, advice: Advice | None
    ) -> GaussianProcess:
        scored, doubt = sample.scored, sample.doubt[sample.scored]
        if doubt.any():
            losses = sample.losses[scored, 0]
            warped = np.minimum(doubt * LossWarp(losses).slope(losses), _MOST_DOUBT)
            doubt = _FORECAST_DOUBT * warped**2
        visited = np.vstack([sample.x[~scored], pending])
        return GaussianProcess(kernel, sample.x[scored], y, visited, doubt, advice)

    def _as_evaluated(self, points: Array, sample: Sample) -> Array:
        """Snap; where no condition is known, take a parameter's activity from the nearest trial."""
        snapped, irregular = self._history.space.snap(points), self._history.irregular
        if irregular.any():
            x, scales = self.layout.features(snapped), np.where(irregular, 0.0, 1.0)
            nearest = self.layout.distances(x, sample.x, scales).argmin(axis=1)
            snapped[np.isnan(self._history.points[sample.rows[nearest]]) & irregular] = np.nan
        return snapped

    def _fit_kernels(self, finished: Indices, targets: dict[str, tuple[Array, Array]]) -> None:
        """Fit on the trials up to the last checkpoint, so that most calls can reuse the result."""
        count, layout = _last_checkpoint(len(finished)), self.layout
        checkpoint = count, int(finished[count - 1]), self._history.is_noisy
        fit = partial(fit_kernel, layout=layout, trend=self._trend, is_noisy=self._history.is_noisy)
        if checkpoint != self._checkpoint:
            earlier = targets
            if count < len(finished):
                sample = take_sample(self._history, layout, finished[:count], self._max_points)
                earlier = _targets(sample)
            self._kernels = {name: fit(x, y) for name, (x, y) in earlier.items()}
            self._checkpoint, self._fitted = checkpoint, set(earlier)
        for name in targets.keys() - self._fitted:  # such as failures that began since
            self._kernels[name] = fit(*targets[name])


def _last_checkpoint(n: int) -> int:
    """Checkpoints thin out as a study grows."""
    if n >= _LONG_STUDY:
        return n - n % _LONG_REFIT_STEP
    checkpoint = 1
    while (following := checkpoint + max(1, int(checkpoint * _REFIT_GROWTH))) <= n:
        checkpoint = following
    return checkpoint


def _ranked_without_luck(sample: Sample, process: GaussianProcess) -> Indices:
    """The eligible rows by the process's estimates instead of their scores, and then the others."""
    eligible = sample.eligible
    order = np.argsort(process.fitted[eligible[sample.scored]], kind="stable")
    return np.concatenate([sample.rows[eligible][order], sample.rows[~eligible]])


def _targets(sample: Sample) -> dict[str, tuple[Array, Array]]:
    """What there is to model, by name: the points, and their warped values."""
    targets, scored = {}, sample.scored
    if scored.any():
        for i, losses in enumerate(sample.losses[scored].T):
            targets[f"loss {i}"] = sample.x[scored], LossWarp(losses).values
    for i, values in enumerate(sample.constraints.T):
        if (values > 0).any():
            known = ~np.isnan(values)
            targets[f"constraint {i}"] = sample.x[known], warp_constraint(values[known])
    if sample.lost.any() or not scored.all():
        targets["failure"] = sample.x, np.where(sample.lost, 1.0, -1.0)
    return targets


def _promise(
    sample: Sample,
    objectives: list[GaussianProcess],
    limits: list[GaussianProcess],
    pending: Array,
    boldness: float,
    rng: np.random.Generator,
) -> Score:
    """The log of what a point may gain over the feasible trials; zero until there is one."""
    scored, feasible = sample.scored, sample.eligible
    if not feasible.any():
        return lambda x: np.zeros(len(x))
    for limit in limits:
        pending = pending[limit.predict(pending)[0] <= 0] if len(pending) else pending

    if len(objectives) == 1:
        (process,) = objectives
        best = process.fitted[feasible[scored]].min()
        if len(pending):
            best = min(best, process.predict(pending)[0].min())

        def improvement(x: Array) -> Array:
            mean, deviation = process.predict(x)
            return log_expected_improvement(mean, boldness * deviation, best)

        return improvement

    losses = sample.losses[scored]
    warps = [LossWarp(column) for column in losses.T]

    def hoped_for(x: Array) -> Array:
        predictions = [process.predict(x) for process in objectives]
        pairs = zip(warps, predictions, strict=True)
        return np.column_stack([warp.invert(mean - sd) for warp, (mean, sd) in pairs])

    known = losses[feasible[scored]].clip(-HUGE, HUGE)
    gain = HypervolumeGain(np.vstack([known, hoped_for(pending)]) if len(pending) else known, rng)
    return lambda x: gain.log_gain(hoped_for(x))
