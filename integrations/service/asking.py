"""Which trials a worker is given: those it asked for before, enqueued, lost or new ones."""

from __future__ import annotations

import math
import time
from dataclasses import replace

from optuna.trial import FrozenTrial, TrialState

from woatune.sampler.convert import suggest

from .attributes import exact_choices
from .leases import LEASE, Lease, lease_of
from .messages import Ask, RefusedError
from .study import ServedStudy
from .telling import renew


def ask(study: ServedStudy, request: Ask) -> list[FrozenTrial]:
    """At least one trial, and at most `request.n`."""
    settings, n = study.needs_settings(), request.n or 1
    if given := _given_for(study, request.request_id)[:n]:
        return [renew(study, trial.number) for trial in given]
    if settings.paused:
        raise _not_now('The study is paused. PATCH it with {"paused": false} to go on.')
    if reason := study.budget.why_used_up():
        raise RefusedError(410, f"The study is finished: {reason}.")
    if study.is_finished:
        raise RefusedError(410, "The study is finished: every configuration has been tried.")
    while len(given) < n and study.remaining:
        given.append(_start_trial(study, request))
    if not given:
        raise _not_now("The rest of the budget is running. Ask again later: a trial may expire.")
    return given


def _given_for(study: ServedStudy, request_id: str | None) -> list[FrozenTrial]:
    leases = ((trial, lease_of(trial)) for trial in study.running if request_id)
    given = (trial for trial, lease in leases if lease and lease.request_id == request_id)
    return list(filter(study.is_whole, given))


def _start_trial(study: ServedStudy, request: Ask) -> FrozenTrial:
    seconds = min(request.lease or math.inf, study.longest_lease)
    lease = Lease(time.time() + seconds, request.request_id, seconds)
    if any(t.state == TrialState.WAITING for t in study.cache.unfinished.values()):
        return _start_enqueued(study, lease)
    engine = study.engine
    for lost, its_lease in study.lost.oldest_first():
        if proposal := engine.again(lost, len(study.trials)):
            lease = replace(lease, replaces=lost.number, n_lost=its_lease.n_lost)
            break
    else:
        proposal = engine.propose(study.trials)
    proposal.set_user_attr(LEASE, replace(lease, until=time.time() + seconds).to_dict())
    trial = study.cache.rows.add_running(proposal)  # its number may be higher
    study.refresh(written=trial)
    return study.trials[trial.number]


def _start_enqueued(study: ServedStudy, lease: Lease) -> FrozenTrial:
    """A trial that a Python program enqueued exists already, and is filled in step by step."""
    space, new = study.engine.core.space, study.optuna_study.ask()
    new.set_user_attr(LEASE, lease.to_dict())
    try:
        for key, value in exact_choices(suggest(new, space), space).items():
            new.set_user_attr(key, value)
    except ValueError as error:
        new.set_user_attr("error", str(error))
        study.optuna_study.tell(new, state=TrialState.FAIL)
        detail = f"The enqueued trial {new.number} does not fit the space: {error} Ask again."
        raise _not_now(detail) from None
    finally:
        study.refresh()
    return study.trials[new.number]


def _not_now(detail: str) -> RefusedError:
    return RefusedError(409, detail, {"Retry-After": "1"})
