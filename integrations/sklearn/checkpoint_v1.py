"""Reads version 1 of a checkpoint, whose fingerprints were taken from reprs."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np

from woatune import stored
from woatune.variants import Variant, load_variant

from .distributions import SearchSpace
from .fingerprints import BECAME_A_TUPLE, WITHOUT_EFFECT, fingerprint


def unchanged(
    saved: dict[str, Any],
    optimizer: dict[str, Any],
    estimator: Any,
    scoring: Any,
    space: SearchSpace,
    variant: Variant,
) -> list[str]:
    """The names of the settings that are as they were, as far as the old fingerprints tell."""
    params = {
        name: type(value).__name__ if hasattr(value, "get_params") else value
        for name, value in sorted(estimator.get_params(deep=True).items())
        if not isinstance(value, list) and not name.endswith(WITHOUT_EFFECT)
    }
    now = {
        "estimator": fingerprint(type(estimator).__name__, params),
        "scoring": fingerprint(scoring),
        "space": fingerprint([{k: _spell_out(v) for k, v in d.items()} for d in space.given]),
        "variant": fingerprint(variant),
    }
    if now["estimator"] != saved.get("estimator"):
        params |= {name: None for name in params if name.endswith(BECAME_A_TUPLE)}
        now["estimator"] = fingerprint(type(estimator).__name__, params)
    with contextlib.suppress(ValueError):  # a built-in variant may have gained settings since
        if load_variant(optimizer["variant"]) == variant:
            now["variant"] = saved["variant"]
    return [name for name, value in now.items() if saved.get(name) == value]


def migrate_tables(optimizer: dict[str, Any], space: SearchSpace) -> None:
    """Tables of values were searched by their quantiles. Restate the trials by their values."""
    old = SearchSpace(space.given, tables_by_quantile=True)
    described = stored.to_json(space.space.to_dict())
    if optimizer["space"] == described or optimizer["space"] != stored.to_json(old.space.to_dict()):
        return
    with contextlib.suppress(ValueError):  # a value that is not in its table: the space changed
        for saved in [*optimizer["queue"], *(trial["params"] for trial in optimizer["trials"])]:
            params = space.convert(stored.load_params(saved, old.space), old)
            saved.update(stored.dump_params(params, space.space))
        optimizer["space"] = described


def _spell_out(distribution: Any) -> Any:
    if hasattr(distribution, "dist"):
        return distribution.dist.name, distribution.args, distribution.kwds
    return distribution.tolist() if isinstance(distribution, np.ndarray) else distribution
