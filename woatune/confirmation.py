"""When a search stops trying new configurations, and repeats its finalists instead.

As with a proposal, the answer depends only on the trial's number, the budgets and the history.
"""

from __future__ import annotations

import math
import numbers
from typing import Any

import numpy as np

from .history import COMPLETE, History, Repeat

_EQUAL_REPEATS = 3  # accuracies on few rows often tie once or twice by chance
# Where this many configurations share one score, such as an accuracy of 1, ties are the rule.
_PLATEAU, _EQUAL_REPEATS_ON_A_PLATEAU = 3, 8
_SAME_VALUE = 1e-9  # relative; threads may add up the same numbers in another order
_ROUNDING = 1e-12  # relative, in a sum of costs
_PRICED_FINALISTS = 5  # the best trials, whose mean cost stands for that of a repeat
_MOST_RESERVED = 0.5  # of a cost budget, so that dear finalists leave room for a search
_FEWEST_REPEATS = 2  # that a share of a very short search comes to


def check_confirm(
    confirm: Any, n_trials: int | None = None, *, has_budget: bool = True, n_objectives: int = 1
) -> float:
    """`confirm` as a whole number of trials, or as a share below 1; None is 0.

    `has_budget` says whether trials, cost or time are limited at all.
    """
    if confirm is None:
        return 0
    is_number = isinstance(confirm, numbers.Real) and not isinstance(confirm, bool)
    if not (is_number and 0 <= confirm < math.inf and (confirm < 1 or confirm % 1 == 0)):
        raise ValueError(
            "confirm must be a number of trials, such as 20, or a share of the budget below 1, "
            f"such as 0.2; got {confirm!r}."
        )
    if confirm and n_objectives > 1:
        raise ValueError(
            f"confirm needs one objective, as {n_objectives} have a front and no single winner. "
            "Leave it out, or make the other objectives constraints."
        )
    if confirm and not has_budget:
        raise ValueError(
            "confirm takes the last part of a budget, and there is none. "
            "Give n_trials or cost_budget."
        )
    if n_trials is not None and confirm >= n_trials:
        raise ValueError(
            f"confirm={confirm!r} leaves none of the {n_trials} trials for the search. "
            "Lower it, to about a fifth of them."
        )
    return float(confirm) if 0 < confirm < 1 else int(confirm)


class Confirmation:
    """Divides the budgets between searching and repeating.

    `n_free` of the `budget` of trials are not paid for, such as those added from elsewhere.
    """

    def __init__(
        self,
        history: History,
        confirm: float,
        budget: int | None,
        cost_budget: float | None,
        n_free: int,
    ) -> None:
        self._history, self._confirm = history, confirm
        self._budget, self._cost_budget = budget, cost_budget
        self._n_planned = int(confirm)
        if 0 < confirm < 1 and budget is not None:
            self._n_planned = max(round(confirm * (budget - n_free)), 1)

    @property
    def search_budget(self) -> int | None:
        """The number of trials before the repeats."""
        return self._budget and max(self._budget - self._n_planned, 1)

    def search_cost_budget(self) -> float | None:
        """The total cost at which the next repeat is due."""
        if self._cost_budget is None or not self._is_on():
            return self._cost_budget
        if self._confirm < 1:
            return self._cost_budget * (1 - self._confirm)
        reserve = self.n_left() * self._cost_of_a_repeat()
        return self._cost_budget - min(reserve, _MOST_RESERVED * self._cost_budget)

    def is_due(self, number: int, search_is_over: bool) -> bool:
        """Whether trial `number` should be a repeat."""
        if not self._is_on():
            return False
        if search_is_over or number >= (self.search_budget or math.inf):
            return True
        limit = self.search_cost_budget()
        return limit != self._cost_budget and reaches(self._history.committed_cost(), limit)

    def n_left(self) -> int:
        """How many more repeats to make, where the search ends before its part of the budget."""
        if not self._is_on():
            return 0
        history, wanted = self._history, self._n_planned
        if self._confirm < 1 and self._cost_budget is not None:  # `budget` is only a ceiling then
            n_searched = len(history) - len(history.repeats)
            wanted = max(round(n_searched * self._confirm / (1 - self._confirm)), _FEWEST_REPEATS)
        # Repeats before a long stretch of searching belong to a budget that was raised since.
        made, later = 0, len(history)
        for row in sorted(history.repeats, reverse=True):
            if later - row - 1 > wanted:
                break
            made, later = made + 1, row
        return max(wanted - made, 0)

    def _is_on(self) -> bool:
        return bool(self._confirm) and not is_exact(self._history)

    def _cost_of_a_repeat(self) -> float:
        history = self._history
        rows = np.flatnonzero((history.status == COMPLETE) & ~np.isnan(history.costs))
        best = rows[np.argsort(history.fitness[rows], kind="stable")[:_PRICED_FINALISTS]]
        return float(history.costs[best].mean()) if len(best) else 0.0


def is_exact(history: History) -> bool:
    """Whether enough repeats were made to tell that the objective has no noise."""
    told = [repeat for repeat in history.repeats.values() if repeat.status == COMPLETE]
    if len(told) < _EQUAL_REPEATS or not all(_is_unchanged(history, each) for each in told):
        return False
    earlier = history.losses[: min(history.repeats), 0]  # later trials must not undo the verdict
    n_sharing = np.count_nonzero(earlier == told[0].loss)
    return bool(n_sharing < _PLATEAU) or len(told) >= _EQUAL_REPEATS_ON_A_PLATEAU


def _is_unchanged(history: History, repeat: Repeat) -> bool:
    is_same = math.isclose(repeat.loss, history.losses[repeat.original, 0], rel_tol=_SAME_VALUE)
    return is_same and not any(constraint > 0 for constraint in repeat.constraints)


def reaches(cost: float, budget: float | None) -> bool:
    """Whether a cost uses up a budget, if there is one. Ten costs of 0.1 use up a budget of 1."""
    return budget is not None and (cost >= budget or math.isclose(cost, budget, rel_tol=_ROUNDING))
