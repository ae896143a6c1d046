"""Cross-validates candidates fold by fold, in workers that are stopped when the time is up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

import joblib
import sklearn
from threadpoolctl import threadpool_limits

from ..workers import Call, FitError, Worker, first_due
from .evaluation import CHECKS, Candidate, stopped_fold
from .ledger import Entry, Ledger
from .private import Fold, Workload
from .racing import Race

_REFIT_POWER, _REFIT_CAUTION = 1.5, 1.25  # a fit's time grows faster than its rows


@dataclass(eq=False)
class _Running:
    entry: Entry
    race: Race
    started: float
    n_begun: int = 0
    folds: dict[int, Fold] = field(default_factory=dict)


@dataclass(kw_only=True)
class TimedEvaluator:
    """A free worker takes the next fold that is due, or else a new candidate. So none waits.

    `end` gives the moment, on the monotonic clock, by which the refit too must be over.
    """

    workload: Workload
    ledger: Ledger
    metric: str | None
    n_workers: int
    refits: bool
    trial_timeout: float | None
    end: Callable[[], float]
    may_start: Callable[[], bool]
    race: Callable[[], Race]
    new_context: Callable[[], Any]

    def __post_init__(self) -> None:
        self._running: list[_Running] = []
        self._busy: dict[Worker, tuple[_Running, int, Any]] = {}
        self._n_splits = len(self.workload.splits)
        growth = self.workload.n_rows / max(len(train) for train, _ in self.workload.splits)
        self._refit_factor = self.refits * _REFIT_CAUTION * max(growth, 1) ** _REFIT_POWER
        self._best_refit = self._refit_seconds(self.ledger.best)

    def run(self) -> Generator[None, None, None]:
        """Yields whenever a candidate has ended."""
        n_threads = max(joblib.cpu_count() // self.n_workers, 1) if self.n_workers > 1 else None
        subject = _Folds(self.workload, sklearn.get_config(), n_threads)
        workers = [Worker(subject) for _ in range(self.n_workers)]
        try:
            while time.monotonic() < self._last_moment:
                for worker in workers:
                    if worker not in self._busy and (running := self._with_a_fold_due()):
                        self._submit(worker, running)
                if not self._busy:
                    break
                if self._collect(first_due(self._busy, self._last_moment)):
                    yield
        finally:
            for worker in workers:
                worker.stop()
        for _, _, context in self._busy.values():
            self.workload.report_end(context)
        for running in self._running:  # the others stay pending, for a resumed search
            if self.ledger.is_before_a_result(running.entry):
                self._drop(running)

    @property
    def _last_moment(self) -> float:
        return self.end() - self._best_refit

    def _refit_seconds(self, candidate: Candidate | None) -> float:
        return self._refit_factor * max(f["fit_time"] for f in candidate.folds) if candidate else 0

    def _with_a_fold_due(self) -> _Running | None:
        for running in self._running:
            waits = running.race.is_on and running.n_begun in CHECKS
            if running.n_begun < self._n_splits and not (
                waits and len(running.folds) < running.n_begun
            ):
                return running
        for entry in self.ledger.take(1) if self.may_start() else ():
            self._running.append(_Running(entry, self.race(), time.monotonic()))
            return self._running[-1]
        return None

    def _submit(self, worker: Worker, running: _Running) -> None:
        now, fold, context = time.monotonic(), running.n_begun, self.new_context()
        # A fit that takes longer would leave no time for the other folds and its own refit.
        n_rounds = math.ceil((self._n_splits - fold) / self.n_workers) + self._refit_factor
        share = 1 if self.ledger.best is None else min(1.5 / n_rounds, 1)
        deadline = now + (self.end() - now) * min(share, 1 / (1 + self._refit_factor))
        deadline = min(deadline, running.started + (self.trial_timeout or math.inf))
        running.n_begun += 1
        self._busy[worker] = running, fold, context
        worker.submit(Call(_Folds.fit, (running.entry.params, fold, context), deadline))

    def _collect(self, worker: Worker) -> bool:
        running, fold, context = self._busy.pop(worker)
        try:
            result = worker.answer()
        except (TimeoutError, FitError) as error:
            self.workload.report_end(context)
            seconds = time.monotonic() - running.started
            if isinstance(error, TimeoutError) and seconds < (self.trial_timeout or math.inf):
                if time.monotonic() >= self._last_moment or running not in self._running:
                    return False
                self._drop(running)
                return True
            result = stopped_fold(self.workload, seconds)
        if isinstance(result, Exception):
            raise result
        running.folds[fold] = result
        return running in self._running and self._conclude(running)

    def _conclude(self, running: _Running) -> bool:
        """Settle the candidate if it has ended."""
        candidate, n_done = self._candidate(running), len(running.folds)
        scores = candidate.scores(self.metric)
        candidate.dropped = (
            n_done in CHECKS and n_done < self._n_splits and running.race.is_lost(scores)
        )
        if not (candidate.dropped or candidate.timed_out or n_done == self._n_splits):
            return False
        candidate.value = (
            running.race.estimate(scores) if candidate.dropped else sum(scores) / n_done
        )
        self._settle(running, candidate)
        return True

    def _drop(self, running: _Running) -> None:
        """For lack of time."""
        candidate = self._candidate(running)
        seconds = time.monotonic() - running.started
        blank = {"skipped": True, "test_scores": math.nan, "train_scores": math.nan}
        candidate.folds.append(stopped_fold(self.workload, seconds) | blank)
        candidate.dropped = True
        self._settle(running, candidate)

    def _candidate(self, running: _Running) -> Candidate:
        return Candidate(running.entry.params, [fold for _, fold in sorted(running.folds.items())])

    def _settle(self, running: _Running, candidate: Candidate) -> None:
        self._running = [each for each in self._running if each is not running]
        self.ledger.settle(running.entry, candidate)
        self._best_refit = self._refit_seconds(self.ledger.best)


@dataclass
class _Folds:
    """What a worker keeps."""

    workload: Workload
    config: dict[str, Any]
    n_threads: int | None

    def fit(self, params: dict[str, Any], fold: int, context: Any) -> Fold | Exception:
        if self.n_threads:
            threadpool_limits(self.n_threads)
            self.n_threads = None
        try:
            with sklearn.config_context(**self.config):
                return self.workload.fit_fold(params, fold, context)
        except Exception as error:  # with error_score="raise"
            return error
