"""Which row holds the names of the columns, if any does."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .missing import is_missing
from .table import Table, comparable
from .units import WITH_UNIT

LOOKAHEAD = 60
_SAMPLE_ROWS, _MOST_VOTERS = 500, 200
_FIGURE = re.compile(r"[-+$€£]?\s?\.?\d[\d\s.,:/'-]*(?:[eE][-+]?\d+|%)?")
_OTHER_FIGURES = re.compile(rf"{WITH_UNIT}|\d{{4}}-\d\d-\d\d[T ]\S+|\d\d?:\d\d(:\d\d)? ?[AaPp][Mm]")


def is_figure(cell: str) -> bool:
    """A number, date or time, perhaps with a unit."""
    cell = cell.strip("()").replace("\u2212", "-")
    return bool(
        _FIGURE.fullmatch(cell) or (re.search(r"\d", cell) and _OTHER_FIGURES.fullmatch(cell))
    )


def find_header(grid: Table, names: Sequence[str]) -> int:
    """The header's line. It is 0 if `names` are those of a file without one, and are not there."""
    top = _as_objects(grid.cells.head(LOOKAHEAD))
    numbered = zip(top.index.tolist(), top.to_numpy().tolist(), strict=True)
    rows = {line: [cell for cell in row if cell] for line, row in numbered}
    usual = np.median([len(row) for row in list(rows.values())[len(rows) // 2 :]])
    wanted = {comparable(name) for name in names}
    # A title or a "key, value" line is narrower than the table. One column may lack its name.
    least = min(usual, max(0.75 * usual, 3 if top.iloc[0, 0] else 2))
    wide = [line for line, row in rows.items() if len(row) >= least]
    first = int(top.index[0])
    if grid.delimiter and not top.iloc[0, 0] and len(rows[first]) == top.shape[1] - 1:
        wide = [first, *wide]  # pandas' index

    def matches(line: int) -> int:
        return len(wanted & set(map(comparable, rows[line])))

    if wanted:
        whole = next((line for line in wide if matches(line) == len(wanted)), None)
        if matches(named := whole or max(wide, key=matches)):
            return int(named)
    if names and all(re.fullmatch(r"column_\d+", name) for name in names):
        return 0
    line = next((line for line in wide if not rows[line][0].endswith(":")), wide[0])
    lacks_one_name = line == first + 1 and len(rows[first]) == len(rows[line]) - 1 > 1
    for candidate in (line, first) if lacks_one_name else (line,):
        row = top.loc[candidate]
        if len(voters := _voters(row)) == _MOST_VOTERS:
            row = row.loc[: voters[-1]]
        below = _as_objects(grid.cells[row.index].loc[candidate:].iloc[1:_SAMPLE_ROWS])
        if not is_data(row, below[below.ne(row).any(axis=1)]):
            return candidate
    raise ValueError(
        f"{grid.unit.capitalize()} {line} looks like data, not like column names. Name the "
        f"header's {grid.unit} with --header-row, or pass --header-row 0 if there is none."
    )


def is_data(row: pd.Series, below: pd.DataFrame) -> bool:
    """Each column votes on whether its first cell is like those below it."""
    row = row[_voters(row)]
    figures = row[[bool(_FIGURE.fullmatch(cell)) for cell in row]]
    if len(figures) and _are_numbered_names(figures, len(row), below):
        return False
    if len(figures) > len(row) / 2:
        return True
    votes = [
        _vote(cell, [c for c in below[i].tolist() if not is_missing(c)]) for i, cell in row.items()
    ]
    return sum(votes) > 0


def _as_objects(cells: pd.DataFrame) -> pd.DataFrame:
    """Without NaN. One block of objects is far quicker to take apart than many columns of text."""
    values = cells.to_numpy(dtype=object)
    return pd.DataFrame(np.where(pd.isna(values), "", values), cells.index, cells.columns, object)


def _voters(row: pd.Series) -> pd.Index:
    return row.index[[not is_missing(cell) for cell in row]][:_MOST_VOTERS]


def _are_numbered_names(figures: pd.Series, n_names: int, below: pd.DataFrame) -> bool:
    """Years above other numbers, or a count such as pandas' 0, 1, 2."""
    if not all(figure.isdecimal() for figure in figures):
        return False
    year = r"(19|20)\d\d"
    if all(re.fullmatch(year, figure) for figure in figures):
        return not any(below[i].str.fullmatch(year).mean() > 0.5 for i in figures.index)
    counts_up = (np.diff([*map(float, figures)]) == 1).all()
    if not counts_up or len(figures) < min(n_names, 2):
        return False
    is_typical = all(below[i].eq(figure).any() for i, figure in figures.items())
    return len(figures) > 3 or (
        not is_typical and (len(figures) > 2 or float(figures.iloc[0]) == 0)
    )


def _vote(cell: str, values: list[str]) -> float:
    """Positive if `cell` is like the values, and negative if it is like their name."""
    if not values:
        return 0
    if np.mean([is_figure(value) for value in values[:LOOKAHEAD]]) > 0.8:
        # A name may begin with a digit, as in "3P" or "1st", but then lacks the values' form.
        if not is_figure(cell):
            return -2
        return 1 if _FIGURE.fullmatch(cell) or _form(cell) in map(_form, values) else -2
    counts = Counter(values)
    if cell in counts:
        return 1
    if sum(count == 1 for count in counts.values()) < 0.05 * len(values):
        return -1  # nearly every label repeats, and this one does not
    if np.mean([bool(re.search(r"\d", value)) for value in values]) > 0.9:
        return 1 if _form(cell) in map(_form, values) else -1
    if np.median([len(value.split()) for value in values]) >= 4:
        return -1 if len(cell.split()) <= 2 else 0.5
    return 0


def _form(cell: str) -> str:
    return re.sub(r"[-+(]*\d[\d.,]*\)?|[-(]", "0", cell).strip("0")
