"""A search's state on disk, with fingerprints of what it may be resumed with."""

from __future__ import annotations

import json
import os
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from woatune import Optimizer, stored
from woatune.files import write_atomically

FORMAT, FORMAT_VERSION = "woatune search", 3
TIMED_FORMAT = "woatune timed search"
"""No longer written. Its one version has the layout of version 2 of `FORMAT`."""

_PYTHON = f"{sys.implementation.name} {sys.version_info.major}.{sys.version_info.minor}"

Document = dict[str, Any]


class Fingerprint(NamedTuple):
    """Of a setting that can hold code: `exact` is by its bytecode, `portable` by its source.

    Bytecode is what really ran, but it compares only within one version of Python. `earlier`
    are what earlier versions of the format may have for the same setting.
    """

    exact: str
    portable: str
    earlier: tuple[str, ...] = ()


def read_checkpoint(path: Path) -> Document:
    """In any released format. The evaluator's state stands beside `optimizer` at the top."""
    try:
        return stored.read_document(path, FORMAT, FORMAT_VERSION)
    except ValueError as error:
        try:
            return stored.read_document(path, TIMED_FORMAT, 1)
        except ValueError:
            raise error from None


class Checkpoint:
    """`fingerprints` name what must not change, or old and new scores would not compare.

    `migrate` restates, in place, a document whose fingerprints were taken in an earlier way.
    `notes` are saved as they are.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        fingerprints: Mapping[str, str | Fingerprint],
        migrate: Callable[[Document], None] = lambda _: None,
    ) -> None:
        self.path, self._migrate = Path(path), migrate
        self.notes: dict[str, Any] = {}
        both = {n: Fingerprint(f, f) if isinstance(f, str) else f for n, f in fingerprints.items()}
        self._exact = {name: each.exact for name, each in both.items()}
        self._portable = {name: each.portable for name, each in both.items()}
        self._earlier = {name: each.earlier for name, each in both.items()}

    def load(self, n_trials: int | None = None, confirm: float = 0) -> Document | None:
        """The document, if there is one. Its optimiser gets this run's budgets for the old ones."""
        if not self.path.exists():
            return None
        document = read_checkpoint(self.path)
        with self.reading():
            self._migrate(document)
            self._refuse_changes(document)
            budgets = {"n_trials": n_trials, "cost_budget": None, "confirm": confirm}
            document["optimizer"] |= budgets | {"search_ended": False}
        return document

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Blames the file for a document that lacks what the block takes from it."""
        try:
            yield
        except (LookupError, TypeError, AttributeError):
            raise ValueError(f"{self.path} is damaged. Restore it from a copy.") from None

    def save(self, optimizer: Optimizer, state: Mapping[str, Any]) -> None:
        document = {
            "format": FORMAT,
            "version": FORMAT_VERSION,
            "python": _PYTHON,
            "fingerprints": self._exact,
            "portable_fingerprints": self._portable,
            **self.notes,
            **state,
            "optimizer": optimizer.to_dict(),
        }
        write_atomically(self.path, json.dumps(document))

    def _refuse_changes(self, document: Document) -> None:
        saved, now = document["fingerprints"], self._exact
        if "python" not in document:
            saved = saved | {n: now[n] for n in now if saved.get(n) in self._earlier[n]}
        elif document["python"] != _PYTHON:
            saved, now = document["portable_fingerprints"], self._portable
        if not (changed := [name for name in now if saved.get(name) != now[name]]):
            return
        remedy = "Restore the earlier settings, with seeded folds, or start a new search elsewhere."
        if "python" not in document and all(self._exact[n] != self._portable[n] for n in changed):
            remedy += " If only Python changed, first resume once under the earlier Python."
        raise ValueError(
            f"Cannot resume from {self.path}: the {' and the '.join(changed)} changed. {remedy}"
        )
