"""Short cuts for the usual columns: bare numbers, and labels that are nothing like a number.

They give what the general rules would, in a few calls to Arrow in place of hundreds to pandas.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from woatune.arrays import Array, Mask

from . import clock, dates
from .numbers import Style
from .units import WITH_UNIT

WHOLE = "[-+]?[0-9]{1,15}"

_TELLING_ROWS = 200
_MARKS: dict[Style, str] = {"point": ".", "comma": ","}
# Unlike 1.234 and 01.2024, these cannot be thousands or a month.
_DECIMAL: dict[Style, re.Pattern[str]] = {
    "point": re.compile(r"-?(?!-|[1-9]\d{0,2}\.\d{3}$|[01]\d\.[12]\d{3}$)\d*\.\d+([eE][-+]?\d+)?"),
    "comma": re.compile(r"-?(?!-|[1-9]\d{0,2},\d{3}([eE]|$))\d*,\d+([eE][-+]?\d+)?", re.ASCII),
}
_MAYBE_THOUSANDS = re.compile(r"-?[1-9]\d{0,2}([.,])\d{3}", re.ASCII)
_FIGURES = [
    re.compile(pattern)
    for pattern in (
        r"[-+\d.,' eE]+|\(.*\)|.*[^ -~].*",  # numbers, also of accountants and in other scripts
        WITH_UNIT,
        *clock.FORMS,
        dates.ANY_DATE,
        dates.ANY_PERIOD,
    )
]


def plain_numbers(
    texts: pa.ChunkedArray,
    missing: pa.Array,
    given: Style | None,
    style_of_file: Callable[[], Style | None],
) -> tuple[Array, Style | None] | None:
    """The numbers and their decimal mark, which whole ones lack; None if it is not that simple."""
    top = texts[:_TELLING_ROWS].to_pylist()
    styles: list[Style] = [given] if given else ["point", "comma"]
    style = next((each for each in styles if any(map(_DECIMAL[each].fullmatch, top))), None)
    if style is None and (
        unclear := next(filter(None, map(_MAYBE_THOUSANDS.fullmatch, top)), None)
    ):
        style = given or style_of_file()
        if style is None or _MARKS[style] != unclear[1]:
            return None
    if style is None and not any(map(str.isdecimal, top)):
        return None
    if (gaps := are_among(texts, missing)).all():
        return None
    figures = texts.filter(pa.array(~gaps)) if gaps.any() else texts
    if style is None and not pc.all(pc.match_substring_regex(figures, f"^{WHOLE}$")).as_py():
        return None
    if style == "comma":
        if pc.any(pc.match_substring(figures, ".")).as_py():
            return None
        figures = pc.replace_substring(figures, ",", ".")
    numbers = np.full(len(texts), np.nan)
    try:
        numbers[~gaps] = figures.cast(pa.float64()).to_numpy()
    except ValueError:
        return None
    return numbers, style


def are_among(texts: pa.ChunkedArray, lowered: pa.Array) -> Mask:
    """Whatever their case."""
    return np.asarray(pc.is_in(pc.utf8_lower(texts), lowered), dtype=bool)


def are_plain_labels(texts: Sequence[str]) -> bool:
    """Whether no rule could take any of them for a number, a date or a time."""
    with_digits = [text for text in texts if re.search("[0-9\uff10-\uff19]", text)]
    return not any(pattern.fullmatch(text) for text in with_digits for pattern in _FIGURES)
