"""A study's settings, kept among its user attributes in Optuna's storage."""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import optuna
from optuna.storages import BaseStorage

from woatune import Space, WhaleSampler, stored
from woatune.checks import resolve_seed
from woatune.confirmation import check_confirm
from woatune.earlier import EarlierSearch
from woatune.engine import check_variant
from woatune.sampler.convert import suggest
from woatune.trial import read_directions
from woatune.variants import resolve_variant

from .messages import NewStudy

FORMAT, FORMAT_VERSION = "woatune study", 3
_KEY, _SOURCES_KEY = "woatune", "woatune:warm_start"
_BUDGETS = "n_trials", "cost_budget"
_FIXED = "space", "variant", "seed", "expire_after", "warm_start", "confirm"


@dataclass(frozen=True)
class StudySettings:
    space: dict[str, Any]
    n_trials: int | None
    variant: str
    seed: int
    expire_after: float | None
    cost_budget: float | None = None
    warm_start: list[str] = field(default_factory=list)
    study_id: str | None = None
    """Tells the study from a later one of its name. Version 3 added it, and all below."""
    confirm: float = 0
    end_with_space: bool = False
    paused: bool = False
    first_budgets: dict[str, Any] = field(default_factory=dict)
    """As the study was created, if they have been changed since."""

    @classmethod
    def from_request(cls, request: NewStudy) -> StudySettings:
        """Raises ValueError for a study that could never give a trial."""
        described = {name: p.described() for name, p in request.space.items()}
        space, variant = Space.from_dict(described), resolve_variant(request.variant)
        n_objectives = len(read_directions(request.direction))
        with warnings.catch_warnings(action="ignore"):
            check_variant(variant, n_objectives, request.n_trials)
            everything = Space.from_dict({n: p | {"when": {}} for n, p in described.items()})
            try:
                suggest(
                    optuna.create_study(sampler=optuna.samplers.RandomSampler(0)).ask(), everything
                )
            except ArithmeticError:
                raise ValueError("A range is too wide for its step. Narrow it.") from None
        sources = (
            [request.warm_start] if isinstance(request.warm_start, str) else request.warm_start
        )
        return cls(
            space.to_dict(),
            request.n_trials,
            variant.name,
            resolve_seed(request.seed),
            request.expire_after,
            request.cost_budget,
            list(dict.fromkeys(sources or ())),
            uuid.uuid4().hex,
            check_confirm(
                request.confirm,
                request.n_trials,
                has_budget=bool(request.n_trials or request.cost_budget),
                n_objectives=n_objectives,
            ),
            request.end_with_space,
        )

    def changed(self, changes: Mapping[str, Any]) -> StudySettings:
        """Raises ValueError for budgets that `confirm` does not fit."""
        first_budgets = {key: getattr(self, key) for key in _BUDGETS} | self.first_budgets
        new = replace(self, **changes, first_budgets=first_budgets)
        check_confirm(new.confirm, new.n_trials, has_budget=bool(new.n_trials or new.cost_budget))
        return new

    def is_same_study(self, other: StudySettings | None) -> bool:
        keys = (*_FIXED, "study_id")
        return other is not None and all(getattr(self, k) == getattr(other, k) for k in keys)

    def conflicts(self, wanted: StudySettings) -> list[str]:
        """What a repeated request to create the study has otherwise.

        A worker that starts after a budget was raised still sends the first one.
        """
        keys = [key for key in _FIXED if getattr(self, key) != getattr(wanted, key)]
        if _choices(self.space) != _choices(wanted.space):
            keys.append("space")
        for key in _BUDGETS:
            current = getattr(self, key)
            if getattr(wanted, key) not in (current, self.first_budgets.get(key, current)):
                keys.append(key)
        return keys

    def sampler(self, earlier: Sequence[EarlierSearch]) -> WhaleSampler:
        """It fills in enqueued trials, and shows the settings to the tracker."""
        return WhaleSampler(
            self.variant,
            self.n_trials,
            self.seed,
            cost_budget=self.cost_budget,
            warm_start=earlier or None,
            confirm=self.confirm,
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


def _choices(space: Mapping[str, Any]) -> dict[str, str]:
    """As text, in which 1, 1.0 and True differ."""
    return {name: repr(entry.get("choices")) for name, entry in space.items()}


def store_sources(storage: BaseStorage, study_id: int, earlier: Sequence[EarlierSearch]) -> None:
    """A copy, which outlives the sources. As a system attribute it stays out of dashboards."""
    storage.set_study_system_attr(study_id, _SOURCES_KEY, [each.to_dict() for each in earlier])


def load_sources(storage: BaseStorage, study_id: int) -> list[EarlierSearch]:
    documents = storage.get_study_system_attrs(study_id).get(_SOURCES_KEY, [])
    return [EarlierSearch.from_dict(document) for document in documents]
