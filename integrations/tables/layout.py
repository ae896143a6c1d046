"""Finds the table in a grid of text: its header, and the rows that are data."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from woatune.arrays import Mask

from .header import LOOKAHEAD, find_header, is_figure
from .missing import is_missing
from .options import ReadOptions
from .table import Table, unique_names, unnamed_columns

_RULE = r"[-=_]{3,}|:-{2,}:?|-{2,}:|```\w*|\x1a"  # ruled lines, Markdown fences, DOS's end mark
_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|summe:?|gesamt:?|合计|总计")


def find_table(grid: Table, options: ReadOptions, names: Sequence[str]) -> Table:
    """`names` are columns that the table should have."""
    unit = grid.unit
    rows = grid.rows(_filled_rows(grid.cells)).cells
    # An empty column without a name is margin, unless a model knows it by its position.
    expected = pd.Series({i: f"unnamed_{i + 1}" in names for i in rows}, dtype=bool)
    filled = [_is_filled(c.head(20)).any() or _is_filled(c).any() for _, c in rows.items()]
    cells = rows.loc[:, expected | np.array(filled, dtype=bool)]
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
    header, body = header.fillna(""), body.fillna("")
    body = _without_other_rows(header, body, grid, options.missing)
    if body.empty:
        raise ValueError("The file has a header, but no rows of data below it.")
    used = header.ne("") | body.ne("").any() | expected[header.index]
    columns = unique_names(list(header[used]), grid.notes)
    return replace(grid, cells=body.loc[:, used].set_axis(columns, axis=1))


def _filled_rows(cells: pd.DataFrame) -> Mask:
    filled = np.zeros(len(cells), dtype=bool)
    for _, column in cells.items():
        if not filled.all():
            filled[~filled] = _is_filled(column[~filled])
    return filled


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
    short = body.loc[:, header.fillna("").ne("")].isna().any(axis=1)
    if short.any():
        notes.append(
            f"{short.sum()} lines have fewer cells than the header, the first being line "
            f"{short.idxmax()}. Their last values count as missing."
        )


def _without_other_rows(
    header: pd.Series, body: pd.DataFrame, grid: Table, codes: Sequence[str]
) -> pd.DataFrame:
    """Leave out repeated headers, a row of units, and a last row of totals."""
    skipped = dict.fromkeys(body.index[body.eq(header).all(axis=1)][:1000], "the header again")
    if len(body) > 3:
        sample = body.iloc[1:LOOKAHEAD]
        numeric = [i for i, column in sample.items() if _holds_figures(column)]
        first = body.iloc[0]
        words = [c for c in first[numeric] if not is_missing(c) and c not in codes]
        others_are_new = not any(
            first[i] and first[i] in sample[i].to_numpy() for i in body if i not in numeric
        )
        if (
            words
            and others_are_new
            and not any(is_figure(c) or re.match(r"[-+.]?\d", c) for c in words)
        ):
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
    return bool(cells) and all(map(is_figure, cells))
