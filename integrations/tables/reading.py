"""Picks the reader for a file by its content, whatever its extension."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from .delimited import read_delimited
from .layout import unique_names
from .options import ReadOptions, check_size
from .table import TEXT, Table
from .workbook import read_workbook


def read_table(path: Path, options: ReadOptions, names: Sequence[str] = ()) -> Table:
    """`names` are columns that the caller expects. They help to find the sheet and the header."""
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {problem}. Pass a CSV, TSV, Excel or Parquet file.")
    try:
        check_size(n_bytes=path.stat().st_size)
        with path.open("rb") as file:
            signature = file.read(4)
        if signature == b"PAR1":
            return _read_parquet(path)
        if signature == b"PK\x03\x04":
            return read_workbook(path, options, names)
        if signature == b"\xd0\xcf\x11\xe0":
            raise ValueError("This is an old (.xls) or a locked workbook. Save it as .xlsx or CSV.")
        if signature.startswith(b"\x1f\x8b"):
            raise ValueError("This file is compressed. Unpack it first.")
        return read_delimited(path, options, names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _read_parquet(path: Path) -> Table:
    try:
        file = parquet.ParquetFile(path)
        about = file.metadata
        unpacked = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        check_size(n_bytes=unpacked, n_rows=about.num_rows, n_columns=about.num_columns)
        data = file.read()
    except (pa.ArrowException, OSError):
        raise ValueError("This Parquet file is damaged. Write it again.") from None
    if not data.num_rows:
        raise ValueError("The file has no rows.")
    notes: list[str] = []
    names = unique_names(data.column_names, notes)
    columns = {
        name: _plain(name, column)
        for name, column in zip(names, data.columns, strict=True)
        if not name.startswith("__index_level_")  # pandas' unnamed index
    }
    return Table(pd.DataFrame(columns).set_axis(pd.RangeIndex(1, data.num_rows + 1)), notes)


def _plain(name: str, column: pa.ChunkedArray) -> pd.Series:
    """Numbers and times keep their type. All else is text, to be read as from any other file."""
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column.to_pandas()
    if pa.types.is_decimal(kind) or pa.types.is_duration(kind):
        return column.cast(pa.float64() if pa.types.is_decimal(kind) else pa.int64()).to_pandas()
    try:
        texts = column.cast(pa.string()).to_pandas()
    except pa.ArrowException:  # lists, structs and raw bytes
        texts = pd.Series([None if cell is None else str(cell) for cell in column.to_pylist()])
    return texts.astype(TEXT).fillna("").str.strip().rename(name)
