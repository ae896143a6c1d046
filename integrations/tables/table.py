"""A table whose columns have names, and whose rows remember their place in the file."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np
import pandas as pd

from woatune.arrays import Mask
from woatune.checks import hint

TEXT = pd.StringDtype("pyarrow", na_value=np.nan)


def tidy(text: str) -> str:
    return " ".join(unicodedata.normalize("NFC", text).split())


def comparable(text: str) -> str:
    """What two spellings of one name or label share, whatever their case and padding."""
    text = tidy(re.sub("[\x00\u200b\ufeff]", "", unicodedata.normalize("NFKC", text))).casefold()
    return re.sub(r"^(-?\d+)\.0$", r"\1", text)


@dataclass
class Table:
    """`cells` is indexed by line. A column holds text, unless the file gave it a type."""

    cells: pd.DataFrame
    notes: list[str] = field(default_factory=list)
    delimiter: str | None = None
    unit: Literal["line", "row"] = "row"

    def rows(self, chosen: Mask) -> Table:
        return self if chosen.all() else replace(self, cells=self.cells[chosen])

    def find(self, name: str) -> str:
        """The column that `name` means."""
        if name in self.cells.columns:
            return name
        names: list[str] = list(self.cells.columns)
        for simplify in (comparable, lambda text: re.sub(r"[\s_]", "", comparable(text))):
            matches = [each for each in names if simplify(each) == simplify(name)]
            if len(matches) == 1:
                return matches[0]
        raise ValueError(
            f"There is no column {name!r}.{hint(name, names)} The columns are {listed(names, 40)}."
        )


def listed(names: list[str], most: int = 8) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(f"{name!r:.60}" for name in names[:most]) + more
