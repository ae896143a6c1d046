"""One study's rules: the budget, expiry, and results that are told twice.

All state is in the storage, so a restarted server goes on where it was.
"""

from __future__ import annotations

import contextlib
import math
import threading
import time
from collections import Counter
from collections.abc import Callable
from typing import Any

import optuna
from optuna.exceptions import UpdateFinishedTrialError
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from woatune import Space, WhaleSampler
from woatune.sampler.convert import suggest, to_directions

from .messages import RefusedError, StudyReply, TrialReply
from .settings import StudySettings

LEASE = "woatune_lease"
"""The user attribute of a trial that the service gave out: `until`, `request_id`, `expired`."""

_HALF_MADE_SECONDS = 10  # a trial without all of its parameters by then was never given out
_STATES: dict[TrialState, Any] = {
    TrialState.WAITING: "waiting",
    TrialState.RUNNING: "running",
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


class ServedStudy:
    """`on_result` is called with this study whenever one of its trials has ended."""

    def __init__(
        self,
        storage: BaseStorage,
        name: str,
        expire_after: float,
        on_result: Callable[[ServedStudy], None],
    ) -> None:
        self._storage, self._on_result = storage, on_result
        self.id = storage.get_study_id_from_name(name)
        self.study = optuna.load_study(study_name=name, storage=storage, sampler=WhaleSampler())
        self.settings = settings = StudySettings.read(self.study)
        self.space = Space.from_dict(settings.space) if settings else None
        if settings is not None:
            self.study.sampler = WhaleSampler(settings.variant, settings.n_trials, settings.seed)
        self._expire_after = (settings and settings.expire_after) or expire_after
        self._budget = (settings and settings.n_trials) or math.inf
        self._lock = threading.Lock()

    def ask(self, request_id: str | None) -> TrialReply:
        if self.space is None:
            raise RefusedError(
                409, "This study has no space yet. POST one to /studies under its name."
            )
        with self._lock:
            trials = self._current_trials()
            running = [trial for trial in trials if self._holds_a_place(trial)]
            for trial in running if request_id else ():
                if _lease(trial).get("request_id") == request_id and self._is_whole(trial):
                    return _reply(trial)
            if self.is_finished(trials):
                raise RefusedError(
                    410, f"The study is finished: all {self._budget} trials have ended."
                )
            if sum(map(_is_spent, trials)) + len(running) >= self._budget:
                detail = "The rest of the budget is running. Ask again later: a trial may expire."
                raise RefusedError(409, detail, {"Retry-After": "1"})
            new = self.study.ask()
            new.set_user_attr(
                LEASE, {"until": time.time() + self._expire_after, "request_id": request_id}
            )
            params = suggest(new, self.space)
            return TrialReply(number=new.number, params=params, state="running", value=None)

    def tell(self, number: int, value: float | list[float]) -> TrialReply:
        values = value if isinstance(value, list) else [value]
        if len(values) != (wanted := len(self.study.directions)):
            raise RefusedError(422, f"The study has {wanted} objectives; got {len(values)} values.")
        return self._end(number, TrialState.COMPLETE, values, "")

    def fail(self, number: int, reason: str) -> TrialReply:
        return self._end(number, TrialState.FAIL, None, reason)

    def trials(self, offset: int, limit: int) -> list[TrialReply]:
        with self._lock:
            return [_reply(trial) for trial in self._current_trials()[offset : offset + limit]]

    def describe(self) -> StudyReply:
        with self._lock:
            trials = self._current_trials()
        counts, directions = Counter(map(_state, trials)), list(to_directions(self.study))
        best = front = None
        if len(directions) > 1:
            front = [_reply(trial) for trial in self.study.best_trials]
        else:
            eligible = [t for t in trials if t.state == TrialState.COMPLETE and _is_usable(t)]
            choose = max if directions == ["maximize"] else min
            best = choose(eligible, key=lambda trial: trial.values[0], default=None)
        settings = vars(self.settings) if self.settings else {}
        return StudyReply(
            name=self.study.study_name,
            direction=directions if len(directions) > 1 else directions[0],
            space=settings.get("space"),
            n_trials=settings.get("n_trials"),
            variant=settings.get("variant"),
            seed=settings.get("seed"),
            n_complete=counts["complete"],
            n_running=counts["running"],
            n_failed=counts["failed"],
            n_expired=counts["expired"],
            finished=self.is_finished(trials),
            best_value=best.value if best else None,
            best_params=best.params if best else None,
            pareto_front=front,
        )

    def is_finished(self, trials: list[FrozenTrial]) -> bool:
        return sum(map(_is_spent, trials)) >= self._budget

    def _end(
        self, number: int, state: TrialState, values: list[float] | None, reason: str
    ) -> TrialReply:
        with self._lock:
            try:
                trial_id = self._storage.get_trial_id_from_study_id_trial_number(self.id, number)
            except KeyError:
                raise RefusedError(
                    404, f"There is no trial {number}. Use a number from ask."
                ) from None
            trial = self._storage.get_trial(trial_id)
            if trial.state == TrialState.RUNNING and self._is_overdue(trial):
                self._expire(trial)
            elif trial.state == TrialState.RUNNING:
                with contextlib.suppress(UpdateFinishedTrialError):  # another server was faster
                    if reason:
                        self._storage.set_trial_user_attr(trial_id, "error", reason)
                    self._storage.set_trial_state_values(trial_id, state, values)
            trial = self._storage.get_trial(trial_id)
        self._on_result(self)  # on a repeat too: the first time may have been cut short
        reply = _reply(trial)
        if reply.state == "expired":
            raise RefusedError(
                409, f"Trial {number} expired. For longer trials, raise expire_after."
            )
        if (trial.state, trial.values) != (state, values):
            result = "" if reply.value is None else f" with the value {reply.value}"
            raise RefusedError(
                409, f"Trial {number} is already {reply.state}{result}, and stays so."
            )
        return reply

    def _current_trials(self) -> list[FrozenTrial]:
        trials = self.study.get_trials(deepcopy=False)
        overdue = [t for t in trials if t.state == TrialState.RUNNING and self._is_overdue(t)]
        for trial in overdue:
            self._expire(trial)
        if not overdue:
            return trials
        self._on_result(self)
        return self.study.get_trials(deepcopy=False)

    def _expire(self, trial: FrozenTrial) -> None:
        trial_id = self._storage.get_trial_id_from_study_id_trial_number(self.id, trial.number)
        with contextlib.suppress(UpdateFinishedTrialError):
            self._storage.set_trial_user_attr(trial_id, LEASE, _lease(trial) | {"expired": True})
            self._storage.set_trial_state_values(trial_id, TrialState.FAIL)

    def _is_overdue(self, trial: FrozenTrial) -> bool:
        """Never for a Python worker's trial, whose own `tell` would then raise."""
        if not (lease := _lease(trial)):
            return False
        return time.time() > lease["until"] or (
            _age(trial) > _HALF_MADE_SECONDS and not self._is_whole(trial)
        )

    def _holds_a_place(self, trial: FrozenTrial) -> bool:
        if trial.state != TrialState.RUNNING:
            return False
        patience = (
            self._expire_after if trial.params else min(self._expire_after, _HALF_MADE_SECONDS)
        )
        return bool(_lease(trial)) or _age(trial) < patience

    def _is_whole(self, trial: FrozenTrial) -> bool:
        space = self.space
        return space is None or all(
            n in trial.params or not space.is_active(n, trial.params) for n in space
        )


def _lease(trial: FrozenTrial) -> dict[str, Any]:
    lease: dict[str, Any] = trial.user_attrs.get(LEASE, {})
    return lease


def _age(trial: FrozenTrial) -> float:
    return time.time() - trial.datetime_start.timestamp() if trial.datetime_start else 0.0


def _state(trial: FrozenTrial) -> Any:
    is_expired = trial.state == TrialState.FAIL and _lease(trial).get("expired")
    return "expired" if is_expired else _STATES[trial.state]


def _is_spent(trial: FrozenTrial) -> bool:
    return _state(trial) in ("complete", "pruned", "failed")


def _is_usable(trial: FrozenTrial) -> bool:
    return math.isfinite(trial.values[0]) and all(c <= 0 for c in trial.constraints.values())


def _reply(trial: FrozenTrial) -> TrialReply:
    value = trial.values and (trial.values if len(trial.values) > 1 else trial.values[0])
    return TrialReply(number=trial.number, params=trial.params, state=_state(trial), value=value)
