"""One evaluation of the objective, and what it means for one to be better than another."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .arrays import Array, Mask

Direction = Literal["minimize", "maximize"]
State = Literal["pending", "complete", "pruned", "failed"]

_FOLD_SCORE = re.compile(r"split(\d{1,6})_test_(.+)")  # as in scikit-learn's cv_results_


@dataclass(frozen=True)
class Trial:
    """A configuration and, once told, its result. Times are seconds since the epoch.

    `curve` has the intermediate values as (step, value), in the order of the steps.
    `repeat` is 0, or which repeat of trial number `original` this is; seed the training with it.
    """

    number: int
    params: dict[str, Any]
    state: State = "pending"
    values: tuple[float, ...] = ()
    constraints: tuple[float, ...] = ()
    details: dict[str, Any] = field(default_factory=dict, compare=False)
    started: float | None = field(default=None, compare=False, repr=False)
    finished: float | None = field(default=None, compare=False, repr=False)
    cost: float | None = field(default=None, compare=False, repr=False)
    curve: tuple[tuple[float, float], ...] = field(default=(), repr=False)
    repeat: int = 0
    original: int | None = None

    @property
    def value(self) -> float:
        """The score of a single objective; NaN without one."""
        if len(self.values) > 1:
            raise ValueError("This trial has several objectives. Read trial.values.")
        return self.values[0] if self.values else math.nan

    @property
    def feasible(self) -> bool:
        """Whether every constraint is at most zero."""
        return all(constraint <= 0 for constraint in self.constraints)

    @property
    def can_be_best(self) -> bool:
        """Whether the trial is complete and feasible, with finite values."""
        return self.state == "complete" and self.feasible and all(map(math.isfinite, self.values))

    def fold_scores(self) -> list[float]:
        """Those in the details `split0_test_score`, and so on, if the value is their mean.

        Any name may stand for `score`, as a search with several metrics has one for each.
        """
        by_metric: dict[str, dict[int, float]] = {}
        for key, score in self.details.items():
            if isinstance(score, float) and (match := _FOLD_SCORE.fullmatch(str(key))):
                by_metric.setdefault(match[2], {})[int(match[1])] = score
        for scores in by_metric.values():
            mean = sum(scores.values()) / len(scores)
            if len(self.values) == 1 and math.isclose(mean, self.value):
                return [scores[fold] for fold in sorted(scores)]
        return []

    def losses(self, directions: Sequence[Direction]) -> tuple[float, ...]:
        """The values with signs such that lower is better."""
        pairs = zip(self.values, directions, strict=False)
        return tuple(-value if direction == "maximize" else value for value, direction in pairs)


@dataclass(frozen=True)
class Estimate:
    """A configuration's mean value with its 95% interval, from `n` repeats."""

    mean: float
    low: float
    high: float
    n: int


def read_directions(direction: str | Sequence[str]) -> tuple[Direction, ...]:
    """One direction an objective."""
    given = list(direction) if isinstance(direction, list | tuple) else [direction]
    if not given or any(each not in ("minimize", "maximize") for each in given):
        raise ValueError(
            f"direction must be 'minimize' or 'maximize', or a list of those; got {direction!r}."
        )
    return tuple("maximize" if each == "maximize" else "minimize" for each in given)


def non_dominated(losses: Array) -> Mask:
    """Which rows no other row beats in one column and matches in the rest."""
    on_front = np.ones(len(losses), dtype=bool)
    for row in np.argsort(losses.sum(axis=1)):  # strong rows first remove the most
        if on_front[row]:
            no_better = (losses >= losses[row]).all(axis=1)
            on_front &= ~(no_better & (losses > losses[row]).any(axis=1))
    return on_front


def pareto_front(trials: Iterable[Trial], directions: Sequence[Direction]) -> list[Trial]:
    """The trials that can be best and that no other dominates."""
    eligible = [trial for trial in trials if trial.can_be_best]
    losses = np.array([trial.losses(directions) for trial in eligible])
    on_front = non_dominated(losses.reshape(len(eligible), len(directions)))
    return [trial for trial, keep in zip(eligible, on_front, strict=True) if keep]
