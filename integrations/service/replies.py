"""A served study and its trials, as the replies show them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

from optuna.trial import FrozenTrial, TrialState

from woatune import stored
from woatune.optuna_trials import REPEAT_ATTR
from woatune.trial import pareto_front

from .attributes import as_told, state_of
from .leases import lease_of
from .messages import Progress, StudyReply, TrialRecord, TrialReply
from .study import ServedStudy


def trial_reply(trial: FrozenTrial) -> TrialReply:
    lease = lease_of(trial) if trial.state == TrialState.RUNNING else None
    original, repeat = trial.system_attrs.get(REPEAT_ATTR) or (None, 0)
    return TrialReply(
        number=trial.number,
        params=_as_json(trial.params),
        state=state_of(trial),
        value=trial.values and (trial.values if len(trial.values) > 1 else trial.values[0]),
        lease=lease.seconds if lease else None,
        repeat=repeat,
        original=original,
    )


def trial_record(frozen: FrozenTrial) -> TrialRecord:
    trial = as_told(frozen, [])
    return TrialRecord(
        **vars(trial_reply(frozen)),
        constraints=list(trial.constraints),
        details=_as_json(trial.details),
        started=trial.started,
        finished=trial.finished,
        cost=trial.cost,
        curve=list(trial.curve),
    )


def progress(served: ServedStudy) -> Progress:
    settings, ended, remaining = served.settings, served.budget.ended, served.remaining
    return Progress(
        n_trials=settings.n_trials if settings else None,
        cost_budget=settings.cost_budget if settings else None,
        n_complete=ended["complete"],
        n_running=len(served.running),
        n_pruned=ended["pruned"],
        n_failed=ended["failed"],
        n_expired=ended["expired"],
        cost_spent=served.budget.spent,
        remaining=int(remaining) if math.isfinite(remaining) else None,
        paused=bool(settings and settings.paused),
        finished=served.is_finished,
    )


def study_reply(served: ServedStudy) -> StudyReply:
    trials, directions = served.trials, list(served.directions)
    constraint_names: list[str] = []
    front = pareto_front((as_told(t, constraint_names) for t in trials), directions)
    best = trials[front[0].number] if front and len(directions) == 1 else None
    number = served.engine.recommend() if best and served.settings else None
    recommended = best if number is None else trials[number]
    settings = vars(served.settings) if served.settings else {}
    return StudyReply(
        **vars(progress(served)),
        name=served.name,
        study_id=settings.get("study_id"),
        direction=directions if len(directions) > 1 else directions[0],
        space=settings.get("space"),
        variant=settings.get("variant"),
        seed=settings.get("seed"),
        expire_after=settings.get("expire_after"),
        warm_start=settings.get("warm_start", []),
        confirm=settings.get("confirm", 0),
        best_value=best.value if best else None,
        best_params=_as_json(best.params) if best else None,
        recommended_number=recommended.number if recommended else None,
        recommended_params=_as_json(recommended.params) if recommended else None,
        estimate=served.engine.core.estimate() if best and served.settings else None,
        pareto_front=[trial_reply(trials[t.number]) for t in front] if directions[1:] else None,
    )


def _as_json(value: Any) -> Any:
    """A Python worker's choices and attributes may be anything, and its text no valid Unicode."""
    if isinstance(value, Mapping):
        return {_as_json(str(key)): _as_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_as_json, value))
    if isinstance(value, str):
        return value.encode(errors="replace").decode()
    return value if isinstance(value, int | float | None) else stored.describe(value)
