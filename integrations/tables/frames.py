"""Tables whose columns already have types: pandas' frames and Parquet files."""

from __future__ import annotations

import datetime
import re
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from .expansion import check_parquet
from .table import TEXT, Table, unique_names


def from_frame(frame: pd.DataFrame) -> Table:
    """Numbers and times keep their type. All else is text, to be read as from any file."""
    notes: list[str] = []
    names = unique_names([str(name) for name in frame.columns], notes)
    frame = frame.set_axis(pd.RangeIndex(1, len(frame) + 1))
    columns = {name: _from_pandas(frame.iloc[:, i]) for i, name in enumerate(names)}
    return Table(pd.DataFrame(columns, index=frame.index), notes)


def read_parquet(source: IO[bytes]) -> Table:
    try:
        check_parquet(source)
        data = parquet.ParquetFile(source).read()
    except MemoryError:  # Arrow's is also an ArrowException
        raise
    except (pa.ArrowException, OSError):
        raise ValueError("This Parquet file is damaged. Write it again.") from None
    if not data.num_rows:
        raise ValueError("The file has no rows.")
    notes: list[str] = []
    names = unique_names(data.column_names, notes)
    columns = {
        name: _from_arrow(column)
        for name, column in zip(names, data.columns, strict=True)
        if not name.startswith("__index_level_")  # pandas' unnamed index
    }
    return Table(pd.DataFrame(columns).set_axis(pd.RangeIndex(1, data.num_rows + 1)), notes)


def cell_text(value: Any) -> str:
    """A typed value as a text that can be read in only one way."""
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    text = str(value)
    if isinstance(value, float | np.floating):
        # A fourth decimal keeps a true number from passing for one with a thousands separator.
        return "" if text == "nan" else text + "0" if re.search(r"\.\d{3}$", text) else text
    return text


def _from_pandas(column: pd.Series) -> pd.Series:
    if not isinstance(column.dtype, np.dtype | pd.StringDtype | pd.DatetimeTZDtype):
        column = column.astype(object)  # categories, and nullable and Arrow types
    if column.dtype == object:
        if pd.api.types.infer_dtype(column) in ("integer", "floating", "mixed-integer-float"):
            return pd.to_numeric(column.where(column.notna(), np.nan))
        column = column.map(cell_text)
    if column.dtype.kind == "m":
        column = column.map(cell_text)
    return column if column.dtype.kind in "iufM" else column.astype(TEXT).fillna("").str.strip()


def _from_arrow(column: pa.ChunkedArray) -> pd.Series:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind) or pa.types.is_timestamp(kind):
        return column.to_pandas()
    if pa.types.is_decimal(kind) or pa.types.is_duration(kind):
        return column.cast(pa.float64() if pa.types.is_decimal(kind) else pa.int64()).to_pandas()
    try:
        texts = column.cast(pa.large_string()).to_pandas()
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):  # lists, structs and raw bytes
        texts = pd.Series([None if cell is None else str(cell) for cell in column.to_pylist()])
    return texts.astype(TEXT).fillna("").str.strip()
