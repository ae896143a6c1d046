"""Cross-validation as an evaluation: each fold of a candidate is a piece of work."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Protocol

import joblib
import sklearn
from sklearn.utils.parallel import Parallel, delayed
from threadpoolctl import threadpool_limits

from woatune import Trial

from ..runner.budget import Budget
from ..runner.joblib_executor import JoblibExecutor, is_on_cluster
from ..runner.work import (
    Answer,
    Evaluation,
    Evaluator,
    Executor,
    OutOfTimeError,
    Result,
    Work,
    WorkerDiedError,
)
from ..runner.workers import Workers
from .baselines import Baselines
from .fold_results import Fold, FoldResults, stopped_fold
from .racing import Race

_CHECKS = (1, 2)  # after this many folds, a candidate may be dropped
_TRIALS_A_BATCH_MEMBER, _LARGEST_BATCH = 40, 8  # larger batches learn too seldom
_SLOWEST_FOLD = 1.5  # times its even share of the time that is left


class FoldWorkload(Protocol):
    """What the workers keep. A repeat above 0 has newly shuffled folds."""

    @property
    def n_splits(self) -> int: ...

    def warm_up(self) -> None:
        """Touch what a fit will need, so that neither an import nor a hang waits for the first."""

    def fit_fold(self, params: dict[str, Any], fold: int, repeat: int, context: Any) -> Fold: ...


def _in_order(params: dict[str, Any], folds: Mapping[int, Fold], repeat: int) -> list[Fold]:
    return [fold for _, fold in sorted(folds.items())]


def default_batch_size(n_trials: int) -> int:
    return min(max(n_trials // _TRIALS_A_BATCH_MEMBER, 1), _LARGEST_BATCH)


def fold_executor(
    workload: FoldWorkload, parallel: Parallel, *, stops_fits: bool, start_method: str | None = None
) -> Executor:
    """joblib, as in scikit-learn's own searches, unless fits on this machine must be stopped."""
    if not stops_fits or is_on_cluster():
        return JoblibExecutor(workload, parallel, delayed)
    n_workers = joblib.effective_n_jobs(parallel.n_jobs)
    n_threads = max(joblib.cpu_count() // n_workers, 1) if n_workers > 1 else None
    warm_up = partial(_warm_up, n_threads)
    return Workers(workload, n_workers, warm_up=warm_up, start_method=start_method)


def _warm_up(n_threads: int | None, workload: FoldWorkload) -> None:
    workload.warm_up()
    threadpool_limits(n_threads)


@dataclass(kw_only=True, eq=False)
class CrossValidation(Evaluator):
    """Which folds run depends on the scores alone, unless time runs out.

    Args:
        told: The optimiser's trials from earlier runs.
        translate: Gives a trial's parameters in the estimator's terms.
        score_folds: Lists a candidate's folds so far, with any scores that rest on several.
        metric: The score to optimise among several.
        stopped_score: The score of a fit that was stopped.
        refit_factor: How many times a fold's fit the refit takes, which must follow the search.
        new_context: Gives what a fit needs to report to scikit-learn's callbacks.
        report_end: Takes that of a fit which was stopped before it could report.
    """

    workload: FoldWorkload
    budget: Budget
    n_workers: int
    told: list[Trial]
    batch_size: int | None = None
    prunes: bool = False
    trial_timeout: float | None = None
    baselines: Baselines = field(default_factory=lambda: Baselines([]))
    translate: Callable[[Mapping[str, Any]], dict[str, Any]] = dict
    score_folds: Callable[[dict[str, Any], Mapping[int, Fold], int], list[Fold]] = _in_order
    metric: str | None = None
    stopped_score: float = math.nan
    refit_factor: float = 0
    new_context: Callable[[], Any] = lambda: None
    report_end: Callable[[Any], None] = lambda _: None

    def __post_init__(self) -> None:
        self.side_trials = self.baselines.trials
        offset = len(self.baselines.points)
        self.results = {t.number: FoldResults.of(t, t.params) for t in self.baselines.trials}
        """By the candidates' numbers, in which the baselines come first."""
        for trial in self.told:
            self.results[offset + trial.number] = FoldResults.of(
                trial, self.translate(trial.params)
            )
        self.latest_begun = max(self.results, default=0)
        self._baseline: _FoldEvaluation | None = None
        self.best: FoldResults | None = None
        for number, results in sorted(self.results.items()):
            self.keep(number, results)

    def begin(self, trial: Trial) -> Evaluation:
        number = len(self.baselines.points) + trial.number
        return _FoldEvaluation(self, number, self.translate(trial.params), trial)

    @property
    def takes_trials(self) -> bool:
        return not self.baselines.waiting

    def side_evaluation(self) -> Evaluation | None:
        """Baselines come first, and one at a time."""
        number = len(self.baselines.trials)
        is_out = self._baseline is not None and self._baseline.number == number
        if is_out or not self.baselines.waiting or self.budget.room(self.side_trials, 0) <= 0:
            return None
        self._baseline = _FoldEvaluation(self, number, self.baselines.waiting[0], None)
        return self._baseline

    def state(self) -> dict[str, Any]:
        return {"baselines": self.baselines.dump()}

    def keep(self, number: int, results: FoldResults) -> None:
        self.results[number] = results
        is_eligible = not (results.dropped or results.repeat) and math.isfinite(results.value)
        if is_eligible and (self.best is None or results.value > self.best.value):
            self.best = results

    def refit_seconds(self) -> float:
        """Of the best candidate so far."""
        folds = self.best.folds if self.best else ()
        return self.refit_factor * max((fold["fit_time"] for fold in folds), default=0)

    def race(self) -> Race:
        rivals = sorted(self.results.items()) if self.prunes else []
        scores = [each.scores(self.metric) for _, each in rivals if not each.repeat]
        n_splits = self.workload.n_splits
        return Race([s for s in scores if len(s) == n_splits and math.isfinite(sum(s))])

    def deadline(self, n_folds_left: int) -> float:
        """A fit that took longer would leave no time for the other folds and its own refit."""
        now, end = time.monotonic(), self.budget.end() + self.refit_seconds()
        n_rounds = math.ceil(n_folds_left / self.n_workers) + self.refit_factor
        share = 1 if self.best is None else _SLOWEST_FOLD / n_rounds
        return now + (end - now) * min(share, 1 / (1 + self.refit_factor))


class _FoldEvaluation(Evaluation):
    """A baseline has no trial."""

    def __init__(
        self, shared: CrossValidation, number: int, params: dict[str, Any], trial: Trial | None
    ) -> None:
        self._shared, self.number, self._trial = shared, number, trial
        self._n_splits = shared.workload.n_splits
        self._results = FoldResults(params, repeat=trial.repeat if trial else 0)
        self._race = Race([]) if self._results.repeat else shared.race()
        self._checks = [n for n in _CHECKS if self._race.is_on and n < self._n_splits]
        self._folds: dict[int, Fold] = {}
        self._running: dict[Work, tuple[int, Any, float]] = {}
        self._started, self._seconds = time.time(), 0.0
        self._has_ended = self._came_late = False

    @property
    def is_over(self) -> bool:
        return self._has_ended or (self._came_late and not self._has_begun and not self._running)

    @property
    def _has_begun(self) -> bool:
        """Or counts as begun, since leaving it out would shift the numbers of later ones."""
        return self.number <= self._shared.latest_begun

    def next_work(self) -> Work | None:
        shared, taken = self._shared, {*self._folds, *(f for f, *_ in self._running.values())}
        limit = min([self._n_splits, *(n for n in self._checks if n > len(self._folds))])
        due = [fold for fold in range(limit) if fold not in taken]
        # Under a time limit, no fold waits its turn behind one that overran.
        share = math.ceil(shared.n_workers / (shared.batch_size or 1))
        is_held_back = self._came_late and not self._has_begun
        if not due or is_held_back or (shared.trial_timeout and len(self._running) >= share):
            return None
        context, results = shared.new_context(), self._results
        last_start = math.inf if self._has_begun else shared.budget.last_start
        work = Work(
            fit_fold,
            (sklearn.get_config(), last_start, results.params, due[0], results.repeat, context),
            seconds=(shared.trial_timeout or math.inf) - self._seconds,
            deadline=shared.deadline(self._n_splits - len(taken)),
        )
        self._running[work] = due[0], context, self._seconds
        return work

    def receive(self, answer: Answer) -> None:
        shared, (fold, context, seconds_before) = self._shared, self._running.pop(answer.work)
        if isinstance(answer.error, OutOfTimeError | WorkerDiedError):
            shared.report_end(context)
        elif answer.error is not None:  # with error_score="raise"
            raise answer.error
        if self._has_ended:
            return
        # Folds that run side by side count once.
        self._seconds = max(self._seconds, seconds_before + answer.seconds)
        if isinstance(answer.error, WorkerDiedError):
            self._add(fold, self._stopped(str(answer.error)))
        elif answer.error is not None and answer.seconds >= answer.work.seconds:
            self._add(fold, self._stopped("TimeoutError: the trial passed its time limit."))
        elif answer.error is not None and shared.budget.seconds_left() > 0:
            self._drop_for_lack_of_time()
        elif answer.value is None:
            self._came_late = True
        else:
            self._add(fold, answer.value)

    def conclude(self) -> Result | None:
        shared, results, trial = self._shared, self._results, self._trial
        if not self._has_ended and self.number < max(shared.results, default=0):
            self._drop_for_lack_of_time()
        if not self._has_ended:
            return None
        shared.keep(self.number, results)
        if trial is None:
            shared.baselines.add(results, self._started, time.time())
            return None
        details = results.details()
        if any(trial.params.get(name, ...) is not value for name, value in results.params.items()):
            details["_params"] = results.params  # what a warm start reads from the checkpoint
        cost = sum(fold["fit_time"] + fold["score_time"] for fold in results.folds)
        return Result(results.value, cost, results.dropped, details)

    def _add(self, fold: int, outcome: Fold) -> None:
        shared, results = self._shared, self._results
        shared.latest_begun = max(shared.latest_begun, self.number)
        self._folds[fold] = outcome
        n_done = len(self._folds)
        self._has_ended = n_done == self._n_splits or "timed_out" in outcome
        if self._has_ended or n_done in self._checks:
            results.folds = shared.score_folds(results.params, self._folds, results.repeat)
            scores = results.scores(shared.metric)
            results.dropped = n_done in self._checks and self._race.is_lost(scores)
            results.value = self._race.estimate(scores) if results.dropped else sum(scores) / n_done
            self._has_ended |= results.dropped

    def _stopped(self, cause: str) -> Fold:
        return stopped_fold(cause, self._shared.stopped_score, self._seconds)

    def _drop_for_lack_of_time(self) -> None:
        results, cause = self._results, "TimeoutError: the time budget had no room for the trial."
        results.folds = self._shared.score_folds(results.params, self._folds, results.repeat)
        results.folds.append(stopped_fold(cause, math.nan, self._seconds) | {"skipped": True})
        results.value, results.dropped, self._has_ended = math.nan, True, True


def fit_fold(
    workload: FoldWorkload, config: dict[str, Any], last_start: float, *call: Any
) -> Fold | None:
    """None if its turn comes after `last_start`. That is in seconds since the epoch."""
    if time.time() >= last_start:
        return None
    with sklearn.config_context(**config):
        return workload.fit_fold(*call)
