"""The sparse format of libsvm and SVMlight."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .frames import from_frame
from .options import check_size
from .table import Table

_NUMBER = r"[-+]?[\d.]+(?:[eE][-+]?\d+)?"
_ROW = re.compile(rf"{_NUMBER}(,\d+)*(\s+qid:\d+)?(\s+(0|[1-9]\d*):{_NUMBER})*")


def is_libsvm(start: str) -> bool:
    lines = [line.partition("#")[0].strip() for line in start.splitlines()[:50]]
    lines = [line for line in lines if line]
    rows = lines[: max(min(len(lines) - 1, 5), 1)]  # the last one may be cut short
    return any(":" in row for row in rows) and all(map(_ROW.fullmatch, rows))


def read_libsvm(text: str, names: Sequence[str]) -> Table:
    """Index 3 becomes column_3. Those among `names` that no row mentions are zero throughout."""
    from sklearn.datasets import load_svmlight_file  # slow to import

    try:
        X, y = load_svmlight_file(io.BytesIO(text.encode()), zero_based=True)
    except (ValueError, OverflowError) as error:
        raise ValueError(
            f"This libsvm file cannot be read ({error}). A line needs one number as its label, "
            "and then index:value pairs with rising indices."
        ) from None
    wanted = [int(name[7:]) for name in names if re.fullmatch(r"column_\d{1,9}", name)]
    used = np.union1d(X.indices, wanted).astype(int)
    check_size(n_bytes=8 * len(y) * len(used), n_columns=len(used))
    values, rows = np.zeros((len(y), len(used))), X.tocoo()
    values[rows.row, np.searchsorted(used, rows.col)] = rows.data
    return from_frame(pd.DataFrame(values, columns=[f"column_{i}" for i in used]).assign(target=y))
