"""The studies in a storage, by name."""

from __future__ import annotations

import contextlib
import threading
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import optuna
from optuna.storages import BaseStorage

from woatune.earlier import EarlierSearch
from woatune.optuna_trials import to_trial
from woatune.sampler.convert import to_parameter
from woatune.sources import read_sources, sharing_parameters
from woatune.trial import read_directions

from .messages import NewStudy, RefusedError, StudyReply
from .replies import study_reply
from .settings import StudySettings, store_sources
from .storage import open_storage as open_storage  # released under this module's name
from .study import ServedStudy
from .trials import StudyDeletedError


class Registry:
    def __init__(
        self, storage: BaseStorage, expire_after: float, on_change: Callable[[ServedStudy], None]
    ) -> None:
        self._storage, self._expire_after, self._on_change = storage, expire_after, on_change
        self._studies: dict[str, ServedStudy] = {}
        self._lock, self._creating = threading.Lock(), threading.Lock()
        self._reachable_since: float | None = None  # None until the storage is known to answer

    @contextlib.contextmanager
    def open(
        self, name: str, study_id: str | None = None, *, settings_too: bool = True
    ) -> Iterator[ServedStudy]:
        """The study as the storage has it now, for this thread alone.

        Another server may have changed its budgets, which only some requests need to know.
        """
        arrived = time.time()  # heartbeats may be waiting for the lock too
        while True:
            served = self._find(name)
            with served.lock:
                try:
                    since = self._reachable_since or arrived
                    served.catch_up(arrived, since, settings_too=settings_too)
                    self._reachable_since = since
                except StudyDeletedError:
                    self._forget(served)
                    continue
                except ValueError as error:  # settings from a newer release
                    raise RefusedError(409, str(error)) from None
                if study_id not in (None, served.settings and served.settings.study_id):
                    raise RefusedError(404, f"The study {name!r} was deleted, and created anew.")
                try:
                    yield served
                except (StudyDeletedError, KeyError):  # if it was deleted just now
                    if name in self._names():
                        raise
                    raise _missing(name) from None
                return

    def note_outage(self) -> None:
        """No lease can be renewed while the storage is away, so none expires right after."""
        self._reachable_since = None

    def delete(self, name: str, study_id: str | None) -> None:
        with self._creating, self.open(name, study_id) as served:
            self._storage.delete_study(served.id)
            self._forget(served)

    def describe_all(self) -> list[StudyReply]:
        replies = []
        for name in self._names():
            with contextlib.suppress(RefusedError), self.open(name) as served:
                replies.append(study_reply(served))
        return replies

    def load_all(self) -> None:
        """Read the service's own studies, which announces the results that they have."""
        for study in self._storage.get_all_studies():
            if StudySettings.are_among(study.user_attrs):
                with contextlib.suppress(RefusedError), self.open(study.study_name):
                    pass

    def create(self, request: NewStudy) -> tuple[StudyReply, bool]:
        """The study, and whether it is new. Every worker may send the same request."""
        try:
            settings = StudySettings.from_request(request)
        except ValueError as error:
            raise RefusedError(422, str(error)) from None
        with self._creating:
            # A repeated request must not need the sources, and a refused one must leave nothing.
            is_new = not self._has_settings(request.name)
            earlier = self._read_sources(request.name, settings) if is_new else ()
            optuna.create_study(
                storage=self._storage,
                study_name=request.name,
                directions=read_directions(request.direction),
                load_if_exists=True,
            )
            with self.open(request.name) as served:
                _refuse_changes(served, request, settings)
                if served.settings is None:
                    store_sources(self._storage, served.id, earlier)
                    settings.write(served.optuna_study)
            with self.open(request.name) as served:
                return study_reply(served), is_new

    def _names(self) -> list[str]:
        return [study.study_name for study in self._storage.get_all_studies()]

    def _find(self, name: str) -> ServedStudy:
        with self._lock:
            if name not in self._studies:
                try:
                    served = ServedStudy(self._storage, name, self._expire_after, self._on_change)
                except KeyError:
                    raise _missing(name) from None
                self._studies[name] = served
            return self._studies[name]

    def _forget(self, served: ServedStudy) -> None:
        with self._lock:
            if self._studies.get(served.name) is served:
                del self._studies[served.name]
        served.is_deleted = True
        self._on_change(served)

    def _has_settings(self, name: str) -> bool:
        with contextlib.suppress(RefusedError), self.open(name) as served:
            return served.settings is not None
        return False

    def _read_sources(self, name: str, settings: StudySettings) -> tuple[EarlierSearch, ...]:
        earlier: list[EarlierSearch] = []
        for source in settings.warm_start:
            try:
                if source == name:
                    raise ValueError("A study cannot be its own source.")
                with self.open(source) as served:
                    earlier.append(_as_source(served))
                # One at a time, as a client would never see a warning that one is left out.
                sharing_parameters(read_sources(earlier[-1]), settings.space)
            except (RefusedError, ValueError) as error:
                raise RefusedError(422, f"warm_start: {error}") from None
        return read_sources(earlier)


def _missing(name: str) -> RefusedError:
    return RefusedError(404, f"There is no study {name!r}. POST it to /studies.")


def _as_source(served: ServedStudy) -> EarlierSearch:
    """What a new study can learn from this one."""
    constraint_names: list[str] = []
    trials = [to_trial(trial, constraint_names) for trial in served.trials]
    return EarlierSearch.from_trials(served.name, trials, served.directions)


def _refuse_changes(served: ServedStudy, request: NewStudy, settings: StudySettings) -> None:
    existing = served.settings or settings
    if request.seed is None:
        settings = replace(settings, seed=existing.seed)
    changed = existing.conflicts(settings)
    changed += ["direction"] * (served.directions != read_directions(request.direction))
    if served.settings is None and not _fits_earlier_trials(served, settings):
        changed.append("space")
    if changed:
        raise RefusedError(
            409, f"The study {request.name!r} exists with another {changed[0]}. Use a new name."
        )


def _fits_earlier_trials(served: ServedStudy, settings: StudySettings) -> bool:
    """Optuna lets a range change, but not a parameter's kind, scale or choices."""

    def shape(entry: dict[str, object]) -> object:
        return entry["type"], bool(entry.get("log")), entry.get("choices")

    earlier = {n: d for trial in served.trials for n, d in trial.distributions.items()}
    shared = earlier.keys() & settings.space.keys()
    return all(
        shape(to_parameter(earlier[n]).to_dict()) == shape(settings.space[n]) for n in shared
    )
