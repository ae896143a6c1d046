"""The sampler's hooks."""

from __future__ import annotations

import copy
import threading
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import optuna
from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import BaseTrial, FrozenTrial, TrialState

from ..checks import check_cost, check_cost_budget, resolve_seed, whole_number
from ..confirmation import check_confirm
from ..design import latin_position, near_guess, start_position
from ..engine import Engine, Knowledge
from ..optuna_trials import REPEAT_ATTR, to_directions, to_trial
from ..rule import Allowed, check_rule
from ..sources import read_sources
from ..space import Parameter, Space
from ..trial import Estimate
from ..variants import Auto, Guided, Variant, resolve_variant
from ..variants.guided import N_STARTUP
from .convert import to_parameter
from .mirror import Mirrors, Settings, StudyMirror
from .private import all_trials, set_system_attr
from .single import allowed_value, nearest_value

_JITTER = 0.02  # of a range that has moved, so that its values differ
_CLAIMS = 5  # attempts at a repeat that no other worker has claimed in the same moment


class WhaleSampler(BaseSampler):
    """Steers every parameter of an Optuna study. The study's storage is its only state.

    Args:
        variant: A variant's name, or a configured variant.
        n_trials: The study's planned length, over all workers and sessions. It paces the variant
            and stops nothing.
        seed: Makes a sequential study repeatable. Workers may share one.
        cost_budget: The study's planned total cost, which stops nothing either. A trial costs its
            user attribute `cost`, or else its seconds.
        warm_start: Earlier searches to learn from: studies, optimisers, fitted searches or paths.
        guess: Values that are believed to be good, by name. The first trials lie near them.
        allowed: A function of the parameters that is false for configurations never to try.
        confirm: How many of the last trials repeat finalists; below 1, a share of the budget.
    """

    # For a sampler that an earlier release pickled.
    cost_budget: float | None = None
    confirm: float = 0
    _knowledge = Knowledge()

    def __init__(
        self,
        variant: str | Variant = "auto",
        n_trials: int | None = None,
        seed: int | None = None,
        *,
        cost_budget: float | None = None,
        warm_start: Any = None,
        guess: Mapping[str, Any] | None = None,
        allowed: Allowed | None = None,
        confirm: float = 0,
    ) -> None:
        self.variant = resolve_variant(variant)
        self.n_trials = None if n_trials is None else whole_number("n_trials", n_trials, 1)
        self.seed = resolve_seed(seed)
        self.cost_budget = check_cost_budget(cost_budget)
        has_budget = bool(self.n_trials or self.cost_budget)
        self.confirm = check_confirm(confirm, self.n_trials, has_budget=has_budget)
        if not isinstance(guess, Mapping | None):
            raise ValueError(f"guess must map names to values, as {{'lr': 3e-4}}; got {guess!r}.")
        self._knowledge = Knowledge(
            read_sources(warm_start), dict(guess or {}), check_rule(allowed)
        )
        self._forget()

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the earlier searches that the sampler learns from."""
        return tuple(search.name for search in self._knowledge.earlier)

    def recommend(self, study: Study) -> FrozenTrial:
        """The trial that is best once the noise is taken out; the winner, if there were repeats."""
        if len(study.directions) > 1:
            raise ValueError("With several objectives no trial is the best. Read best_trials.")
        with self._lock:
            engine = self._mirrors.refreshed(study).engine
            number = engine.recommend() if engine else None
        return study.best_trial if number is None else copy.deepcopy(all_trials(study)[number])

    def estimate(self, study: Study) -> Estimate | None:
        """The mean value of the recommended configuration; None until it has been repeated."""
        with self._lock:
            engine = self._mirrors.refreshed(study).engine
            return engine.estimate() if engine else None

    def repeat(self, trial: BaseTrial) -> int:
        """0, or which repeat of its configuration a trial is. Seed the training with it."""
        if isinstance(trial, optuna.Trial):
            trial = all_trials(trial.study)[trial.number]
        return to_trial(trial, []).repeat if isinstance(trial, FrozenTrial) else 0

    def _forget(self) -> None:
        self._lock = threading.Lock()
        budgets = self.n_trials, self.cost_budget
        settings = Settings(self.variant, self.seed, *budgets, self._knowledge, self.confirm)
        self._mirrors = Mirrors(settings)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_lock", "_mirrors")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def before_trial(self, study: Study, trial: FrozenTrial) -> None:
        """Mark a repeat in the storage, before the objective or another worker can ask about it."""
        is_enqueued_or_retried = trial.system_attrs.get("fixed_params") or trial.params
        if not self.confirm or is_enqueued_or_retried:
            return
        with self._lock:
            engine = self._mirrors.refreshed(study).engine
            for _ in range(_CLAIMS):
                if engine is None or (repeat := engine.next_repeat(trial.number)) is None:
                    return
                set_system_attr(study, trial, REPEAT_ATTR, [repeat.original, repeat.ordinal])
                engine = self._mirrors.refreshed(study).engine
                claims = [each[:2] for each in engine.history.repeats.values()] if engine else []
                if claims.count(repeat[:2]) <= 1:
                    return

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        """What is left out still follows the proposal, through `sample_independent`.

        That hook sees the values drawn so far, which a rule needs, as some may have been enqueued.
        """
        with self._lock:
            learnt = (mirror := self._mirrors.refreshed(study)).learnt
            if self._knowledge.allowed is not None or mirror.repeated_params(trial.number):
                return {}
            return {n: d for n, d in learnt.distributions.items() if n not in learnt.disputed}

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            mirror = self._mirrors.refreshed(study)
            engine = mirror.engine
            if mirror.repeated_params(trial.number):
                return {}
            if engine is None and not search_space:
                if proposal := mirror.from_earlier(trial.number):
                    mirror.proposals[trial.number] = proposal
                return {}
            if engine is None or not search_space.keys() <= engine.space.keys():
                engine = self._engine_for(study, search_space)
            elif not engine.space.discrete.all():  # there, a wrong guess skips a point for good
                mirror.anticipate(trial.number)
            # Inactive parameters get values too, in case a learnt condition is wrong.
            proposal = engine.propose(trial.number, inactive_too=True)
            mirror.proposals[trial.number] = proposal
            return {name: proposal[name] for name in search_space}

    def sample_independent(
        self,
        study: Study,
        trial: FrozenTrial,
        param_name: str,
        param_distribution: BaseDistribution,
    ) -> Any:
        """A parameter that is new or repeated, whose range moved, or that falls under a rule."""
        with self._lock:
            mirror = self._mirrors.current(study)
            space, proposal = mirror.learnt.space, mirror.proposals.get(trial.number, {})
            repeated = mirror.repeated_params(trial.number) or {}
        parameter = to_parameter(param_distribution)
        if param_name in repeated and repeated[param_name] in parameter:
            return repeated[param_name]
        value = self._preferred(mirror, trial.number, param_name, parameter)
        if (allowed := self._knowledge.allowed) is None:
            return value
        shown = {name: to_parameter(each) for name, each in trial.distributions.items()}
        planned = None
        if space is not None and mirror.has_complete_trial:
            expected = proposal | trial.params
            planned = {
                n: v for n, v in proposal.items() if n in space and space.is_active(n, expected)
            }
        shown[param_name] = parameter
        return allowed_value(allowed, shown, param_name, value, trial.params, planned)

    def after_trial(
        self, study: Study, trial: FrozenTrial, state: TrialState, values: Sequence[float] | None
    ) -> None:
        """Optuna still stores the result if this raises, and a bad cost counts as unknown."""
        if self.cost_budget is not None:
            name = f"The user attribute 'cost' of trial {trial.number}"
            check_cost(name, trial.user_attrs.get("cost", 0))

    def _preferred(self, mirror: StudyMirror, number: int, name: str, parameter: Parameter) -> Any:
        space, proposal = mirror.learnt.space, mirror.proposals.get(number, {})
        size = getattr(self.variant, "n_startup", N_STARTUP)
        unit = latin_position(self.seed, name, number, size)
        if space is None and isinstance(self.variant, Auto | Guided):  # the first wave
            unit = start_position(parameter, self.seed, name, number, size)
        value, guess = parameter.from_unit(unit), self._knowledge.guess
        if space is not None and name in proposal and name in space:
            # In a range that has moved: the same place, and never twice the very same.
            place = space[name].to_unit(proposal[name])
            moved = parameter.from_unit((1 - _JITTER) * place + _JITTER * unit)
            return nearest_value(
                parameter, proposal[name] if proposal[name] in parameter else moved, value
            )
        if name in proposal and (number or name not in guess):  # from earlier searches
            return nearest_value(parameter, proposal[name], value)
        if name not in guess:
            return value
        if guess[name] not in parameter:
            message = f"The guess {name}={guess[name]!r} lies outside {parameter!r}."
            warnings.warn(message, stacklevel=2)
        value = nearest_value(parameter, guess[name], value)
        near = parameter.from_unit(
            near_guess(parameter, parameter.to_unit(value), self.seed, name, number)
        )
        return near if number else value

    def _engine_for(self, study: Study, search_space: dict[str, BaseDistribution]) -> Engine:
        """For a caller that brings a space which the finished trials do not show."""
        space = Space({name: to_parameter(each) for name, each in search_space.items()})
        engine = self._mirrors.settings.engine(space, to_directions(study))
        constraint_names: list[str] = []
        for trial in all_trials(study):
            engine.history.record(to_trial(trial, constraint_names))
        return engine
