"""Optuna's trials as ours, for the sampler, warm starts and trackers. It imports Optuna."""

from __future__ import annotations

import math

from optuna import Study
from optuna.study import StudyDirection
from optuna.trial import FrozenTrial, TrialState

from .checks import check_cost
from .trial import Direction, State, Trial

REPEAT_ATTR = "woatune:repeat"
"""The system attribute of a repeat: its original's number, and which repeat of that it is."""

_STATES: dict[TrialState, State] = {
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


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
    original, repeat = trial.system_attrs.get(REPEAT_ATTR) or (None, 0)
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
        repeat,
        original,
    )


def _cost(trial: FrozenTrial) -> float | None:
    """A study without a cost budget may keep anything under that name, so nothing raises here."""
    if "cost" not in trial.user_attrs:
        return None if trial.duration is None else max(trial.duration.total_seconds(), 0)
    try:
        return check_cost("cost", trial.user_attrs["cost"])
    except ValueError:
        return None
