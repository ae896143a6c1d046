"""From a history to a function that scores candidate points."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Indices, Mask
from ..history import COMPLETE, FAILED, PENDING, PRUNED, History, is_feasible
from ..trial import non_dominated
from .acquisition import HypervolumeGain, log_expected_improvement, log_feasibility
from .kernel import Kernel, distances, fit_kernel
from .process import GaussianProcess
from .ring import Ring
from .warp import LossWarp, warp_constraint

Score = Callable[[Array], Array]

_MAX_PENDING = 64  # older ones most likely belong to workers that died


@dataclass(frozen=True)
class Sample:
    """The finished trials that the model sees, best first."""

    rows: Indices
    x: Array
    status: np.ndarray
    losses: Array
    constraints: Array


class Surrogate:
    """One process an objective and a constraint, and one for the chance that a trial fails."""

    def __init__(self, history: History, max_points: int, trend: bool) -> None:
        self._history, self._max_points, self._trend = history, max_points, trend
        self._categorical = history.space.categorical
        self._blank = np.where(self._categorical, -1.0, 0.5)
        self._checkpoint = (0, 0)
        self._kernels: dict[str, Kernel] = {}
        self._fitted: set[str] = set()

    def learn(self, rng: np.random.Generator, ring: Ring, boldness: float) -> tuple[Score, Indices]:
        """A score for rows of points, and the numbers of the trials behind it, best first.

        Points outside `ring` score far below all others. `boldness` multiplies the uncertainty.
        """
        history = self._history
        status = history.status[: len(history)]
        finished = np.flatnonzero(status >= COMPLETE)
        pending = self._features(history.points[np.flatnonzero(status == PENDING)[-_MAX_PENDING:]])
        sample = self._sample(finished)
        targets = _targets(sample)
        self._fit_kernels(finished, targets)

        processes = {}
        for name, (x, y) in targets.items():
            unscored = sample.x[sample.status == FAILED] if name.startswith("loss") else x[:0]
            processes[name] = GaussianProcess(
                self._kernels[name], x, y, np.vstack([unscored, pending])
            )
        objectives = [p for name, p in processes.items() if name.startswith("loss")]
        limits = [p for name, p in processes.items() if not name.startswith("loss")]
        promise = _promise(sample, objectives, limits, pending, boldness, rng)

        visited = np.vstack([sample.x, pending])
        best, eligible = None, _eligible(sample)[sample.status != FAILED]
        if len(objectives) == 1 and eligible.any():
            row = np.where(eligible, objectives[0].fitted, np.inf).argmin()
            best = history.points[sample.rows[sample.status != FAILED][row]]

        def score(points: Array) -> Array:
            evaluated = self._as_evaluated(points, sample)
            x = self._features(evaluated)
            total = promise(x) - 1e4 * ring.crowding(x, visited, self._categorical)
            if best is not None:
                total -= 1e3 * ring.overreach(evaluated, best, self._categorical)
            for limit in limits:
                total += log_feasibility(*limit.predict(x))
            return total

        return score, sample.rows

    def _features(self, snapped: Array) -> Array:
        return np.where(np.isnan(snapped), self._blank, snapped)

    def _as_evaluated(self, points: Array, sample: Sample) -> Array:
        """Snap; where no condition is known, take a parameter's activity from the nearest trial."""
        snapped, irregular = self._history.space.snap(points), self._history.irregular
        if irregular.any():
            x, scales = self._features(snapped), np.where(irregular, 0.0, 1.0)
            nearest = distances(x, sample.x, scales, self._categorical).argmin(axis=1)
            snapped[np.isnan(self._history.points[sample.rows[nearest]]) & irregular] = np.nan
        return snapped

    def _sample(self, finished: Indices) -> Sample:
        """At most `max_points`: the best, the latest, and others spread evenly over the study."""
        history, limit = self._history, self._max_points
        rows, ranks = finished, self._ranks(finished)
        if len(finished) > limit:
            chosen = np.zeros(len(finished), dtype=bool)
            chosen[np.argpartition(ranks, limit // 3)[: limit // 3]] = True
            chosen[-limit // 3 :] = True
            others = np.flatnonzero(~chosen)
            # Denser toward the start, where the trials cover the whole space.
            spacing = np.linspace(0, 1, limit - chosen.sum(), endpoint=False) ** 2
            first = np.arange(len(spacing))
            chosen[others[first + (spacing * (len(others) - len(first))).astype(int)]] = True
            rows, ranks = finished[chosen], ranks[chosen]
        rows = rows[np.argsort(ranks, kind="stable")]
        x = self._features(history.points[rows])
        return Sample(
            rows, x, history.status[rows], history.losses[rows], history.constraints[rows]
        )

    def _ranks(self, rows: Indices) -> Array:
        """Lower is better. With several objectives, the front comes first in a scrambled order."""
        history = self._history
        ranks = history.fitness[rows]
        if len(history.directions) > 1:
            feasible = is_feasible(history.constraints[rows])
            usable = np.flatnonzero((history.status[rows] == COMPLETE) & feasible)
            front = usable[non_dominated(history.losses[rows[usable]])]
            ranks[usable] = history.losses[rows[usable]].argsort(axis=0).argsort(axis=0).sum(axis=1)
            ranks[front] = -1 - (rows[front] * 0.618034 + len(rows) * 0.414214) % 1
        return ranks

    def _fit_kernels(self, finished: Indices, targets: dict[str, tuple[Array, Array]]) -> None:
        """Fit on the trials up to the last checkpoint, so that most calls can reuse the result."""
        count = _last_checkpoint(len(finished))
        checkpoint = count, int(finished[count - 1])
        if checkpoint != self._checkpoint:
            earlier = (
                targets if count == len(finished) else _targets(self._sample(finished[:count]))
            )
            self._kernels = {
                name: fit_kernel(x, y, self._categorical, self._trend)
                for name, (x, y) in earlier.items()
            }
            self._checkpoint, self._fitted = checkpoint, set(earlier)
        for name in targets.keys() - self._fitted:  # such as failures that began since
            self._kernels[name] = fit_kernel(*targets[name], self._categorical, self._trend)


def _last_checkpoint(n: int) -> int:
    """Checkpoints thin out as a study grows, down to one in a hundred trials."""
    if n >= 800:
        return n - n % 100
    checkpoint = 1
    while (following := checkpoint + max(1, int(checkpoint * 0.15))) <= n:
        checkpoint = following
    return checkpoint


def _losses(sample: Sample) -> Array:
    """Losses of the trials that did not fail. A pruned one is no better than the median."""
    scored = sample.status != FAILED
    losses: Array = sample.losses[scored]
    pruned = sample.status[scored] == PRUNED
    if pruned.any():
        worst = np.where(np.isnan(losses), -1e150, losses).max(axis=0)
        losses = np.where(np.isnan(losses), worst + np.abs(worst) * 1e-3 + 1e-9, losses)
        if not pruned.all():
            losses[pruned] = np.maximum(losses[pruned], np.median(losses[~pruned], axis=0))
    return losses


def _targets(sample: Sample) -> dict[str, tuple[Array, Array]]:
    """What there is to model, by name: the points, and their warped values."""
    failed = sample.status == FAILED
    targets = {}
    if not failed.all():
        for i, losses in enumerate(_losses(sample).T):
            targets[f"loss {i}"] = sample.x[~failed], LossWarp(losses).values
    for i, values in enumerate(sample.constraints.T):
        if (values > 0).any():
            known = ~np.isnan(values)
            targets[f"constraint {i}"] = sample.x[known], warp_constraint(values[known])
    if failed.any() or (np.isnan(sample.losses).any()):
        targets["failure"] = sample.x, np.where(np.isnan(sample.losses[:, 0]), 1.0, -1.0)
    return targets


def _eligible(sample: Sample) -> Mask:
    """The complete, feasible trials; or the pruned ones, while none is complete."""
    complete = sample.status == COMPLETE
    feasible = complete & is_feasible(sample.constraints)
    eligible: Mask = feasible if complete.any() else sample.status == PRUNED
    return eligible


def _promise(
    sample: Sample,
    objectives: list[GaussianProcess],
    limits: list[GaussianProcess],
    pending: Array,
    boldness: float,
    rng: np.random.Generator,
) -> Score:
    """The log of what a point may gain over the feasible trials; zero until there is one."""
    scored, feasible = sample.status != FAILED, _eligible(sample)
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

    losses = _losses(sample)
    warps = [LossWarp(column) for column in losses.T]

    def hoped_for(x: Array) -> Array:
        predictions = [process.predict(x) for process in objectives]
        pairs = zip(warps, predictions, strict=True)
        return np.column_stack([warp.invert(mean - sd) for warp, (mean, sd) in pairs])

    known = losses[feasible[scored]].clip(-1e150, 1e150)
    gain = HypervolumeGain(np.vstack([known, hoped_for(pending)]) if len(pending) else known, rng)
    return lambda x: gain.log_gain(hoped_for(x))
