"""An Optuna study as a tracked search."""

from __future__ import annotations

import hashlib

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from woatune.sampler import WhaleSampler
from woatune.sampler.convert import to_directions, to_trial
from woatune.sampler.learnt_space import LearntSpace
from woatune.tracking import SearchInfo

from .run import SearchRun


def study_id(study: Study) -> str:
    """The same in every process that shares the study, without writing to it."""
    first = study.get_trials(deepcopy=False)[0]
    return hashlib.sha256(f"{study.study_name} {first.datetime_start}".encode()).hexdigest()[:32]


def study_info(study: Study) -> SearchInfo:
    sampler = study.sampler
    if isinstance(sampler, WhaleSampler):
        settings = sampler.variant.name, sampler.n_trials, sampler.seed
        return SearchInfo(study_id(study), None, to_directions(study), *settings)
    return SearchInfo(
        study_id(study), None, to_directions(study), type(sampler).__name__, None, None
    )


class StudyFollower:
    """Logs the trials that Optuna's callback hands over, and those that it never would.

    Other workers' trials are passed on as foreign: they count toward the best value only.
    """

    def __init__(self, study: Study, run: SearchRun) -> None:
        self.study, self.run = study, run
        self._cursor = 0
        self._unfinished: set[int] = set()
        self._recorded: set[int] = set()
        self._constraint_names: list[str] = []

    def record(self, trial: FrozenTrial) -> None:
        self._recorded.add(trial.number)
        self.run.record(to_trial(trial, self._constraint_names))
        self._sweep()

    def close(self, error: type[BaseException] | None) -> None:
        """Optuna calls no callback for a trial whose exception ends `optimize`."""
        finished = [t for t in self.study.get_trials(deepcopy=False) if t.state.is_finished()]
        if error is not None:
            killed = not issubclass(error, Exception)
            failed = [t for t in finished if t.state == TrialState.FAIL]
            for trial in [t for t in failed if t.number not in self._recorded][-1:]:
                self._recorded.add(trial.number)
                self.run.record(to_trial(trial, self._constraint_names), killed=killed)
        self._sweep()
        learnt = LearntSpace()
        learnt.update(finished)
        if learnt.space is not None:
            self.run.log_space(learnt.space)

    def _sweep(self) -> None:
        trials = self.study.get_trials(deepcopy=False)
        numbers = {*self._unfinished, *range(self._cursor, len(trials))}
        self._cursor = len(trials)
        self._unfinished = {n for n in numbers if not trials[n].state.is_finished()}
        for number in sorted(numbers - self._unfinished - self._recorded):
            self.run.record(to_trial(trials[number], self._constraint_names), foreign=True)
