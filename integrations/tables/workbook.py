"""Excel workbooks."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import openpyxl

from .grid import to_grid
from .layout import find_table
from .options import ReadOptions, check_size
from .table import Table, comparable, listed


def read_workbook(path: Path, options: ReadOptions, names: Sequence[str]) -> Table:
    notes: list[str] = []
    # An open file, because openpyxl judges a path by its extension. It warns of unread styles.
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            check_size(n_bytes=sum(part.file_size for part in zipfile.ZipFile(file).infolist()))
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            grid = to_grid(_rows(_choose_sheet(book.worksheets, options.sheet, names, notes)))
        except (zipfile.BadZipFile, KeyError, OSError, SyntaxError, EOFError):
            raise ValueError(
                "This is a damaged workbook, or another kind of archive. "
                "Unpack it, or save it again as .xlsx or CSV."
            ) from None
    return find_table(Table(grid, notes), options.header_row, names)


def _choose_sheet(
    sheets: list[Any], given: str | None, names: Sequence[str], notes: list[str]
) -> Any:
    titles = [sheet.title for sheet in sheets]
    if given is not None:
        for sheet in sheets:
            if comparable(sheet.title) == comparable(given):
                return sheet
        raise ValueError(f"There is no sheet {given!r}. The sheets are {listed(titles, 40)}.")
    if len(sheets) == 1:
        return sheets[0]

    wanted = {comparable(name) for name in names}

    def merit(sheet: Any) -> tuple[int, int]:
        rows = [[cell for cell in row if cell] for _, row in islice(_rows(sheet), 60)]
        rows = [row for row in rows if len(row) > 1]
        matches = max((len(wanted & set(map(comparable, row))) for row in rows), default=0)
        return matches, min(len(rows), 10)

    merits = [merit(sheet) for sheet in sheets]
    best = [sheet for sheet, each in zip(sheets, merits, strict=True) if each == max(merits)]
    if len(best) > 1:
        candidates = listed([sheet.title for sheet in best])
        raise ValueError(f"The sheets {candidates} could each be the table. Choose with --sheet.")
    notes.append(f"Read the sheet {best[0].title!r}. Choose another with --sheet.")
    return best[0]


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    sheet.reset_dimensions()  # some programs state a wrong size
    for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
        cells = [_as_text(value) for value in row]
        while cells and not cells[-1]:  # formatted, but empty
            cells.pop()
        if cells:
            yield number, cells


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.date):
        return value.isoformat()
    text = "" if value is None else str(value)
    # A fourth decimal keeps a true number from passing for one with a thousands separator.
    return text + "0" if isinstance(value, float) and re.search(r"\.\d{3}$", text) else text
