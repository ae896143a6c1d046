"""The studies in a storage, by name."""

from __future__ import annotations

import contextlib
import threading
from collections.abc import Callable, Iterator
from dataclasses import replace

import optuna
from optuna.storages import BaseStorage

from woatune.earlier import EarlierSearch
from woatune.optuna_trials import to_directions
from woatune.sampler.convert import to_parameter
from woatune.sources import read_sources, sharing_parameters
from woatune.trial import read_directions

from .messages import NewStudy, RefusedError, StudyReply
from .settings import StudySettings, store_sources
from .storage import open_storage as open_storage  # released under this module's name
from .study import ServedStudy
from .trials import StudyDeletedError


class Registry:
    def __init__(
        self, storage: BaseStorage, expire_after: float, on_result: Callable[[ServedStudy], None]
    ) -> None:
        self._storage, self._expire_after, self._on_result = storage, expire_after, on_result
        self._studies: dict[str, ServedStudy] = {}
        self._lock, self._creating = threading.Lock(), threading.Lock()

    @contextlib.contextmanager
    def open(self, name: str) -> Iterator[ServedStudy]:
        """The study as the storage has it now, for this thread alone."""
        while True:
            served = self._find(name)
            with served.lock:
                try:
                    served.catch_up()
                except StudyDeletedError:
                    self._forget(name, served)
                    continue
                except ValueError as error:  # settings from a newer release
                    raise RefusedError(409, str(error)) from None
                try:
                    yield served
                except (StudyDeletedError, KeyError):  # if it was deleted just now
                    if name in self._names():
                        raise
                    raise _missing(name) from None
                return

    def describe_all(self) -> list[StudyReply]:
        replies = []
        for name in self._names():
            with contextlib.suppress(RefusedError), self.open(name) as served:
                replies.append(served.describe())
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
                    settings.write(served.study)
                    served.catch_up()
                return served.describe(), is_new

    def _names(self) -> list[str]:
        return [study.study_name for study in self._storage.get_all_studies()]

    def _find(self, name: str) -> ServedStudy:
        with self._lock:
            if name not in self._studies:
                try:
                    served = ServedStudy(self._storage, name, self._expire_after, self._on_result)
                except KeyError:
                    raise _missing(name) from None
                self._studies[name] = served
            return self._studies[name]

    def _forget(self, name: str, served: ServedStudy) -> None:
        with self._lock:
            if self._studies.get(name) is served:
                del self._studies[name]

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
                    earlier.append(served.as_source())
                # One at a time, as a client would never see a warning that one is left out.
                sharing_parameters(read_sources(earlier[-1]), settings.space)
            except (RefusedError, ValueError) as error:
                raise RefusedError(422, f"warm_start: {error}") from None
        return read_sources(earlier)


def _missing(name: str) -> RefusedError:
    return RefusedError(404, f"There is no study {name!r}. POST it to /studies.")


def _refuse_changes(served: ServedStudy, request: NewStudy, settings: StudySettings) -> None:
    existing = served.settings or settings
    if request.seed is None:
        settings = replace(settings, seed=existing.seed)
    changed = [key for key, value in vars(settings).items() if value != getattr(existing, key)]
    changed += ["direction"] * (to_directions(served.study) != read_directions(request.direction))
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

    earlier = {n: d for trial in served.snapshot() for n, d in trial.distributions.items()}
    shared = earlier.keys() & settings.space.keys()
    return all(
        shape(to_parameter(earlier[n]).to_dict()) == shape(settings.space[n]) for n in shared
    )
