"""One candidate's way: from a sample to all rows, and from the first fold to the last.

It is written as a generator, which yields each call that its worker must make and is sent the
answer. So one thread can follow any number of candidates.
"""

from __future__ import annotations

import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

from sklearn.svm import SVC, SVR

from woatune.arrays import Array

from ...estimators.boosting import BoostedTrees
from ...workers import Call
from ..recipe import Recipe
from .fitter import Fitter, stops_on_time
from .judge import Judge
from .pace import Pace
from .portfolio import NUMBER_BINS, appetite
from .standings import Fitted, Standings, is_lower

Calls = Generator[Call, Any, None]

_MAX_BYTES = 300e6  # of a fold's one-hot encoded rows
_PILOT_GROWTH = 8
_GRACE = 2  # times its allowance, after which a candidate is ended


@dataclass(frozen=True, kw_only=True)
class Rules:
    """What all candidates share. `width` counts the encoded columns, for a number of bins."""

    recipe: Recipe
    judge: Judge
    pace: Pace
    width: Callable[[int], int]
    blends: bool
    standings: Callable[[], Standings | None]
    screened: dict[int, Array] = field(default_factory=dict)
    """For each size of sample, the predictions of the best candidate on it."""


class Evaluation:
    """`margin` is the benefit of the doubt, in standard errors. Nothing runs beyond `deadline`."""

    def __init__(self, rules: Rules, point: dict[str, Any], margin: float, deadline: float) -> None:
        self._rules, self._pace, self._point, self._margin = rules, rules.pace, point, margin
        self._family, params = rules.recipe.read(point)
        self._n_bins = params.get(NUMBER_BINS, 0)
        self._estimator = rules.recipe.presets[self._family].estimator
        self.is_pilot = self._pace.timings.n_folds is None
        self.started = time.monotonic()
        allowance = self._pace.allowance * appetite(self._family, rules.recipe)
        self._aim = min(self.started + allowance, deadline - 0.15 * (deadline - self.started))
        self.is_hurried = self._aim < self.started + allowance / 2
        # Until there is a model, nothing else could use the time.
        has_grace = rules.standings() is not None
        self.deadline = (
            min(self.started + _GRACE * allowance + 1, deadline) if has_grace else deadline
        )
        self.n_rows = 0
        self.predictions: Array | None = None
        self.first: Fitted | None = None
        """The pilot's first model, which serves until there is a better one."""
        self.fitted: Fitted | None = None
        """It stays None if the candidate is dropped."""
        self.rival: Array | None = None
        """The predictions that it lost to on a sample, if it did."""

    def calls(self) -> Calls:
        yield from self._pilot() if self.is_pilot else self._grow()
        for fold in range(1, self._pace.timings.n_folds or 1):
            if self.rival is not None or not self._is_promising():
                return
            yield from self._fit(fold, self.n_rows)
        if self.rival is None:
            yield from self._finish()

    def _pilot(self) -> Calls:
        """The first candidate gives a model at once, and the times that all plans rest on."""
        pace, n_rows = self._pace, self._pace.sizes[0]
        pace.timings.pilot = []
        while n_rows:
            yield from self._fit(0, n_rows)
            if self.first is None:
                self.first = yield Call(Fitter.finish, (None,), self.deadline)
            predictions: Any = self.predictions
            pace.timings.pilot.append(pace.timings.latest[self._family])
            self._rules.screened[n_rows] = predictions
            n_rows = self._next_size(_PILOT_GROWTH * n_rows + _PILOT_GROWTH)
        pace.choose_folds()

    def _grow(self) -> Calls:
        pace, is_first = self._pace, self._family == next(iter(self._rules.recipe.presets))
        screening = pace.screening_rows if is_first else pace.rival_screening_rows
        if stops_on_time(self._estimator):
            most = min(pace.most_rows, self._rows_in_memory)
            yield from self._fit(0, min(screening, most))
            if self.n_rows < most and self._screen(screening, is_first):
                yield from self._fit(0, most)
            return
        # How long any other model takes is known only from a fit, so it starts small.
        is_known = self._family in pace.timings.latest
        n_rows = (is_known and self._next_size(screening)) or pace.sizes[0]
        while n_rows:
            yield from self._fit(0, n_rows)
            n_rows = self._next_size(screening)
        if screening < pace.all_rows and self._screen(screening, is_first):
            while n_rows := self._next_size(pace.all_rows):
                yield from self._fit(0, n_rows)

    def _next_size(self, at_most: int) -> int:
        """The most rows that the time allows, if they are more than it had, or else 0."""
        power = 2 if self._estimator in (SVR, SVC) else 1
        timing, seconds = self._pace.timings.latest[self._family], self._aim - time.monotonic()
        most = min(self._pace.affordable(timing, seconds, power), self._rows_in_memory)
        larger = [n for n in self._pace.sizes if self.n_rows < n <= most]
        if larger and larger[-1] == self._pace.all_rows and self._pace.trained <= at_most:
            return larger[-1]
        return max((n for n in larger if n <= at_most), default=0)

    @property
    def _rows_in_memory(self) -> int:
        sizes, most = self._pace.sizes, _MAX_BYTES / 8 / self._rules.width(self._n_bins)
        is_native = issubclass(self._estimator, BoostedTrees)
        return max((n for n in sizes if is_native or n <= most), default=sizes[0])

    def _fit(self, fold: int, n_rows: int) -> Calls:
        seconds = max(self._aim - time.monotonic(), 0)
        if self.is_pilot:  # cut short, it would be neither the default nor a measure
            seconds = 0.6 * (self.deadline - time.monotonic())
        seconds /= max(self._pace.n_fits - fold, 1)
        self.predictions, took = yield Call(
            Fitter.fit, (self._point, fold, n_rows, seconds), self.deadline
        )
        self.n_rows = n_rows
        if fold == 0:
            self._pace.timings.latest[self._family] = n_rows, took

    def _finish(self) -> Calls:
        seconds = 0.7 * (self.deadline - time.monotonic())
        refit = (self._point, self.n_rows, seconds) if self._pace.refits else None
        self.fitted = yield Call(Fitter.finish, (refit,), self.deadline)

    def _screen(self, size: int, is_of_first_family: bool) -> bool:
        """Whether it did well enough on the sample to get more rows.

        Another family errs on other rows, so it is enough that it adds to the best.
        """
        judge, screened = self._rules.judge, self._rules.screened
        assert self.predictions is not None
        rival = screened.setdefault(size, self.predictions)
        ours, theirs = judge.essence(self.predictions), judge.essence(rival)
        if is_lower(judge.losses(ours), judge.losses(theirs), 0):
            screened[size] = self.predictions
        elif is_of_first_family or not self._rules.blends:
            if not is_lower(judge.losses(ours), judge.losses(theirs), self._margin):
                self.rival = rival
        elif not is_lower(judge.losses((ours + theirs) / 2), judge.losses(theirs), 0):
            self.rival = rival
        return self.rival is None

    def _is_promising(self) -> bool:
        standings = self._rules.standings()
        assert self.predictions is not None
        if self.is_pilot or standings is None:
            return True
        return standings.could_gain_from(self.predictions, self._margin)
