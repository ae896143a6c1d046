"""Rows of text as a frame that is compact in memory."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import chain, islice, zip_longest

import pandas as pd
import pyarrow as pa

from .blocks import stripped_frame
from .options import check_size

_CHUNK = 2_000  # rows held as Python strings at a time
_TYPE = pa.large_string()


def to_grid(rows: Iterable[tuple[int, Sequence[str]]]) -> pd.DataFrame:
    """Cells without padding, indexed by each row's number. NaN fills up a short row."""
    rows, numbers, n_letters = iter(rows), list[int](), 0
    columns: list[list[pa.Array]] = []
    while chunk := list(islice(rows, _CHUNK)):
        its_numbers, cells = zip(*chunk, strict=True)
        width = max(len(columns), *map(len, cells))
        n_letters += sum(map(len, chain.from_iterable(cells)))  # a workbook stores a text once
        check_size(n_bytes=n_letters, n_rows=len(numbers) + len(chunk), n_columns=width)
        columns += [[pa.nulls(len(numbers), _TYPE)] for _ in range(width - len(columns))]
        for parts, texts in zip_longest(columns, zip_longest(*cells)):
            parts.append(pa.array(texts, _TYPE) if texts else pa.nulls(len(chunk), _TYPE))
        numbers += its_numbers
    if not columns:
        return pd.DataFrame()
    whole = [pa.chunked_array(parts) for parts in columns]
    del columns  # so that each can go once it is stripped
    return stripped_frame(whole, pd.Index(numbers))
