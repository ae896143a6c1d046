"""Optuna's distributions as our parameters, and back."""

from __future__ import annotations

from typing import Any

from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import BaseTrial

from ..space import Categorical, Float, Int, Parameter, Space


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
