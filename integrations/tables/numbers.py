"""Numbers as people write them."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

Style = Literal["point", "comma"]

_SPACES = " '\u2019\u202f\u2009\xa0"
_CURRENCY = r"[$€£¥₹₩]|R\$|US\$|USD|EUR|GBP|CHF"
_WITH_UNIT = (
    rf"^(?P<sign>[-+]?)(?P<before>{_CURRENCY})?\s?(?P<number>[-+]?[\d.,](?:[\d.,{_SPACES}]*\d)?)"
    r"\s?(?P<after>[^\d\s.,+\-:/()][^\d]{0,11}[23]?)?$"
)


def _pattern(decimal: str, thousands: str) -> str:
    indian = rf"(?:[{thousands}]\d\d)*[{thousands}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{indian}|(?:[{thousands}{_SPACES}]\d{{3}})+)"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def parse_numbers(texts: pd.Series, style: Style) -> pd.Series:
    """NaN where a text is no number in this style."""
    valid = texts[texts.str.fullmatch(_PATTERNS[style].replace(r"\d", "[0-9]"))]
    digits = valid.str.replace(f"[{',' if style == 'point' else '.'}{_SPACES}]", "", regex=True)
    numbers = digits.str.replace(",", ".").astype("float64[pyarrow]").astype(np.float64)
    return numbers.reindex(texts.index)


def plain_figures(texts: pd.Series) -> pd.Series:
    """Undo full-width digits, the typographic minus, and accountants' (5) and 5-."""
    if texts.str.contains("[^ -~]").any():
        texts = texts.str.normalize("NFKC").str.replace("\u2212", "-").astype(texts.dtype)
    return texts.str.replace(r"^\((.*[0-9].*)\)$|^([0-9][0-9.,]*)-$", r"-\1\2", regex=True)


def split_unit(texts: pd.Series) -> tuple[pd.Series, list[str]] | None:
    """If all texts are figures with an optional unit: the figures, and the units that occur."""
    if not all(chunk.str.match(_WITH_UNIT).all() for chunk in (texts.head(20), texts)):
        return None
    parts = texts.str.extract(_WITH_UNIT).fillna("")
    units = (parts["before"] + parts["after"]).str.strip()
    return (parts["sign"] + parts["number"]).astype(texts.dtype), sorted(set(units.unique()))
