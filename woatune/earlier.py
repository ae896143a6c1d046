"""Earlier searches to warm-start from: every kind of source, read into one form."""

from __future__ import annotations

import json
import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from . import stored
from .arrays import Array
from .space import Categorical, Float, Parameter, Space
from .trial import Direction, Trial

# These bound the cost of a proposal and the size of a saved search, however much is known.
_MOST_EACH, _FEWEST_EACH, _MOST_IN_ALL = 150, 40, 2500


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
        """Of several objectives, the sum of the ranks stands for the loss."""
        usable = [trial for trial in trials if trial.can_be_best]
        losses = np.reshape([trial.losses(directions) for trial in usable], (-1, len(directions)))
        if len(directions) > 1:
            losses = losses.argsort(axis=0).argsort(axis=0)
        return cls(name, [trial.params for trial in usable], losses.sum(axis=1).tolist())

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


def read_sources(sources: Any) -> tuple[EarlierSearch, ...]:
    """What `warm_start` was given, as a copy that no longer depends on the sources."""
    found = _read(sources)
    limit = min(max(_MOST_IN_ALL // max(len(found), 1), _FEWEST_EACH), _MOST_EACH)
    searches = [search.thinned(limit) for search in found]
    return _usable(searches, [bool(s.losses) for s in searches], "has no complete trial", "")


def sharing_parameters(
    searches: Sequence[EarlierSearch], names: Collection[str]
) -> tuple[EarlierSearch, ...]:
    """The searches that have something to say about these parameters."""
    shared = [not search.names.isdisjoint(names) for search in searches]
    theirs = sorted({n for s in searches if s.names.isdisjoint(names) for n in s.names})
    details = f" It has {theirs[:10]}, and this search {list(names)[:10]}."
    return _usable(searches, shared, "shares no parameter with this search", details)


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
    return Float(low, high, log=low > 0 and high > 10 * low)


def _usable(
    searches: Sequence[EarlierSearch], usable: list[bool], fault: str, details: str
) -> tuple[EarlierSearch, ...]:
    """One useless run in an experiment must not stop a search, but a useless warm start must."""
    if lost := [search.name for search, keep in zip(searches, usable, strict=True) if not keep]:
        more = f" (and {len(lost) - 1} more)" if len(lost) > 1 else ""
        message = f"The warm-start source {lost[0]}{more} {fault}.{details}"
        if not any(usable):
            raise ValueError(f"{message} Pass another source, or none.")
        warnings.warn(f"{message} It is left out.", stacklevel=4)
    return tuple(search for search, keep in zip(searches, usable, strict=True) if keep)


def _read(source: Any) -> list[EarlierSearch]:
    optuna = sys.modules.get("optuna")
    if source is None:
        return []
    if isinstance(source, EarlierSearch):
        return [source]
    if hasattr(source, "earlier_searches"):
        return list(source.earlier_searches())
    if isinstance(source, str | os.PathLike):
        return [_read_file(Path(source))]
    if optuna is not None and isinstance(source, optuna.Study):
        from .sampler.convert import to_earlier_search

        return [to_earlier_search(source)]
    if hasattr(source, "cv_results_"):
        return [_read_fitted_search(source)]
    if isinstance(source, list | tuple):
        return [search for each in source for search in _read(each)]
    raise ValueError(
        "warm_start takes Optuna studies, optimisers, fitted searches, saved files, output folders "
        f"and the result of earlier_runs; got {source!r:.80}. Fit a search before passing it."
    )


def _read_fitted_search(search: Any) -> EarlierSearch:
    """Any of scikit-learn's searches."""
    results = search.cv_results_
    keys = [key for key in results if key.startswith("mean_test_")]
    named = [f"mean_test_{getattr(search, option, None)}" for option in ("objective", "refit")]
    scores = results[next((key for key in named if key in keys), keys[0])]
    name = f"{type(search).__name__} of {type(search.estimator).__name__}"
    return EarlierSearch(name, results["params"], (-np.asarray(scores)).tolist())


def _read_file(path: Path) -> EarlierSearch:
    """A saved optimiser, a search's checkpoint, or the output folder that holds one."""
    from .optimizer import FORMAT, FORMAT_VERSION

    file = path / "checkpoint.json" if path.is_dir() else path
    if not file.is_file():
        raise ValueError(f"The warm-start source {file} does not exist. Check the path.")
    try:
        document = json.loads(file.read_bytes())
        document = document.get("optimizer", document)
    except (ValueError, AttributeError, RecursionError):
        document = None
    stored.check_document(document, FORMAT, FORMAT_VERSION, f"The warm-start source {file}")
    try:
        # A choice that is an object comes back as its description, which is enough to match it.
        space = Space.from_dict(stored.from_json(document["space"]))
        trials = [stored.load_trial(entry, space) for entry in document["trials"]]
        # A search keeps the estimator's values here when its space holds positions in lists.
        trials = [Trial(**vars(t) | {"params": t.details.get("_params", t.params)}) for t in trials]
        return EarlierSearch.from_trials(str(path), trials, document["directions"])
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{file} is damaged ({error!r}). Restore it from a copy.") from None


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
