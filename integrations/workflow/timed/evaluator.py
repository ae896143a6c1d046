"""Candidates on growing samples as evaluations, and the models that they leave."""

from __future__ import annotations

import dataclasses
import math
import time
from typing import Any

import numpy as np

from woatune import Optimizer, Trial

from ...runner.budget import Budget, Clock
from ...runner.work import Answer, Evaluation, Evaluator, OutOfTimeError, Result, Work, in_one_line
from ..fold_scorer import Scored
from ..job import Job
from . import portfolio
from .losses import RowLosses
from .pool import Finished, Fitted, ModelPool, PoolRules
from .schedule import Schedule, Shared
from .sizes import FitSizes, Timings
from .trainer import Trainer

# Standard errors by which a candidate may trail and go on. The starting list has earned more.
_MARGIN_LISTED, _MARGIN_PROPOSED = 1.5, 0.3
_SHORTEST_TRIAL = 0.02  # of the search's time


class SampleEvaluator(Evaluator):
    """`saved` is the `state` of an earlier run."""

    def __init__(
        self,
        job: Job,
        optimizer: Optimizer,
        budget: Budget,
        clock: Clock,
        n_workers: int,
        saved: dict[str, Any],
    ) -> None:
        self.job, self.optimizer, self.budget, self.clock = job, optimizer, budget, clock
        settings, dataset, losses = job.settings, job.dataset, RowLosses(job.scorer)
        sizes = FitSizes(
            job.folds,
            Timings(**saved.get("timings", {})),
            max(budget.seconds_left(), 1e-3),
            n_workers,
            refits=dataset.times is not None,
            all_folds=settings.n_folds is not None or job.folds.is_pooled,
        )
        n_numbers = dataset.X.select_dtypes("number").shape[1]
        self.shared = Shared(
            recipe=job.recipe,
            losses=losses,
            sizes=sizes,
            width=lambda n_bins: job.width + n_bins * n_numbers,
            blends=settings.blends,
        )
        has_reach = (
            dataset.task == "regression" and dataset.times is None and not settings.extrapolate
        )
        self._rules = PoolRules(
            scorer=job.scorer, losses=losses, blends=settings.blends, has_reach=has_reach
        )
        self.n_listed: int = saved.get("n_listed", 1)
        """The trials up to the end of the starting list."""
        self.stopgap: Finished | None = None
        """The pilot's first model, on one fold of a sample."""
        self.repeated: dict[int, Finished] = {}
        """The models of each finalist's latest repeat, by the finalist's number."""
        self.default: Scored | None = None
        self.default_models: Any = None
        """Their predictions, at least."""
        if (figures := saved.get("default")) and figures[0] is not None:
            no_rows = job.folds.search_rows[:0]
            self.default = Scored(fold_scores=figures[:1], rows=no_rows, holdout_score=figures[1])
        self._has_list = sizes.is_planned
        self._opening: list[dict[str, Any]] = []
        self._n_beside, self._n_workers = 0, n_workers
        self._side_work: list[Trial | None] | None = None

    @property
    def starts_with_default(self) -> bool:
        return bool(next(iter(self.job.recipe.presets.values())).start)

    @property
    def takes_trials(self) -> bool:
        shared, has_model = self.shared, bool(self.shared.pool or self.stopgap)
        if self.budget.seconds_left() <= _SHORTEST_TRIAL * shared.sizes.seconds * has_model:
            return False
        return shared.sizes.is_planned or shared.pilot is None or self._n_beside > 0

    def begin(self, trial: Trial) -> Evaluation:
        if not self.shared.sizes.is_planned:
            self._open_beside_the_pilot()
        margin = _MARGIN_LISTED if trial.number < self.n_listed else _MARGIN_PROPOSED
        return _SampleEvaluation(self, trial, margin if self.job.settings.prunes else math.inf)

    def side_evaluation(self) -> Evaluation | None:
        """The best trial of an earlier run whose models were lost, and the default model."""
        if not (self.shared.sizes.is_planned and self.takes_trials):
            return None
        if self._side_work is None:
            self._side_work = [*self._lost_best(), *[None] * self._lacks_default()]
        if not self._side_work or (self.shared.pool and time.time() >= self.budget.last_start):
            return None
        return _SampleEvaluation(self, self._side_work.pop(0), math.inf)

    def state(self) -> dict[str, Any]:
        default = self.default and [self.default.score, self.default.holdout_score]
        timings = dataclasses.asdict(self.shared.sizes.timings)
        return {"timings": timings, "n_listed": self.n_listed, "default": default}

    def keep(self, trial: Trial, finished: Finished) -> None:
        if trial.original is not None:
            self.repeated[trial.original] = finished
        elif self.shared.pool is None:
            self.shared.pool = ModelPool(self._rules, [finished])
        else:
            self.shared.pool = self.shared.pool.with_(finished)

    def keep_default(self, models: Any) -> None:
        self.default = self.job.scorer.score(models.predictions, models.holdout)
        self.default_models = models

    def follow_the_plan(self) -> None:
        """Queue the starting list, once the pilot has given the times that it depends on."""
        optimizer, sizes = self.optimizer, self.shared.sizes
        if sizes.is_planned and not self._has_list:
            listed = portfolio.starting_list(self.job.recipe, sizes, self.job.earlier)
            points = [point for point in listed if point not in self._opening]
            for point in points:
                optimizer.enqueue(point)
            n_asked = len(optimizer.history) + len(optimizer.pending)
            self._has_list, self.n_listed = True, n_asked + self._n_beside + len(points)

    def _open_beside_the_pilot(self) -> None:
        if self.shared.pilot is not None:
            self._n_beside -= 1
        elif not self._opening:
            self._opening = portfolio.opening_list(self.job.recipe)[: self._n_workers - 1]
            for point in self._opening:
                self.optimizer.enqueue(point)
            self._n_beside = len(self._opening)
            self.n_listed += self._n_beside

    def _lost_best(self) -> list[Trial]:
        complete = [t for t in self.optimizer.history if t.can_be_best and not t.repeat]
        best, pool = max(complete, key=lambda trial: trial.value, default=None), self.shared.pool
        return [] if best is None or (pool and pool.best.score >= best.value) else [best]

    def _lacks_default(self) -> bool:
        is_first_trial_due = all(trial.number for trial in self.optimizer.history)
        if self.default_models is not None or (self.starts_with_default and is_first_trial_due):
            return False
        if self.default is None:  # as the first trial, it has failed already
            return not self.starts_with_default
        return self.default.holdout_score is not None  # the gain's interval needs its predictions


class _SampleEvaluation(Evaluation):
    """Without a trial, it scores the default model."""

    def __init__(self, evaluator: SampleEvaluator, trial: Trial | None, margin: float) -> None:
        self._evaluator, self._trial, self._shared = evaluator, trial, evaluator.shared
        self._scorer = evaluator.job.scorer.of_repeat(trial.repeat if trial else 0)
        self._most_seconds = evaluator.job.settings.trial_timeout or math.inf
        self._started, self._waited = time.monotonic(), 0.0
        self._schedule = Schedule(self._shared, trial.params if trial else {}, margin, self._limit)
        self._steps = self._schedule.steps()
        if trial is not None and trial.repeat:
            original = next(t for t in evaluator.optimizer.history if t.number == trial.original)
            n_rows, sizes = original.details["rows"], self._shared.sizes
            n_rows = n_rows if n_rows < sizes.trained else sizes.all_rows
            self._steps = self._schedule.steps_of_a_repeat(trial.repeat, n_rows)
        self._due: Work | None = next(self._steps)
        self._error: Exception | None = None
        self._has_ended = False

    @property
    def is_over(self) -> bool:
        return self._has_ended

    def next_work(self) -> Work | None:
        work, self._due = self._due, None
        return work

    def receive(self, answer: Answer) -> None:
        evaluator, schedule, self._error = self._evaluator, self._schedule, answer.error
        self._waited += answer.seconds * (answer.work.function is Trainer.pause)
        try:
            self._due = None if answer.error else self._steps.send(answer.value)
        except StopIteration:
            self._due = None
        if self._due is None:
            self._has_ended = True
        else:
            self._due.follows = answer.work
        if self._trial and schedule.first and not (self._shared.pool or evaluator.stopgap):
            evaluator.stopgap = self._finished(schedule.first)
        evaluator.follow_the_plan()

    def conclude(self) -> Result | None:
        evaluator, schedule, trial = self._evaluator, self._schedule, self._trial
        if not self._has_ended:
            self._error = OutOfTimeError()
        fitted, timings = schedule.fitted, self._shared.sizes.timings
        if schedule.is_pilot:
            self._shared.pilot = None
            if fitted is None and self._shared.pool is None and evaluator.stopgap is not None:
                # Not even the default could run its folds, so all get one.
                fitted, timings.n_folds = schedule.first, 1
                evaluator.follow_the_plan()
        is_whole = fitted and len(fitted.predictions) == self._scorer.n_tested(timings.n_folds or 0)
        finished = self._finished(fitted) if fitted and is_whole else None
        if finished and trial:
            evaluator.keep(trial, finished)
        if finished and (trial is None or (trial.number == 0 and evaluator.starts_with_default)):
            evaluator.keep_default(fitted)
        return self._result(trial, finished) if trial and trial.state == "pending" else None

    def _limit(self) -> float:
        return min(self._evaluator.budget.end(), self._started + self._waited + self._most_seconds)

    def _finished(self, fitted: Fitted) -> Finished | None:
        score = self._scorer.score(fitted.predictions).score
        number = -1 if self._trial is None else self._trial.number
        return Finished(number, score, fitted) if math.isfinite(score) else None

    def _result(self, trial: Trial, finished: Finished | None) -> Result | None:
        evaluator, schedule, error = self._evaluator, self._schedule, self._error
        cost = time.monotonic() - self._started - self._waited
        is_stopped = isinstance(error, OutOfTimeError) and finished is None
        is_overdue = is_stopped and cost >= self._most_seconds
        has_failed = finished is None and error is not None and not is_stopped
        was_unfair = schedule.is_hurried and trial.number < evaluator.n_listed
        lost_to_time = was_unfair or (
            is_stopped and (trial.repeat or evaluator.budget.seconds_left() <= 0)
        )
        if lost_to_time and not (finished or is_overdue or has_failed):
            return None

        predictions = finished.fitted.predictions if finished else schedule.predictions
        scores = [] if predictions is None else self._scorer.score(predictions).fold_scores
        n_rows = finished.fitted.n_rows if finished else schedule.n_rows
        details: dict[str, Any] = {f"split{i}_test_score": s for i, s in enumerate(scores)}
        details |= {"rows": min(n_rows, self._shared.sizes.trained)}
        details |= {"seconds": cost, "elapsed": evaluator.clock.elapsed()}
        if has_failed:
            details["error"] = in_one_line(error)
        elif is_stopped and (is_overdue or not scores):
            details["error"] = f"TimeoutError: the trial was stopped after {cost:.1f} s."
        elif schedule.fitted is not None and not np.isfinite(scores).all():
            details["error"] = self._scorer.scoring.latest_error
        if "error" in details:
            return Result(None, cost, details=details)
        if schedule.rival is None and np.isfinite(scores).all():
            # From these, the engine foresees what a dropped candidate would have scored and cost.
            for n_folds in range(1, len(scores) + 1):
                evaluator.optimizer.report(trial, float(np.mean(scores[:n_folds])), n_folds)
        if finished:
            return Result(finished.score, cost, details=details)
        return Result(self._likely_score(float(np.mean(scores))), cost, True, details)

    def _likely_score(self, score: float) -> float:
        """The score that a dropped candidate would have had, from its gap to the best."""
        pool, rival = self._shared.pool, self._schedule.rival
        predictions = self._schedule.predictions
        if pool is None or predictions is None:
            return score
        if rival is None:
            rival = pool.best.fitted.predictions[: len(predictions)]
        return pool.best.score - abs(self._scorer.score(rival).score - score)
