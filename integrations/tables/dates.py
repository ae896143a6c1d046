"""Dates as people write them."""

from __future__ import annotations

import warnings
from typing import Literal

import pandas as pd

Order = Literal["dmy", "mdy"]

_ZONE = r"(?: ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?))?"
_TIME = rf"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_MONTH = "(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[A-Za-z]*"
_YEAR_FIRST = rf"\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{_TIME}"
_YEAR_LAST = rf"(\d{{1,2}})([-/.])(\d{{1,2}})[-/.](\d{{4}}|\d\d)({_TIME})"
_DAY_AND_MONTH = rf"\d\d?\.?[- ]{_MONTH}\.?|{_MONTH}\.? \d\d?"
_IN_WORDS = rf"(?:[A-Za-z]+, )?(?:{_DAY_AND_MONTH})[-, ]+(?:\d{{4}}|\d\d){_TIME}"


def look_like_dates(texts: pd.Series) -> pd.Series:
    return texts.str.fullmatch(f"(?:{_YEAR_FIRST}|{_YEAR_LAST}|{_IN_WORDS})")


def possible_orders(texts: pd.Series) -> set[Order]:
    """Both if nothing in the texts tells, and none if no text depends on the order."""
    parts = _year_last(texts)
    if parts.empty:
        return set()
    first, second = parts[0].astype(int), parts[2].astype(int)
    day_first, month_first = (first > 12).sum(), (second > 12).sum()
    if day_first or month_first:
        return {"dmy" if day_first >= month_first else "mdy"}
    # Nobody writes the month first with dots.
    return {"dmy"} if parts[1].eq(".").all() or first.eq(second).all() else {"dmy", "mdy"}


def parse_dates(texts: pd.Series, order: Order) -> pd.Series:
    """Times in UTC, without a zone; NaT where a text is no date."""
    texts = texts.where(look_like_dates(texts))
    if not (parts := _year_last(texts.dropna())).empty:
        day, month = (parts[0], parts[2]) if order == "dmy" else (parts[2], parts[0])
        century = parts[3].map(lambda year: "" if len(year) > 2 else "19" if year > "68" else "20")
        texts[parts.index] = century + parts[3] + "-" + month + "-" + day + parts[4].fillna("")
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
    # The lenient parser is slow, and would swap the day and month of an impossible date.
    rest = texts[dates.isna() & texts.str.contains("[A-Za-z]{2}|[ T][0-9]:", na=False)]
    if not rest.empty:
        with warnings.catch_warnings(action="ignore"):
            lenient = pd.to_datetime(rest, format="mixed", errors="coerce", utc=True)
        dates[rest.index] = lenient.dt.as_unit("us")
    return dates.dt.tz_localize(None)


def _year_last(texts: pd.Series) -> pd.DataFrame:
    return texts[texts.str.fullmatch(f"(?:{_YEAR_LAST})")].str.extract(f"^{_YEAR_LAST}$")
