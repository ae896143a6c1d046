"""The engine behind a served study, fed with the trials of the storage."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial, TrialState

from woatune import Categorical, Float, Int, Space
from woatune.earlier import EarlierSearch
from woatune.engine import Engine, Knowledge
from woatune.optuna_trials import to_trial
from woatune.space import Parameter
from woatune.trial import Direction
from woatune.variants import resolve_variant

from .settings import StudySettings
from .trials import state_of


class Search:
    """It knows the declared space from the first trial on, where a sampler has to learn it.

    Expired trials are left out, so their points are open again and their time is no cost.
    """

    def __init__(
        self,
        settings: StudySettings,
        directions: Sequence[Direction],
        earlier: Sequence[EarlierSearch],
        trials: Sequence[FrozenTrial],
    ) -> None:
        self._space = space = Space.from_dict(settings.space)
        self._constraint_names: list[str] = []
        n_expired = sum(state_of(trial) == "expired" for trial in trials)
        self.engine = Engine(
            space,
            directions,
            resolve_variant(settings.variant),
            settings.seed,
            settings.n_trials and settings.n_trials + n_expired,
            settings.cost_budget,
            Knowledge(earlier, space.guesses),
        )
        self._recommended: list[int | None] = []
        self.record(trials)

    def propose(self, number: int, user_attrs: dict[str, Any]) -> FrozenTrial:
        """A running trial with all of its parameters, for a storage to write in one transaction."""
        params = self.engine.propose(number)
        # Not `create_trial`, whose check of a step fails on rounding in a wide range.
        return FrozenTrial(
            number=number,
            state=TrialState.RUNNING,
            value=None,
            datetime_start=datetime.now(),
            datetime_complete=None,
            params=params,
            distributions={name: _to_distribution(self._space[name]) for name in params},
            user_attrs=user_attrs,
            system_attrs={},
            intermediate_values={},
            trial_id=-1,
        )

    def recommend(self) -> int | None:
        """Kept until the next result, as clients poll for it."""
        self._recommended = self._recommended or [self.engine.recommend()]
        return self._recommended[0]

    def record(self, trials: Iterable[FrozenTrial]) -> None:
        for frozen in trials:
            trial = to_trial(frozen, self._constraint_names)
            if trial.state != "pending":
                self._recommended = []
            if state_of(frozen) == "expired":
                trial = replace(trial, params={}, cost=None)
            self.engine.history.record(replace(trial, params=self._within_space(trial.params)))

    def _within_space(self, params: dict[str, Any]) -> dict[str, Any]:
        """A Python worker may draw from other ranges, and must not teach a false point."""
        shared = {name: value for name, value in params.items() if name in self._space}
        return shared if all(value in self._space[n] for n, value in shared.items()) else {}


def _to_distribution(parameter: Parameter) -> BaseDistribution:
    match parameter:
        case Categorical(choices=choices):
            return CategoricalDistribution(choices)
        case Int(low=low, high=high, log=log, step=step):
            return IntDistribution(int(low), int(high), log, int(step or 1))
        case Float(low=low, high=high, log=log, step=step):
            return FloatDistribution(low, high, log, step)
    raise ValueError(f"{parameter!r} is not a Float, Int or Categorical.")
