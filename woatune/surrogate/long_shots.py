"""What it costs to try an unlikely configuration, where poor trials are stopped early."""

from __future__ import annotations

import numpy as np

from ..arrays import Array
from ..history import COMPLETE, PRUNED, History
from .lengths import ages

_DEAR = 0.25  # of a complete trial's cost: a long shot at this price is no bargain
_LATEST = 50  # trials of each kind that set the price, which bounds the time that it takes


def cheapness(history: History) -> float:
    """1 if a stopped trial is as good as free, and 0 if it is dear or there is none.

    Under a cost budget the costs decide, since they include what a trial pays before its first
    step, such as a program's start. Otherwise the steps do, so that no timing changes a seeded run.
    """
    stopped, whole = _prices(history, PRUNED), _prices(history, COMPLETE)
    if not (len(stopped) and len(whole)):
        return 0.0
    price, limit = float(np.median(stopped)), _DEAR * float(np.median(whole))
    return 1 - price / limit if price < limit else 0.0


def _prices(history: History, status: int) -> Array:
    having = np.flatnonzero(history.status == status)[-_LATEST:].tolist()
    rows = [row for row in having if row in history.curves]
    if history.cost_budget is None:
        return np.array([ages(history.curves[row][0])[-1] for row in rows])
    costs: Array = history.costs[rows]
    return costs[~np.isnan(costs)]
