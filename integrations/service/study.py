"""One study's rules: what is given out, expiry, and results that are told twice.

Each change goes to the storage before it is answered, so a restarted server goes on where it was.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import optuna
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from woatune import Space
from woatune.optuna_trials import to_directions
from woatune.sampler.convert import suggest

from .attributes import DETAILS, exact_choices, state_of
from .budget import StudyBudget
from .leases import LEASE, Lease, LostTrials, lease_of
from .messages import Ask, Fail, RefusedError, Report, Tell
from .proposals import StudyEngine, is_whole
from .settings import StudySettings, load_sources
from .trials import StudyDeletedError, TrialCache

_HALF_MADE_SECONDS = 10  # an enqueued trial without all its parameters by then was never given out
_RENEWAL_SLACK = 0.02  # the share of a lease that may pass before a renewal is worth a write


class ServedStudy:
    """Hold `lock` and call `catch_up` before any other method.

    `on_change` is called with this study whenever its trials or settings have changed.
    """

    def __init__(
        self,
        storage: BaseStorage,
        name: str,
        expire_after: float,
        on_change: Callable[[ServedStudy], None],
    ) -> None:
        self._storage, self._on_change, self._expire_after = storage, on_change, expire_after
        self.name, self.id = name, storage.get_study_id_from_name(name)
        self.study = optuna.load_study(
            study_name=name, storage=storage, sampler=optuna.samplers.RandomSampler()
        )
        self.directions = to_directions(self.study)
        self.lock = threading.Lock()
        self.settings: StudySettings | None = None
        self.space: Space | None = None
        self.budget = StudyBudget()
        self.is_deleted = False
        self._trials, self._lost = TrialCache(storage, self.id, name), LostTrials()
        self._engine: StudyEngine | None = None

    @property
    def trials(self) -> Sequence[FrozenTrial]:
        return self._trials.all

    @property
    def running(self) -> list[FrozenTrial]:
        return [t for t in self._trials.unfinished.values() if t.state == TrialState.RUNNING]

    @property
    def is_finished(self) -> bool:
        n_running = len(self._holding_places())
        return self.budget.is_finished(n_running) or not (n_running or self._n_left_in_space())

    @property
    def remaining(self) -> float:
        """How many trials are yet to be given out; 0 while the running ones take all the cost."""
        remaining = self.budget.remaining(n_running := len(self._holding_places()))
        if n_running and self.budget.cost < math.inf and self.engine.core.is_cost_committed():
            return 0
        return min(remaining, self._n_left_in_space())

    @property
    def engine(self) -> StudyEngine:
        if self.settings is None:
            raise _has_no_space()
        if self._engine is None:
            earlier = load_sources(self._storage, self.id)
            self._engine = StudyEngine(self.settings, self.directions, earlier, self.trials)
        return self._engine

    def catch_up(self, now: float, reachable_since: float, *, settings_too: bool) -> None:
        """Take in what other processes wrote, and expire what was overdue at `now`."""
        if self.is_deleted:
            raise StudyDeletedError
        if settings_too or self.settings is None or not self._trials.detects_deletion:
            self._read_settings()

        def overdue() -> list[FrozenTrial]:
            return [t for t in self.running if self._is_overdue(t, now, reachable_since)]

        # Another process draws parameters and renews leases without changing a trial's state.
        drawing = [t for t in self._holding_places() if not (lease_of(t) and self._is_whole(t))]
        self._refresh(trial.number for trial in drawing + overdue())
        for trial in overdue():
            self._expire(trial, is_lost=True)

    def change(self, changes: Mapping[str, Any]) -> None:
        if self.settings is None:
            raise _has_no_space()
        try:
            changed = self.settings.changed(changes)
        except ValueError as error:
            raise RefusedError(422, str(error)) from None
        changed.write(self.study)
        self._read_settings()

    def ask(self, request: Ask) -> list[FrozenTrial]:
        """At least one trial, and at most `request.n`."""
        n = request.n or 1
        if self.settings is None:
            raise _has_no_space()
        if given := self._given_for(request.request_id)[:n]:
            return [self.renew(trial.number) for trial in given]
        if self.settings.paused:
            raise _not_now('The study is paused. PATCH it with {"paused": false} to go on.')
        if reason := self.budget.why_used_up():
            raise RefusedError(410, f"The study is finished: {reason}.")
        if self.is_finished:
            raise RefusedError(410, "The study is finished: every configuration has been tried.")
        while len(given) < n and self.remaining:
            given.append(self._start_trial(request))
        if not given:
            raise _not_now(
                "The rest of the budget is running. Ask again later: a trial may expire."
            )
        return given

    def renew(self, number: int) -> FrozenTrial:
        """Let the lease of a running trial begin again."""
        trial, now = self._trial(number), time.time()
        if trial.state == TrialState.RUNNING and (lease := lease_of(trial)):
            seconds = lease.seconds or self._longest_lease
            if now + seconds - lease.until > _RENEWAL_SLACK * seconds:
                with self._unless_it_has_ended():
                    renewed = replace(lease, until=now + seconds, seconds=seconds)
                    self._trials.set_attribute(number, LEASE, renewed.to_dict())
        return self._running_trial(number)

    def release(self, number: int) -> FrozenTrial:
        """Let a trial expire now, as its worker is leaving."""
        if (trial := self._trial(number)).state == TrialState.RUNNING:
            self._expire(trial, is_lost=False)
        if state_of(trial := self._trial(number)) != "expired":
            raise _not_running(trial)
        return trial

    def report(self, request: Report) -> bool:
        """Note an intermediate value. Returns whether the trial should be pruned."""
        engine, number, step = self.engine, request.number, request.step
        if len(self.directions) > 1:
            raise RefusedError(422, "A study with several objectives takes no reports.")
        value = math.nan if request.value is None else request.value
        earlier = self._running_trial(number).intermediate_values.get(step)
        if earlier is None or request.replace:
            with self._unless_it_has_ended():
                self._trials.set_step(number, step, value)
                engine.record([self._trial(number)])
        elif earlier != value and not (math.isnan(earlier) and math.isnan(value)):
            raise RefusedError(
                409, f"Trial {number} already has the value {earlier} at step {step}, and keeps it."
            )
        self.renew(number)
        return engine.core.should_prune(number)

    def tell(self, request: Tell) -> FrozenTrial:
        value = request.value
        values = value if isinstance(value, list) or value is None else [value]
        if values is not None and len(values) != (wanted := len(self.directions)):
            raise RefusedError(422, f"The study has {wanted} objectives; got {len(values)} values.")
        values = self._last_reported(request.number) if values is None else values
        state = TrialState.PRUNED if request.pruned else TrialState.COMPLETE
        return self._end(request, state, values)

    def fail(self, request: Fail) -> FrozenTrial:
        return self._end(request, TrialState.FAIL, None)

    @property
    def _longest_lease(self) -> float:
        return (self.settings and self.settings.expire_after) or self._expire_after

    def _n_left_in_space(self) -> float:
        ends = self.settings and self.settings.end_with_space
        return self.engine.n_left_in_space() if ends else math.inf

    def _read_settings(self) -> None:
        """A study that a Python program began gets its settings later, if at all."""
        storage = self._storage
        try:
            settings = StudySettings.read(self.study)
            if settings and settings.study_id and settings == self.settings:
                return
            identity = (
                storage.get_study_id_from_name(self.name),
                storage.get_study_directions(self.id),
            )
        except KeyError:
            raise StudyDeletedError from None
        if identity != (self.id, self.study.directions):
            raise StudyDeletedError
        if self.settings is not None and not self.settings.is_same_study(settings):
            raise StudyDeletedError
        if settings is not None and settings != self.settings:
            self.study.sampler = settings.sampler(load_sources(storage, self.id))
            self.settings, self.space = settings, Space.from_dict(settings.space)
            self.budget.n_trials = settings.n_trials or math.inf
            self.budget.cost = settings.cost_budget or math.inf
            self._engine = None
            self._on_change(self)

    def _refresh(self, also: Iterable[int] = (), written: FrozenTrial | None = None) -> None:
        n_known, changed = len(self.trials), self._trials.refresh(also, written)
        ended = [trial for trial in changed if trial.state.is_finished()]
        self.budget.record(ended)
        self._lost.record(changed)
        if "expired" in map(state_of, ended):
            self._engine = None  # an engine cannot forget a trial
        if self._engine is not None:
            self._engine.record(changed)
        if ended or (changed and not n_known):  # the first trial opens the parent run
            self._on_change(self)

    def _given_for(self, request_id: str | None) -> list[FrozenTrial]:
        leases = ((trial, lease_of(trial)) for trial in self.running if request_id)
        given = (trial for trial, lease in leases if lease and lease.request_id == request_id)
        return list(filter(self._is_whole, given))

    def _start_trial(self, request: Ask) -> FrozenTrial:
        seconds = min(request.lease or math.inf, self._longest_lease)
        lease = Lease(time.time() + seconds, request.request_id, seconds)
        if any(t.state == TrialState.WAITING for t in self._trials.unfinished.values()):
            return self._start_enqueued(lease)
        engine = self.engine
        for lost, its_lease in self._lost.oldest_first():
            if proposal := engine.again(lost, len(self.trials)):
                lease = replace(lease, replaces=lost.number, n_lost=its_lease.n_lost)
                break
        else:
            proposal = engine.propose(self.trials)
        proposal.set_user_attr(LEASE, replace(lease, until=time.time() + seconds).to_dict())
        trial = self._trials.rows.add_running(proposal)  # its number may be higher
        self._refresh(written=trial)
        return self.trials[trial.number]

    def _start_enqueued(self, lease: Lease) -> FrozenTrial:
        """A trial that a Python program enqueued exists already, and is filled in step by step."""
        space, new = self.engine.core.space, self.study.ask()
        new.set_user_attr(LEASE, lease.to_dict())
        try:
            for key, value in exact_choices(suggest(new, space), space).items():
                new.set_user_attr(key, value)
        except ValueError as error:
            new.set_user_attr("error", str(error))
            self.study.tell(new, state=TrialState.FAIL)
            detail = f"The enqueued trial {new.number} does not fit the space: {error} Ask again."
            raise _not_now(detail) from None
        finally:
            self._refresh()
        return self.trials[new.number]

    def _last_reported(self, number: int) -> list[float] | None:
        self._refresh([number])  # another server may have replaced it
        trial = self._trial(number)
        last = math.nan if trial.last_step is None else trial.intermediate_values[trial.last_step]
        return [last] if math.isfinite(last) else None

    def _expire(self, trial: FrozenTrial, *, is_lost: bool) -> None:
        if (lease := lease_of(trial)) is None:
            raise RefusedError(409, f"Trial {trial.number} is a Python worker's, and has no lease.")
        with self._unless_it_has_ended():
            if not lease.expired:
                expired = replace(lease, expired=True, n_lost=lease.n_lost + is_lost)
                self._trials.set_attribute(trial.number, LEASE, expired.to_dict())
            self._storage.set_trial_state_values(self._trials.ids[trial.number], TrialState.FAIL)
        self._refresh()

    def _end(
        self, request: Tell | Fail, state: TrialState, values: list[float] | None
    ) -> FrozenTrial:
        number, cost = request.number, request.cost
        if self._trial(number).state == TrialState.RUNNING:
            with self._unless_it_has_ended():
                self._write_notes(request)
                self._storage.set_trial_state_values(self._trials.ids[number], state, values)
            self._refresh()
        trial = self._trial(number)
        if state_of(trial) == "expired" or (trial.state, trial.values) != (state, values):
            raise _not_running(trial)
        if cost not in (None, trial.user_attrs.get("cost")):
            raise RefusedError(409, f"Trial {number} was told with another cost, and keeps it.")
        return trial

    def _write_notes(self, request: Tell | Fail) -> None:
        """All of a result but its state and values, which close the trial to further writes."""
        notes: dict[str, Any] = {"cost": request.cost, DETAILS: request.details or None}
        if isinstance(request, Fail):
            notes["error"] = request.reason or None
        elif request.constraints:
            trial = optuna.Trial(self.study, self._trials.ids[request.number])
            for place, limit in enumerate(request.constraints):
                trial.set_constraint(f"{place:03}", limit)  # they are read in the order of names
        for key in (key for key in notes if notes[key] is not None):
            self._trials.set_attribute(request.number, key, notes[key])

    @contextlib.contextmanager
    def _unless_it_has_ended(self) -> Iterator[None]:
        """For writes to a trial, which another process may end at any moment."""
        try:
            yield
        except UpdateFinishedTrialError:
            self._refresh()

    def _trial(self, number: int) -> FrozenTrial:
        if number >= len(self.trials):
            raise RefusedError(404, f"There is no trial {number}. Use a number from ask.")
        return self.trials[number]

    def _running_trial(self, number: int) -> FrozenTrial:
        if (trial := self._trial(number)).state != TrialState.RUNNING:
            raise _not_running(trial)
        return trial

    def _holding_places(self) -> list[FrozenTrial]:
        """The running trials, but for those of Python workers that seem to be gone."""
        return [t for t in self.running if lease_of(t) or _age_of(t) < self._longest_lease]

    def _is_overdue(self, trial: FrozenTrial, now: float, reachable_since: float) -> bool:
        """Never for a Python worker's trial, whose own `tell` would then raise."""
        if (lease := lease_of(trial)) is None:
            return False
        is_half_made = _age_of(trial) > _HALF_MADE_SECONDS and not self._is_whole(trial)
        return is_half_made or lease.is_overdue(now, reachable_since)

    def _is_whole(self, trial: FrozenTrial) -> bool:
        return self.space is None or is_whole(trial.params, self.space)


def _age_of(trial: FrozenTrial) -> float:
    return time.time() - trial.datetime_start.timestamp() if trial.datetime_start else 0.0


def _not_now(detail: str) -> RefusedError:
    return RefusedError(409, detail, {"Retry-After": "1"})


def _has_no_space() -> RefusedError:
    return RefusedError(409, "This study has no space yet. POST one to /studies under its name.")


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
