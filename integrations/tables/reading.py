"""Picks the reader for a file by its content, whatever its extension."""

from __future__ import annotations

import io
import re
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from .archives import unpack
from .arff import is_arff, read_arff
from .delimited import read_delimited
from .encoding import detect_encoding
from .frames import read_parquet
from .json_tables import is_json, read_json
from .libsvm import is_libsvm, read_libsvm
from .options import FORMATS, ReadOptions, check_size
from .table import Table
from .workbook import read_workbook

_MARKUP = re.compile(r"\s*<(\?xml|!doctype|html|table)", re.IGNORECASE)


def read_table(path: Path, options: ReadOptions, names: Sequence[str] = ()) -> Table:
    """`names` are columns that the caller expects. They help to find the sheet and the header."""
    if not path.is_file():
        problem = "is not a file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {problem}. Pass a {FORMATS} file.")
    try:
        check_size(n_bytes=path.stat().st_size)
        with path.open("rb") as file:
            return _read(unpack(file), options, names)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    except MemoryError as error:
        error.add_note(f"{path} does not fit. Use a sample of its rows, or fewer columns.")
        raise


def _read(file: IO[bytes], options: ReadOptions, names: Sequence[str]) -> Table:
    signature = file.read(4)
    file.seek(0)
    if signature == b"PAR1":
        return read_parquet(file)
    if signature in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
        return read_workbook(file, options, names)

    data, notes = file.read(), list[str]()
    encoding = detect_encoding(data, options.encoding, names, notes)
    text = io.TextIOWrapper(io.BytesIO(data), encoding)
    start = text.read(2**17).lstrip("\ufeff")
    text.seek(0)
    if len(re.findall("[\x01-\x08\x0e-\x19]", start[:4096])) > 20:
        raise ValueError(f"This is not a text file. Save it as a {FORMATS} file.")
    if _MARKUP.match(start):
        raise ValueError("This is a web page or XML. Open it in a spreadsheet, and save it as CSV.")
    if is_arff(start):
        table = read_arff(text)
    elif not options.delimiter and is_json(start):
        table = read_json(text.read(), options, names)
    elif not options.delimiter and is_libsvm(start):
        table = read_libsvm(text.read(), names)
    else:
        table = read_delimited(data, encoding, options, names)
    table.notes[:0] = notes
    return table
