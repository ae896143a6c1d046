"""The studies in a storage, by name."""

from __future__ import annotations

import contextlib
import importlib.util
import sqlite3
import threading
from collections.abc import Callable
from dataclasses import replace

import optuna
from optuna.storages import BaseStorage, RDBStorage

from woatune.sampler.convert import to_directions, to_parameter
from woatune.trial import read_directions

from ..mlflow.uris import redact, sqlite_path
from .messages import NewStudy, RefusedError
from .settings import StudySettings
from .study import ServedStudy


def open_storage(url: str) -> BaseStorage:
    if "://" not in url:
        raise ValueError(
            f"--storage needs a URL, such as sqlite:///studies.db or postgresql://HOST/DATABASE; "
            f"got {redact(url)!r}."
        )
    if url.startswith(("postgresql://", "postgres://")) and not importlib.util.find_spec(
        "psycopg2"
    ):
        url = "postgresql+psycopg://" + url.partition("://")[2]
    try:
        engine: dict[str, object] = {"pool_pre_ping": True}  # outlive a restart of the database
        if (path := sqlite_path(url)) is not None:
            if path.name in ("", ":memory:"):
                raise ValueError("a database in memory would lose every result")
            with contextlib.closing(sqlite3.connect(path)) as connection:
                connection.execute("PRAGMA journal_mode=WAL")  # readers and the writer never wait
            engine = {"connect_args": {"timeout": 60}}
        return optuna.storages.get_storage(RDBStorage(url, engine_kwargs=engine))
    except ImportError:
        raise ValueError(
            "This storage needs a database driver. For PostgreSQL, install woatune with its "
            "`postgres` extra: pip install '.[postgres]' in a clone."
        ) from None
    except Exception as error:  # each driver has errors of its own
        cause = redact(url, str(error)).splitlines()[0]
        raise ValueError(
            f"Cannot open the storage {redact(url)}: {cause}. Check --storage."
        ) from None


class Registry:
    def __init__(
        self, storage: BaseStorage, expire_after: float, on_result: Callable[[ServedStudy], None]
    ) -> None:
        self._storage, self._expire_after, self._on_result = storage, expire_after, on_result
        self._studies: dict[str, ServedStudy] = {}
        self._lock = threading.RLock()

    def names(self) -> list[str]:
        return [study.study_name for study in self._storage.get_all_studies()]

    def get(self, name: str) -> ServedStudy:
        try:
            study_id = self._storage.get_study_id_from_name(name)
        except KeyError:
            raise RefusedError(404, f"There is no study {name!r}. POST it to /studies.") from None
        with self._lock:
            known = self._studies.get(name)
            if known is None or known.id != study_id or known.settings is None:
                try:
                    known = ServedStudy(self._storage, name, self._expire_after, self._on_result)
                except ValueError as error:  # settings from a newer release
                    raise RefusedError(409, str(error)) from None
                self._studies[name] = known
            return known

    def create(self, request: NewStudy) -> tuple[ServedStudy, bool]:
        """The study, and whether it is new. Every worker may send the same request."""
        try:
            settings = StudySettings.from_request(request)
        except ValueError as error:
            raise RefusedError(422, str(error)) from None
        directions = read_directions(request.direction)
        with self._lock:
            optuna.create_study(
                storage=self._storage,
                study_name=request.name,
                directions=directions,
                load_if_exists=True,
            )
            served = self.get(request.name)
            existing = served.settings or settings
            if request.seed is None:
                settings = replace(settings, seed=existing.seed)
            changed = [
                key for key, value in vars(settings).items() if value != getattr(existing, key)
            ]
            changed += ["direction"] * (to_directions(served.study) != directions)
            if served.settings is None and not _fits_earlier_trials(served, settings):
                changed.append("space")
            if changed:
                raise RefusedError(
                    409,
                    f"The study {request.name!r} exists with another {changed[0]}. Use a new name.",
                )
            if served.settings is not None:
                return served, False
            settings.write(served.study)
            return self.get(request.name), True


def _fits_earlier_trials(served: ServedStudy, settings: StudySettings) -> bool:
    """Optuna lets a range change, but not a parameter's kind, scale or choices."""

    def shape(entry: dict[str, object]) -> object:
        return entry["type"], bool(entry.get("log")), entry.get("choices")

    earlier = {
        n: d for t in served.study.get_trials(deepcopy=False) for n, d in t.distributions.items()
    }
    shared = earlier.keys() & settings.space.keys()
    return all(
        shape(to_parameter(earlier[n]).to_dict()) == shape(settings.space[n]) for n in shared
    )
