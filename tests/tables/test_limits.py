"""Small files that stand for huge tables, and tables that are wide."""

import cProfile
import pstats
import struct
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

from woatune.integrations.tables import (
    ColumnReader,
    ReadOptions,
    columns,
    expansion,
    options,
    read_table,
    reading,
)
from woatune.integrations.workflow.dataset import make_dataset
from woatune.integrations.workflow.settings import DataSettings

MEGABYTE = "a" * 2**20


def read(name):
    return read_table(Path(name), ReadOptions())


def repeated(text, count):
    return pa.DictionaryArray.from_arrays(np.zeros(count, dtype=np.int32), [text])


@pytest.mark.parametrize("store_schema", [False, True])
@pytest.mark.parametrize(
    "column",
    [
        repeated(MEGABYTE, 5000),
        repeated(MEGABYTE.encode(), 5000),
        pa.ListArray.from_arrays([0, 5000], repeated(MEGABYTE, 5000)),
        pa.StructArray.from_arrays([repeated(MEGABYTE, 5000)], ["inner"]),
    ],
    ids=["text", "bytes", "list", "struct"],
)
def test_parquet_that_repeats_a_text_is_refused(column, store_schema):
    parquet.write_table(pa.table({"a.b": column}), "data", store_schema=store_schema)
    with pytest.raises(ValueError, match=r"4\.9 GB, and the limit is 2 GB"):
        read("data")


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "PLAIN"])
def test_parquet_is_measured_in_any_encoding(monkeypatch, encoding):
    for module in (options, expansion):
        monkeypatch.setattr(module, "MAX_BYTES", 100_000)
    settings = {"use_dictionary": False, "column_encoding": encoding}
    parquet.write_table(pa.table({"note": ["a" * 50] * 1000}), "data", **settings)
    assert len(read("data").cells) == 1000
    parquet.write_table(pa.table({"note": ["a" * 500] * 1000}), "data", **settings)
    with pytest.raises(ValueError, match="limit"):
        read("data")


def ods(text, rows=1, columns=1):
    prefixes = "office", "table", "text"
    names = " ".join(f'xmlns:{p}="urn:oasis:names:tc:opendocument:xmlns:{p}:1.0"' for p in prefixes)
    row = (
        '<table:table-row table:number-rows-repeated="{}"><table:table-cell office:value-type='
        '"string" table:number-columns-repeated="{}"><text:p>{}</text:p></table:table-cell>'
        "</table:table-row>"
    )
    with zipfile.ZipFile("data", "w") as book:
        book.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        book.writestr("META-INF/manifest.xml", "<manifest/>")
        book.writestr(
            "content.xml",
            f"<office:document-content {names}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{row.format(1, 1, "note")}'
            f"{row.format(rows, columns, text)}</table:table>"
            "</office:spreadsheet></office:body></office:document-content>",
        )


@pytest.mark.parametrize(
    "shape",
    [(MEGABYTE, 5000), (MEGABYTE, 1, 5000), ('a<text:s text:c="2000000000"/>', 3)],
    ids=["rows", "columns", "spaces"],
)
def test_opendocument_that_repeats_a_text_is_refused(shape):
    ods("a", 3)
    assert read("data").cells["note"].tolist() == ["a"] * 3
    ods(*shape)
    with pytest.raises(ValueError, match="the limit is 2 GB"):
        read("data")


def xlsb(places, shared):
    """Below the header, each of these rows and columns holds the one shared text."""

    def short(number):
        return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + short(number >> 7)

    def record(kind, body=b""):
        return short(kind) + short(len(body)) + body

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    def cell(row, column, index):
        start = record(0, struct.pack("<I", row) + bytes(13))
        return start + record(7, struct.pack("<III", column, 0, index))

    cells = cell(0, 0, 0) + b"".join(cell(*place, 1) for place in places)
    sheet = record(156, struct.pack("<II", 0, 1) + text("rId1") + text("data"))
    texts = b"".join(record(19, b"\0" + text(each)) for each in ("note", shared))
    link = '<Relationships><Relationship Id="rId1" Type="{}" Target="{}"/></Relationships>'
    parts = {
        "[Content_Types].xml": "<Types/>",
        "_rels/.rels": link.format("relationships/officeDocument", "xl/workbook.bin"),
        "xl/_rels/workbook.bin.rels": link.format("", "worksheets/sheet1.bin"),
        "xl/workbook.bin": record(131) + record(143) + sheet + record(144) + record(132),
        "xl/sharedStrings.bin": record(159, struct.pack("<II", 2, 2)) + texts + record(160),
        "xl/worksheets/sheet1.bin": b"".join(
            [record(129), record(148, bytes(16)), record(145), cells, record(146), record(130)]
        ),
    }
    with zipfile.ZipFile("data", "w") as book:
        for name, content in parts.items():
            book.writestr(name, content)


@pytest.mark.parametrize(
    ("places", "text"),
    [([(1_000_000, 95)], "a"), ([(row, 0) for row in range(1, 5000)], MEGABYTE)],
    ids=["far cell", "shared text"],
)
def test_xlsb_that_expands_is_refused(places, text):
    xlsb([(1, 0), (2, 0)], "a")
    assert read("data").cells["note"].tolist() == ["a"] * 2
    xlsb(places, text)
    with pytest.raises(ValueError, match="the limit is 2 GB"):
        read("data")


def test_running_out_of_memory_is_named(woatune, monkeypatch):
    Path("data.csv").write_text("x,y\n")
    monkeypatch.setattr(reading, "unpack", lambda _: bytes(2**60))
    said = woatune("tune", "data.csv", "--no-tracking", status=1).output
    assert "Error: The machine ran out of memory. data.csv does not fit. Use a sample" in said


def test_one_more_column_costs_few_calls():
    """Calls stand in for time. By the general rules alone, a column takes tens of thousands."""

    def calls_for(n_columns):
        kinds = np.arange(12) / 8, np.arange(12) % 5, ["0/1", "AB"] * 6
        frame = pd.DataFrame({f"x {i}": kinds[i % 3] for i in range(n_columns)}).assign(y=range(12))
        frame.to_csv("data", sep=";", decimal=",", index=False)
        frame.rename(columns=str.upper).to_csv("other", index=False)
        with cProfile.Profile() as profile:
            dataset = make_dataset(read("data"), ReadOptions(), DataSettings())
            assert dataset.preparation.apply(read("other"), ReadOptions()).equals(dataset.X)
        return pstats.Stats(profile).total_calls

    assert (calls_for(90) - calls_for(30)) / 60 < 6000


@pytest.mark.parametrize("decimal", [None, "point", "comma"])
@pytest.mark.parametrize(
    "texts",
    [
        ["1.5", "-2", "NA", "1e3"],
        ["1,5", "-2", "", "2,5E2"],
        ["1,5", "1.200,5", "3"],
        ["1,234", "5,678", "inf"],
        ["1.234", "5.678", "none"],
        ["7", "-8", "?"],
        ["Aa", "AA", "aa", "n/a"],
        ["Yes", "yes", "yes", "None"],
        ["A1", "0/1", "b  2"],
        ["True", "false", "unknown"],
        ["Q1 2020", "Q2 2020"],
        ["$5", "$6"],
        ["2", "4", "five"],
    ],
    ids=str,
)
def test_short_cuts_give_what_the_general_rules_give(monkeypatch, texts, decimal):
    pd.DataFrame({"x": texts * 3, "other": "0,5"}).to_csv("data", sep=";", index=False)

    def outcome():
        table = read_table(Path("data"), ReadOptions(header_row=1))
        try:
            column = ColumnReader(table, ReadOptions(decimal=decimal)).read("x")
        except ValueError as error:
            return str(error)
        return column.kind, column.values.to_csv(), column.values.dtype, table.notes

    quick = outcome()
    monkeypatch.setattr(columns, "plain_numbers", lambda *_: None)
    monkeypatch.setattr(columns, "_FEW_TEXTS", 0)
    assert quick == outcome()
