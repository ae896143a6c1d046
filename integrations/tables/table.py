"""A table whose columns have names, and whose rows remember their place in the file."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from woatune.arrays import Mask
from woatune.checks import hint

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def comparable(text: str, *, keep_case: bool = False) -> str:
    """What two spellings of one name or label share, whatever their case and padding."""
    if text.isascii() and text.isalnum():  # most are, and have nothing to tidy
        return text if keep_case else text.lower()
    text = tidy(re.sub("[\x00\u200b\ufeff]", "", unicodedata.normalize("NFKC", text)))
    return re.sub(r"^(-?\d+)\.0$", r"\1", text if keep_case else text.casefold())


def as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype == TEXT:
        return cells
    return cells.astype(TEXT).fillna("").str.replace(r"\.0$", "", regex=True)


@dataclass
class Table:
    """`cells` is indexed by line. A column holds text, unless the file gave it a type.

    `nominal` are the columns that the file itself declares to hold labels.
    """

    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    unit: Literal["line", "row"] = "row"
    nominal: frozenset[str] = frozenset()

    def rows(self, chosen: Mask) -> Table:
        return self if chosen.all() else replace(self, cells=self.cells[chosen])

    def place(self, name: str, text: str) -> str:
        """The start of a sentence about a cell."""
        cells = as_text(self.cells[name])
        found = cells.eq(text) if cells.eq(text).any() else cells.str.contains(text, regex=False)
        return f"Column {name!r} has {text!r:.60} in {self.unit} {found.idxmax()}"

    def find(self, name: str) -> str:
        """The column that `name` means."""
        if name in self.cells.columns:
            return name
        for simplify, by_spelling in self._names_by_spelling.items():
            if len(matches := by_spelling.get(simplify(name), [])) == 1:
                return matches[0]
        names: list[str] = list(self.cells.columns)
        raise ValueError(
            f"There is no column {name!r}.{hint(name, names)} The columns are {listed(names, 40)}."
        )

    @cached_property
    def _names_by_spelling(self) -> dict[Callable[[str], str], dict[str, list[str]]]:
        found: dict[Callable[[str], str], dict[str, list[str]]] = {
            comparable: {},
            _run_together: {},
        }
        for simplify, by_spelling in found.items():
            for name in self.cells.columns:
                by_spelling.setdefault(simplify(name), []).append(name)
        return found


def _run_together(name: str) -> str:
    return re.sub(r"[\s_]", "", comparable(name))


def unique_names(names: Sequence[str], notes: list[str]) -> list[str]:
    unique: dict[str, None] = {}
    for position, given in enumerate(names, start=1):
        name = base = tidy(given.replace("\ufeff", "")) or f"unnamed_{position}"
        while name in unique:
            name = f"{name}_{position}"
        if name != base:
            notes.append(f"Column {position} repeats the name {base!r}, and is called {name!r}.")
        unique[name] = None
    return list(unique)


def unnamed_columns(count: int) -> list[str]:
    return [f"column_{i + 1}" for i in range(count)]


def listed(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + more
