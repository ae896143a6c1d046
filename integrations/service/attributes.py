"""What the service keeps among a trial's user attributes, and the trial that they add up to."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from woatune import Categorical, Space, Trial
from woatune.optuna_trials import to_trial

from .leases import LEASE, lease_of
from .messages import TrialStateName

DETAILS = "woatune_details"
"""What the worker told besides the result."""
_EXACT_CHOICES = "woatune_choices"

_STATES: dict[TrialState, TrialStateName] = {
    TrialState.WAITING: "waiting",
    TrialState.RUNNING: "running",
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


def state_of(trial: FrozenTrial) -> TrialStateName:
    lease = lease_of(trial) if trial.state == TrialState.FAIL else None
    return "expired" if lease and lease.expired else _STATES[trial.state]


def as_told(frozen: FrozenTrial, constraint_names: list[str]) -> Trial:
    """The trial with its worker's details, and without the service's own notes."""
    trial = to_trial(frozen, constraint_names)
    details = {k: v for k, v in trial.details.items() if k not in (LEASE, DETAILS, _EXACT_CHOICES)}
    if details.get("cost") == trial.cost:
        details.pop("cost", None)
    return replace(trial, details=frozen.user_attrs.get(DETAILS, {}) | details)


def exact_choices(params: Mapping[str, Any], space: Space) -> dict[str, Any]:
    """The attribute, if any is needed, that keeps 1.0 or True from coming back as 1.

    Optuna stores a choice as the position of the first that Python finds equal to it.
    """
    confusable = {
        name: value
        for name, value in params.items()
        if isinstance(parameter := space[name], Categorical)
        and parameter.choices.index(value) != parameter.index(value)
    }
    return {_EXACT_CHOICES: confusable} if confusable else {}


def with_exact_choices(trial: FrozenTrial) -> FrozenTrial:
    if _EXACT_CHOICES in trial.user_attrs:
        trial = copy.copy(trial)  # the storage may keep the original
        trial.params = trial.params | trial.user_attrs[_EXACT_CHOICES]
    return trial
