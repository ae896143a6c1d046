"""Workbooks of Excel and LibreOffice."""

from __future__ import annotations

import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import IO, Any

from .expansion import check_workbook
from .frames import cell_text
from .grid import to_grid
from .layout import find_table
from .options import ReadOptions
from .table import Table, comparable, listed

Sheet = Callable[[], Iterable[Sequence[Any]]]
"""Gives a sheet's rows of values, from its first row on."""


def read_workbook(file: IO[bytes], options: ReadOptions, names: Sequence[str]) -> Table:
    notes: list[str] = []
    with warnings.catch_warnings(action="ignore"):  # openpyxl warns of unread styles
        try:
            sheets = _sheets(file)
            grid = to_grid(_rows(sheets[_choose_sheet(sheets, options.sheet, names, notes)]))
        except (ValueError, MemoryError, ImportError, KeyboardInterrupt, SystemExit):
            raise
        except BaseException:  # damage shows as many errors, and as a panic, which is no Exception
            raise ValueError(
                "This is a locked or damaged workbook, or another kind of document. "
                "Save it again as .xlsx or CSV, without a password."
            ) from None
    return find_table(Table(grid, notes), options, names)


def _sheets(file: IO[bytes]) -> dict[str, Sheet]:
    """openpyxl streams its rows. calamine reads the other formats, but holds a sheet whole."""
    parts = zipfile.ZipFile(file).namelist() if file.read(2) == b"PK" else []
    is_xlsx = parts and not {"content.xml", "xl/workbook.bin"} & set(parts)
    if parts and not is_xlsx:
        check_workbook(zipfile.ZipFile(file))
    file.seek(0)
    if is_xlsx:
        import openpyxl

        sheets = openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs state a wrong size
        return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in sheets}

    from python_calamine import CalamineWorkbook

    def values(name: str) -> Iterator[list[Any]]:
        for row in book.get_sheet_by_name(name).to_python(skip_empty_area=False):
            filled = row if row.count("") < len(row) else []
            # These formats keep whole numbers as floats.
            yield [int(v) if isinstance(v, float) and v.is_integer() else v for v in filled]

    book = CalamineWorkbook.from_filelike(file)
    return {name: partial(values, name) for name in book.sheet_names}


def _choose_sheet(
    sheets: Mapping[str, Sheet], given: str | None, names: Sequence[str], notes: list[str]
) -> str:
    titles = list(sheets)
    if given is not None:
        for title in titles:
            if comparable(title) == comparable(given):
                return title
        raise ValueError(f"There is no sheet {given!r}. The sheets are {listed(titles, 40)}.")
    if len(titles) == 1:
        return titles[0]

    wanted = {comparable(name) for name in names}

    def merit(sheet: Sheet) -> tuple[int, int]:
        rows = [[cell for cell in row if cell] for _, row in islice(_rows(sheet), 60)]
        rows = [row for row in rows if len(row) > 1]
        matches = max((len(wanted & set(map(comparable, row))) for row in rows), default=0)
        return matches, min(len(rows), 10)

    merits = {title: merit(sheet) for title, sheet in sheets.items()}
    best = [title for title in titles if merits[title] == max(merits.values())]
    if len(best) > 1:
        raise ValueError(f"The sheets {listed(best)} could each be the table. Choose with --sheet.")
    notes.append(f"Read the sheet {best[0]!r}. Choose another with --sheet.")
    return best[0]


def _rows(sheet: Sheet) -> Iterator[tuple[int, list[str]]]:
    for number, row in enumerate(sheet(), start=1):
        cells = [cell_text(value) for value in row]
        while cells and not cells[-1]:  # formatted, but empty
            cells.pop()
        if cells:
            yield number, cells
