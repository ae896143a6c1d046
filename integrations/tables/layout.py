"""Finds the table in a grid of text: its header, and the rows that are data."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from woatune.arrays import Mask

from .blocks import where
from .header import LOOKAHEAD, find_header, is_figure
from .missing import is_missing
from .options import ReadOptions
from .table import Table, unique_names, unnamed_columns

_FIRST_ROWS = 20
_RULE = r"[-=_]{3,}|:-{2,}:?|-{2,}:|```\w*|\x1a"  # ruled lines, Markdown fences, DOS's end mark
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|合计|总计")


def find_table(grid: Table, options: ReadOptions, names: Sequence[str]) -> Table:
    """`names` are columns that the table should have."""
    unit = grid.unit
    rows = grid.rows(_filled_rows(grid.cells)).cells
    # An empty column without a name is margin, unless a model knows it by its position.
    wanted = set(names)
    expected = pd.Series({i: f"unnamed_{i + 1}" in wanted for i in rows}, dtype=bool)
    cells = _columns(rows, expected.to_numpy() | _columns_with(rows, _is_filled))
    if cells.empty:
        raise ValueError("The file is empty. It needs a header, and rows of data below it.")

    line = options.header_row
    if line is None:
        line = find_header(replace(grid, cells=cells), names)
    if line == 0:
        if grid.delimiter and options.version > 1:
            cells = rows  # names go by position, so a column that happens to be empty counts too
        return replace(
            grid, cells=cells.fillna("").set_axis(unnamed_columns(cells.shape[1]), axis=1)
        )
    if line not in cells.index:
        raise ValueError(f"--header-row {line} is empty, or beyond the end of the file.")
    if line != cells.index[0]:
        grid.notes.append(f"The header is {unit} {line}; what is above it was skipped.")
    header, body = cells.loc[line], cells.loc[line + 1 :]
    if grid.delimiter:
        _check_widths(header, body, grid.notes)
    header, body = header.fillna(""), _without_nan(body)
    body = _without_other_rows(header, body, grid, options.missing)
    if body.empty:
        raise ValueError("The file has a header, but no rows of data below it.")
    used = np.array(header.ne("") | expected[header.index])
    used[~used] = _columns_with(body.loc[:, ~used], lambda texts: texts.ne(""))
    columns = unique_names(list(header[used]), grid.notes)
    return replace(grid, cells=_columns(body, used).set_axis(columns, axis=1))


def _filled_rows(cells: pd.DataFrame) -> Mask:
    """The first column settles most rows."""
    filled = np.array(where(cells.iloc[:, :1], _is_filled).any(axis=1))
    if not filled.all():
        filled[~filled] = where(cells[~filled], _is_filled).any(axis=1)
    return filled


def _columns_with(cells: pd.DataFrame, test: Callable[[pd.Series], pd.Series]) -> Mask:
    """Which columns have a cell that passes. The first rows settle most."""
    found = np.array(where(cells.head(_FIRST_ROWS), test).any(axis=0))
    found[~found] = where(cells.loc[:, ~found], test).any(axis=0)
    return found


def _columns(cells: pd.DataFrame, chosen: Mask) -> pd.DataFrame:
    return cells if chosen.all() else cells.loc[:, chosen]


def _without_nan(cells: pd.DataFrame) -> pd.DataFrame:
    """NaN fills up short rows, so the last column has one if any has."""
    return cells.fillna("") if cells.iloc[:, -1].hasnans else cells


def _is_filled(column: pd.Series) -> pd.Series:
    return column.fillna("").ne("") & ~column.str.fullmatch(_RULE, na=False)


def _check_widths(header: pd.Series, body: pd.DataFrame, notes: list[str]) -> None:
    """Too many cells shift values into the wrong columns."""
    n_names = header.notna().sum()
    extra = body.loc[:, header.isna()].fillna("").ne("").any(axis=1)
    if extra.any():
        raise ValueError(
            f"Line {extra.idxmax()} has more cells than the header's {n_names}. Put quotes around "
            "cells that hold the delimiter, or pass --delimiter or --header-row."
        )
    # A short row lacks its last cells, so the last named column tells.
    short = body[header.index[header.fillna("").ne("")][-1:]].isna().any(axis=1)
    if short.any():
        notes.append(
            f"{short.sum()} lines have fewer cells than the header, the first being line "
            f"{short.idxmax()}. Their last values count as missing."
        )


def _without_other_rows(
    header: pd.Series, body: pd.DataFrame, grid: Table, codes: Sequence[str]
) -> pd.DataFrame:
    """Leave out repeated headers, a row of units, and a last row of totals."""
    alike = body[body.iloc[:, 0].eq(header.iloc[0])]
    again = alike.index[alike.eq(header).all(axis=1)] if len(alike) else []
    skipped = dict.fromkeys(again[:1000], "the header again")
    if len(body) > 3:
        if _starts_with_units(body.head(LOOKAHEAD).to_numpy(dtype=object), codes):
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


def _starts_with_units(top: NDArray[np.object_], codes: Sequence[str]) -> bool:
    """Whether the first row has only words above figures, and only new texts above the rest."""
    has_word = False
    for first, *below in top.T.tolist():
        if not _holds_figures(below):
            if first and first in below:
                return False
        elif not is_missing(first) and first not in codes:
            if is_figure(first) or re.match(r"[-+.]?\d", first):
                return False
            has_word = True
    return has_word


def _holds_figures(column: Sequence[str]) -> bool:
    cells = [cell for cell in column if not is_missing(cell)]
    return bool(cells) and all(map(is_figure, cells))
