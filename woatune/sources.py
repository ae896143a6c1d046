"""Reads what `warm_start` is given: optimisers, studies, fitted searches and files."""

from __future__ import annotations

import json
import os
import sys
import warnings
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import stored
from .earlier import EarlierSearch
from .space import Space
from .trial import Trial

# These bound the cost of a proposal and the size of a saved search, however much is known.
_MOST_EACH, _FEWEST_EACH, _MOST_IN_ALL = 150, 40, 2500
_NAMES_SHOWN = 10  # enough to recognise a search by, in a message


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
    details = f" It has {theirs[:_NAMES_SHOWN]}, and this search {list(names)[:_NAMES_SHOWN]}."
    return _usable(searches, shared, "shares no parameter with this search", details)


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
        return [_read_study(source)]
    if hasattr(source, "cv_results_"):
        return [_read_fitted_search(source)]
    if isinstance(source, list | tuple):
        return [search for each in source for search in _read(each)]
    raise ValueError(
        "warm_start takes Optuna studies, optimisers, fitted searches, saved files, output folders "
        f"and the result of earlier_runs; got {source!r:.80}. Fit a search before passing it."
    )


def _read_study(study: Any) -> EarlierSearch:
    from .optuna_trials import to_directions, to_trial  # `import woatune` must not load Optuna

    constraint_names: list[str] = []
    trials = [to_trial(trial, constraint_names) for trial in study.get_trials(deepcopy=False)]
    return EarlierSearch.from_trials(f"study {study.study_name}", trials, to_directions(study))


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
    file = path / "checkpoint.json" if path.is_dir() else path
    if not file.is_file():
        raise ValueError(f"The warm-start source {file} does not exist. Check the path.")
    try:
        document = json.loads(file.read_bytes())
        document = document.get("optimizer", document)
    except (ValueError, AttributeError, RecursionError):
        document = None
    stored.check_document(document, *stored.OPTIMIZER_FORMAT, f"The warm-start source {file}")
    try:
        # A choice that is an object comes back as its description, which is enough to match it.
        space = Space.from_dict(stored.from_json(document["space"]))
        trials = [stored.load_trial(entry, space) for entry in document["trials"]]
        # A search keeps the estimator's values here when its space holds positions in lists.
        trials = [Trial(**vars(t) | {"params": t.details.get("_params", t.params)}) for t in trials]
        return EarlierSearch.from_trials(str(path), trials, document["directions"])
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError(f"{file} is damaged ({error!r}). Restore it from a copy.") from None
