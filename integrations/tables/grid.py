"""Rows of text as a frame that is compact in memory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import islice, zip_longest

import pandas as pd

from .options import check_size
from .table import TEXT

_CHUNK = 2_000  # rows held as Python strings at a time


def to_grid(rows: Iterable[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    """Cells without padding, indexed by each row's number. NaN fills up a short row."""
    rows, chunks, n_rows, width = iter(rows), [], 0, 0
    while chunk := list(islice(rows, _CHUNK)):
        numbers, cells = zip(*chunk, strict=True)
        n_rows, width = n_rows + len(chunk), max(width, *map(len, cells))
        check_size(n_rows=n_rows, n_columns=width)
        columns = {i: pd.array(column, dtype=TEXT) for i, column in enumerate(zip_longest(*cells))}
        chunks.append(pd.DataFrame(columns, index=pd.Index(numbers)))
    if not width:
        return pd.DataFrame()
    grid = pd.concat(chunks)
    return pd.DataFrame({i: column.astype(TEXT).str.strip() for i, column in grid.items()})
