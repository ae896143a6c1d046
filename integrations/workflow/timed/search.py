"""Keeps every worker busy with the optimiser's candidates until the time is up."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Generator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from woatune import Optimizer, Trial

from ...workers import FitError, Worker, first_due
from ..job import Job
from .clock import Clock
from .evaluation import Calls, Evaluation, Rules
from .fitter import Fitter
from .judge import Judge
from .pace import Pace, Timings
from .portfolio import starting_list
from .standings import Blend, Candidate, Fitted, Standings

# Standard errors by which a candidate may trail and go on. The starting list has earned more.
_MARGIN_LISTED, _MARGIN_PROPOSED = 1.5, 0.3
_MOST_FAILURES = 20  # without any success
_SHORTEST_TRIAL = 0.02  # of the search's time


@dataclass
class Progress:
    """What the search has found, beside the optimiser's trials. A resumed search starts from it."""

    timings: Timings = field(default_factory=Timings)
    n_listed: int = 1
    """The trials up to the end of the starting list."""
    default: tuple[float | None, float | None] | None = None
    """The default model's scores on the folds and on the holdout."""
    standings: Standings | None = None


@dataclass(frozen=True)
class _Task:
    """Without a trial, it scores the default model. `asked_at` is before its proposal."""

    trial: Trial | None
    evaluation: Evaluation
    calls: Calls
    asked_at: float


class TimedSearch:
    """`reserve` gives the seconds that must be left when it ends."""

    def __init__(
        self,
        job: Job,
        judge: Judge,
        optimizer: Optimizer,
        progress: Progress,
        clock: Clock,
        reserve: Callable[[], float],
        n_workers: int,
    ) -> None:
        self._optimizer, self._progress, self._clock = optimizer, progress, clock
        self._settings = settings = job.settings
        self._reserve, self._n_workers, self._earlier = reserve, n_workers, job.earlier
        pace = Pace(
            job.folds,
            progress.timings,
            max(self._end() - time.monotonic(), 1e-3),
            n_workers,
            refits=job.dataset.times is not None,
            all_folds=settings.cv is not None,
        )
        n_numbers = job.dataset.X.select_dtypes("number").shape[1]
        self._rules = Rules(
            recipe=job.recipe,
            judge=judge,
            pace=pace,
            width=lambda n_bins: job.width + n_bins * n_numbers,
            blends=settings.blend,
            standings=lambda: progress.standings,
        )
        self._last_start = time.monotonic() + (settings.timeout or math.inf)
        self._tasks: dict[Worker, _Task] = {}
        # Trials that an earlier run left unfinished, and its best one if the models were lost.
        self._waiting: list[Trial | None] = [*self._lost_best(), *optimizer.pending]
        if progress.default is None and not self._starts_with_default:
            self._waiting.append(None)

    def run(self, fitter: Fitter) -> Generator[None, None, None]:
        """Yields whenever a trial has ended or there is a new model."""
        workers = [Worker(fitter) for _ in range(self._n_workers)]
        try:
            while True:
                for worker in workers:
                    if worker not in self._tasks and (task := self._next_task()):
                        self._tasks[worker] = task
                        worker.submit(next(task.calls))
                if not self._tasks:
                    return
                if self._advance(first_due(self._tasks, self._end())):
                    yield
        finally:
            for worker in workers:
                worker.stop()

    def _end(self) -> float:
        return self._clock.end - self._reserve()

    @property
    def _starts_with_default(self) -> bool:
        return bool(next(iter(self._rules.recipe.presets.values())).start)

    def _lost_best(self) -> list[Trial]:
        complete = [trial for trial in self._optimizer.history if trial.can_be_best]
        standings = self._progress.standings
        if not complete or (standings and standings.best.score >= self._optimizer.best.value):
            return []
        return [self._optimizer.best]

    def _next_task(self) -> _Task | None:
        pace, now, optimizer = self._rules.pace, time.monotonic(), self._optimizer
        left, has_model = self._end() - now, self._progress.standings is not None
        is_planned = pace.timings.n_folds is not None
        # Until the pilot has ended, the folds on which all are compared may still change.
        has_pilot = any(task.evaluation.is_pilot for task in self._tasks.values())
        if has_pilot or left <= _SHORTEST_TRIAL * pace.seconds * has_model:
            return None
        if has_model and now >= self._last_start:
            return None
        if self._waiting and (is_planned or self._waiting[0] is not None):
            trial = self._waiting.pop(0)
        else:
            if not optimizer.remaining or self._is_hopeless():
                return None
            trial = optimizer.ask()
        is_new = trial is not None and trial.state == "pending"
        is_listed = trial is not None and trial.number < self._progress.n_listed
        margin = math.inf if not is_new else _MARGIN_LISTED if is_listed else _MARGIN_PROPOSED
        deadline = min(self._end(), now + (self._settings.trial_timeout or math.inf))
        evaluation = Evaluation(self._rules, trial.params if trial else {}, margin, deadline)
        return _Task(trial, evaluation, evaluation.calls(), now)

    def _is_hopeless(self) -> bool:
        trials, standings = self._optimizer.history, self._progress.standings
        if standings is None:
            return len(trials) >= _MOST_FAILURES
        since_best = sum(trial.number > standings.best.trial for trial in trials)
        return since_best >= (self._settings.patience or math.inf)

    def _advance(self, worker: Worker) -> bool:
        """Take the worker's answer, and give it the next call. Returns whether there is news."""
        task, had_model = self._tasks[worker], self._progress.standings is not None
        try:
            worker.submit(task.calls.send(worker.answer()))
        except (StopIteration, FitError, TimeoutError) as ending:
            del self._tasks[worker]
            self._conclude(task, ending)
            return True
        if task.trial and task.evaluation.first and not had_model:
            self._enter(task.trial, task.evaluation.first, alone=True)
            return self._progress.standings is not None
        return False

    def _conclude(self, task: _Task, ending: Exception) -> None:
        trial, evaluation, progress = task.trial, task.evaluation, self._progress
        fitted, timings = evaluation.fitted, self._rules.pace.timings
        if evaluation.is_pilot and fitted is None and evaluation.first is not None:
            fitted, timings.n_folds = evaluation.first, 1
            evaluation.n_rows = self._rules.pace.sizes[0]
        candidate = self._enter(trial, fitted, alone=evaluation.is_pilot) if fitted else None
        if trial is None or (trial.number == 0 and self._starts_with_default):
            alone = candidate and Blend(self._rules.judge, {candidate: 1.0})
            progress.default = (alone.score, alone.holdout_score()) if alone else (None, None)
        if trial is not None and trial.state == "pending":
            self._tell(trial, task, candidate, ending)
        if evaluation.is_pilot and candidate is None:
            timings.n_folds = None
        elif evaluation.is_pilot:
            points = starting_list(self._rules.recipe, self._rules.pace, self._earlier)
            for point in points:
                self._optimizer.enqueue(point)
            progress.n_listed = len(self._optimizer.history) + len(points)

    def _enter(self, trial: Trial | None, fitted: Fitted, *, alone: bool) -> Candidate | None:
        judge, standings = self._rules.judge, self._progress.standings
        if not math.isfinite(score := judge.score(fitted.predictions)):
            if alone:
                self._progress.standings = None
            return None
        candidate = Candidate(-1 if trial is None else trial.number, score, fitted)
        if trial is not None and (alone or standings is None):
            self._progress.standings = Standings(judge, [candidate], blends=self._settings.blend)
        elif trial is not None and standings is not None:
            self._progress.standings = standings.with_(candidate)
        return candidate

    def _tell(
        self, trial: Trial, task: _Task, candidate: Candidate | None, ending: Exception
    ) -> None:
        # The proposal counts too, or fits of milliseconds would pass for free and crowd out all.
        cost, evaluation = time.monotonic() - task.asked_at, task.evaluation
        is_stopped = isinstance(ending, TimeoutError) and candidate is None
        is_overdue = is_stopped and cost >= 0.99 * (self._settings.trial_timeout or math.inf)
        was_unfair = evaluation.is_hurried and trial.number < self._progress.n_listed
        lost_to_time = was_unfair or (is_stopped and time.monotonic() >= self._end())
        if lost_to_time and not (candidate or is_overdue or isinstance(ending, FitError)):
            return  # it stays pending, for --resume
        predictions = candidate.fitted.predictions if candidate else evaluation.predictions
        scores = [] if predictions is None else self._rules.judge.fold_scores(predictions)[0]
        details: dict[str, Any] = {f"split{i}_test_score": s for i, s in enumerate(scores)}
        details |= {"rows": min(evaluation.n_rows, self._rules.pace.trained)}
        details |= {"seconds": cost, "elapsed": self._clock.elapsed()}
        value = candidate.score if candidate else None
        if candidate is None and isinstance(ending, FitError):
            details["error"] = str(ending)
        elif is_stopped and (is_overdue or not scores):
            details["error"] = f"TimeoutError: the trial was stopped after {cost:.1f} s."
        elif candidate is None and evaluation.fitted is None:
            value = self._estimate(evaluation, float(np.mean(scores)))
        is_dropped = candidate is None and value is not None and math.isfinite(value)
        if value is not None and evaluation.rival is None:
            self._report_curve(trial, scores)
        self._optimizer.tell(trial, value, pruned=is_dropped, details=details, cost=cost)

    def _report_curve(self, trial: Trial, scores: list[float]) -> None:
        """From these, the engine foresees what a dropped candidate would have scored and cost."""
        for n_folds in range(1, len(scores) + 1):
            self._optimizer.report(trial, float(np.mean(scores[:n_folds])), n_folds)

    def _estimate(self, evaluation: Evaluation, score: float) -> float:
        """The score that a dropped candidate would likely have had, from its gap to the best."""
        standings, rival = self._progress.standings, evaluation.rival
        if standings is None or evaluation.predictions is None:
            return score
        if rival is None:
            rival = standings.best.fitted.predictions[: len(evaluation.predictions)]
        return standings.best.score - abs(self._rules.judge.score(rival) - score)
