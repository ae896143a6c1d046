"""Work on the texts of many columns at once.

Each call to pandas costs as much as thousands of cells do, so a wide table must not take many calls
a column. Short columns are therefore put end to end, and long ones go one by one.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np
import pandas as pd
import pyarrow as pa

from woatune.arrays import Mask

from .table import TEXT

_CELLS_A_BLOCK = 500_000  # a block is a copy, so this bounds the extra memory


def to_arrow(texts: pd.Series) -> pa.ChunkedArray:
    """Without a copy. A call to Arrow costs a tenth of one to pandas."""
    found = pa.array(texts.array)
    return found if isinstance(found, pa.ChunkedArray) else pa.chunked_array([found])


def where(cells: pd.DataFrame, test: Callable[[pd.Series], pd.Series]) -> Mask:
    """Which cells pass a test that looks at each text alone; a row for each of the frame's."""
    if cells.empty:
        return np.zeros(cells.shape, dtype=bool)
    blocks = _blocks([to_arrow(column) for _, column in cells.items()], len(cells))
    passed = np.concatenate([test(block).to_numpy(dtype=bool) for block in blocks])
    return passed.reshape(cells.shape[::-1]).T


def stripped_frame(columns: list[pa.ChunkedArray], index: pd.Index) -> pd.DataFrame:
    """Columns of text, numbered and without padding. They are taken out of the list as it goes."""
    arrays, n_rows = [], len(index)
    for block in _blocks(columns, n_rows):
        texts = block.str.strip().array
        arrays += [texts[start : start + n_rows] for start in range(0, len(texts), n_rows)]
    return pd.DataFrame(dict(enumerate(arrays)), index=index, copy=False)


def _blocks(columns: list[pa.ChunkedArray], n_rows: int) -> Iterator[pd.Series]:
    """Each column leaves the list when its turn comes, so that its memory can go."""
    width = max(_CELLS_A_BLOCK // n_rows, 1)
    while taken := columns[:width]:
        del columns[:width]
        yield pd.Series(pd.array(_end_to_end(taken), dtype=TEXT))


def _end_to_end(columns: Sequence[pa.ChunkedArray]) -> pa.Array | pa.ChunkedArray:
    if len(columns) == 1:
        return columns[0]
    return pa.concat_arrays([chunk for column in columns for chunk in column.chunks])
