"""One candidate's way: from a sample to all rows, and from the first fold to the last.

It is written as a generator, which yields each piece of work and is sent the answer.
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

from sklearn.svm import SVC, SVR

from woatune.arrays import Array

from ...estimators.boosting import BoostedTrees
from ...runner.work import Work
from ..recipe import Recipe
from ..timed_presets import NUMBER_BINS
from .losses import RowLosses
from .pool import Fitted, ModelPool
from .portfolio import appetite
from .sizes import TELLING_ROWS, FitSizes
from .trainer import ALL_FOLDS, FitRequest, Trainer, stops_on_time

Steps = Generator[Work, Any, None]

_MAX_BYTES = 300e6  # of a fold's one-hot encoded rows
_PILOT_GROWTH = 8
_GRACE = 2  # times its allowance, after which a candidate is ended
# Shares of the time until a candidate's deadline. The rest is for predicting and for overshoot.
_FOR_FITS, _FOR_THE_PILOT, _FOR_THE_REFIT = 0.85, 0.6, 0.7
_PAUSE = 0.02


@dataclass(kw_only=True)
class Shared:
    """What all candidates share. `width` counts the encoded columns, for a number of bins."""

    recipe: Recipe
    losses: RowLosses
    sizes: FitSizes
    width: Callable[[int], int]
    blends: bool
    pool: ModelPool | None = None
    """Of the candidates that ran all folds."""
    pilot: Schedule | None = None
    """The candidate that measures the times, while it runs."""
    screened: dict[int, Array] = field(default_factory=dict)
    """For each size of sample, the predictions of the best candidate on it."""


class Schedule:
    """`margin` is the benefit of the doubt, in standard errors. Nothing runs beyond `limit`."""

    def __init__(
        self, shared: Shared, point: dict[str, Any], margin: float, limit: Callable[[], float]
    ) -> None:
        self._shared, self._sizes, self._point = shared, shared.sizes, point
        self._margin, self._limit, self._repeat = margin, limit, 0
        self._family, params = shared.recipe.read(point)
        self._n_bins = params.get(NUMBER_BINS, 0)
        self._estimator = shared.recipe.presets[self._family].estimator
        if shared.pilot is None and not shared.sizes.is_planned:
            shared.pilot = self
        self._start_the_clock()
        self.n_rows = 0
        self.predictions: Array | None = None
        self.first: Fitted | None = None
        """The pilot's first model, which serves until there is a better one."""
        self.fitted: Fitted | None = None
        """It stays None if the candidate is dropped."""
        self.rival: Array | None = None
        """The predictions that it lost to on a sample, if it did."""

    @property
    def is_pilot(self) -> bool:
        return self._shared.pilot is self

    def steps(self) -> Steps:
        if not (self.is_pilot or self._sizes.is_planned):
            yield from self._beside_the_pilot()
        yield from self._pilot() if self.is_pilot else self._grow()
        fold = 1
        while self.rival is None and fold < (self._sizes.timings.n_folds or 1):
            if not self._is_promising():
                return
            yield from self._fit(fold, self.n_rows)
            fold += 1
        if self.rival is None:
            yield from self._finish()

    def steps_of_a_repeat(self, repeat: int, n_rows: int) -> Steps:
        self._repeat = repeat
        # Hurried, it would score less than its finalist deserves. So near the end it is stopped.
        self._aim = time.monotonic() + self._allowance
        for fold in range(self._sizes.timings.n_folds or 1):
            yield from self._fit(fold, n_rows)
        yield from self._finish()

    @property
    def _allowance(self) -> float:
        return self._sizes.allowance * appetite(self._family, self._shared.recipe)

    def _start_the_clock(self) -> None:
        now, limit, allowance = time.monotonic(), self._limit(), self._allowance
        self._aim = now + min(allowance, _FOR_FITS * (limit - now))
        self.is_hurried = self._aim < now + allowance / 2
        # Until there is a model, nothing else could use the time.
        is_only_hope = self._shared.pool is None and self._shared.pilot in (self, None)
        self._deadline = limit if is_only_hope else min(now + _GRACE * allowance + 1, limit)

    def _pilot(self) -> Steps:
        """The first candidate gives a model at once, and the times that all plans rest on."""
        sizes, n_rows = self._sizes, self._sizes.sizes[0]
        sizes.timings.pilot = []
        while n_rows:
            yield from self._fit(0, n_rows)
            if self.first is None:
                self.first = yield Work(Trainer.finish, (None,), deadline=self._deadline)
            assert self.predictions is not None
            sizes.timings.pilot.append((n_rows, self._took))
            self._shared.screened[n_rows] = self.predictions
            n_rows = self._next_size(_PILOT_GROWTH * (n_rows + 1))
        sizes.choose_folds()

    def _beside_the_pilot(self) -> Steps:
        """The first samples, on which it would have to prove itself anyway. Then it waits."""
        n_rows = self._sizes.sizes[0]
        while not self._sizes.is_planned and self._shared.pilot is not None:
            if n_rows:
                yield from self._fit(0, n_rows)
                n_rows = self._next_size(_PILOT_GROWTH * (n_rows + 1)) * (n_rows < TELLING_ROWS)
            else:
                yield Work(Trainer.pause, (_PAUSE,))
        if not self._sizes.is_planned:  # the pilot has failed
            self._shared.pilot = self
        self._start_the_clock()

    def _grow(self) -> Steps:
        sizes, is_first = self._sizes, self._family == next(iter(self._shared.recipe.presets))
        screening = sizes.screening_rows if is_first else sizes.rival_screening_rows
        if stops_on_time(self._estimator):
            most = min(sizes.most_rows, self._rows_in_memory)
            if self.n_rows < min(screening, most):
                yield from self._fit(0, min(screening, most))
            if self.n_rows < most and self._screen(screening, is_first):
                yield from self._fit(0, most)
            return
        # How long any other model takes is known only from a fit, so it starts small.
        is_known = self._family in sizes.timings.latest
        n_rows = (is_known and self._next_size(screening)) or sizes.sizes[0] * (not self.n_rows)
        while n_rows:
            yield from self._fit(0, n_rows)
            n_rows = self._next_size(screening)
        if screening < sizes.all_rows and self._screen(screening, is_first):
            while n_rows := self._next_size(sizes.all_rows):
                yield from self._fit(0, n_rows)

    def _next_size(self, at_most: int) -> int:
        """The most rows that the time allows, if they are more than it had, or else 0."""
        sizes, power = self._sizes, 2 if self._estimator in (SVR, SVC) else 1
        timing, seconds = sizes.timings.latest[self._family], self._aim - time.monotonic()
        most = min(sizes.affordable(timing, seconds, power), self._rows_in_memory)
        larger = [n for n in sizes.sizes if self.n_rows < n <= most]
        if larger and larger[-1] == sizes.all_rows and sizes.trained <= at_most:
            return larger[-1]
        return max((n for n in larger if n <= at_most), default=0)

    @property
    def _rows_in_memory(self) -> int:
        sizes, most = self._sizes.sizes, _MAX_BYTES / 8 / self._shared.width(self._n_bins)
        is_native = issubclass(self._estimator, BoostedTrees)
        return max((n for n in sizes if is_native or n <= most), default=sizes[0])

    def _request(self, fold: int, n_rows: int, seconds: float) -> FitRequest:
        is_alone = self._sizes.timings.n_folds == 1 and fold != ALL_FOLDS
        return FitRequest(
            point=self._point,
            repeat=self._repeat,
            fold=fold,
            n_rows=n_rows,
            seconds=seconds,
            is_alone=is_alone,
        )

    def _fit(self, fold: int, n_rows: int) -> Steps:
        seconds = max(self._aim - time.monotonic(), 0)
        if self.is_pilot:  # cut short, it would be neither the default nor a measure
            seconds = _FOR_THE_PILOT * (self._deadline - time.monotonic())
        request = self._request(fold, n_rows, seconds / max(self._sizes.n_fits - fold, 1))
        self.predictions, self._took = yield Work(Trainer.fit, (request,), deadline=self._deadline)
        self.n_rows = n_rows
        if fold == 0:
            self._sizes.timings.latest[self._family] = n_rows, self._took

    def _finish(self) -> Steps:
        seconds = _FOR_THE_REFIT * (self._deadline - time.monotonic())
        refit = self._request(ALL_FOLDS, self.n_rows, seconds) if self._sizes.refits else None
        self.fitted = yield Work(Trainer.finish, (refit,), deadline=self._deadline)

    def _screen(self, size: int, is_of_first_family: bool) -> bool:
        """Whether it did well enough on the sample to get more rows.

        Another family errs on other rows, so it is enough that it adds to the best.
        """
        losses, screened = self._shared.losses, self._shared.screened
        assert self.predictions is not None
        rival = screened.setdefault(size, self.predictions)
        ours, theirs = losses.essence(self.predictions), losses.essence(rival)
        if losses.is_lower(ours, theirs, 0):
            screened[size] = self.predictions
        elif is_of_first_family or not self._shared.blends or self._margin == math.inf:
            if not losses.is_lower(ours, theirs, self._margin):
                self.rival = rival
        elif not losses.is_lower((ours + theirs) / 2, theirs, 0):
            self.rival = rival
        return self.rival is None

    def _is_promising(self) -> bool:
        assert self.predictions is not None
        pool = self._shared.pool
        return self.is_pilot or pool is None or pool.could_gain_from(self.predictions, self._margin)
