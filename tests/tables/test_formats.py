"""Formats beyond CSV. Each must give the data set that the plain CSV file gives."""

import bz2
import csv
import gzip
import io
import json
import lzma
import tarfile
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from woatune.integrations.tables import ReadOptions, options, read_table

RNG = np.random.default_rng(0)
PARTS = pd.DataFrame(
    {
        "length": RNG.uniform(1, 90, 30).round(2),
        "holes": RNG.integers(1, 9, 30),
        "metal": RNG.choice(["brass", "iron", "steel"], 30),
        "y": RNG.normal(size=30).round(2),
    }
)
WORDY = PARTS.replace({"iron": "cast iron"}).rename(columns={"holes": "drilled holes"})
DATED = PARTS.assign(length=pd.date_range("2024-01-01 08:30", periods=30, freq="7h"))
GAPPY = PARTS.assign(length=PARTS.length.mask(PARTS.index % 7 == 3))
FROM_ONE = PARTS.set_axis(list(map(str, PARTS.index + 1)))
CSV = PARTS.to_csv(index=False).encode()


def zipped(**files):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return packed.getvalue()


def tarred(content):
    packed, member = io.BytesIO(), tarfile.TarInfo("data/parts.csv")
    member.size = len(content)
    with tarfile.open(fileobj=packed, mode="w:gz") as archive:
        archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def flush_left(frame):
    rows = [list(frame), *frame.astype(object).fillna("").astype(str).to_numpy()]
    return "".join("".join(f"{cell:<14}" for cell in row).rstrip() + "\n" for row in rows)


def r_table(sep, quoting=csv.QUOTE_NONNUMERIC, frame=FROM_ONE):
    return frame.to_csv(sep=sep, index_label=False, quoting=quoting)


def arff(frame, rows):
    kinds = ["REAL", "integer", "{brass, 'cast iron', steel}", "numeric"]
    names = "".join(f"@ATTRIBUTE\t'{n}' {kind}\n" for n, kind in zip(frame, kinds, strict=True))
    return f"% Invented, naïvely\n\n@RELATION parts\n{names}\n@DATA\n% first\n" + "\n".join(rows)


def plain_json(frame):
    return json.loads(frame.to_json(orient="records"))


WORDY_ROWS = list(WORDY.itertuples(index=False))
FORMS = {
    "gzip": (PARTS, gzip.compress(CSV)),
    "bzip2": (PARTS, bz2.compress(CSV)),
    "xz": (PARTS, lzma.compress(CSV)),
    "zip from macOS": (PARTS, zipped(**{"a/": "", "a/p.csv": CSV, "__MACOSX/a/._p.csv": "x"})),
    "tar.gz": (PARTS, tarred(CSV)),
    "gzipped UTF-16": (PARTS, gzip.compress(CSV.decode().encode("utf-16"))),
    "zipped Parquet": (PARTS, zipped(p=PARTS.to_parquet())),
    "gzipped JSON": (PARTS, gzip.compress(PARTS.to_json(orient="records").encode())),
    "aligned": (PARTS, PARTS.to_string(index=False)),
    "aligned with an index": (PARTS, PARTS.to_string()),
    "aligned with a title": (PARTS, "Our parts, as of May\n\n" + PARTS.to_string(index=False)),
    "aligned with decimal commas": (PARTS, PARTS.to_string(index=False, decimal=",")),
    "aligned with phrases": (WORDY, WORDY.to_string(index=False)),
    "aligned with phrases and an index": (WORDY, WORDY.to_string()),
    "aligned with times": (DATED, DATED.to_string(index=False)),
    "aligned with blanks": (GAPPY, GAPPY.to_string(index=False, na_rep="")),
    "flush left": (WORDY, flush_left(WORDY)),
    "flush left with blanks": (GAPPY, flush_left(GAPPY)),
    "single spaces": (WORDY, WORDY.to_csv(sep=" ", index=False)),
    "spaces and a tab": (
        PARTS,
        "length holes metal\ty\n"
        + "".join(f"{a}   {b}  {c}\t{y}\n" for a, b, c, y in PARTS.values),
    ),
    "doubled tabs": (PARTS, PARTS.to_csv(sep="\t", index=False).replace("iron\t", "iron\t\t")),
    "R with spaces": (WORDY, r_table(" ", frame=WORDY.set_axis(FROM_ONE.index))),
    "R with tabs": (PARTS, r_table("\t")),
    "R with commas": (PARTS, r_table(",")),
    "R with semicolons": (PARTS, r_table(";").replace(".", ",")),
    "R without quotes": (PARTS, r_table(" ", csv.QUOTE_NONE)),
    "R with named rows": (PARTS, r_table("\t", csv.QUOTE_NONE, PARTS.rename("p{}".format))),
    "pandas' index": (PARTS, PARTS.to_csv()),
    "pandas' index, two columns": (PARTS[["length", "y"]], PARTS[["length", "y"]].to_csv()),
    "pandas' index, twice": (PARTS, pd.read_csv(io.StringIO(PARTS.to_csv())).to_csv()),
    "pandas' index, repeating": (PARTS, PARTS.set_axis(PARTS.index % 10).to_csv()),
    "title above two columns": (
        PARTS[["length", "y"]],
        "Parts\n" + PARTS[["length", "y"]].to_csv(index=False, sep=";"),
    ),
    "ARFF": (WORDY, arff(WORDY, (f"{a}, {b},'{c}',{y}" for a, b, c, y in WORDY_ROWS))),
    "sparse ARFF": (
        WORDY,
        arff(WORDY, (f'{{0 {a}, 1 {b}, 2 "{c}", 3 {y}}}' for a, b, c, y in WORDY_ROWS)).replace(
            ' 2 "brass",', ""
        ),
    ),
    "JSON Lines": (GAPPY, GAPPY.to_json(orient="records", lines=True)),
    "JSON without the gaps": (
        GAPPY,
        json.dumps([{k: v for k, v in r.items() if v is not None} for r in plain_json(GAPPY)]),
    ),
    "JSON from a service": (PARTS, json.dumps({"n": 30, "items": plain_json(PARTS)}, indent=1)),
    "JSON of lists": (PARTS, json.dumps(PARTS.to_dict("list"))),
    "nested JSON": (
        PARTS.rename(columns={"length": "size.length"}),
        json.dumps([{"size": {"length": r.pop("length")}, **r} for r in plain_json(PARTS)]),
    ),
} | {
    f"JSON by {orient}": (GAPPY, GAPPY.to_json(orient=orient))
    for orient in ("records", "columns", "index", "split", "table")
}


@pytest.mark.parametrize("target", [None, "y"])
@pytest.mark.parametrize("form", FORMS)
def test_the_format_does_not_matter(dataset, assert_same, form, target):
    frame, content = FORMS[form]
    assert_same(dataset(content, target=target), dataset(frame))


@pytest.mark.parametrize("name", ["plants.xls", "plants.ods"])
def test_older_and_open_workbooks(dataset, assert_same, fixtures, name):
    assert_same(*(dataset((fixtures / each).read_bytes()) for each in (name, "plants.csv")))


def test_a_numpy_header(dataset, assert_same):
    frame, text = PARTS[["length", "y"]], io.StringIO()
    np.savetxt(text, frame, header="length y")
    assert_same(dataset(text.getvalue()), dataset(frame))


def test_arff_declares_which_numbers_are_labels(dataset):
    rows = "".join(f"{i % 3},{i % 7},{i % 2}\n" for i in range(30))
    found = dataset(
        "@relation r\n@attribute a {0,1,2}\n@attribute b real\n@attribute y {0,1}\n@data\n" + rows
    )
    assert [feature.kind for feature in found.preparation.features] == ["category", "number"]
    assert (found.task, set(found.y)) == ("classification", {0, 1})


def test_libsvm_leaves_out_zeros(dataset, tmp_path):
    found = dataset(
        "# made up\n" + "".join(f"{i % 2 or -1:+} {1 + i % 3}:{i}.5\n" for i in range(12))
    )
    assert list(found.X) == ["column_1", "column_2", "column_3"]
    assert (found.X.iloc[4].tolist(), found.y[4]) == ([0, 4.5, 0], -1)
    (tmp_path / "new").write_text("1 2:4.5\n")
    table = read_table(tmp_path / "new", ReadOptions(), found.preparation.names)
    assert found.preparation.apply(table, ReadOptions()).iloc[0].tolist() == [0, 4.5, 0]


@pytest.mark.parametrize(
    "labels", [['"iron'], ['"iron', 'pipe 5"'], ['5" pipe', '"a" or "b'], ['"', '"']]
)
def test_bare_quotes_in_a_tsv_are_characters(dataset, labels):
    metals = [*labels, *PARTS.metal[len(labels) :]]
    rows = [list(PARTS), *PARTS.assign(metal=metals).astype(str).to_numpy()]
    assert dataset("".join("\t".join(row) + "\n" for row in rows)).X.metal.tolist() == metals


def test_a_tsv_may_still_quote_tabs_and_line_breaks(dataset):
    frame = PARTS.replace({"iron": "cast\niron", "brass": 'red\t"brass"'})
    found = dataset(frame.to_csv(sep="\t", index=False))
    assert set(found.X.metal) == {"cast iron", 'red "brass"', "steel"}


@pytest.mark.parametrize("cell", ["New York", "2024-01-31 08:00", "a fine, old house"])
def test_one_column_of_phrases_is_not_split(tmp_path, cell):
    pd.DataFrame({"the place": [cell] * 3}).to_csv(tmp_path / "one", index=False)
    table = read_table(tmp_path / "one", ReadOptions(), ["the place"])
    assert table.cells["the place"].tolist() == [cell] * 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (gzip.compress(CSV)[:-30], "damaged compressed"),
        (b"\xfd7zXZ\x00" + CSV, "damaged compressed"),
        (zipped(a=CSV, b=CSV), "holds 2 files .'a', 'b'"),
        (gzip.compress(gzip.compress(gzip.compress(gzip.compress(CSV)))), "many times"),
        (b"\xd0\xcf\x11\xe0" + CSV, "locked or damaged"),
        (b"<html><table>", "web page"),
        ('[{"a": 1},\n{"a": }]', "Line 2 is not valid JSON"),
        ("[" * 100_000, "no table"),
        ("1 2:1 1:1\n", "libsvm"),
        ("@relation r\n@attribute a real\n@data\n1,2\n", "Line 4 has 2 values"),
        ("a b c\n" + "1 22 3\n11 2 33\n" * 5 + "1 2\n", "Line 12 has 2 cells"),
        ("id,a,b,c\n" + "".join(f"{i + 1},3,5,1,2\n" for i in range(20)), "more cells"),
    ],
    # Packed bytes hold the time of packing, and parallel workers must agree on the ids.
    ids=lambda value: value[:20] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_explained(dataset, content, message):
    with pytest.raises(ValueError, match=message):
        dataset(content)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_the_unpacked_size_is_refused_before_it_is_held(dataset, monkeypatch, pack):
    monkeypatch.setattr(options, "MAX_BYTES", 2**27)
    bomb = pack(b"0" * 2**22) * 33
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="limit is"):
            dataset(bomb)
        assert tracemalloc.get_traced_memory()[1] < 2**26
    finally:
        tracemalloc.stop()


def test_a_long_compressed_file_is_read_whole(tmp_path):
    rows = gzip.compress(b"%b,1\n" % (b"x" * 2**10) * 2**10)
    (tmp_path / "long").write_bytes(gzip.compress(b"a,b\n") + rows * 17)
    assert read_table(tmp_path / "long", ReadOptions()).cells.shape == (17 * 2**10, 2)


def test_a_sheet_of_repeated_cells_is_refused(dataset):
    content = (
        '<t:table xmlns:t="urn:oasis:names:tc:opendocument:xmlns:table:1.0">'
        '<t:table-row t:number-rows-repeated="1000000">'
        '<t:table-cell t:number-columns-repeated="1000"><p>1</p></t:table-cell>'
        "</t:table-row></t:table>"
    )
    with pytest.raises(ValueError, match="limit is 2 GB"):
        dataset(zipped(**{"content.xml": content}))
