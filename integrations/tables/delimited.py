"""CSV and its relatives."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from .blocks import stripped_frame
from .grid import to_grid
from .header import is_data
from .layout import find_table
from .options import ReadOptions, check_size
from .spaced import is_spaced, spaced_records
from .table import Table, comparable

_DELIMITERS = "\t;|,"  # the comma loses ties, because it also occurs in numbers
_LONGEST_CELL = 2**24


def read_delimited(data: bytes, encoding: str, options: ReadOptions, names: Sequence[str]) -> Table:
    def lines() -> Iterator[str]:
        text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
        return chain(["\n"], islice(text, 1, None)) if declared else text

    declared = None
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', next(lines(), ""))
    start = list(islice(lines(), 200))
    previous_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        delimiter = _given(options.delimiter) or (declared[1] if declared else _sniff(start, names))
        if delimiter is None:
            cells = to_grid(spaced_records(lines()))
        elif delimiter in "\t|" and b'"' in data and _quotes_part_nothing(lines(), delimiter):
            cells = to_grid(_bare_records(lines(), delimiter))
        elif declared or (cells := _regular_grid(data, encoding, delimiter, start)) is None:
            cells = to_grid(_records(lines(), delimiter))
    finally:
        csv.field_size_limit(previous_limit)
    grid = Table(cells, [], delimiter or " ", "line")
    if options.header_row != 0:
        _make_room_for_row_names(grid, start)
    return find_table(grid, options, names)


def _given(delimiter: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, tab or space; got {delimiter!r}.")
    return delimiter


def _sniff(lines: list[str], names: Sequence[str]) -> str | None:
    """The delimiter that gives the most rows one width, or None for runs of spaces.

    `csv.Sniffer` trips over titles.
    """

    def parted(delimiter: str) -> list[list[str]]:
        try:
            return list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return []

    def agreeing_rows(delimiter: str) -> int:
        widths = Counter(len(row) for row in parted(delimiter) if len(row) > 1)
        return max(widths.values(), default=0) + widths.total()

    delimiter = max(_DELIMITERS, key=agreeing_rows)
    rows = parted(delimiter)
    if not agreeing_rows(delimiter):  # one column, which may hold quoted commas
        delimiter = ","
    cells = {comparable(cell) for row in rows[:5] for cell in row} if names else set()
    is_named = bool(cells) and delimiter != "\t" and cells >= set(map(comparable, names))
    return None if not is_named and is_spaced(lines, rows, delimiter) else delimiter


def _regular_grid(
    data: bytes, encoding: str, delimiter: str, start: list[str]
) -> pd.DataFrame | None:
    """Arrow is many times faster, but reads only files with one row of one width on each line."""
    if not (start and encoding.startswith("utf-8") and delimiter.isascii() and delimiter != " "):
        return None
    if b'"' in data and re.search(rb'(?m)(?:^|%b) +"' % re.escape(delimiter.encode()), data):
        return None
    width = len(next(csv.reader(start, delimiter=delimiter)))
    n_lines = data.count(b"\n") + (not data.endswith(b"\n"))
    check_size(n_columns=width)
    names = list(map(str, range(width)))
    try:
        check_size(n_rows=n_lines, n_columns=width)
        parsed = arrow_csv.read_csv(
            pa.BufferReader(data),
            arrow_csv.ReadOptions(column_names=names, use_threads=False),
            arrow_csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except ValueError:
        return None
    if width < 2 or parsed.num_rows != n_lines or data[data.rfind(b"\n", 0, -1) :].count(b'"') % 2:
        return None
    columns, parsed = parsed.columns, None
    return stripped_frame(columns, pd.RangeIndex(1, n_lines + 1))


def _quotes_part_nothing(lines: Iterable[str], delimiter: str) -> bool:
    """Whether all lines below the top have one width, so that no cell needs its quotes."""
    counts = [line.count(delimiter) for line in lines if line.strip()]
    first = counts.index(most := max(counts))
    is_header = first == 0 or max(counts[:first]) == 0 or counts[:first] == [most - 1]
    return most > 0 and is_header and len(counts) > first + 1 and set(counts[first:]) == {most}


def _bare_records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Many programs write TSV without any quoting, so that a quote is just a character."""

    def unquoted(cell: str) -> str:
        is_closed = '"' in cell and re.fullmatch(r' *"([^"]|"")*"[^"]*', cell)
        return next(csv.reader([cell.lstrip()], delimiter=delimiter))[0] if is_closed else cell

    for number, line in enumerate(lines, start=1):
        yield number, [unquoted(cell) for cell in line.rstrip("\r\n").split(delimiter)]


def _make_room_for_row_names(grid: Table, start: list[str]) -> None:
    """R's write.table gives the first column no name, so that the header is one cell short."""
    cells = grid.cells
    if len(cells) < 2 or (header := cells.iloc[0]).isna().sum() != 1 or header.eq("").any():
        return
    first, last = cells.iloc[1:, 0].dropna(), cells.iloc[1:, -1]
    last = last[first.index]
    if first.empty or last.isna().any() or last.eq("").all() or not first.is_unique:
        return
    if first.head(100).str.fullmatch(r"-?\d*[.,]\d+").all():  # a measurement names no row
        return
    is_quoted = start[min(first.index[0], len(start)) - 1].startswith('"')
    is_counted = first.head(100).tolist() == [str(i) for i in range(min(len(first), 100))]
    if grid.delimiter == "," and not (is_quoted or is_counted):  # it may be a comma in a value
        return
    if len(first) > 2 and not is_data(cells.loc[first.index[0]], cells.loc[first.index[1:200]]):
        return  # a title above the header
    cells.iloc[0] = ["", *cells.iloc[0, :-1]]
    grid.notes.append("The header is one cell short, so the first column holds the rows' names.")


def _records(lines: Iterable[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the number of its first line."""
    taken: list[str] = []

    def remembered() -> Iterator[str]:
        for line in lines:
            taken.append(line)
            yield line

    reader = csv.reader(remembered(), delimiter=delimiter, skipinitialspace=True)
    number = 1
    try:
        for record in reader:
            if len(taken) > 1:
                # Padding after a quote is harmless on one line. Across lines, only a strict
                # reading shows that a stray quote has swallowed other rows.
                next(csv.reader(taken, delimiter=delimiter, skipinitialspace=True, strict=True))
            yield number, record
            number += len(taken)
            taken.clear()
    except csv.Error:
        raise ValueError(
            f'Line {number} opens a quote (") that is not closed properly. '
            'Close it, and double any quote inside a cell ("").'
        ) from None
