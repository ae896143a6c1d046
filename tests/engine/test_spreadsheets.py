import csv
import io

from hypothesis import given
from hypothesis import strategies as st

from woatune.spreadsheets import csv_text


def cells(text):
    return list(csv.reader(io.StringIO(text, newline="")))


def test_formulas_stay_text_and_numbers_stay_numbers():
    row = ["=1+1", "-2+3", " @x", "\t=1", -1.5, "-1e-05", None, float("nan")]
    assert cells(csv_text(["+a"], [row])) == [
        ["'+a"],
        ["'=1+1", "'-2+3", "' @x", "'\t=1", "-1.5", "-1e-05", "", ""],
    ]


@given(st.lists(st.text('a=,"\r\n '), min_size=2))
def test_no_text_escapes_its_cell(row):
    (found,) = cells(csv_text(row, []))
    assert [cell.removeprefix("'") for cell in found] == row
    assert not any(cell.lstrip().startswith("=") for cell in found)
