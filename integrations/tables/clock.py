"""Times of day, and durations that are written like them."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

_HALF = r" ?(?P<half>[AaPp])\.? ?[Mm]\.?"
_HOURS, _MINUTES, _SECONDS = r"(?P<h>[0-9]{1,3})", "(?P<m>[0-5][0-9])", "(?P<s>[0-5][0-9]"
FORMS = (
    rf"{_HOURS}:{_MINUTES}(?::{_SECONDS}(?:[.,][0-9]+)?))?(?:{_HALF}| ?(?:h|hrs|Uhr|Z|UTC))?",
    rf"(?P<h>[01]?[0-9]|2[0-4])\.{_MINUTES}\.{_SECONDS})(?:{_HALF})?",
    rf"{_HOURS}(?:\.{_MINUTES})?{_HALF}",
    rf"{_HOURS} ?[hH時时시] ?{_MINUTES}(?:m|min|分|분)?",
)


def has_times(texts: Iterable[str]) -> bool:
    return any(re.fullmatch(form, text) for text in texts for form in FORMS)


def look_like_times(texts: pd.Series) -> pd.Series:
    found = pd.Series(False, index=texts.index)
    for form in FORMS:
        found |= texts.str.fullmatch(form)
    return found


def parse_times(texts: pd.Series) -> pd.Series:
    """Hours since midnight; NaN where a text is no time."""
    hours = pd.Series(np.nan, index=texts.index)
    for form in FORMS:
        parts = texts[texts.str.fullmatch(form)].str.extract(f"^{form}$")
        parts = parts.reindex(columns=["h", "m", "s", "half"]).astype(object).fillna("")
        if parts.empty:
            continue
        h, m, s = (("0" + parts[part]).str.replace(",", ".").astype(float) for part in "hms")
        half = parts["half"].str.lower()
        hours[parts.index] = h.where(half.eq(""), h % 12 + 12 * half.eq("p")) + m / 60 + s / 3600
    return hours
