"""When to give up on a running trial."""

from __future__ import annotations

import math

import numpy as np

from ..history import COMPLETE, History
from .forecast import Forecast, usable_curves
from .layout import Layout
from .sample import finished_rows
from .threads import single_threaded

_MOST_CURVES = 150
# The bar is the lead, in standard deviations, that a trial's forecast must have over the best.
_FIRST_BAR, _LATER_BAR, _LOWEST_BAR = 1.8, -0.3, -3.0


class StoppingRule:
    def __init__(self, history: History) -> None:
        self._history, self._layout = history, Layout(history.space.values())
        self._n_finished = 0
        self._forecast: Forecast | None = None
        self._bar = _FIRST_BAR

    def should_prune(self, row: int) -> bool:
        if row not in self._history.curves:
            return False
        step, loss = self._history.curves[row][:, -1]
        with single_threaded():
            self._learn()
            if (forecast := self._forecast) is None or loss == -math.inf:
                return False
            if not loss < math.inf:
                return True
            rungs = forecast.rungs
            # The first step of a long training says little more than how it was initialised.
            first = rungs[0] if rungs[0] > 0.15 * rungs[-1] else rungs[:2][-1]
            if not first <= step < rungs[-1] or loss <= np.interp(step, rungs, forecast.front):
                return False
            if forecast.is_catching_up(row):
                return False
            # The less of a training is left, the less there is to save.
            return forecast.lead(row) < max(self._bar - step / rungs[-1], _LOWEST_BAR)

    def _learn(self) -> None:
        history, finished = self._history, finished_rows(self._history)
        if len(finished) == self._n_finished:
            return
        self._n_finished, half = len(finished), _MOST_CURVES // 2
        best = finished[np.argsort(history.fitness[finished], kind="stable")[:half]]
        if not len(rows := usable_curves(history, np.union1d(best, finished[-half:]))):
            return
        self._forecast = Forecast(history, self._layout, rows)
        # While few trainings are complete, a cheap look at another configuration is worth more
        # than a narrow win. And the more was spent in vain since the last complete one, the more
        # likely it is that the winners are slow starters, which only a lower bar can show.
        complete = np.flatnonzero(history.status == COMPLETE)
        steps = sum(history.curves[row][0, -1] for row in rows[rows > complete[-1]].tolist())
        in_vain = steps / (self._forecast.rungs[-1] or 1)
        self._bar = max(_FIRST_BAR - 0.3 * (len(complete) - 1), _LATER_BAR) - 2.5 * in_vain
