"""The earlier searches that `--warm-start` names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from woatune.earlier import EarlierSearch
from woatune.sources import read_sources, sharing_parameters

from .recipe import FAMILY, Recipe

_RUN_ID = re.compile(r"[0-9a-f]{32}")


def read_earlier(sources: Sequence[str], tracking_uri: str | None) -> Sequence[EarlierSearch]:
    """A source is a folder or a file if there is one by its name, or else lives in MLflow."""
    return read_sources(
        [Path(each) if Path(each).exists() else _tracked(each, tracking_uri) for each in sources]
    )


def _tracked(source: str, tracking_uri: str | None) -> list[EarlierSearch]:
    from ..mlflow import earlier_runs

    try:
        if _RUN_ID.fullmatch(source):
            return earlier_runs(run_id=source, tracking_uri=tracking_uri)
        return earlier_runs(source, tracking_uri=tracking_uri)
    except ValueError as error:
        raise ValueError(
            f"--warm-start {source} is no output folder, run id or experiment. {error}"
        ) from None


def in_terms_of(recipe: Recipe, searches: Sequence[EarlierSearch]) -> Sequence[EarlierSearch]:
    """What is C to one preset is svr.C to `auto`, and either may start from the other."""
    return sharing_parameters([_renamed(recipe, each) for each in searches], recipe.space)


def _renamed(recipe: Recipe, search: EarlierSearch) -> EarlierSearch:
    if not all(_is_of_a_family(params) for params in search.params):
        shares = {
            family: len(search.names & set(preset.space)) / len(search.names | set(preset.space))
            for family, preset in recipe.presets.items()
        }
        family = max(shares, key=shares.__getitem__)
        if not shares[family]:
            return search
        return replace(search, params=[recipe.point(family, each) for each in search.params])
    family, *others = recipe.presets
    kept = [i for i, params in enumerate(search.params) if params[FAMILY] == family]
    if others or not kept:
        return search
    params = [
        {name.removeprefix(f"{family}."): value for name, value in search.params[i].items()}
        for i in kept
    ]
    return replace(search, params=params, losses=[search.losses[i] for i in kept])


def _is_of_a_family(params: Mapping[str, Any]) -> bool:
    return FAMILY in params and all(
        name == FAMILY or name.startswith(f"{params[FAMILY]}.") for name in params
    )
