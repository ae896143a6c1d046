"""A study's settings, kept among its user attributes in Optuna's storage."""

from __future__ import annotations

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

import optuna
from optuna.storages import BaseStorage

from woatune import Space, stored
from woatune.checks import resolve_seed
from woatune.earlier import EarlierSearch
from woatune.engine import check_variant
from woatune.sampler.convert import suggest
from woatune.trial import read_directions
from woatune.variants import resolve_variant

from .messages import NewStudy

FORMAT, FORMAT_VERSION = "woatune study", 2
_KEY, _SOURCES_KEY = "woatune", "woatune:warm_start"


@dataclass(frozen=True)
class StudySettings:
    space: dict[str, Any]
    n_trials: int | None
    variant: str
    seed: int
    expire_after: float | None
    cost_budget: float | None = None
    warm_start: list[str] = field(default_factory=list)

    @classmethod
    def from_request(cls, request: NewStudy) -> StudySettings:
        """Raises ValueError for a study that could never give a trial."""
        described = {name: p.described() for name, p in request.space.items()}
        space, variant = Space.from_dict(described), resolve_variant(request.variant)
        with warnings.catch_warnings(action="ignore"):
            check_variant(variant, len(read_directions(request.direction)), request.n_trials)
            everything = Space.from_dict({n: p | {"when": {}} for n, p in described.items()})
            try:
                suggest(
                    optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask(), everything
                )
            except ArithmeticError:
                raise ValueError("A range is too wide for its step. Narrow it.") from None
        seed = (
            resolve_seed(request.seed) if request.seed is not None else resolve_seed(None) % 2**53
        )
        sources = (
            [request.warm_start] if isinstance(request.warm_start, str) else request.warm_start
        )
        return cls(
            space.to_dict(),
            request.n_trials,
            variant.name,
            seed,
            request.expire_after,
            request.cost_budget,
            list(dict.fromkeys(sources or ())),
        )

    @staticmethod
    def are_among(user_attrs: Mapping[str, Any]) -> bool:
        return _KEY in user_attrs

    @classmethod
    def read(cls, study: optuna.Study) -> StudySettings | None:
        if (document := study.user_attrs.get(_KEY)) is None:
            return None
        stored.check_document(document, FORMAT, FORMAT_VERSION, f"The study {study.study_name!r}")
        return cls(**document["settings"])

    def write(self, study: optuna.Study) -> None:
        study.set_user_attr(
            _KEY, {"format": FORMAT, "version": FORMAT_VERSION, "settings": asdict(self)}
        )


def store_sources(storage: BaseStorage, study_id: int, earlier: Sequence[EarlierSearch]) -> None:
    """A copy, which outlives the sources. As a system attribute it stays out of dashboards."""
    storage.set_study_system_attr(study_id, _SOURCES_KEY, [each.to_dict() for each in earlier])


def load_sources(storage: BaseStorage, study_id: int) -> list[EarlierSearch]:
    documents = storage.get_study_system_attrs(study_id).get(_SOURCES_KEY, [])
    return [EarlierSearch.from_dict(document) for document in documents]
