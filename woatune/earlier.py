"""An earlier search to warm-start from, in the one form that every source is read into."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from . import stored
from .arrays import Array
from .space import Categorical, Float, Parameter, Space
from .trial import Direction, Trial

_LOG_SPAN = 10  # values that differ by more than this factor were likely drawn on a log scale


@dataclass(frozen=True)
class EarlierSearch:
    """Configurations and their losses. Lower is better, and the scale does not matter."""

    name: str
    params: Sequence[Mapping[str, Any]]
    losses: Sequence[float]

    def __post_init__(self) -> None:
        if len(self.params) != len(self.losses):
            raise ValueError(f"The earlier search {self.name} needs one loss a configuration.")

    @classmethod
    def from_trials(
        cls, name: str, trials: Iterable[Trial], directions: Sequence[Direction]
    ) -> EarlierSearch:
        """A repeated configuration counts once, with its mean.

        Of several objectives, the sum of the ranks stands for the loss.
        """
        usable = [trial for trial in trials if trial.can_be_best]
        losses = np.reshape([trial.losses(directions) for trial in usable], (-1, len(directions)))
        if len(directions) > 1:
            losses = losses.argsort(axis=0).argsort(axis=0)
        params: list[Mapping[str, Any]] = []
        groups: list[list[float]] = []
        places: dict[int | None, int] = {}
        for trial, loss in zip(usable, losses.sum(axis=1).tolist(), strict=True):
            place = places.get(trial.original)
            if place is None or params[place] != trial.params:
                places[trial.number] = place = len(params)
                params.append(trial.params)
                groups.append([])
            groups[place].append(loss)
        return cls(name, params, [sum(group) / len(group) for group in groups])

    @cached_property
    def names(self) -> set[str]:
        return {name for params in self.params for name in params}

    def points_in(self, space: Space) -> Array:
        """NaN where a parameter is absent, or has a value that `space` cannot place."""
        columns = [
            [_position(parameter, params[n]) if n in params else math.nan for params in self.params]
            for n, parameter in space.items()
        ]
        return np.array(columns).T

    def thinned(self, limit: int) -> EarlierSearch:
        """The best third of `limit` trials, and an even spread of the other finite ones."""
        losses = np.array(self.losses, dtype=float)
        rows = np.argsort(losses, kind="stable")[: np.isfinite(losses).sum()]
        if len(rows) > limit:
            top = limit // 3
            # Denser among the poor trials, which lie far apart.
            spare = len(rows) - limit
            skipped = spare * np.sqrt(np.linspace(0, 1, limit - top))
            rows = rows[np.arange(limit) + np.r_[np.zeros(top), skipped].astype(int)]
        return EarlierSearch(self.name, [dict(self.params[i]) for i in rows], losses[rows].tolist())

    def to_dict(self) -> dict[str, Any]:
        return self._document

    @cached_property
    def _document(self) -> dict[str, Any]:
        params = stored.to_json([dict(each) for each in self.params])
        return {"name": self.name, "params": params, "losses": stored.to_json(list(self.losses))}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> EarlierSearch:
        return cls(*(stored.from_json(document[key]) for key in ("name", "params", "losses")))


def spanned_space(searches: Sequence[EarlierSearch]) -> Space:
    """The space that the searches covered, for a study that has yet to show its own."""
    seen: dict[str, list[Any]] = {}
    for params in (params for search in searches for params in search.params):
        for name, value in params.items():
            seen.setdefault(name, []).append(value)
    return Space({name: _spanning(values) for name, values in seen.items()})


def _spanning(values: list[Any]) -> Parameter:
    if not all(_is_number(value) and math.isfinite(value) for value in values):
        return Categorical(values)
    low, high = min(values), max(values)
    return Float(low, high, log=low > 0 and high > _LOG_SPAN * low)


def _position(parameter: Parameter, value: Any) -> float:
    """Files and MLflow keep some values only as text, so text matches too."""
    if isinstance(parameter, Categorical):
        if value not in parameter:
            text = value if isinstance(value, str) else stored.describe(value)
            alike = (c for c in parameter.choices if text in (str(c), stored.describe(c)))
            value = next(alike, value)
        return parameter.to_unit(value)
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return parameter.to_unit(number) if math.isfinite(number) else math.nan


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
