"""Finds the table in a grid of text: its header, and the rows that are data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .missing import is_missing
from .table import Table, comparable, tidy

_LOOKAHEAD = 60
_RULE = r"[-=_]{3,}|:-{2,}:?|-{2,}:|```\w*|\x1a"  # ruled lines, Markdown fences, DOS's end mark
_FIGURE = re.compile(r"[-+$€£]?\s?\d[\d\s.,:/'-]*(?:[eE][-+]?\d+|%)?")
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|合计|总计")


def find_table(grid: Table, header_row: int | None, names: Sequence[str]) -> Table:
    """`names` are columns that the table should have. A `header_row` of 0 means no header."""
    cells, unit = grid.cells, grid.unit
    filled = pd.DataFrame(
        {
            i: column.fillna("").ne("") & ~column.str.fullmatch(_RULE, na=False)
            for i, column in cells.items()
        }
    )
    cells = cells.loc[filled.any(axis=1), filled.any(axis=0)]
    if cells.empty:
        raise ValueError("The file is empty. It needs a header, and rows of data below it.")
    top = cells.head(_LOOKAHEAD).fillna("")

    if header_row == 0:
        columns = [f"column_{i + 1}" for i in range(cells.shape[1])]
        return replace(grid, cells=cells.fillna("").set_axis(columns, axis=1))
    line = header_row or _find_header(top, names, unit)
    if line not in cells.index:
        raise ValueError(f"--header-row {line} is empty, or beyond the end of the file.")
    if line != cells.index[0]:
        grid.notes.append(f"The header is {unit} {line}; what is above it was skipped.")
    header, body = cells.loc[line], cells[cells.index > line]
    if grid.delimiter:
        _check_widths(header, body, grid.notes)
    header, body = header.fillna(""), body.fillna("")
    body = _without_other_rows(header, body, grid)
    if body.empty:
        raise ValueError("The file has a header, but no rows of data below it.")
    used = header.ne("") | body.ne("").any()
    columns = unique_names(list(header[used]), grid.notes)
    return replace(grid, cells=body.loc[:, used].set_axis(columns, axis=1))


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


def _find_header(top: pd.DataFrame, names: Sequence[str], unit: str) -> int:
    rows = {int(line): [cell for cell in row if cell] for line, *row in top.itertuples()}
    usual = np.median([len(row) for row in list(rows.values())[len(rows) // 2 :]])
    wanted = {comparable(name) for name in names}
    # A title or a "key, value" line is narrower than the table. One column may lack its name.
    least = min(usual, max(0.75 * usual, 3 if top.iloc[:, 0].iloc[:1].ne("").all() else 2))
    wide = [line for line, row in rows.items() if len(row) >= least]

    def matches(line: int) -> int:
        return len(wanted & set(map(comparable, rows[line])))

    named = max(wide, key=matches)
    if matches(named):
        return named
    line = next((line for line in wide if not rows[line][0].endswith(":")), wide[0])
    figures = [cell for cell in rows[line] if _FIGURE.fullmatch(cell)]
    counts_up = all(f.isdecimal() for f in figures) and (np.diff([*map(float, figures)]) == 1).all()
    if len(figures) > len(rows[line]) / 2 and not counts_up:
        raise ValueError(
            f"{unit.capitalize()} {line} looks like data, not like column names. Name the header's "
            f"{unit} with --header-row, or pass --header-row 0 if there is none."
        )
    return line


def _check_widths(header: pd.Series, body: pd.DataFrame, notes: list[str]) -> None:
    """Too many cells shift values into the wrong columns."""
    n_names = header.notna().sum()
    extra = body.loc[:, header.isna()].fillna("").ne("").any(axis=1)
    if extra.any():
        raise ValueError(
            f"Line {extra.idxmax()} has more cells than the header's {n_names}. Put quotes around "
            "cells that hold the delimiter, or pass --delimiter or --header-row."
        )
    short = body.loc[:, header.fillna("").ne("")].isna().any(axis=1)
    if short.any():
        notes.append(
            f"{short.sum()} lines have fewer cells than the header, the first being line "
            f"{short.idxmax()}. Their last values count as missing."
        )


def _without_other_rows(header: pd.Series, body: pd.DataFrame, grid: Table) -> pd.DataFrame:
    """Leave out repeated headers, a row of units, and a last row of totals."""
    skipped = dict.fromkeys(body.index[body.eq(header).all(axis=1)][:1000], "the header again")
    if len(body) > 3:
        sample = body.iloc[1:_LOOKAHEAD]
        numeric = [i for i, column in sample.items() if _holds_figures(column)]
        first = body.iloc[0]
        words = [c for c in first[numeric] if c and not is_missing(c)]
        others_are_new = not any(
            first[i] and first[i] in sample[i].to_numpy() for i in body if i not in numeric
        )
        if words and others_are_new and not any(re.match(r"[-+.]?\d", cell) for cell in words):
            skipped[body.index[0]] = "units or a second header"
        label = next(((i, cell) for i, cell in body.iloc[-1].items() if cell), None)
        if (
            label
            and _TOTAL.fullmatch(label[1].casefold())
            and body[label[0]].eq(label[1]).sum() == 1
        ):
            skipped[body.index[-1]] = "totals"
    for what, line in {what: line for line, what in reversed(skipped.items())}.items():
        grid.notes.append(f"Skipped {grid.unit} {line}, which holds {what}.")
    return body.drop(index=list(skipped)) if skipped else body


def _holds_figures(column: pd.Series) -> bool:
    cells = [cell for cell in column if not is_missing(cell)]
    return bool(cells) and all(_FIGURE.fullmatch(cell) for cell in cells)
