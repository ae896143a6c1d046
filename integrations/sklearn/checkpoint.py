"""A search's state on disk, with fingerprints of what it may be resumed with."""

from __future__ import annotations

import hashlib
import json
import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from woatune import Optimizer, Space, stored
from woatune.files import write_atomically

from .private import Workload

FORMAT, FORMAT_VERSION = "woatune search", 1


def fingerprint(*data: Any) -> str:
    """A hash of values, not of their layout in memory or of a library's pickles."""
    digest = hashlib.sha256()
    for item in data:
        if sparse.issparse(item):
            rows = sparse.csr_array(item)
            parts = rows.shape, rows.data, rows.indices.astype(int), rows.indptr.astype(int)
            digest.update(fingerprint(*parts).encode())
        elif isinstance(item, pd.DataFrame):
            digest.update(fingerprint(list(item), *(c for _, c in item.items())).encode())
        elif hasattr(item, "__array__") and (array := np.asarray(item)).dtype.kind in "biufc":
            digest.update(str(array.shape).encode() + np.ascontiguousarray(array).tobytes())
        elif hasattr(item, "__array__"):
            texts = pd.Series(np.asarray(item).ravel())
            texts = texts.astype(str).mask(texts.isna(), "")  # pandas 2 would write "nan"
            digest.update(pd.util.hash_pandas_object(texts, index=False).to_numpy().tobytes())
        else:
            digest.update(stored.describe(item).encode(errors="replace"))
    return digest.hexdigest()[:16]


class Checkpoint:
    """`settings` are any others that make scores comparable, by name."""

    def __init__(
        self, path: str | os.PathLike[str], workload: Workload, settings: dict[str, Any]
    ) -> None:
        self._path = Path(path)
        estimator = workload.estimator.get_params(deep=True)
        # An estimator's repr changes with the display settings, and its parts are listed anyway.
        plain = {
            name: type(value).__name__ if hasattr(value, "get_params") else value
            for name, value in sorted(estimator.items())
            if not isinstance(value, list) and not name.endswith(("n_jobs", "verbose"))
        }
        fit_params = sorted(workload.fit_params.items())
        self._fingerprints = {
            "data": fingerprint(workload.X, workload.y, *(x for pair in fit_params for x in pair)),
            "folds": fingerprint(
                *(np.asarray(rows) for split in workload.splits for rows in split)
            ),
            "estimator": fingerprint(type(workload.estimator).__name__, plain),
        } | {name: fingerprint(value) for name, value in settings.items()}

    def load(self, space: Space) -> dict[str, Any] | None:
        """The saved optimiser's document, if there is one."""
        if not self._path.exists():
            return None
        document = stored.read_document(self._path, FORMAT, FORMAT_VERSION)
        saved, optimizer = document.get("fingerprints"), document.get("optimizer")
        if not (isinstance(saved, dict) and isinstance(optimizer, dict)):
            raise ValueError(f"{self._path} is damaged. Restore it from a copy.")
        changed = [name for name, value in self._fingerprints.items() if saved.get(name) != value]
        if stored.to_json(space.to_dict()) != optimizer.get("space"):
            changed = list(dict.fromkeys([*changed, "space"]))
        if changed:
            raise ValueError(
                f"Cannot resume from {self._path}: the {' and the '.join(changed)} changed. "
                "Restore the earlier settings, with seeded folds, or start a new search elsewhere."
            )
        return optimizer

    def save(self, optimizer: Optimizer) -> None:
        document = {"format": FORMAT, "version": FORMAT_VERSION, "fingerprints": self._fingerprints}
        write_atomically(self._path, json.dumps(document | {"optimizer": optimizer.to_dict()}))
