"""What a cross-validated search may be resumed with."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from woatune import stored
from woatune.variants import Variant

from ..runner.checkpoint import Checkpoint, Document, Fingerprint
from . import checkpoint_v1
from .distributions import SearchSpace
from .fingerprints import deep_fingerprint, fingerprint, setting_fingerprint


def search_checkpoint(
    path: str | os.PathLike[str],
    *,
    data: tuple[Any, ...],
    splits: list[tuple[Any, Any]],
    estimator: Any,
    scoring: Any,
    space: SearchSpace,
    variant: Variant,
    baselines: list[dict[str, Any]],
) -> Checkpoint:
    fingerprints: dict[str, str | Fingerprint] = {
        "data": fingerprint(*data),
        "folds": fingerprint(*(np.asarray(rows) for split in splits for rows in split)),
        "estimator": setting_fingerprint(estimator),
        "scoring": setting_fingerprint(scoring),
        "space": setting_fingerprint(space.definition()),
        "variant": setting_fingerprint(variant),
        "starting points": setting_fingerprint(baselines),
    }

    def migrate(document: Document) -> None:
        saved, optimizer = document["fingerprints"], document["optimizer"]
        if document["version"] == 1:
            now = {"estimator": estimator, "scoring": scoring, "variant": variant}
            now["space"] = space.definition()
            unchanged = checkpoint_v1.unchanged(
                saved, optimizer, estimator, scoring, space, variant
            )
            saved |= {name: deep_fingerprint(now[name]) for name in unchanged}
            saved["starting points"] = deep_fingerprint([])
            checkpoint_v1.migrate_tables(optimizer, space)
        if stored.to_json(space.space.to_dict()) != optimizer.get("space"):
            saved["space"] = None  # it is searched otherwise, though it is given alike

    return Checkpoint(path, fingerprints, migrate)
