"""Proposals for a served study: the engine, fed with the trials of the storage."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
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
from woatune.optuna_trials import REPEAT_ATTR, to_trial
from woatune.space import Parameter
from woatune.trial import Direction
from woatune.variants import resolve_variant

from .attributes import exact_choices, state_of
from .leases import lease_of
from .settings import StudySettings


class StudyEngine:
    """It knows the declared space from the first trial on, where a sampler has to learn it.

    Expired trials are left out, so their points are open again and their time is no cost. A
    configuration that has lost too many workers is learnt as a failure.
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
        variant, knowledge = resolve_variant(settings.variant), Knowledge(earlier, space.guesses)
        n_expired = sum(state_of(trial) == "expired" for trial in trials)
        budgets = settings.n_trials and settings.n_trials + n_expired, settings.cost_budget
        self.core = Engine(
            space, directions, variant, settings.seed, *budgets, knowledge, settings.confirm
        )
        self.core.plan(*budgets, n_free=n_expired)
        self._recommended: list[int | None] = []
        self.record(trials)

    def propose(self, trials: Sequence[FrozenTrial]) -> FrozenTrial:
        """The trial after these, whole, for a storage to write in one transaction."""
        number = len(trials)
        if (repeat := self.core.next_repeat(number)) is None:
            return self._running_trial(number, self.core.propose(number))
        original = self._within_space(trials[repeat.original].params)
        if not is_whole(original, self._space):  # a Python worker's, with parameters of its own
            return self._running_trial(number, self.core.propose(number))
        proposal = self._running_trial(number, original)
        proposal.system_attrs = {REPEAT_ATTR: [repeat.original, repeat.ordinal]}
        return proposal

    def again(self, lost: FrozenTrial, number: int) -> FrozenTrial | None:
        """A proposal with the parameters of an expired trial, unless another has had them."""
        try:
            params = self._space.check(lost.params)
        except ValueError:  # it was enqueued, outside the space or without all of them
            return None
        return self._running_trial(number, params) if self.core.history.is_open(params) else None

    def n_left_in_space(self) -> float:
        """The untried configurations, and the repeats that follow them."""
        n_untried = max(self._space.size - self.core.history.n_distinct, 0)
        return n_untried if n_untried == math.inf else n_untried + self.core.n_repeats_left()

    def recommend(self) -> int | None:
        """Kept until the next result, as clients poll for it."""
        self._recommended = self._recommended or [self.core.recommend()]
        return self._recommended[0]

    def record(self, trials: Iterable[FrozenTrial]) -> None:
        for frozen in trials:
            trial = to_trial(frozen, self._constraint_names)
            if trial.state != "pending":
                self._recommended = []
            if state_of(frozen) == "expired":
                is_fatal = (lease := lease_of(frozen)) is not None and lease.is_given_up
                params = trial.params if is_fatal else {}
                trial = replace(trial, params=params, cost=None, repeat=0, original=None)
            self.core.history.record(replace(trial, params=self._within_space(trial.params)))

    def _running_trial(self, number: int, params: dict[str, Any]) -> FrozenTrial:
        # Not `create_trial`, whose check of a step fails on rounding in a wide range.
        return FrozenTrial(
            number=number,
            state=TrialState.RUNNING,
            value=None,
            datetime_start=datetime.now(),
            datetime_complete=None,
            params=params,
            distributions={name: _to_distribution(self._space[name]) for name in params},
            user_attrs=exact_choices(params, self._space),
            system_attrs={},
            intermediate_values={},
            trial_id=-1,
        )

    def _within_space(self, params: dict[str, Any]) -> dict[str, Any]:
        """A Python worker may draw from other ranges, and must not teach a false point."""
        shared = {name: value for name, value in params.items() if name in self._space}
        return shared if all(value in self._space[n] for n, value in shared.items()) else {}


def is_whole(params: Mapping[str, Any], space: Space) -> bool:
    """Whether every active parameter has a value."""
    return all(name in params or not space.is_active(name, params) for name in space)


def _to_distribution(parameter: Parameter) -> BaseDistribution:
    match parameter:
        case Categorical(choices=choices):
            return CategoricalDistribution(choices)
        case Int(low=low, high=high, log=log, step=step):
            return IntDistribution(int(low), int(high), log, int(step or 1))
        case Float(low=low, high=high, log=log, step=step):
            return FloatDistribution(low, high, log, step)
    raise ValueError(f"{parameter!r} is not a Float, Int or Categorical.")
