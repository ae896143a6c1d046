"""The folder that a command's search writes to."""

from __future__ import annotations

import itertools
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Self

from filelock import FileLock, Timeout

_LONGEST_NAME = 80


class SearchFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.checkpoint, self.summary = path / "checkpoint.json", path / "summary.json"
        self.trials, self.report = path / "trials.csv", path / "report.html"
        self.convergence, self.parameters = path / "convergence.png", path / "parameters.png"
        self.pareto = path / "pareto.png"

    @classmethod
    def named_after(cls, name: str, *, latest: bool) -> Self:
        """The first of woatune-NAME, woatune-NAME-2, ... that is free, or the last that is not."""
        stem = "woatune-" + re.sub(r"[^\w.-]+", "-", name)[:_LONGEST_NAME]
        paths = (Path(stem if n == 1 else f"{stem}-{n}") for n in itertools.count(1))
        previous = None
        while (path := next(paths)).exists():
            previous = path
        return cls(previous if latest and previous else path)

    @property
    def own_results(self) -> list[Path]:
        """The files and folders that one command writes beside those of every search."""
        return []

    @property
    def results(self) -> list[Path]:
        """Those of ours that are there."""
        plots = self.convergence, self.parameters, self.pareto
        files = self.summary, self.trials, self.report, *plots
        return [file for file in (*files, *self.own_results, self.checkpoint) if file.exists()]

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
            for result in self.results if overwrite else ():
                if result.is_dir() and not result.is_symlink():
                    shutil.rmtree(result)
                else:
                    result.unlink()
            yield
