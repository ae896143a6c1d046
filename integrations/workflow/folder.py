"""The output folder of `woatune tune`."""

from __future__ import annotations

import itertools
import json
import pkgutil
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import skops.io
from filelock import FileLock, Timeout

from woatune import stored
from woatune.files import write_atomically

from ..tables import Preparation
from ..tables.preparation import FORMAT as PREPARATION
from .prediction import SavedModel, TunedModel

if TYPE_CHECKING:
    from .dataset import Dataset

FORMAT, FORMAT_VERSION = "woatune model", 2

_STANDARD_TYPES = re.compile(
    r"sklearn\..+|numpy\.(dtype|random\.[\w.]+)"
    r"|woatune\.integrations\.estimators\.\w+\.\w+"
)


class OutputFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint, self.summary = path / "checkpoint.json", path / "summary.json"
        self.model, self.trials = path / "model.skops", path / "trials.csv"
        self.convergence, self.parameters = path / "convergence.png", path / "parameters.png"
        self.report, self.predictions = path / "report.html", path / "predictions.npz"

    @classmethod
    def named_after(cls, name: str, *, latest: bool) -> OutputFolder:
        """The first of woatune-NAME, woatune-NAME-2, ... that is free, or the last that is not."""
        stem = "woatune-" + re.sub(r"[^\w.-]+", "-", name)[:80]
        paths = (Path(stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
        previous = None
        while (path := next(paths)).exists():
            previous = path
        return cls(previous if latest and previous else path)

    @property
    def results(self) -> list[Path]:
        """The files of ours that are there."""
        files = self.summary, self.model, self.trials, self.convergence, self.parameters
        state = self.predictions, self.checkpoint
        return [file for file in (*files, self.report, *state) if file.exists()]

    def check_usable(self, *, resume: bool, overwrite: bool) -> None:
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"--out {self.path} is a file. Name a folder.")
        if self.results and not overwrite and not (resume and self.checkpoint.exists()):
            resuming = "--resume to continue it, " if self.checkpoint.exists() else ""
            raise ValueError(
                f"{self.path} holds an earlier result. Pass {resuming}--overwrite to replace it, "
                "or another --out."
            )

    @contextmanager
    def claimed(self, *, resume: bool, overwrite: bool) -> Iterator[None]:
        self.path.mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.path / ".lock").acquire(timeout=1)
        except Timeout:
            raise ValueError(
                f"Another search is writing to {self.path}. Pass another --out."
            ) from None
        with lock:
            self.check_usable(resume=resume, overwrite=overwrite)
            for file in self.results if overwrite else ():
                file.unlink()
            yield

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
