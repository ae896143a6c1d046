"""Which configuration to repeat next, and which one wins, given the repeats so far."""

from __future__ import annotations

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..history import COMPLETE, PENDING, History
from .acquisition import log_expected_improvement
from .estimate import estimate_mean
from .kernel import fit_kernel
from .layout import Layout
from .sample import finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_MOST_TRIALS = 150  # that the model sees, which bounds the cost of choosing a repeat
_TOP = 10  # the best trials, among which the warp's slope turns a repeat's loss into its scale
# A configuration differs from its neighbours by at least these shares of the variance that the
# process cannot explain, and of that between seeds. Otherwise repeats would count for too little.
_QUIRK_OF_UNEXPLAINED, _QUIRK_OF_SEEDS = 0.2, 0.3
# Of warped losses, until a repeat is told: a process may mistake noise for detail, and would then
# spend a whole batch of repeats on the leader.
_ASSUMED_VARIANCE = 0.1
_DOUBT = 1.5  # multiplies the deviations when a rival is chosen, as the process is too sure
_HOPELESS = 3.0  # in those deviations: a rival this far behind is not worth a repeat
# These keep the arithmetic finite, whatever the scale of the losses.
_LARGEST_LOSS, _STEEPEST, _LEAST_VARIANCE, _MOST_VARIANCE = 1e100, 1e40, 1e-9, 1e6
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
        """The leader, or the rival that may gain most over it, whichever is known less well.

        So close rivals get many repeats, and others none.
        """
        n_running = np.array([self._repeats[row].n_running for row in self._rows])
        variances = 1 / (1 / self._variances + n_running / self._seed_variance)
        affordable = self._is_contender & ~(self._history.costs[self._rows] > cost_left)
        eligible = affordable if affordable.any() else self._is_contender
        leader = int(np.where(eligible, self._means, np.inf).argmin())
        deviations = _DOUBT * np.sqrt(variances + variances[leader])
        rivals = eligible & (self._means < self._means[leader] + _HOPELESS * deviations)
        rivals[leader] = False
        gains = log_expected_improvement(self._means, deviations, self._means[leader])
        rival = int(np.where(rivals, gains, -np.inf).argmax())
        # The first repeat is the leader's, so that even one gives an estimate of the winner.
        takes_rival = (
            rivals.any() and self._history.repeats and variances[rival] > variances[leader]
        )
        return self._rows[rival if takes_rival else leader]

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
        limits = -_LARGEST_LOSS, _LARGEST_LOSS
        repeats = [np.clip(self._repeats[row].losses, *limits) for row in rows]
        return self._history.losses[rows, 0].clip(*limits), repeats

    def _learn(self, layout: Layout, x: Array, losses: Array) -> None:
        """A loss is a smooth function, plus the configuration's quirk, plus the seed's luck."""
        warp = LossWarp(losses)
        smooth, unexplained = _fit_process(layout, x, warp.values)
        slope = min(float(np.median(warp.slope(np.sort(losses)[:_TOP]))), _STEEPEST)
        firsts, repeats = self._values(self._rows)
        gaps = [slope * np.append(each - f, 0) for f, each in zip(firsts, repeats, strict=True)]
        counts = np.array([len(each) for each in gaps])

        # What the process could not explain counts as one observation of the seeds' variance.
        squares = unexplained + sum(len(each) * each.var() for each in gaps if len(each) > 1)
        seeds = min(max(squares / (1 + (counts - 1).sum()), _LEAST_VARIANCE), _MOST_VARIANCE)
        if counts.max() == 1:
            seeds = max(seeds, _ASSUMED_VARIANCE)
        quirk = max(
            unexplained - seeds, _QUIRK_OF_UNEXPLAINED * unexplained, _QUIRK_OF_SEEDS * seeds
        )

        y, noise = warp.values + [each.mean() for each in gaps], seeds / counts
        inverse = np.linalg.inv(smooth + np.diag(quirk + noise))
        self._seed_variance = seeds
        self._means = y - noise * (inverse @ y)
        self._variances = np.maximum(noise - noise**2 * inverse.diagonal(), _LEAST_VARIANCE**2)


def _fit_process(layout: Layout, x: Array, y: Array) -> tuple[Array, float]:
    """The covariance of the smooth part of `y`, and the variance of the rest."""
    kernel = fit_kernel(x, y, layout)
    shapes = kernel.shapes(x)
    smooth = kernel.matern(x, x) + shapes @ shapes.T
    scale = float(y @ np.linalg.solve(smooth + kernel.noise * np.eye(len(y)), y)) / len(y)
    return scale * smooth, scale * kernel.noise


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
