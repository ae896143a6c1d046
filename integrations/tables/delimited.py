"""CSV and its relatives."""

from __future__ import annotations

import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path

from .encoding import detect_encoding
from .grid import to_grid
from .layout import find_table
from .options import ReadOptions
from .table import Table

_DELIMITERS = "\t;|,"  # the comma loses ties, because it also occurs in numbers
_LONGEST_CELL = 2**24


def read_delimited(path: Path, options: ReadOptions, names: Sequence[str]) -> Table:
    data, notes = path.read_bytes(), list[str]()
    encoding = detect_encoding(data, options.encoding, names, notes)
    text = io.TextIOWrapper(io.BytesIO(data), encoding, newline="")
    start = list(islice(text, 200))
    if len(re.findall("[\x01-\x08\x0e-\x19]", "".join(start)[:4096])) > 20:
        raise ValueError("This is not a text file. Save it as CSV, Excel (.xlsx) or Parquet.")
    declared = re.fullmatch(r'"?sep=(.)"?[\r\n]*', start[0]) if start else None
    if declared:
        start[0] = "\n"

    previous_limit = csv.field_size_limit(_LONGEST_CELL)
    try:
        delimiter = _given(options.delimiter) or (declared[1] if declared else _sniff(start))
        grid = to_grid(_records(chain(start, text), delimiter))
    finally:
        csv.field_size_limit(previous_limit)
    return find_table(Table(grid, notes, delimiter, "line"), options.header_row, names)


def _given(delimiter: str | None) -> str | None:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(delimiter or "", delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise ValueError(f"--delimiter must be one character, tab or space; got {delimiter!r}.")
    return delimiter


def _sniff(lines: list[str]) -> str:
    """The delimiter that gives the most rows one width. `csv.Sniffer` trips over titles."""

    def agreeing_rows(delimiter: str) -> int:
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        widths = Counter(len(row) for row in rows if len(row) > 1)
        return max(widths.values(), default=0) + widths.total()

    return max(_DELIMITERS, key=agreeing_rows)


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
