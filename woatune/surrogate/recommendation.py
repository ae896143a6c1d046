"""The trial that a user should pick, where a score only estimates how good a configuration is."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import HUGE, Array, Indices, Mask
from ..history import COMPLETE, History
from .kernel import fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .region import BestHalf, usable_rows
from .sample import finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_FEWEST_TRIALS = 5  # from fewer, a model learns nothing
_MOST_TRIALS = 200  # that the model sees, which bounds the time of a fit
# What the process calls noise includes a configuration's real quirks, so some of it is kept.
_SMOOTHING = 0.7

# The next three are in standard deviations of the warped losses.
# The luck of a parameter that lies one spread off the centre, for each parameter of the space: the
# more ways a search had to leave the centre, the luckier those that it chose.
_LUCK = 0.006
_MOST_LUCK = 2.0  # a larger lead is real
_LEAST_GAIN = 0.01  # where scores are quiet, a smaller one is the model's error

# The last share of a search's gain is luck: so much for each parameter beyond a few, up to a limit.
_LATE_LUCK, _FEW_PARAMETERS, _MOST_LATE_LUCK = 0.0015, 20, 0.05
_FIRST_TRIALS = 20  # from whose median loss the gain is measured
_LATE_MARGIN = 10  # trials beyond that point which still count, so that a centre is among them


def recommend(history: History) -> int | None:
    """The complete, feasible trial that is best once luck is taken out; None if there are too few.

    A Gaussian process takes out the luck that differs from one trial to the next. The luck of fixed
    validation data is smooth, and looks like merit. It grows with the number of parameters that
    were fitted to it, as in Akaike's criterion, so a trial is charged for lying off the centre.
    """
    if np.count_nonzero(history.status == COMPLETE) < _FEWEST_TRIALS:
        return None
    layout, finished = Layout(history.space.values()), finished_rows(history)
    if not len(usable := usable_rows(history)):
        return None
    best = int(usable[history.losses[usable, 0].argmin()])
    end = _end_of_real_gains(history, usable, best)
    with single_threaded():
        sample = take_sample(history, layout, finished[finished < end], _MOST_TRIALS)
        scored = sample.scored
        x, y = sample.x[scored], LossWarp(sample.losses[scored, 0]).values
        process = GaussianProcess(fit_kernel(x, y, layout), x, y, x[:0])
    eligible = sample.eligible[scored]
    rows = sample.rows[scored][eligible]  # best first
    smoothed = (_SMOOTHING * process.fitted + (1 - _SMOOTHING) * y)[eligible]
    remoteness = BestHalf(history, usable[usable < end]).remoteness(history.points[rows])
    luck = np.minimum(_LUCK * len(layout) * (remoteness - remoteness.min()), _MOST_LUCK)
    expected = np.where(_clearly_behind(history, rows, best), np.inf, smoothed + luck)
    choice = expected.argmin()
    return int(rows[choice if expected[0] - expected[choice] > _LEAST_GAIN else 0])


def _end_of_real_gains(history: History, usable: Indices, best: int) -> int:
    """The number of trials after which a search among many parameters gained little but luck.

    Such a search ends by fitting, one small step at a time, what only its validation data rewards.
    All of its late trials share that luck, so it does not cancel at their centre.
    """
    losses = history.losses[usable, 0].clip(-HUGE, HUGE)
    n_parameters = np.count_nonzero(~np.isnan(history.points[best]))
    if n_parameters <= _FEW_PARAMETERS or len(usable) <= _FIRST_TRIALS:
        return len(history)
    share = min(_LATE_LUCK * (n_parameters - _FEW_PARAMETERS), _MOST_LATE_LUCK)
    gaps = losses - losses.min()
    is_level = gaps <= share * np.median(gaps[:_FIRST_TRIALS])
    first = usable[is_level & ~_clearly_behind(history, usable, best)][0]
    return int(max(first, usable[_FIRST_TRIALS])) + _LATE_MARGIN


def _clearly_behind(history: History, rows: Indices, best: int) -> Mask:
    """The rows whose folds show that the best trial leads by more than selection would give it.

    The largest of n errors is up to sqrt(2 log n) standard errors. Folds are compared in pairs,
    since a hard fold is hard for every trial.
    """
    behind = np.zeros(len(rows), dtype=bool)
    leader = history.fold_losses.get(best, np.empty(0))
    n_errors = math.sqrt(2 * math.log(np.count_nonzero(history.status == COMPLETE)))
    for i, row in enumerate(rows):
        if len(folds := history.fold_losses.get(row, np.empty(0))) == len(leader) > 1:
            gaps: Array = (folds - leader).clip(-HUGE, HUGE)
            behind[i] = gaps.mean() > n_errors * gaps.std(ddof=1) / math.sqrt(len(gaps))
    return behind
