"""One table in the forms that people save it in. Each must read as the clean file does."""

import csv
import datetime
import io
import unicodedata

import numpy as np
import openpyxl
import pandas as pd
import pytest

from woatune.integrations.tables import ColumnReader, ReadOptions, comparable, read_table

RNG = np.random.default_rng(0)
FRAME = pd.DataFrame(
    {
        "größe": RNG.normal(2000, 1500, 40).round(2),
        "count": RNG.integers(0, 30_000, 40),
        "city": RNG.choice(["Zürich", "São Paulo", "Oslo, NO"], 40),
        "sold": pd.Timestamp("2024-01-05") + pd.to_timedelta(RNG.integers(0, 300, 40), "D"),
        "new": RNG.random(40) < 0.5,
        "price": RNG.normal(5, 3, 40).round(3),
    }
)
FRAME.loc[3, "größe"] = np.nan
FRAME.loc[5, "city"] = None


def text(cell=lambda value: value, frame=FRAME, gap="", **dialect):
    def plain(value):
        return (
            gap
            if pd.isna(value)
            else cell(value.date() if isinstance(value, pd.Timestamp) else value)
        )

    output = io.StringIO()
    csv.writer(output, **dialect).writerows(
        [frame.columns, *(map(plain, r) for r in frame.astype(object).values)]
    )
    return output.getvalue()


def only(kind, change):
    return lambda value: change(value) if type(value) in kind else value


def workbook(rows, before=(), offset=0):
    book, output = openpyxl.Workbook(), io.BytesIO()
    for row in before:
        book.active.append(row)
    sheet = book.create_sheet("data")
    for row in [["Sales 2024"], []] * bool(offset) + rows:
        sheet.append([None] * offset + [None if pd.isna(value) else value for value in row])
    book.save(output)
    return output.getvalue()


NUMBERS, DATES, GERMAN = (int, float), (datetime.date,), str.maketrans(",.", ".,")
ROWS = [list(FRAME), *FRAME.astype(object).values.tolist()]
HEADER, BODY = text().split("\r\n", 1)
FORMS = {
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": text().encode("utf-16-be"),
    "cp1252": text().encode("cp1252"),
    "decomposed letters": unicodedata.normalize("NFD", text()),
    "old line ends": text(lineterminator="\r"),
    "all quoted": text(quoting=csv.QUOTE_ALL),
    "pipes": text(delimiter="|"),
    "sep line": "sep=;\r\n" + text(delimiter=";"),
    "trailing delimiter": text(lineterminator="\n").replace("\n", ",\n"),
    "decimal commas": text(only(NUMBERS, lambda v: str(v).translate(GERMAN)), delimiter=";"),
    "quoted decimal commas": text(only(NUMBERS, lambda v: str(v).translate(GERMAN))),
    "thousands commas": text(only(NUMBERS, lambda v: f"{v:,}")),
    "thousands points": text(only(NUMBERS, lambda v: f"{v:,}".translate(GERMAN)), delimiter=";"),
    "thousands spaces": text(only(NUMBERS, lambda v: f"{v:,}".replace(",", "\xa0"))),
    "thousands points and tabs": text(
        only(NUMBERS, lambda v: f"{v:,}".translate(GERMAN)), delimiter="\t"
    ),
    "trailing minus": text(only((float,), lambda v: f"{-v}-" if v < 0 else v)),
    "one unit": f"{HEADER}\n,,,,,$\n{BODY}",
    "exponents": text(only(NUMBERS, lambda v: f"{v:.8E}")),
    "currency": text(only((float,), lambda v: f"{v} €")),
    "accounting": text(only((float,), lambda v: f"({-v})" if v < 0 else v)),
    "padding": text(lambda v: f" {v}\xa0").replace("price", " Price "),
    "capitals": text().upper().replace("GRÖSSE", "Größe"),
    "day first": text(only(DATES, lambda v: f"{v:%d/%m/%Y}")),
    "month first": text(only(DATES, lambda v: f"{v.month}/{v.day}/{v:%y}")),
    "dotted dates": text(only(DATES, lambda v: f"{v:%d.%m.%Y} 00:00")),
    "month names": text(only(DATES, lambda v: f"{v:%d %b %Y}")),
    "title": "Sales, 2024\nExported:,today\n\n" + text(),
    "padded title": "Sales,,,,,\n,,,,,\n" + text(),
    "empty rows": text().replace("\r\n", "\n\n,,,,,\n  \n"),
    "units row": f"{HEADER}\ncm,pieces,,,,EUR\n{BODY}",
    "totals row": text() + "Total,1,,,,2\n",
    "header again": text() + HEADER,
    "excel": workbook(ROWS),
    "excel with notes first": workbook(ROWS, before=[["Read me"], ["Source", "survey"]], offset=2),
    "excel as text": workbook(list(csv.reader(io.StringIO(text())))),
    "parquet": FRAME.astype({"city": "category"}).to_parquet(),
} | {f"missing as {gap}": text(gap=gap) for gap in ("NA", "n/a", "NULL", "NaN", "?", "-", "#N/A")}


def read(tmp_path, content, names=(), **options):
    path, options = tmp_path / "table.dat", ReadOptions(**options)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = read_table(path, options, names)
    reader = ColumnReader(table, options)
    return {name: reader.read(name) for name in table.cells}, table.notes


@pytest.mark.parametrize("names", [(), ["price"]])
@pytest.mark.parametrize("form", FORMS)
def test_the_form_does_not_matter(tmp_path, form, names):
    columns, _ = read(tmp_path, FORMS[form], names)
    assert list(map(comparable, columns)) == list(map(comparable, FRAME))
    assert [c.kind for c in columns.values()] == [
        "number",
        "number",
        "category",
        "date",
        "boolean",
        "number",
    ]
    for column, (_, expected) in zip(columns.values(), FRAME.items(), strict=True):
        found = column.values.reset_index(drop=True)
        if column.kind == "category":
            found, expected = found.str.casefold(), expected.str.casefold()
        pd.testing.assert_series_equal(found, expected.astype(found.dtype), check_names=False)


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("gbk", ["北京", "上海", "深圳"]),
        ("cp1251", ["Москва", "Казань", "Пермь", "Владивосток"]),
        ("cp932", ["とうきょう", "おおさか", "名古屋"]),
        ("cp1252", ["café", "20 °C", "naïve"]),
    ],
)
def test_code_pages_are_detected_and_announced(tmp_path, encoding, words):
    content = "n,place\n" + "".join(f"{i},{word}\n" for i, word in enumerate(words))
    columns, notes = read(tmp_path, content.encode(encoding))
    assert columns["place"].values.tolist() == words
    assert "--encoding" in notes[0]


NUMBERED = "".join(f"{i},{i}\n" for i in range(30))


@pytest.mark.parametrize(
    ("content", "message", "options", "first"),
    [
        ("a;b\n1.234;1\n2.500;2\n", r"'1\.234' in line 2.*--decimal", {"decimal": "comma"}, 1234),
        (
            "a,b\n01/02/2024,1\n",
            "line 2.*--date-order",
            {"date_order": "mdy"},
            pd.Timestamp("2024-01-02"),
        ),
        (f"a,b\n{NUMBERED}1O,2\n", "'1O' in line 32.*--missing", {"missing": ["1O"]}, 0),
        (NUMBERED[4:] + "1.5,7\n", "looks like data.*--header-row", {"header_row": 0}, 1),
        (
            "a,b\né,1\né,2\nü,3\né,4\n".encode() + b"\xe9,5\n",
            "Line 6.*--encoding",
            {"encoding": "cp1252"},
            "Ã©",
        ),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(
    tmp_path, content, message, options, first
):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)
    assert next(iter(read(tmp_path, content, **options)[0].values())).values.iloc[0] == first


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows"),
        (f"a,b\n{NUMBERED}1,2,3\n", "Line 32 has more cells"),
        (f'a,b\n"1,2\n{NUMBERED}', "Line 2 opens a quote"),
        ("a,b\n2024-01-31,1\n2024-02-01,1\n2024-02-31,1\n", "'2024-02-31' in line 4"),
        (
            "a,b\n" + "".join(f"{i} {'kg' if i % 2 else 'lb'},1\n" for i in range(30)),
            "mixes the units",
        ),
        ("a," * 10_001 + "\n", "limit is 10,000"),
        (b"PK\x03\x04 broken", "damaged workbook"),
        (b"PAR1 broken", "damaged"),
        (bytes(range(128)) * 20, "not a text file"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_broken_file_is_explained(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(3 * 1024**3)  # sparse
    with pytest.raises(ValueError, match="limit is 2 GB"):
        read_table(tmp_path / "huge.csv", ReadOptions())


def test_levels_that_are_mostly_numbers_are_announced(tmp_path):
    columns, notes = read(tmp_path, "doors,b\n" + "2,1\n4,1\n5+,1\n" * 5)
    assert columns["doors"].kind == "category"
    assert "'5+'" in notes[0]
