"""The column that --weight names."""

from __future__ import annotations

import numpy as np

from woatune.arrays import Array

from ..tables import ColumnReader, ReadOptions, Table


def without_weightless_rows(table: Table, options: ReadOptions, name: str) -> Table:
    """Left in, they would still shape the folds, the scales and the range of predictions."""
    quiet = Table(table.cells, [], table.delimiter, table.unit)
    try:
        is_zero = ColumnReader(quiet, options, None).read(name).values.eq(0).to_numpy(dtype=bool)
    except ValueError:  # perhaps of a footnote, which goes with the rows that have no target
        return table
    if is_zero.all():
        raise ValueError(f"--weight {name!r} is 0 in every row. Name another column.")
    if is_zero.any():
        table.notes.append(f"Left out {is_zero.sum():,} rows whose weight {name!r} is 0.")
    return table.rows(~is_zero)


def read_weights(table: Table, options: ReadOptions, name: str) -> Array:
    """They average 1, so that their unit does not change what a model's penalties mean."""
    column = ColumnReader(table, options, None).read(name)
    if column.kind not in ("number", "boolean"):
        raise ValueError(
            f"--weight needs numbers, and {name!r} holds {column.values.dropna().iloc[0]!r:.60}. "
            "Name another column."
        )
    weights: Array = column.values.to_numpy(dtype=float, na_value=np.nan)
    if (is_bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        first = int(is_bad.argmax())
        found = "none" if np.isnan(weights[first]) else f"{weights[first]:g}"
        raise ValueError(
            f"--weight needs a number of 0 or more in every row, and {name!r} has {found} in "
            f"{table.unit} {column.values.index[first]}. Correct it, or remove the row."
        )
    table.notes.append(f"Rows count by their {name!r}, which is no feature.")
    return weights / float(weights.mean())
