"""One study, kept in step with the storage: its settings, its trials, and which have expired.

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
from woatune.earlier import EarlierSearch
from woatune.optuna_trials import to_directions

from .attributes import state_of
from .budget import StudyBudget
from .leases import LEASE, LostTrials, lease_of
from .messages import RefusedError
from .proposals import StudyEngine, is_whole
from .settings import StudySettings, load_sources
from .trials import StudyDeletedError, TrialCache

_HALF_MADE_SECONDS = 10  # an enqueued trial without all its parameters by then was never given out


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
        self.optuna_study = optuna.load_study(
            study_name=name, storage=storage, sampler=optuna.samplers.RandomSampler()
        )
        self.directions = to_directions(self.optuna_study)
        self.lock = threading.Lock()
        self.settings: StudySettings | None = None
        self.space: Space | None = None
        self.budget = StudyBudget()
        self.is_deleted = False
        self.cache, self.lost = TrialCache(storage, self.id, name), LostTrials()
        self._engine: StudyEngine | None = None
        self._earlier: Sequence[EarlierSearch] = ()

    @property
    def trials(self) -> Sequence[FrozenTrial]:
        return self.cache.all

    @property
    def running(self) -> list[FrozenTrial]:
        return [t for t in self.cache.unfinished.values() if t.state == TrialState.RUNNING]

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
        """It needs no storage, so a deleted study's winner can still be logged."""
        if self._engine is None:
            settings = self.needs_settings()
            self._engine = StudyEngine(settings, self.directions, self._earlier, self.trials)
        return self._engine

    @property
    def longest_lease(self) -> float:
        return (self.settings and self.settings.expire_after) or self._expire_after

    def needs_settings(self) -> StudySettings:
        if self.settings is None:
            detail = "This study has no space yet. POST one to /studies under its name."
            raise RefusedError(409, detail)
        return self.settings

    def catch_up(self, now: float, reachable_since: float, *, settings_too: bool) -> None:
        """Take in what other processes wrote, and expire what was overdue at `now`."""
        if self.is_deleted:
            raise StudyDeletedError
        if settings_too or self.settings is None or not self.cache.detects_deletion:
            self._read_settings()

        def overdue() -> list[FrozenTrial]:
            return [t for t in self.running if self._is_overdue(t, now, reachable_since)]

        # Another process draws parameters and renews leases without changing a trial's state.
        drawing = [t for t in self._holding_places() if not (lease_of(t) and self.is_whole(t))]
        self.refresh(trial.number for trial in drawing + overdue())
        for trial in overdue():
            self.expire(trial, is_lost=True)

    def change(self, changes: Mapping[str, Any]) -> None:
        try:
            changed = self.needs_settings().changed(changes)
        except ValueError as error:
            raise RefusedError(422, str(error)) from None
        changed.write(self.optuna_study)
        self._read_settings()

    def refresh(self, also: Iterable[int] = (), written: FrozenTrial | None = None) -> None:
        n_known, changed = len(self.trials), self.cache.refresh(also, written)
        ended = [trial for trial in changed if trial.state.is_finished()]
        self.budget.record(ended)
        self.lost.record(changed)
        if "expired" in map(state_of, ended):
            self._engine = None  # an engine cannot forget a trial
        if self._engine is not None:
            self._engine.record(changed)
        if ended or (changed and not n_known):  # the first trial opens the parent run
            self._on_change(self)

    def expire(self, trial: FrozenTrial, *, is_lost: bool) -> None:
        if (lease := lease_of(trial)) is None:
            raise RefusedError(409, f"Trial {trial.number} is a Python worker's, and has no lease.")
        with self.unless_it_has_ended():
            if not lease.expired:
                expired = replace(lease, expired=True, n_lost=lease.n_lost + is_lost)
                self.cache.set_attribute(trial.number, LEASE, expired.to_dict())
            self.cache.end(trial.number, TrialState.FAIL)
        self.refresh()

    @contextlib.contextmanager
    def unless_it_has_ended(self) -> Iterator[None]:
        """For writes to a trial, which another process may end at any moment."""
        try:
            yield
        except UpdateFinishedTrialError:
            self.refresh()

    def is_whole(self, trial: FrozenTrial) -> bool:
        return self.space is None or is_whole(trial.params, self.space)

    def _n_left_in_space(self) -> float:
        ends = self.settings and self.settings.end_with_space
        return self.engine.n_left_in_space() if ends else math.inf

    def _read_settings(self) -> None:
        """A study that a Python program began gets its settings later, if at all."""
        storage = self._storage
        try:
            settings = StudySettings.read(self.optuna_study)
            if settings and settings.study_id and settings == self.settings:
                return
            identity = (
                storage.get_study_id_from_name(self.name),
                storage.get_study_directions(self.id),
            )
        except KeyError:
            raise StudyDeletedError from None
        if identity != (self.id, self.optuna_study.directions):
            raise StudyDeletedError
        if self.settings is not None and not self.settings.is_same_study(settings):
            raise StudyDeletedError
        if settings is not None and settings != self.settings:
            self._earlier = load_sources(storage, self.id)
            self.optuna_study.sampler = settings.sampler(self._earlier)
            self.settings, self.space = settings, Space.from_dict(settings.space)
            self.budget.n_trials = settings.n_trials or math.inf
            self.budget.cost = settings.cost_budget or math.inf
            self._engine = None
            self._on_change(self)

    def _holding_places(self) -> list[FrozenTrial]:
        """The running trials, but for those of Python workers that seem to be gone."""
        return [t for t in self.running if lease_of(t) or _age_of(t) < self.longest_lease]

    def _is_overdue(self, trial: FrozenTrial, now: float, reachable_since: float) -> bool:
        """Never for a Python worker's trial, whose own `tell` would then raise."""
        if (lease := lease_of(trial)) is None:
            return False
        is_half_made = _age_of(trial) > _HALF_MADE_SECONDS and not self.is_whole(trial)
        return is_half_made or lease.is_overdue(now, reachable_since)


def _age_of(trial: FrozenTrial) -> float:
    return time.time() - trial.datetime_start.timestamp() if trial.datetime_start else 0.0
