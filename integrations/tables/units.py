"""Units and currencies beside numbers."""

from __future__ import annotations

import re

import pandas as pd

from .numbers import SPACES

_CURRENCY = r"[$€£¥₹₩]|R\$|US\$|USD|EUR|GBP|CHF|JPY|INR|Rs\.?"
WITH_UNIT = (
    rf"^(?P<sign>[-+]?)(?P<before>{_CURRENCY})?\s?(?P<number>[-+]?[\d.,](?:[\d.,{SPACES}]*\d)?)"
    r"\s?(?P<after>[^\d\s.,+\-:/()][^\d]{0,11}[23]?)?$"
)
# Each unit, and then its other spellings. Case, dots, spaces and a plural s need no entry.
_SPELLINGS = (
    "$ usd us$ dollar, € eur euro, £ gbp, ¥ jpy yen, ₹ inr rs rupee, % percent pct, "
    "kg kilo kilogram kilogramme, g gr gm gram gramme, mg milligram, t ton tonne, lb pound, "
    "oz ounce, km kilometer kilometre, m meter metre mtr, cm centimeter centimetre, "
    'in inch inches ", '
    "mm millimeter millimetre, mi mile, ft foot feet, m2 sqm, ft2 sqft, l liter litre ltr, "
    "ml milliliter millilitre, s sec second, ms msec millisecond, min minute, h hr hour, d day, "
    "wk week, mo month, yr y year, °c c oc degc celsius, °f f of degf fahrenheit, ° deg degree, "
    "km/h kmh kph kmph, w watt, kw kilowatt, v volt, hp horsepower, pc piece"
)
_UNITS = {name: each.split()[0] for each in _SPELLINGS.split(", ") for name in each.split()}
_CASE_MATTERS = re.compile(r"[mM](W|Wh|V|J|Pa|Hz)|[KMGT]b(ps|it|/s)?|M")  # mW is no MW
_MULTIPLIERS = frozenset({"k", "M", "mn", "mio", "b", "bn", "thousand", "million", "billion"})


def standard_unit(written: str) -> str:
    """One name for kg, KG, kgs and kilograms."""
    if _CASE_MATTERS.fullmatch(written):
        return written
    name = re.sub(r"[\s.]", "", written.casefold())
    return _UNITS.get(name) or _UNITS.get(name.removesuffix("s"), name)


def is_known_unit(unit: str) -> bool:
    return unit in _UNITS


def split_unit(texts: pd.Series) -> tuple[pd.Series, pd.Series] | None:
    """If all texts are figures with an optional unit: each one's figure and standard unit."""
    if not all(chunk.str.match(WITH_UNIT).all() for chunk in (texts.head(20), texts)):
        return None
    parts = texts.str.extract(WITH_UNIT).fillna("")
    written = (parts["before"] + parts["after"]).str.strip()
    units = written.map({each: standard_unit(each) for each in written.unique()})
    return (parts["sign"] + parts["number"]).astype(texts.dtype), units


def can_be_left_off(unit: str, numbers: pd.Series, has_unit: pd.Series) -> bool:
    """Whether the bare numbers are in the same unit. Not so for 900 and 1.2k, or 0.5 and 40%."""
    if unit.lstrip("$€£¥") in _MULTIPLIERS:
        return False
    if not is_known_unit(unit) and (has_unit.mean() < 0.3 or len(numbers) <= 10):
        return False  # more likely a label, such as the house number 4a
    sizes = numbers.abs()[numbers.ne(0)]
    small, large = sorted((sizes[has_unit], sizes[~has_unit]), key=lambda part: part.median())
    return not (small.max() < large.min() and 30 * small.median() < large.median())
