"""Dates as people write them."""

from __future__ import annotations

import datetime
import re
import warnings
from typing import Literal

import numpy as np
import pandas as pd

Order = Literal["dmy", "mdy", "ymd"]

_ZONE = r"(?: ?(?:Z|UTC|[-+]\d\d:?(?:\d\d)?))?"
_TIME = rf"(?:[T ,]+\d\d?:\d\d(?::\d\d(?:[.,]\d+)?)?(?: ?[AaPp][Mm])?{_ZONE})?"
_MONTH_NAMES = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_MONTH = f"(?i:{_MONTH_NAMES})[A-Za-z]*"
_YEAR_FIRST = rf"\d{{4}}[-/.]\d{{1,2}}[-/.]\d{{1,2}}{_TIME}"
_THREE_NUMBERS = rf"(\d{{1,2}})([-/.])(\d{{1,2}})[-/.](\d{{4}}|\d\d)({_TIME})"
_DAY_AND_MONTH = rf"\d\d?\.?[-/ ]?{_MONTH}\.?|{_MONTH}\.? \d\d?"
_IN_WORDS = rf"((?:[A-Za-z]+, )?(?:{_DAY_AND_MONTH})[-/, ]+)(\d{{4}}|\d\d)({_TIME})"
_EAST_ASIAN = r"^(\d{4}) ?[年년] ?(\d\d?) ?[月월] ?(\d\d?) ?[日일]"

_YEAR, _NUMBER = r"(?P<year>(?:1[89]|2[01])\d\d)", "(?P<month>0?[1-9]|1[0-2])"
_PERIODS = (
    rf"{_YEAR}(?:[-/]|-?M| ?[年년] ?){_NUMBER} ?[月월]?",
    rf"{_NUMBER}[-/]{_YEAR}",
    rf"(?P<month>0[1-9]|1[0-2])\.{_YEAR}",
    rf"(?P<month>{_MONTH})\.?[-/, ]*{_YEAR}",
    rf"(?P<month>{_MONTH})(?:-| ?')(?P<year>\d\d)",
    rf"{_YEAR}[-/ ](?P<month>{_MONTH})",
    rf"{_YEAR}[-/ ]?[Qq](?P<quarter>[1-4])",
    rf"[Qq](?P<quarter>[1-4])[-/ ]?{_YEAR}",
)
ANY_DATE = f"(?:{_YEAR_FIRST}|{_THREE_NUMBERS}|{_IN_WORDS})"
ANY_PERIOD = "(?:" + "|".join(re.sub(r"\?P<\w+>", "?:", each) for each in _PERIODS) + ")"


def look_like_dates(texts: pd.Series) -> pd.Series:
    return texts.str.fullmatch(ANY_DATE)


def look_like_periods(texts: pd.Series) -> pd.Series:
    """Months and quarters, with their year."""
    return texts.str.fullmatch(ANY_PERIOD)


def plain_dates(texts: pd.Series) -> pd.Series:
    """Undo Chinese, Japanese and Korean words for year, month and day."""
    return texts.str.replace(_EAST_ASIAN, r"\1-\2-\3", regex=True)


def periods_as_dates(texts: pd.Series) -> pd.Series:
    """A month or a quarter becomes its first day. Other texts stay."""
    texts, names = texts.copy(), _MONTH_NAMES.split("|")
    for pattern in _PERIODS if look_like_periods(texts).any() else ():
        for place, text in texts[texts.str.fullmatch(pattern)].items():
            parts = re.match(f"{pattern}$", text).groupdict()  # type: ignore[union-attr]
            month = parts.get("month") or str(3 * int(parts["quarter"]) - 2)
            name = names[int(month) - 1] if month.isdecimal() else month[:3]
            texts[place] = f"1 {name} {parts['year']}"
    return texts


def possible_orders(texts: pd.Series) -> set[Order]:
    """Two if nothing in the texts tells, and none if no text depends on the order."""
    parts = _parts(texts, _THREE_NUMBERS)
    if parts.empty:
        return set()
    first, second, third = (parts[i].astype(int) for i in (0, 2, 3))
    if (first > 31).any() and parts[3].str.len().eq(2).all() and (third <= 31).all():
        return {"ymd"}
    day_first, month_first = (first > 12).sum(), (second > 12).sum()
    if day_first or month_first:
        return {"dmy" if day_first >= month_first else "mdy"}
    return {"dmy", "mdy"}


def is_surely_day_first(texts: pd.Series) -> bool:
    """Nobody writes the month first with dots, and for 03/03 it makes no difference."""
    parts = _parts(texts, _THREE_NUMBERS)
    return bool(parts[1].eq(".").all() or parts[0].astype(int).eq(parts[2].astype(int)).all())


def short_years(texts: pd.Series, order: Order) -> list[int]:
    """The years that are written with two digits."""
    numbers, words = _parts(texts, _THREE_NUMBERS), _parts(texts, _IN_WORDS)
    years = {*numbers[0 if order == "ymd" else 3], *words[1]}
    return sorted({int(year) for year in years if len(year) <= 2})


def place_years(years: list[int]) -> tuple[int, int]:
    """The first and last year that two-digit years stand for.

    They stay together as one span. That is the latest which has begun by next year, and does not
    end far in the future.
    """
    now = datetime.date.today().year
    gaps = np.diff(years, prepend=years[-1] - 100)
    if gaps.max() <= 10:  # they fill the century, as years of birth do
        return now - 99, now
    first, span = full_year(years[gaps.argmax()], now + 1), 100 - int(gaps.max())
    if first + span > now + 15:
        first -= 100
    return first, first + span


def latest_year_after(first: int, last: int) -> int:
    """Where to cut the century for later rows, when these years were seen."""
    room = max(99 - (last - first), 0) * 3 // 4
    return min(last + room, max(last, datetime.date.today().year) + 20)


def full_year(year: int, latest_year: int) -> int:
    return latest_year - (latest_year - year) % 100


def parse_dates(texts: pd.Series, order: Order, latest_year: int) -> pd.Series:
    """Times in UTC, without a zone; NaT where a text is no date."""

    def in_full(years: pd.Series) -> pd.Series:
        known = {y: y if len(y) > 2 else str(full_year(int(y), latest_year)) for y in set(years)}
        return years.map(known).astype(texts.dtype)

    texts = texts.where(look_like_dates(texts))
    if not (parts := _parts(texts.dropna(), _IN_WORDS)).empty:
        texts[parts.index] = parts[0] + in_full(parts[1]) + parts[2].fillna("")
    if not (parts := _parts(texts.dropna(), _THREE_NUMBERS)).empty:
        year, month, day = (parts[(0, 2, 3)[order.index(letter)]] for letter in "ymd")
        texts[parts.index] = in_full(year) + "-" + month + "-" + day + parts[4].fillna("")
    dates = pd.to_datetime(texts, format="ISO8601", errors="coerce", utc=True).dt.as_unit("us")
    # The lenient parser is slow, and would swap the day and month of an impossible date.
    rest = texts[dates.isna() & texts.str.contains("[A-Za-z]{2}|[ T][0-9]:", na=False)]
    if not rest.empty:
        with warnings.catch_warnings(action="ignore"):
            lenient = pd.to_datetime(rest, format="mixed", errors="coerce", utc=True)
        dates = dates.fillna(lenient.dt.as_unit("us"))
    return dates.dt.tz_localize(None)


def _parts(texts: pd.Series, pattern: str) -> pd.DataFrame:
    return texts[texts.str.fullmatch(f"(?:{pattern})")].str.extract(f"^{pattern}$")
