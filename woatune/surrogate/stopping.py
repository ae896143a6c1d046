"""When to give up on a running trial."""

from __future__ import annotations

import math

import numpy as np

from ..arrays import HUGE, Array, Indices
from ..history import COMPLETE, PENDING, PRUNED, History
from .forecast import Forecast, usable_curves
from .layout import Layout
from .lengths import ages
from .sample import finished_rows
from .threads import single_threaded

_MOST_CURVES = 150  # the best and the latest, which bounds the cost of a decision
_FEW_TRIALS = 100  # a larger budget of trials is more likely a ceiling on a search by the clock

# A bar is the lead, in standard deviations, that a trial's forecast must have over the best.
# Where the steps saved buy more trials, a cheap look at another configuration is at first worth
# more than a narrow win. So the bar starts high, and falls with each complete training.
_FIRST_BAR, _BAR_PER_TRAINING, _LATER_BAR = 1.8, 0.3, -0.3
# It also falls for each training's worth of steps spent in vain since the last complete one, as
# that suggests that the winners are slow starters.
_BAR_PER_WASTE, _LOWEST_BAR = 2.5, -3.0
_CAREFUL_BAR = -1.3  # where they buy none, a chance of one in ten keeps a trial running
# After so many stopped trials in a row, the next one runs to its end, as a check: at first, more
# for each further complete training to go by, and at most. Where steps buy trials, it costs more.
_CAREFUL_CHECKS, _OTHER_CHECKS = (3, 1, 12), (12, 8, 36)

_TELLING_SHARE = 0.15  # of a training: a first value before it shows mostly the initialisation
_WAIT_FOR_A_VALUE = 0.2  # of a training: how long a curve may begin as NaN or infinity
_WAIT_FOR_A_FALL = 0.5  # of a training: how long a curve may lie flat, as in a warm-up
_FLAT = 0.1  # a flat curve has moved by less than this share of its distance from the best
_LARGEST_FALL = 3  # that a flat curve may yet make, in multiples of the largest one seen
_FULL_PACE = 0.4  # of a curve's fastest fall: above it, the curve has not begun to level off


class StoppingRule:
    """Stops a trial only if every way to compare it with the complete ones says so."""

    def __init__(self, history: History) -> None:
        self._history, self._layout = history, Layout(history.space.values())
        self._n_finished = 0
        self._forecasts: list[Forecast] = []

    def should_prune(self, row: int, budget: int | None, cost_budget: float | None) -> bool:
        """It is more careful with a small budget of trials, to which no saving can add."""
        if row not in self._history.curves:
            return False
        losses = self._history.curves[row][1]
        is_careful = cost_budget is None and budget is not None and budget <= _FEW_TRIALS
        with single_threaded():
            self._learn()
            if not self._forecasts or losses[-1] == -math.inf:
                return False
            if not losses[-1] < math.inf:
                return self._has_diverged(losses)
            if self._is_a_check(row, is_careful):
                return False
            return all(self._is_doomed(row, each, is_careful) for each in self._forecasts)

    def _has_diverged(self, losses: Array) -> bool:
        """Whether a curve has lacked a value for far longer than any complete one did."""
        gap = _gaps(losses)[-1]
        patience = _WAIT_FOR_A_VALUE * self._most_reports if gap == len(losses) else 1
        return bool(gap > max(patience, 2 * self._longest_gap))

    def _is_a_check(self, row: int, is_careful: bool) -> bool:
        """Forecasts learn only from what is allowed to happen, so a doomed trial must, at times."""
        status = self._history.status[:row]
        complete = np.flatnonzero(status == COMPLETE)
        first, more, most = _CAREFUL_CHECKS if is_careful else _OTHER_CHECKS
        wait = min(first + more * max(len(complete) - 1, 0), most)
        since = status[complete.max(initial=-1) + 1 :]
        due = np.cumsum(since == PRUNED) >= wait
        return bool(due.any() and not (due & (since == PENDING)).any())

    def _is_doomed(self, row: int, forecast: Forecast, is_careful: bool) -> bool:
        (times, losses), rungs = forecast.curve(row), forecast.rungs
        time, end = times[-1], rungs[-1]
        has_many_steps = rungs[0] <= _TELLING_SHARE * end
        if not rungs[0] <= time < end or (has_many_steps and (len(times) < 2 or time < rungs[1])):
            return False
        if forecast.has_unknown_length(row):
            return False
        if losses[-1] <= np.interp(time, rungs, forecast.front) or forecast.is_catching_up(row):
            return False
        if not is_careful:  # the less of a training is left, the less there is to save
            return forecast.lead(row) < max(self._bar - time / end, _LOWEST_BAR)
        if has_many_steps and self._is_starting(times / end, losses - forecast.front[-1]):
            return False
        return forecast.lead(row) < _CAREFUL_BAR

    def _is_starting(self, progress: Array, behind: Array) -> bool:
        """Whether a curve has yet to fall, or still falls at a pace that would make it the best."""
        is_flat = np.ptp(behind) < _FLAT * behind[-1] and progress[-1] < _WAIT_FOR_A_FALL
        if is_flat and behind[-1] < _LARGEST_FALL * self._largest_fall:
            return True
        with np.errstate(all="ignore"):  # steps may lie arbitrarily close together
            paces = -np.diff(behind) / np.diff(progress)
            would_win = paces[-1] * (1 - progress[-1]) > behind[-1]
            return bool(would_win and paces[-1] >= _FULL_PACE * paces.max())

    def _learn(self) -> None:
        history, finished = self._history, finished_rows(self._history)
        if len(finished) == self._n_finished:
            return
        self._n_finished, half = len(finished), _MOST_CURVES // 2
        best = finished[np.argsort(history.fitness[finished], kind="stable")[:half]]
        if not len(rows := usable_curves(history, np.union1d(best, finished[-half:]))):
            return
        self._forecasts = self._fit_forecasts(rows)
        self._take_measure(rows)

    def _take_measure(self, rows: Indices) -> None:
        """Note what complete trainings are like, and set the bar."""
        history = self._history
        curves = [history.curves[row] for row in rows[history.status[rows] == COMPLETE].tolist()]
        whole = [curve[1] for curve in curves]
        self._most_reports = max(map(len, whole))
        self._longest_gap = max(_gaps(losses).max() for losses in whole)
        self._largest_fall = max(
            np.ptp(each[np.isfinite(each)].clip(-HUGE, HUGE)) for each in whole
        )
        complete = np.flatnonzero(history.status == COMPLETE)
        self._bar = max(_FIRST_BAR - _BAR_PER_TRAINING * (len(complete) - 1), _LATER_BAR)
        longest = max(ages(curve[0])[-1] for curve in curves)
        steps = sum(ages(history.curves[row][0])[-1] for row in rows[rows > complete[-1]].tolist())
        self._bar -= _BAR_PER_WASTE * steps / longest

    def _fit_forecasts(self, rows: Indices) -> list[Forecast]:
        """None until there is a feasible trial to beat, and two if trainings differ in length.

        Under a schedule, a long training trails at every step and leads at every share of its
        length. If it overfits, a short one trails at every share and is level at every step.
        """
        forecast = Forecast(self._history, self._layout, rows)
        if not forecast.has_winner:
            return []
        if not forecast.is_by_progress:
            return [forecast]
        return [forecast, Forecast(self._history, self._layout, rows, by_step=True)]


def _gaps(losses: Array) -> Array:
    """At each report, how many in a row have had no finite value."""
    places = np.arange(len(losses))
    return np.asarray(places - np.maximum.accumulate(np.where(np.isfinite(losses), places, -1)))
