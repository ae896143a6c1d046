"""What a worker says about its trial. Each message may come twice, and takes effect once."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from typing import Any

import optuna
from optuna.trial import FrozenTrial, TrialState

from .attributes import DETAILS, state_of
from .leases import LEASE, lease_of
from .messages import Fail, RefusedError, Report, Tell
from .study import ServedStudy

_RENEWAL_SLACK = 0.02  # the share of a lease that may pass before a renewal is worth a write


def renew(study: ServedStudy, number: int) -> FrozenTrial:
    """Let the lease of a running trial begin again."""
    trial, now = _trial(study, number), time.time()
    if trial.state == TrialState.RUNNING and (lease := lease_of(trial)):
        seconds = lease.seconds or study.longest_lease
        if now + seconds - lease.until > _RENEWAL_SLACK * seconds:
            with study.unless_it_has_ended():
                renewed = replace(lease, until=now + seconds, seconds=seconds)
                study.cache.set_attribute(number, LEASE, renewed.to_dict())
    return _running_trial(study, number)


def release(study: ServedStudy, number: int) -> FrozenTrial:
    """Let a trial expire now, as its worker is leaving."""
    if (trial := _trial(study, number)).state == TrialState.RUNNING:
        study.expire(trial, is_lost=False)
    if state_of(trial := _trial(study, number)) != "expired":
        raise _not_running(trial)
    return trial


def report(study: ServedStudy, request: Report) -> bool:
    """Note an intermediate value. Returns whether the trial should be pruned."""
    engine, number, step = study.engine, request.number, request.step
    if len(study.directions) > 1:
        raise RefusedError(422, "A study with several objectives takes no reports.")
    value = math.nan if request.value is None else request.value
    earlier = _running_trial(study, number).intermediate_values.get(step)
    if earlier is None or request.replace:
        with study.unless_it_has_ended():
            study.cache.set_step(number, step, value)
            engine.record([_trial(study, number)])
    elif earlier != value and not (math.isnan(earlier) and math.isnan(value)):
        raise RefusedError(
            409, f"Trial {number} already has the value {earlier} at step {step}, and keeps it."
        )
    renew(study, number)
    return engine.core.should_prune(number)


def tell(study: ServedStudy, request: Tell) -> FrozenTrial:
    value = request.value
    values = value if isinstance(value, list) or value is None else [value]
    if values is not None and len(values) != (wanted := len(study.directions)):
        raise RefusedError(422, f"The study has {wanted} objectives; got {len(values)} values.")
    values = _last_reported(study, request.number) if values is None else values
    state = TrialState.PRUNED if request.pruned else TrialState.COMPLETE
    return _end(study, request, state, values)


def fail(study: ServedStudy, request: Fail) -> FrozenTrial:
    return _end(study, request, TrialState.FAIL, None)


def _last_reported(study: ServedStudy, number: int) -> list[float] | None:
    study.refresh([number])  # another server may have replaced it
    trial = _trial(study, number)
    last = math.nan if trial.last_step is None else trial.intermediate_values[trial.last_step]
    return [last] if math.isfinite(last) else None


def _end(
    study: ServedStudy, request: Tell | Fail, state: TrialState, values: list[float] | None
) -> FrozenTrial:
    number, cost = request.number, request.cost
    if _trial(study, number).state == TrialState.RUNNING:
        with study.unless_it_has_ended():
            _write_notes(study, request)
            study.cache.end(number, state, values)
        study.refresh()
    trial = _trial(study, number)
    if state_of(trial) == "expired" or (trial.state, trial.values) != (state, values):
        raise _not_running(trial)
    if cost not in (None, trial.user_attrs.get("cost")):
        raise RefusedError(409, f"Trial {number} was told with another cost, and keeps it.")
    return trial


def _write_notes(study: ServedStudy, request: Tell | Fail) -> None:
    """All of a result but its state and values, which close the trial to further writes."""
    notes: dict[str, Any] = {"cost": request.cost, DETAILS: request.details or None}
    if isinstance(request, Fail):
        notes["error"] = request.reason or None
    elif request.constraints:
        trial = optuna.Trial(study.optuna_study, study.cache.ids[request.number])
        for place, limit in enumerate(request.constraints):
            trial.set_constraint(f"{place:03}", limit)  # they are read in the order of names
    for key in (key for key in notes if notes[key] is not None):
        study.cache.set_attribute(request.number, key, notes[key])


def _trial(study: ServedStudy, number: int) -> FrozenTrial:
    if number >= len(study.trials):
        raise RefusedError(404, f"There is no trial {number}. Use a number from ask.")
    return study.trials[number]


def _running_trial(study: ServedStudy, number: int) -> FrozenTrial:
    if (trial := _trial(study, number)).state != TrialState.RUNNING:
        raise _not_running(trial)
    return trial


def _not_running(trial: FrozenTrial) -> RefusedError:
    state, values = state_of(trial), trial.values
    if state == "expired":
        detail = "expired. Send heartbeats or reports while it runs, or raise expire_after."
    elif state == "waiting":
        detail = "has not been given out. Use a number from ask."
    else:
        result = f" with the value {values if values[1:] else values[0]}" if values else ""
        detail = f"is already {state}{result}, and stays so."
    return RefusedError(409, f"Trial {trial.number} {detail}", trial_state=state)
