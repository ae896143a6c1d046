"""Which configuration to repeat next, and which one wins, given the repeats so far."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..history import COMPLETE, PENDING, History
from .estimate import estimate_mean, noise_variance
from .kernel import fit_kernel
from .layout import Layout
from .sample import finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_MOST_TRIALS = 150  # that the model sees, which bounds the cost of choosing a repeat
_OPTIMISM = 2.0  # in standard deviations: how much better than expected a rival may prove
_LEAST_QUIRK = 0.2  # the share of what the model cannot explain that is never put down to seeds
_CLEAR_LEAD = 2.0  # in standard deviations: what a trial needs to win without any repeat
_FAILURES_TO_LOSE = 2  # one failure may be the machine's fault


@dataclass
class _Repeats:
    """Those of one configuration."""

    losses: list[float] = field(default_factory=list)
    constraints: list[tuple[float, ...]] = field(default_factory=list)
    n_running: int = 0
    n_failed: int = 0

    @property
    def has_lost(self) -> bool:
        """It fails as often as not, or breaks a constraint on average."""
        totals = defaultdict[int, float](float)
        for constraints in self.constraints:
            for i, constraint in enumerate(constraints):
                totals[i] += constraint
        is_unreliable = self.n_failed >= max(_FAILURES_TO_LOSE, len(self.losses))
        return is_unreliable or any(total > 0 for total in totals.values())


class Finalists:
    """A belief about the mean loss of each complete, feasible trial's configuration.

    The search's own values give it, smoothed by a Gaussian process, and each repeat sharpens it.
    """

    def __init__(self, history: History) -> None:
        self._history, self._repeats = history, _by_configuration(history)
        layout = Layout(history.space.values())
        with single_threaded():
            sample = take_sample(history, layout, finished_rows(history), _MOST_TRIALS)
            complete = sample.status == COMPLETE
            self._rows: list[int] = sample.rows[complete].tolist()
            lost = [self._repeats[row].has_lost for row in self._rows]
            self._is_contender = sample.eligible[complete] & ~np.array(lost, dtype=bool)
            if self._is_contender.any():
                self._learn(layout, sample.x[complete], sample.losses[complete, 0])

    def __bool__(self) -> bool:
        return bool(self._is_contender.any())

    def next_to_repeat(self, cost_left: float) -> int:
        """The row that may yet prove the best: close rivals get many repeats, and others none."""
        n_running = np.array([self._repeats[row].n_running for row in self._rows])
        variances = 1 / (1 / self._variances + n_running / self._seed_variance)
        hopes = self._means - _OPTIMISM * np.sqrt(variances)
        affordable = self._is_contender & ~(self._history.costs[self._rows] > cost_left)
        eligible = affordable if affordable.any() else self._is_contender
        return self._rows[int(np.where(eligible, hopes, np.inf).argmin())]

    def winner(self) -> int:
        """The best of the repeated rows, unless a later trial is clearly better still."""
        is_repeated = np.array([bool(self._repeats[row].losses) for row in self._rows])
        is_later = np.array(self._rows) > max(self._history.repeats)
        eligible = self._is_contender & (is_repeated | is_later)
        means = self._means + ~is_repeated * _CLEAR_LEAD * np.sqrt(self._variances)
        eligible = eligible if eligible.any() else self._is_contender
        return self._rows[int(np.where(eligible, means, np.inf).argmin())]

    def estimate(self, row: int) -> tuple[float, float, int] | None:
        """A row's mean loss, the half width of its 95% interval, and the number of its repeats."""
        if not self._repeats[row].losses:
            return None
        rivals = [other for other in self._repeated_rows() if other != row]
        mean, margin = estimate_mean(*self._values([row, *rivals]))
        return mean, margin, len(self._repeats[row].losses)

    def _repeated_rows(self) -> list[int]:
        return [row for row in self._rows if self._repeats[row].losses]

    def _values(self, rows: list[int]) -> tuple[Array, list[Array]]:
        """The first loss of each row, and the losses of its repeats."""
        firsts = self._history.losses[rows, 0].clip(-1e100, 1e100)
        return firsts, [np.clip(self._repeats[row].losses, -1e100, 1e100) for row in rows]

    def _learn(self, layout: Layout, x: Array, losses: Array) -> None:
        warp = LossWarp(losses)
        kernel = fit_kernel(x, warp.values, layout)
        shapes = kernel.shapes(x)
        prior = kernel.matern(x, x) + shapes @ shapes.T
        identity = np.eye(len(x))
        fit = warp.values @ np.linalg.solve(prior + kernel.noise * identity, warp.values) / len(x)
        scale = max(float(fit), 1e-6)
        unexplained = scale * kernel.noise

        slope = min(float(np.median(warp.slope(np.sort(losses)[:10]))), 1e40)
        self._seed_variance = unexplained
        if repeated := self._repeated_rows():
            variance = noise_variance(*self._values(repeated))[0] * slope**2
            self._seed_variance = min(max(variance, 1e-9), 1e6)
        quirk = max(unexplained - self._seed_variance, _LEAST_QUIRK * unexplained)
        prior = scale * prior + quirk * identity

        firsts, repeats = self._values(self._rows)
        counts = np.array([1 + len(each) for each in repeats])
        means = (firsts + [each.sum() for each in repeats]) / counts
        y = warp.values + slope * (means - firsts)
        noise = self._seed_variance / counts
        inverse = np.linalg.inv(prior + np.diag(noise))
        self._means = y - noise * (inverse @ y)
        self._variances = np.maximum(noise - noise**2 * inverse.diagonal(), 1e-12)


def _by_configuration(history: History) -> dict[int, _Repeats]:
    found, seen = defaultdict[int, _Repeats](_Repeats), set[tuple[int, int, float]]()
    for _, repeat in sorted(history.repeats.items()):
        repeats, identity = found[repeat.original], (repeat.original, repeat.ordinal, repeat.loss)
        if repeat.status == PENDING:
            repeats.n_running += 1
        elif math.isnan(repeat.loss):
            repeats.n_failed += 1
        elif identity not in seen:  # two workers that drew the same seed made one repeat
            seen.add(identity)
            repeats.losses.append(repeat.loss)
            repeats.constraints.append(repeat.constraints)
    return found
