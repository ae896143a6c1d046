"""A trial as runs of the program: pruning, retries, and what counts as a failure."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from woatune import Optimizer, Trial
from woatune.operating_system import was_killed_from_outside

from ..mlflow.scripts import ScriptRuns
from ..runner.work import Answer, Evaluation, Evaluator, OutOfTimeError, Result, Work
from . import failures
from .executor import ProgramExecutor
from .failures import Failure, FailureWatch
from .program import Exit, Program
from .steps import ScoreSource, Step

_ONE_STEP = "--prune can stop nothing, as the program gives its metric only once."


@dataclass(frozen=True, kw_only=True)
class TrialRules:
    retries: int
    seconds: float


@dataclass(eq=False)
class ProgramEvaluator(Evaluator):
    """`elapsed` gives the seconds since the search began, if there is one clock for that."""

    program: Program
    optimizer: Optimizer
    executor: ProgramExecutor
    find_runs: Callable[[], ScriptRuns]
    rules: TrialRules
    watch: FailureWatch
    elapsed: Callable[[], float] | None = None

    def __post_init__(self) -> None:
        self.running: dict[int, ProgramEvaluation] = {}
        self._resumed = {trial.number for trial in self.optimizer.pending}

    @cached_property
    def source(self) -> ScoreSource:
        """Made at the first trial, before which a served study has no run in MLflow."""
        return ScoreSource(self.find_runs(), self.program.metrics[0].name)

    @property
    def takes_trials(self) -> bool:
        return not self.watch.is_hopeless

    def begin(self, trial: Trial) -> Evaluation:
        is_again = trial.number in self._resumed and self.program.folder_of(trial).exists()
        if not is_again:
            self.program.clear_folder(trial)
        self.running[trial.number] = ProgramEvaluation(trial, self, is_again)
        return self.running[trial.number]

    def close(self) -> None:
        if "source" in vars(self):
            self.source.runs.close()


class ProgramEvaluation(Evaluation):
    """A program that runs again may go on from its checkpoint or start afresh, and does not say
    which. So only the steps of its first run make the curve, and only that run can be pruned.
    """

    def __init__(self, trial: Trial, search: ProgramEvaluator, is_again: bool) -> None:
        self.trial, self._search, self._is_again = trial, search, is_again
        self.latest: Step | None = None
        self._work: Work | None = None
        self._n_runs, self._seconds = 0, 0.0
        self._is_over = self._is_stopped = self._is_pruned = False
        self._late_steps: list[Step] = []
        self._scores: dict[str, float] = {}
        self._failure: Failure | None = None
        self._values: list[float] | None = None

    @property
    def is_over(self) -> bool:
        return self._is_over

    def next_work(self) -> Work | None:
        if self._work is not None:
            return None
        search, self._n_runs = self._search, self._n_runs + 1
        self._work = Work(
            search.program.run,
            (self.trial, search.source, self._is_again),
            seconds=search.rules.seconds - self._seconds,
        )
        return self._work

    def stop(self) -> None:
        self._is_stopped = True
        if self._work is not None:
            self._search.executor.stop(self._work)

    def receive(self, answer: Answer) -> None:
        if not answer.is_last:
            self._take_step(answer.value)
            return
        self._work, self._is_over = None, True
        self._seconds += answer.seconds
        if isinstance(answer.error, OutOfTimeError):
            if self._seconds >= self._search.rules.seconds and not self._is_pruned:
                self._failure = failures.out_of_time(self._search.rules.seconds)
        elif isinstance(answer.error, OSError | ValueError):  # as for a script without `#!`
            self._failure = failures.not_started(answer.error)
        elif answer.error is not None:
            raise answer.error
        elif answer.value is not None:
            self._take_exit(answer.value)

    def conclude(self) -> Result | None:
        search, details = self._search, dict[str, Any]()
        del search.running[self.trial.number]
        details |= {"elapsed": search.elapsed()} if search.elapsed else {}
        details |= {"runs": self._n_runs} if self._n_runs > 1 else {}
        if self._failure is not None:
            search.watch.note_failure(self.trial, self._failure)
            return Result(None, self._seconds, details=details | {"error": self._failure.reason})
        if self._values is None and not self._is_pruned:
            return None
        search.watch.note_result()
        return Result(self._values, self._seconds, pruned=self._values is None, details=details)

    def _take_step(self, step: Step) -> None:
        optimizer, self.latest = self._search.optimizer, step
        if self._is_again or len(self._search.program.metrics) > 1:
            return
        if self._is_stopped:
            self._late_steps.append(step)
            return
        optimizer.report(self.trial, step[1], step[0])
        if self._search.program.prunes and optimizer.should_prune(self.trial):
            self._is_pruned = True
            self.stop()

    def _take_exit(self, ending: Exit) -> None:
        search = self._search
        self._scores |= ending.scores  # it may have been killed after its last score
        values = [self._scores.get(metric.name) for metric in search.program.metrics]
        may_retry = self._n_runs <= search.rules.retries and not self._is_stopped
        if was_killed_from_outside(ending.status) and may_retry:
            self._is_over, self._is_again = False, True
        elif ending.status:
            self._failure = failures.bad_status(ending.status, search.program.log_of(self.trial))
        elif missing := [m for m in search.program.metrics if m.name not in self._scores]:
            log = search.program.log_of(self.trial)
            self._failure = failures.no_score(missing[0], log, ending, search.source.runs)
        elif not all(value is not None and math.isfinite(value) for value in values):
            self._failure = failures.not_finite(self._scores)
        else:
            self._values = [self._scores[metric.name] for metric in search.program.metrics]
            search.source.note_complete()
            if search.program.prunes and self.latest and self.latest[0] == 1 and not self._is_again:
                warnings.warn(_ONE_STEP, stacklevel=1)
            for number, value in self._late_steps:  # it was done before the signal came
                search.optimizer.report(self.trial, value, number)
