"""An engine kept in step with one Optuna study."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from optuna import Study
from optuna.trial import FrozenTrial, TrialState

from ..checks import hint
from ..confirmation import check_confirm
from ..earlier import spanned_space
from ..engine import Engine, Knowledge, check_variant
from ..optuna_trials import to_directions, to_trial
from ..sources import sharing_parameters
from ..space import Space
from ..trial import Direction, Trial
from ..variants import Variant
from .learnt_space import LearntSpace
from .private import all_trials

_MAX_ANTICIPATED = 3  # each costs a proposal, and few workers draw in the same moment


@dataclass(frozen=True)
class Settings:
    """All that an engine needs besides the study."""

    variant: Variant
    seed: int
    n_trials: int | None = None
    cost_budget: float | None = None
    knowledge: Knowledge = field(default_factory=Knowledge)
    confirm: float = 0

    def engine(self, space: Space, directions: Sequence[Direction]) -> Engine:
        budgets = self.n_trials, self.cost_budget
        return Engine(
            space, directions, self.variant, self.seed, *budgets, self.knowledge, self.confirm
        )


class StudyMirror:
    """A cache of the storage: each refresh looks at the new and the unfinished trials only."""

    def __init__(self, study: Study, settings: Settings) -> None:
        self._directions = to_directions(study)
        check_variant(settings.variant, len(self._directions), settings.n_trials)
        check_confirm(settings.confirm, n_objectives=len(self._directions))
        self._settings = settings
        self.learnt = LearntSpace()
        self.engine: Engine | None = None
        self.proposals: dict[int, dict[str, Any]] = {}
        """What this process proposed, or expects, for trials that are still running."""
        self._trials: list[Trial] = []
        self._unfinished: set[int] = set()
        self._constraint_names: list[str] = []
        self._origin: object = None
        self._before_any: Engine | None = None
        self.has_complete_trial = False

    def follows(self, trials: list[FrozenTrial]) -> bool:
        """False for another study of the same name, as after a deletion or in another storage."""
        origin = trials[0].datetime_start if trials else None
        return len(trials) >= len(self._trials) and self._origin in (None, origin)

    def refresh(self, trials: list[FrozenTrial]) -> None:
        numbers = [*sorted(self._unfinished), *range(len(self._trials), len(trials))]
        finished = [trials[n] for n in numbers if trials[n].state.is_finished()]
        self._check(finished)
        self._origin = trials[0].datetime_start if trials else None
        self._unfinished = set(numbers) - {trial.number for trial in finished}
        for frozen in finished:
            self.proposals.pop(frozen.number, None)

        changed = []
        for number in numbers:
            trial = to_trial(trials[number], self._constraint_names)
            if trial.state == "pending":  # it may not have drawn all of its parameters yet
                trial = replace(trial, params=self._expected_params(trials[number]))
            if trial.state != "pending" or self._trials[number : number + 1] != [trial]:
                self._trials[number : number + 1] = [trial]
                changed.append(trial)

        if self.learnt.update(finished) and self.learnt.space is not None:
            self.engine = self._settings.engine(self.learnt.space, self._directions)
            changed = self._trials
        if self.engine is not None:
            for trial in changed:
                self.engine.history.record(trial)

    def _check(self, finished: list[FrozenTrial]) -> None:
        """Raise before anything changes. Only a complete trial shows which names are in use."""
        complete = [trial for trial in finished if trial.state == TrialState.COMPLETE]
        if complete and not self.has_complete_trial:
            names, knowledge = {n for t in complete for n in t.params}, self._settings.knowledge
            sharing_parameters(knowledge.earlier, sorted(names))
            for name in knowledge.guess.keys() - names:
                if (remedy := hint(name, names - knowledge.guess.keys())) or names.isdisjoint(
                    knowledge.guess
                ):
                    warnings.warn(f"No trial has drawn the guessed {name!r}.{remedy}", stacklevel=2)
            self.has_complete_trial = True

    def repeated_params(self, number: int) -> dict[str, Any] | None:
        """The parameters of the trial's original; None if it is no repeat."""
        repeat = self.engine.history.repeats.get(number) if self.engine else None
        return None if repeat is None else self._trials[repeat.original].params

    def from_earlier(self, number: int) -> dict[str, Any]:
        """What earlier searches propose for a trial that starts before the space is known."""
        knowledge = self._settings.knowledge
        if not any(search.names for search in knowledge.earlier):
            return {}
        if self._before_any is None:
            space = spanned_space(knowledge.earlier)
            unruled = replace(self._settings, knowledge=replace(knowledge, allowed=None))
            self._before_any = unruled.engine(space, self._directions)
        for other in self._trials[:number]:
            params = self.proposals.get(other.number, {}) | other.params
            self._before_any.history.record(Trial(other.number, params))
        return self._before_any.propose(number)

    def anticipate(self, number: int) -> None:
        """Work out what other workers are drawing at this moment, so that `number` can differ.

        Their parameters are not stored yet, but follow from the seed and much the same history.
        """
        assert self.engine is not None
        for other in self._trials[max(number - _MAX_ANTICIPATED, 0) : number]:
            if other.state == "pending" and not other.params and not other.repeat:
                self.proposals[other.number] = params = self.engine.propose(other.number)
                self._trials[other.number] = replace(other, params=params)
                self.engine.history.record(self._trials[other.number])

    def _expected_params(self, trial: FrozenTrial) -> dict[str, Any]:
        space, proposal = self.learnt.space, self.proposals.get(trial.number)
        if space is None or proposal is None:
            return dict(trial.params)
        params = proposal | trial.params
        return {n: v for n, v in params.items() if n in trial.params or space.is_active(n, params)}


class Mirrors:
    """One mirror a study name, for a sampler that serves several studies."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._mirrors: dict[str, StudyMirror] = {}

    def current(self, study: Study) -> StudyMirror:
        """The study's mirror as last refreshed."""
        return self._mirrors.get(study.study_name) or self.refreshed(study)

    def refreshed(self, study: Study) -> StudyMirror:
        trials, mirror = all_trials(study), self._mirrors.get(study.study_name)
        if mirror is None or not mirror.follows(trials):
            mirror = self._mirrors[study.study_name] = StudyMirror(study, self.settings)
        mirror.refresh(trials)
        return mirror
