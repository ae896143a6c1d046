"""Earlier searches, under the names that a recipe gives its parameters."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from woatune.earlier import EarlierSearch
from woatune.sources import sharing_parameters

from .recipe import FAMILY, Recipe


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
