"""What a user can say about a file, and the limits on files."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

VERSION = 2
"""Of the rules of reading. A model is applied, and a search resumed, by the rules it began with."""
FORMATS = "CSV, TSV, Excel, OpenDocument, Parquet, JSON, ARFF or libsvm"

MAX_BYTES = 2 * 1024**3  # also once unpacked
MAX_CELLS = 500_000_000
MAX_COLUMNS = 10_000


@dataclass(frozen=True)
class ReadOptions:
    """Each field but `version` is a flag of the command. None leaves the matter to detection."""

    encoding: str | None = None
    delimiter: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    sheet: str | None = None
    header_row: int | None = None
    missing: Sequence[str] = ()
    latest_year: int | None = None
    version: int = VERSION


def check_size(*, n_bytes: int = 0, n_rows: int = 0, n_columns: int = 0) -> None:
    if n_bytes > MAX_BYTES:
        raise ValueError(
            f"Unpacked, the file holds at least {n_bytes / 1024**3:.1f} GB, and the limit is "
            f"{MAX_BYTES // 1024**3} GB. Use a sample of its rows, and remove any stray cell far "
            "from the table."
        )
    if n_columns > MAX_COLUMNS:
        raise ValueError(
            f"The file has {n_columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Remove some, or check --delimiter."
        )
    if n_rows * n_columns > MAX_CELLS:
        raise ValueError(
            f"The file passes the limit of {MAX_CELLS:,} cells. Use a sample of its rows."
        )
