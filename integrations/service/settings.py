"""A study's settings, kept among its user attributes in Optuna's storage."""

from __future__ import annotations

import warnings
from dataclasses import asdict, dataclass
from typing import Any

import optuna

from woatune import Space, stored
from woatune.checks import resolve_seed
from woatune.engine import check_variant
from woatune.sampler.convert import suggest
from woatune.trial import read_directions
from woatune.variants import resolve_variant

from .messages import NewStudy

FORMAT, FORMAT_VERSION = "woatune study", 1
_KEY = "woatune"


@dataclass(frozen=True)
class StudySettings:
    space: dict[str, Any]
    n_trials: int | None
    variant: str
    seed: int
    expire_after: float | None

    @classmethod
    def from_request(cls, request: NewStudy) -> StudySettings:
        """Raises ValueError for a study that could never give a trial."""
        described = {name: p.model_dump(exclude_none=True) for name, p in request.space.items()}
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
        return cls(space.to_dict(), request.n_trials, variant.name, seed, request.expire_after)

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
