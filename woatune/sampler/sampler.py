"""The sampler's three hooks."""

from __future__ import annotations

import threading
from typing import Any

from optuna import Study
from optuna.distributions import BaseDistribution
from optuna.samplers import BaseSampler
from optuna.trial import FrozenTrial

from ..checks import resolve_seed, whole_number
from ..design import latin_position
from ..engine import Engine
from ..space import Space
from ..variants import Variant, resolve_variant
from ..variants.guided import N_STARTUP
from .convert import to_directions, to_parameter, to_trial
from .mirror import Mirrors
from .private import all_trials


class WhaleSampler(BaseSampler):
    """Steers every parameter of an Optuna study. The study's storage is its only state.

    Args:
        variant: A variant's name, or a configured variant.
        n_trials: The study's planned length, over all workers and sessions. It paces the variant
            and stops nothing.
        seed: Makes a sequential study repeatable. Workers may share one.
    """

    def __init__(
        self, variant: str | Variant = "auto", n_trials: int | None = None, seed: int | None = None
    ) -> None:
        self.variant = resolve_variant(variant)
        self.n_trials = None if n_trials is None else whole_number("n_trials", n_trials, 1)
        self.seed = resolve_seed(seed)
        self._forget()

    def _forget(self) -> None:
        self._lock = threading.Lock()
        self._mirrors = Mirrors(self.variant, self.seed, self.n_trials)

    def __getstate__(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self).items() if k not in ("_lock", "_mirrors")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._forget()

    def infer_relative_search_space(
        self, study: Study, trial: FrozenTrial
    ) -> dict[str, BaseDistribution]:
        with self._lock:
            return dict(self._mirrors.refreshed(study).learnt.distributions)

    def sample_relative(
        self, study: Study, trial: FrozenTrial, search_space: dict[str, BaseDistribution]
    ) -> dict[str, Any]:
        with self._lock:
            mirror = self._mirrors.refreshed(study)
            if not search_space:
                return {}
            engine = mirror.engine
            if engine is None or not search_space.keys() <= engine.space.keys():
                engine = self._engine_for(study, search_space)
            elif (
                not engine.space.discrete.all()
            ):  # there, a wrong guess would skip a point for good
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
        """A parameter that is new, or whose range has moved away from the proposal."""
        with self._lock:
            mirror = self._mirrors.current(study)
            space, proposal = mirror.learnt.space, mirror.proposals.get(trial.number, {})
        size = getattr(self.variant, "n_startup", N_STARTUP)
        unit = latin_position(self.seed, param_name, trial.number, size)
        if space is not None and param_name in proposal and param_name in space:
            # The same place in the new range, and never twice the very same.
            unit = 0.98 * space[param_name].to_unit(proposal[param_name]) + 0.02 * unit
        return to_parameter(param_distribution).from_unit(unit)

    def _engine_for(self, study: Study, search_space: dict[str, BaseDistribution]) -> Engine:
        """For a caller that brings a space which the finished trials do not show."""
        space = Space({name: to_parameter(each) for name, each in search_space.items()})
        engine = Engine(space, to_directions(study), self.variant, self.seed, self.n_trials)
        constraint_names: list[str] = []
        for trial in all_trials(study):
            engine.history.record(to_trial(trial, constraint_names))
        return engine
