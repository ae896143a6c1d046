"""A search's state on disk, with fingerprints of what it may be resumed with."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from woatune import Optimizer, stored
from woatune.files import write_atomically
from woatune.variants import Variant

from . import checkpoint_v1
from .baselines import Baselines
from .distributions import SearchSpace
from .fingerprints import deep_fingerprint, fingerprint
from .private import Workload

FORMAT, FORMAT_VERSION = "woatune search", 2


class Checkpoint:
    """The arguments after `path` must not change, or old and new scores would not compare."""

    def __init__(
        self,
        path: str | os.PathLike[str],
        workload: Workload,
        scoring: Any,
        space: SearchSpace,
        variant: Variant,
        baselines: Baselines,
    ) -> None:
        self._path, self._space, self._baselines = Path(path), space, baselines
        self._settings = workload.estimator, scoring, space, variant
        fit_params = sorted(workload.fit_params.items())
        self._fingerprints = {
            "data": fingerprint(workload.X, workload.y, *(x for pair in fit_params for x in pair)),
            "folds": fingerprint(
                *(np.asarray(rows) for split in workload.splits for rows in split)
            ),
            "estimator": deep_fingerprint(workload.estimator),
            "scoring": deep_fingerprint(scoring),
            "space": deep_fingerprint(space.definition()),
            "variant": deep_fingerprint(variant),
            "starting points": deep_fingerprint(baselines.points),
        }

    def load(self) -> dict[str, Any] | None:
        """Restore the baselines' results. Returns the optimiser's document, if there is one."""
        if not self._path.exists():
            return None
        document = stored.read_document(self._path, FORMAT, FORMAT_VERSION)
        saved, optimizer = document.get("fingerprints"), document.get("optimizer")
        try:
            if not (isinstance(saved, dict) and isinstance(optimizer, dict)):
                raise TypeError
            if document["version"] == 1:
                unchanged = checkpoint_v1.unchanged(saved, optimizer, *self._settings)
                saved |= {name: self._fingerprints[name] for name in unchanged}
                saved["starting points"] = deep_fingerprint([])
                checkpoint_v1.migrate_tables(optimizer, self._space)
            self._refuse_changes(saved, optimizer)
            self._baselines.restore(document.get("baselines", []))
        except (LookupError, TypeError, AttributeError):
            raise ValueError(f"{self._path} is damaged. Restore it from a copy.") from None
        return optimizer

    def save(self, optimizer: Optimizer) -> None:
        document = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "fingerprints": self._fingerprints,
            "baselines": self._baselines.dump(),
            "optimizer": optimizer.to_dict(),
        }
        write_atomically(self._path, json.dumps(document))

    def _refuse_changes(self, saved: dict[str, Any], optimizer: dict[str, Any]) -> None:
        changed = [name for name, value in self._fingerprints.items() if saved.get(name) != value]
        if stored.to_json(self._space.space.to_dict()) != optimizer.get("space"):
            changed = list(dict.fromkeys([*changed, "space"]))
        if changed:
            raise ValueError(
                f"Cannot resume from {self._path}: the {' and the '.join(changed)} changed. "
                "Restore the earlier settings, with seeded folds, or start a new search elsewhere."
            )
