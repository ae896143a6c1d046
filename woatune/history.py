"""Trials as arrays, one row a trial number: all that a variant may learn from."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from .arrays import Array, Indices, Mask
from .space import Space
from .trial import Direction, Trial

# A row's status. A trial with an infinite value says no more than a failed one.
UNKNOWN, PENDING, COMPLETE, PRUNED, FAILED = range(5)

# One number ranks all trials, in bands: losses, then infeasible trials, then pruned ones.
_INFEASIBLE, _PRUNED = 1e200, 1e290
_WORST_VIOLATION, _WORST_LOSS = 1e80, 1e300  # these keep a trial within its band
_LARGEST_ASINH = 1e3  # more than that of any float


def is_feasible(constraints: Array) -> Mask:
    """By row. A constraint that a trial did not report (NaN) counts as met."""
    return np.asarray(~(constraints > 0).any(axis=1))


def rank_fitness(losses: Array, violations: Array | None = None) -> Array:
    """One number to sort by: feasible points by loss, the rest by violation, failures last."""
    usable = np.isfinite(losses)
    if violations is None:
        return np.where(usable, losses, np.inf)
    infeasible = _INFEASIBLE * (1 + np.minimum(violations, _WORST_VIOLATION))
    fitness = np.where(violations > 0, infeasible, np.minimum(losses, _INFEASIBLE / 2))
    return np.where(usable & ~np.isnan(violations), fitness, np.inf)


class Repeat(NamedTuple):
    """The `ordinal`-th repeat of the row `original`. The loss is NaN unless it is complete."""

    original: int
    ordinal: int
    status: int = PENDING
    loss: float = math.nan
    constraints: tuple[float, ...] = ()


class Advice(NamedTuple):
    """Another model's prediction, and the weight to give it before any learning."""

    predict: Callable[[Array], Array]
    weight: float


class Adviser(Protocol):
    """What earlier searches offer a variant; `surrogate.transfer` implements it."""

    def __len__(self) -> int:
        """The number of searches."""

    def start(self, place: int) -> Array | None:
        """A point to begin with, or None once a surrogate should take over."""

    def advise(self, rows: Indices, losses: Array) -> tuple[Advice, Array]:
        """A prediction that suits these trials, and the points that it favours."""


class History:
    """Rows may be filled in any order, and a pending row is overwritten by its result.

    The arrays are longer than `len(history)`; the spare rows have the status UNKNOWN.
    It also holds what was known before the first trial, which the engine fills in.
    """

    def __init__(self, space: Space, directions: Sequence[Direction]) -> None:
        self.space = space
        self.directions = tuple(directions)
        self.points: Array = np.empty((0, len(space)))
        self.losses: Array = np.empty((0, len(directions)))
        self.constraints: Array = np.empty((0, 0))
        self.fitness: Array = np.empty(0)
        self.status = np.empty(0, dtype=np.int8)
        self.costs: Array = np.empty(0)
        self.curves: dict[int, Array] = {}
        """By row, the reported steps above their losses."""
        self.fold_losses: dict[int, Array] = {}
        """By row, for the complete trials that told the score of each fold."""
        self.repeats: dict[int, Repeat] = {}
        """By row. Of the arrays, such a row has only its cost, so no variant sees it."""
        self.cost_budget: float | None = None
        self.is_noisy = False
        """Whether the user has said that scores change with the seed, by asking for repeats."""
        self.guess: Array = np.full(len(space), np.nan)
        self.earlier: Adviser | None = None
        self.allows: Callable[[Mapping[str, Any]], bool] | None = None
        self.irregular = np.zeros(len(space), dtype=bool)
        """Parameters that a complete trial lacked although no known condition explains it."""
        self.changes: list[int] = []
        """The rows written, in order, so that a reader can tell what is new."""
        self._length = 0
        self._seen: set[bytes] = set()

    def __len__(self) -> int:
        return self._length

    def __contains__(self, params: Mapping[str, Any]) -> bool:
        return self.space.encode(params).tobytes() in self._seen

    @property
    def n_distinct(self) -> int:
        return len(self._seen)

    @property
    def spent(self) -> float:
        return float(np.nansum(self.costs))

    def committed_cost(self) -> float:
        """The costs told, and what the running trials are expected to cost."""
        told = self.costs[~np.isnan(self.costs)]
        typical = float(told.mean()) if len(told) else 0.0
        originals = [each.original for each in self.repeats.values() if each.status == PENDING]
        running = np.count_nonzero(self.status == PENDING) * typical
        return float(told.sum() + running + np.nan_to_num(self.costs[originals], nan=typical).sum())

    def is_open(self, params: Mapping[str, Any]) -> bool:
        """Whether a configuration is both untried and allowed."""
        return params not in self and (self.allows is None or self.allows(params))

    def record(self, trial: Trial) -> None:
        row = trial.number
        self.reserve(row + 1)
        self._length = max(self._length, row + 1)
        self.changes.append(row)
        self.points[row] = point = self.space.encode(trial.params)
        if trial.cost is not None:
            self.costs[row] = trial.cost
        self.repeats.pop(row, None)
        if repeat := self._as_repeat(trial, point):
            self.repeats[row], self.points[row], self.status[row] = repeat, np.nan, UNKNOWN
            return
        if np.isnan(point).all():
            return
        if trial.curve and len(self.directions) == 1:
            sign = -1 if self.directions[0] == "maximize" else 1
            self.curves[row] = (np.array(trial.curve, dtype=float) * (1, sign)).T
        self._seen.add(point.tobytes())
        if trial.state == "pending":
            self.status[row] = PENDING
            return

        losses = trial.losses(self.directions)
        usable = bool(losses) and all(map(math.isfinite, losses))
        self.losses[row] = losses if usable else np.nan
        if trial.state == "pruned":
            self.status[row] = PRUNED
            place = math.asinh(sum(losses) if usable else _WORST_LOSS) / _LARGEST_ASINH
            self.fitness[row] = _PRUNED * (1 + place)
        elif trial.state == "failed" or not usable or any(map(math.isnan, trial.constraints)):
            self.status[row] = FAILED
        else:
            self._record_complete(trial, sum(losses))

    def _as_repeat(self, trial: Trial, point: Array) -> Repeat | None:
        """None also for one that drew other values than its original, as after a range moved."""
        original = trial.original
        if original is None or not 0 <= original < trial.number:
            return None
        # A trial that has not come to its end may have yet to draw some of its parameters.
        drawn = ~np.isnan(point) | (trial.state == "complete")
        is_same = np.array_equal(point[drawn], self.points[original, drawn], equal_nan=True)
        if not is_same or self.status[original] != COMPLETE:
            return None
        if trial.state == "pending":
            return Repeat(original, trial.repeat)
        loss = sum(trial.losses(self.directions))
        if trial.state != "complete" or not math.isfinite(loss):
            return Repeat(original, trial.repeat, FAILED)
        return Repeat(original, trial.repeat, COMPLETE, loss, trial.constraints)

    def _record_complete(self, trial: Trial, loss: float) -> None:
        row = trial.number
        self.status[row], self.fitness[row] = COMPLETE, loss
        if scores := trial.fold_scores():
            sign = -1 if self.directions[0] == "maximize" else 1
            self.fold_losses[row] = sign * np.array(scores)
        if trial.constraints:
            if (missing := len(trial.constraints) - self.constraints.shape[1]) > 0:
                self.constraints = _padded(self.constraints, np.nan, columns=missing)
            self.constraints[row, : len(trial.constraints)] = trial.constraints
            violation = np.maximum(trial.constraints, 0).sum()
            self.fitness[row] = rank_fitness(np.array(loss), violation)
        for column, name in enumerate(self.space):
            if name not in trial.params and self.space.is_active(name, trial.params):
                self.irregular[column] = True

    def reserve(self, n_rows: int) -> None:
        """Make sure that the arrays have `n_rows`; doubling keeps the cost a trial constant."""
        if n_rows > len(self.status):
            more = 2 * n_rows - len(self.status)
            self.points = _padded(self.points, np.nan, more)
            self.losses = _padded(self.losses, np.nan, more)
            self.constraints = _padded(self.constraints, np.nan, more)
            self.fitness = _padded(self.fitness, np.inf, more)
            self.costs = _padded(self.costs, np.nan, more)
            self.status = _padded(self.status, UNKNOWN, more)


def _padded(array: Any, value: float, rows: int = 0, columns: int = 0) -> Any:
    return np.pad(array, [(0, rows), (0, columns)][: array.ndim], constant_values=value)
