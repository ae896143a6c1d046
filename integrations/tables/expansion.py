"""Measures what a small file would grow to, before a library unpacks it whole.

Parquet and workbooks store a repeated value once, and an empty stretch not at all.
"""

from __future__ import annotations

import zipfile
from collections.abc import Iterator
from typing import IO
from xml.etree import ElementTree

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import parquet

from .options import MAX_BYTES, check_size

_VALUE_BYTES = 8  # a number, or the place of a text
_DELTA_ROWS = 256  # at a time, of texts that are stored as changes to the one before
_SHEET_CELL_BYTES = 64  # calamine holds a sheet as a rectangle, with its empty cells

_ODS_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_ODS_TEXT = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}"
# The kinds of record in an xlsb file, from Microsoft's [MS-XLSB].
_ROW, _SHARED_TEXT_CELL, _SHARED_TEXT, _FILLED_CELLS = 0, 7, 19, range(2, 12)
_SHEET_START = b"\x81\x01"


def check_parquet(source: IO[bytes]) -> None:
    about = parquet.read_metadata(source)
    check_size(n_rows=about.num_rows, n_columns=about.num_columns)
    n_bytes = n_packed = most_in_texts = 0
    texts, deltas = set[str](), set[str]()
    for group in map(about.row_group, range(about.num_row_groups)):
        n_packed += group.total_byte_size
        for i, chunk in enumerate(map(group.column, range(group.num_columns))):
            n_bytes += chunk.num_values * max(about.schema.column(i).length, _VALUE_BYTES)
            if chunk.physical_type == "BYTE_ARRAY":
                most_in_texts += chunk.num_values * chunk.total_uncompressed_size
                is_delta = "DELTA_BYTE_ARRAY" in chunk.encodings
                (deltas if is_delta else texts).add(chunk.path_in_schema)
    check_size(n_bytes=max(n_bytes, n_packed))
    if n_bytes + most_in_texts <= MAX_BYTES:
        return
    # Read as dictionaries, texts stay as small as they are in the file.
    texts -= deltas
    file = parquet.ParquetFile(source, read_dictionary=sorted(texts))
    for names, options in ((texts, {}), (deltas, {"batch_size": _DELTA_ROWS})):
        for batch in file.iter_batches(columns=sorted(names), **options) if names else ():
            n_bytes += sum(map(_text_bytes, batch.columns))
            check_size(n_bytes=n_bytes)


def _text_bytes(values: pa.Array) -> int:
    """The bytes of all texts, once each is written out."""
    kind = values.type
    if isinstance(kind, pa.BaseExtensionType):
        return _text_bytes(values.storage)
    if pa.types.is_dictionary(kind):
        lengths = pc.binary_length(values.dictionary).take(values.indices)
        return int(pc.sum(lengths).as_py() or 0)
    if pa.types.is_struct(kind):
        return sum(map(_text_bytes, values.flatten()))
    return _text_bytes(values.values) if pa.types.is_nested(kind) else int(values.nbytes)


def check_workbook(book: zipfile.ZipFile) -> None:
    """For OpenDocument and xlsb, which calamine reads."""
    n_bytes = 0
    for size in _ods_sizes(book) if "content.xml" in book.namelist() else _xlsb_sizes(book):
        check_size(n_bytes=(n_bytes := max(n_bytes, size)))
    # calamine ends the process if it gets no memory, where NumPy raises MemoryError. No page of
    # this is touched, and twice the size allows for the copy that Python gets.
    np.empty(2 * n_bytes, dtype=np.uint8)


def _ods_sizes(book: zipfile.ZipFile) -> Iterator[int]:
    """The bytes so far, after each row. All sheets are held at once."""
    row = column = width = row_letters = n_letters = earlier_cells = n_cells = 0
    is_filled = False
    with book.open("content.xml") as content:
        for _, element in ElementTree.iterparse(content):
            if element.tag in (f"{_ODS_TABLE}table-cell", f"{_ODS_TABLE}covered-table-cell"):
                repeats = _count(element, f"{_ODS_TABLE}number-columns-repeated")
                column += repeats
                if len(element) or any(key.endswith("}value-type") for key in element.attrib):
                    width, is_filled = max(width, column), True
                    row_letters += repeats * _ods_letters(element)
            elif element.tag == f"{_ODS_TABLE}table-row":
                repeats = _count(element, f"{_ODS_TABLE}number-rows-repeated")
                row += repeats
                if is_filled:
                    n_letters += repeats * row_letters
                    n_cells = earlier_cells + row * width
                    yield n_cells * _SHEET_CELL_BYTES + n_letters
                column, row_letters, is_filled = 0, 0, False
                element.clear()
            elif element.tag == f"{_ODS_TABLE}table":
                row, width, earlier_cells = 0, 0, n_cells


def _ods_letters(cell: ElementTree.Element) -> int:
    spaces = sum(_count(run, f"{_ODS_TEXT}c") for run in cell.iter(f"{_ODS_TEXT}s"))
    held = (text for key, text in cell.items() if key.endswith(("}string-value", "}formula")))
    return spaces + sum(map(len, (*cell.itertext(), *held)))


def _count(element: ElementTree.Element, attribute: str) -> int:
    return max(int(element.get(attribute, 1)), 0)


def _xlsb_sizes(book: zipfile.ZipFile) -> Iterator[int]:
    """The bytes of each sheet so far. The extent that a sheet states need not be true."""
    names = book.namelist()
    shared = next((book.read(n) for n in names if n.lower() == "xl/sharedstrings.bin"), b"")
    lengths = [_number(shared, at + 1) for kind, at in _records(shared) if kind == _SHARED_TEXT]
    for data in map(book.read, names):
        n_rows = row = width = n_letters = 0
        for kind, at in _records(data if data.startswith(_SHEET_START) else b""):
            if kind == _ROW:
                yield n_rows * width * _SHEET_CELL_BYTES + n_letters
                row = _number(data, at)
            elif kind in _FILLED_CELLS:
                n_rows, width = max(n_rows, row + 1), max(width, _number(data, at) + 1)
                if kind == _SHARED_TEXT_CELL:
                    n_letters += lengths[_number(data, at + 8)]
        yield n_rows * width * _SHEET_CELL_BYTES + n_letters


def _records(data: bytes) -> Iterator[tuple[int, int]]:
    """Each record's kind, and where its content starts."""
    at = 0
    while at < len(data):
        kind, at = _short_number(data, at)
        size, at = _short_number(data, at)
        yield kind, at
        at += size


def _short_number(data: bytes, at: int) -> tuple[int, int]:
    """Seven bits a byte, with the eighth set if more follow; and the place after it."""
    number = shift = 0
    while (byte := data[at]) >= 128 and shift < 21:
        number, shift, at = number | (byte - 128) << shift, shift + 7, at + 1
    return number | byte << shift, at + 1


def _number(data: bytes, at: int) -> int:
    return int.from_bytes(data[at : at + 4], "little")
