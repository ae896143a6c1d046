"""How long a training will be, where that differs from trial to trial."""

from __future__ import annotations

import math
import numbers
from itertools import combinations, product

import numpy as np

from ..arrays import Array, Indices
from ..history import COMPLETE, History

_ALIKE = 0.05  # in logs: lengths that differ by less are the same
_WORST_FIT = 0.2  # the share of the lengths' range, in logs, that a formula may leave unexplained
_TRIALS_FOR_TWO_FACTORS = 4  # among fewer lengths, some pair of parameters fits by chance
_MOST_FACTORS = 12  # of the parameters, those that are tried in pairs
_SHORTEST_TUNED = 5  # a smaller whole number divides many a length by chance


class Lengths:
    """Learnt from the complete trainings among `rows`.

    A length is taken to be proportional, or inversely so, to one or two parameters, as steps are
    to epochs over the batch size. Where no such formula fits, as under early stopping, a training
    may be as long as the longest so far.
    """

    def __init__(self, history: History, rows: Indices) -> None:
        self._history = history
        complete = rows[history.status[rows] == COMPLETE].tolist()
        self._choices_seen = history.points[complete][:, history.space.categorical]
        logs = np.log([self.of(row) for row in complete])
        self._longest, self._powers, self._offset = math.exp(logs.max()), dict[int, int](), 0.0
        self.differ = bool(np.ptp(logs) > _ALIKE)
        """Whether trainings are known or suspected to differ in length."""
        if self.differ:
            values = np.log([self._numbers(row) for row in complete])
            self._powers = _best_formula(values, logs)
        elif (column := self._suspect(complete)) is not None:
            self.differ, self._powers = True, {column: 1}
        if self._powers:
            self._offset = float(np.median(logs - [self._log_product(row) for row in complete]))

    def of(self, row: int) -> float:
        """In the units of `ages`. A training that is not complete is longer than it has run."""
        reached = float(ages(self._history.curves[row][0])[-1])
        if self._history.status[row] == COMPLETE:
            return reached
        log_length = self._offset + self._log_product(row) if self._powers else math.nan
        return max(self._longest if math.isnan(log_length) else math.exp(log_length), reached)

    def is_unforeseeable(self, row: int) -> bool:
        """Whether no formula fits, and the trial has a choice that none has completed with."""
        choices = self._history.points[row, self._history.space.categorical]
        is_seen = (self._choices_seen == choices).any(axis=0) | np.isnan(choices)
        return not (self._powers or is_seen.all())

    def _log_product(self, row: int) -> float:
        logs = np.log(self._numbers(row))
        return float(sum(power * logs[column] for column, power in self._powers.items()))

    def _numbers(self, row: int) -> Array:
        """A trial's parameters; NaN for those that are not positive numbers."""
        pairs = zip(self._history.space.values(), self._history.points[row].tolist(), strict=True)
        values = (None if math.isnan(unit) else each.from_unit(unit) for each, unit in pairs)
        return np.array([v if _is_positive(v) else math.nan for v in values], dtype=float)

    def _suspect(self, complete: list[int]) -> int | None:
        """A whole parameter that gives the one length seen so far, and has had no other value.

        Without this, a first training that is short would have all longer ones stopped.
        """
        history, points = self._history, self._history.points[complete]
        steps, values = history.curves[complete[0]][0], self._numbers(complete[0])
        spacing = np.diff(steps).max(initial=1)
        counts = (values >= _SHORTEST_TUNED) & (values % 1 == 0) & (points == points[0]).all(axis=0)
        is_the_end = np.abs(values - steps[-1]) <= spacing
        divides = (ages(steps)[-1] % values == 0) | (len(steps) % values == 0)
        suspects = [*np.flatnonzero(counts & is_the_end), *np.flatnonzero(counts & divides)]
        return int(suspects[0]) if suspects else None


def ages(steps: Array) -> Array:
    """A curve's steps, counted from one even if it counts from zero."""
    return steps + (1 - steps[0] if steps[0] <= 0 else 0)


def _best_formula(values: Array, lengths: Array) -> dict[int, int]:
    """Powers by column that turn the values into the lengths, all in logs; empty if none do."""
    columns = np.flatnonzero(np.ptp(values, axis=0) > 0).tolist()
    singles = [{column: power} for column in columns for power in (1, -1)]
    pairs = [
        dict(zip(pair, powers, strict=True))
        for pair in combinations(columns[:_MOST_FACTORS], 2)
        for powers in product((1, -1), repeat=2)
        if len(lengths) >= _TRIALS_FOR_TWO_FACTORS
    ]

    def misfit(powers: dict[int, int]) -> float:
        return float(np.ptp(lengths - values[:, list(powers)] @ list(powers.values())))

    for formulas in (singles, pairs):
        if formulas and misfit(best := min(formulas, key=misfit)) < _WORST_FIT * np.ptp(lengths):
            return best
    return {}


def _is_positive(value: object) -> bool:
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return is_number and 0 < float(value) < math.inf  # type: ignore[arg-type]
