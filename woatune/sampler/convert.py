"""Optuna's distributions and trials as ours, and back."""

from __future__ import annotations

import math
from typing import Any

from optuna import Study
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.study import StudyDirection
from optuna.trial import BaseTrial, FrozenTrial, TrialState

from ..checks import check_cost
from ..earlier import EarlierSearch
from ..space import Categorical, Float, Int, Parameter, Space
from ..trial import Direction, State, Trial

_STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


def to_parameter(
    distribution: BaseDistribution, when: dict[str, object] | None = None
) -> Parameter:
    match distribution:
        case CategoricalDistribution(choices=choices):
            return Categorical(choices, when=when)
        case IntDistribution(low=low, high=high, log=log, step=step):
            return Int(low, high, log=log, step=step, when=when)
        case FloatDistribution(low=low, high=high, log=log, step=step):
            return Float(low, high, log=log, step=step, when=when)
    raise ValueError(f"{distribution!r} is not a float, int or categorical distribution.")


def suggest(trial: BaseTrial, space: Space) -> dict[str, Any]:
    """Draw the active parameters of one of our spaces in an Optuna trial."""
    params: dict[str, Any] = {}
    for name in space.order:
        if not space.is_active(name, params):
            continue
        match space[name]:
            case Categorical(choices=choices):
                params[name] = trial.suggest_categorical(name, choices)
            case Int(low=low, high=high, log=log, step=step):
                params[name] = trial.suggest_int(
                    name, int(low), int(high), log=log, step=int(step or 1)
                )
            case Float(low=low, high=high, log=log, step=step):
                params[name] = trial.suggest_float(name, low, high, log=log, step=step)
    return params


def to_directions(study: Study) -> tuple[Direction, ...]:
    return tuple(
        "maximize" if direction == StudyDirection.MAXIMIZE else "minimize"
        for direction in study.directions
    )


def to_trial(trial: FrozenTrial, constraint_names: list[str]) -> Trial:
    """Constraints follow the order of `constraint_names`, which new names are appended to."""
    values = tuple(trial.values or ())
    if trial.state == TrialState.PRUNED and not values and trial.last_step is not None:
        values = (trial.intermediate_values[trial.last_step],)
    constraints = trial.constraints if trial.state == TrialState.COMPLETE else {}
    constraint_names.extend(sorted(constraints.keys() - set(constraint_names)))
    # As in Optuna, a constraint that a trial did not set counts as met.
    limits = [constraints.get(name, -math.inf) for name in constraint_names] if constraints else []
    return Trial(
        trial.number,
        trial.params,
        _STATES.get(trial.state, "pending"),
        values,
        tuple(limits),
        trial.user_attrs,
        trial.datetime_start.timestamp() if trial.datetime_start else None,
        trial.datetime_complete.timestamp() if trial.datetime_complete else None,
        _cost(trial) if trial.state.is_finished() else None,
        tuple(sorted(trial.intermediate_values.items())),
    )


def to_earlier_search(study: Study) -> EarlierSearch:
    constraint_names: list[str] = []
    trials = [to_trial(trial, constraint_names) for trial in study.get_trials(deepcopy=False)]
    return EarlierSearch.from_trials(f"study {study.study_name}", trials, to_directions(study))


def _cost(trial: FrozenTrial) -> float | None:
    """A study without a cost budget may keep anything under that name, so nothing raises here."""
    if "cost" not in trial.user_attrs:
        return None if trial.duration is None else max(trial.duration.total_seconds(), 0)
    try:
        return check_cost("cost", trial.user_attrs["cost"])
    except ValueError:
        return None
