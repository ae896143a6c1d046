"""Numbers as people write them."""

from __future__ import annotations

from typing import Literal

import numpy as np
import pandas as pd

Style = Literal["point", "comma"]

SPACES = " '\u2019\u202f\u2009\xa0"


def _pattern(decimal: str, thousands: str) -> str:
    indian = rf"(?:[{thousands}]\d\d)*[{thousands}]\d{{3}}"
    grouped = rf"[1-9]\d{{0,2}}(?:{indian}|(?:[{thousands}{SPACES}]\d{{3}})+)"
    return rf"[-+]?(?:(?:\d+|{grouped})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"


_PATTERNS = {"point": _pattern(".", ","), "comma": _pattern(",", ".")}


def are_numbers(texts: pd.Series, style: Style) -> pd.Series:
    return texts.str.fullmatch(_PATTERNS[style].replace(r"\d", "[0-9]"))


def parse_numbers(texts: pd.Series, style: Style) -> pd.Series:
    """NaN where a text is no number in this style."""
    valid = texts[are_numbers(texts, style)]
    digits = valid.str.replace(f"[{',' if style == 'point' else '.'}{SPACES}]", "", regex=True)
    numbers = digits.str.replace(",", ".").astype("float64[pyarrow]").astype(np.float64)
    return numbers.reindex(texts.index)


def unmistakable_numbers(texts: pd.Series) -> pd.Series:
    """NaN also where the number depends on the style."""
    figures = plain_figures(texts)
    point, comma = parse_numbers(figures, "point"), parse_numbers(figures, "comma")
    return point.fillna(comma).where(point.fillna(comma).eq(comma.fillna(point)))


def plain_figures(texts: pd.Series) -> pd.Series:
    """Undo full-width digits, the typographic minus, and accountants' (5) and 5-."""
    if texts.str.contains("[^ -~]").any():
        texts = texts.str.normalize("NFKC").str.replace("\u2212", "-").astype(texts.dtype)
    return texts.str.replace(r"^\((.*[0-9].*)\)$|^([0-9][0-9.,]*)-$", r"-\1\2", regex=True)
