"""The output folder of `woatune tune`."""

from __future__ import annotations

import json
import pkgutil
import re
import warnings
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skops.io

from woatune import stored
from woatune.files import write_atomically

from ..mlflow.models import SavedModel
from ..runner.checkpoint import Document, read_checkpoint
from ..runner.folder import SearchFolder
from ..tables import Preparation
from ..tables.preparation import FORMAT as PREPARATION
from .prediction import TunedModel

if TYPE_CHECKING:
    from .dataset import Dataset

FORMAT, FORMAT_VERSION = "woatune model", 3

_STANDARD_TYPES = re.compile(
    r"sklearn\..+|numpy\.(dtype|random\.[\w.]+)"
    r"|woatune\.integrations\.estimators\.\w+\.\w+"
)


class OutputFolder(SearchFolder):
    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.model, self.predictions = path / "model.skops", path / "predictions.npz"

    @property
    def own_results(self) -> list[Path]:
        return [self.model, self.predictions]

    def read_checkpoint(self, *, is_timed: bool) -> Document:
        document = read_checkpoint(self.checkpoint)
        if ("timings" in document) != is_timed:
            raise ValueError(
                f"The search in {self.path} began {'without' if is_timed else 'with'} "
                "--time-budget, and can only go on that way. To build on it otherwise, pass it as "
                "--warm-start, with another --out."
            )
        return document

    def save(self, model: Any, summary: dict[str, Any], dataset: Dataset) -> SavedModel:
        """The result is what a tracked run's `log_model` takes beside the model."""
        packed = skops.io.dumps(model, compression=zipfile.ZIP_DEFLATED, compresslevel=1)
        write_atomically(self.model, packed)
        document = {"format": FORMAT, "version": FORMAT_VERSION} | summary
        preparation = dataset.preparation
        document["features"] = [
            {"name": each.name, "kind": each.kind, "labels": each.labels}
            for each in preparation.features
        ]
        document["preparation"] = preparation.to_dict()
        write_atomically(self.summary, json.dumps(document, indent=2, ensure_ascii=False) + "\n")
        return SavedModel(self.model, preparation, dataset.example)

    def read_summary(self) -> dict[str, Any]:
        if not (self.summary.is_file() and self.model.is_file()):
            stopped = self.checkpoint.exists()
            remedy = (
                "Finish its search with --resume."
                if stopped
                else "Pass the folder that tune wrote."
            )
            raise ValueError(f"{self.path} holds no tuned model. {remedy}")
        return stored.read_document(self.summary, FORMAT, FORMAT_VERSION)

    def load(self, trusted: Sequence[str] = ()) -> TunedModel:
        summary = self.read_summary()
        document = summary.get("preparation")
        if summary["version"] == 1:  # it knew only each column's name, kind and labels
            document = {"format": PREPARATION, "version": 1, "features": summary.get("features")}
        return TunedModel(
            Preparation.from_dict(document, str(self.summary)), self.load_model(trusted)
        )

    def load_model(self, trusted: Sequence[str] = ()) -> Any:
        """The folder may come from anyone, so nothing in it decides what is trusted."""
        try:
            types = skops.io.get_untrusted_types(file=self.model)
        except (zipfile.BadZipFile, KeyError, ValueError, TypeError):
            raise ValueError(f"{self.model} is damaged. Restore it from a copy.") from None
        if unknown := [name for name in types if name not in trusted and not _is_standard(name)]:
            flags = " ".join(f"--trust {name}" for name in unknown)
            raise ValueError(
                "The model uses code from outside scikit-learn, which loading would run. "
                f"If you trust its source, pass {flags}"
            )
        with warnings.catch_warnings():
            warnings.simplefilter("once")  # of another scikit-learn version, for every step
            return skops.io.load(self.model, trusted=types)


def _is_standard(name: str) -> bool:
    """A class of scikit-learn or of our models, or a NumPy type or generator; no function."""
    if not _STANDARD_TYPES.fullmatch(name):
        return False
    try:
        found = pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError):
        return False
    return isinstance(found, type) and found.__module__.split(".")[0] == name.split(".")[0]
