"""JSON and JSON Lines, in the shapes that pandas and web services write."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from .frames import cell_text, from_frame
from .grid import to_grid
from .layout import find_table
from .options import ReadOptions, check_size
from .table import Table

_SPACE = re.compile(r"[\s\ufeff\x1e]*")
_NO_TABLE = 'This JSON holds no table. Write a list of rows, such as [{"size": 3, "price": 5}].'


def is_json(start: str) -> bool:
    return re.match(r'\s*(\{\s*["}]|\[\s*([{\[\]]|"[^"]*"\s*,))', start) is not None


def read_json(text: str, options: ReadOptions, names: Sequence[str]) -> Table:
    try:
        documents = _documents(text)
        rows = documents if len(documents) > 1 else _rows(documents[0])
        if rows and all(isinstance(row, list) for row in rows):
            cells = to_grid(enumerate(([*map(cell_text, row)] for row in rows), start=1))
            return find_table(Table(cells), options, names)
        if not rows or not all(isinstance(row, dict) for row in rows):
            raise ValueError(_NO_TABLE)
        rows = [_flat(row) for row in rows]
    except json.JSONDecodeError as error:
        raise ValueError(
            f"Line {error.lineno} is not valid JSON ({error.msg}). Mend it, or pass --delimiter if "
            "the file is no JSON."
        ) from None
    except RecursionError:
        raise ValueError(_NO_TABLE) from None
    check_size(n_rows=len(rows), n_columns=len({name for row in rows for name in row}))
    return from_frame(pd.DataFrame(rows))


def _documents(text: str) -> list[Any]:
    decoder, documents, end = json.JSONDecoder(), [], 0
    while (space := _SPACE.match(text, end)) and space.end() < len(text):
        document, end = decoder.raw_decode(text, space.end())
        documents.append(document)
    return documents


def _rows(document: Any) -> list[Any]:
    """Each row as an object, or as a list below a list of names."""
    if isinstance(document, list):
        return document
    document = {key: value for key, value in document.items() if key != "schema"}
    values = list(document.values())
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return [document["columns"], *document["data"]]
    tables = [v for v in values if isinstance(v, list) and v and isinstance(v[0], dict | list)]
    if len(tables) == 1:
        return tables[0]
    if values and not tables and all(isinstance(value, list) for value in values):
        if len(set(map(len, values))) > 1:
            raise ValueError("The columns of this JSON differ in length. Fill gaps with null.")
        return [dict(zip(document, row, strict=True)) for row in zip(*values, strict=True)]
    if values and all(isinstance(value, dict) for value in values):
        if len(values) == 1 and any(isinstance(v, dict | list) for v in values[0].values()):
            return _rows(values[0])
        inner = list(dict.fromkeys(key for value in values for key in value))
        # Either level may name the rows. That is the numbered one, or else the longer one.
        outer_rank, inner_rank = ((all(map(str.isdecimal, k)), len(k)) for k in (document, inner))
        if outer_rank > inner_rank:
            return values
        check_size(n_rows=len(inner), n_columns=len(values))
        return [{name: column.get(key) for name, column in document.items()} for key in inner]
    if tables:
        raise ValueError("This JSON holds several lists of rows. Save the table's list alone.")
    return [document]


def _flat(row: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for name, value in row.items():
        is_nested = isinstance(value, dict)
        flat |= _flat(value, f"{prefix}{name}.") if is_nested else {prefix + name: value}
    return flat
