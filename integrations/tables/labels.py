"""Which spellings are one label."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import pandas as pd

from .numbers import unmistakable_numbers
from .table import TEXT, comparable, tidy

Case = Literal["keep", "merge"]

ANSWERS = frozenset({"yes", "no", "y", "n", "true", "false", "t", "f", "m", "male", "female"})


def spell_labels(counts: Mapping[str, int], case: Case | None) -> dict[str, str]:
    """Each text in the most common spelling of its label.

    Left to itself, case parts only letters and genotypes, such as a and A, or Aa and AA.
    """
    ranked = sorted(counts, key=counts.__getitem__, reverse=True)
    keys = {text: comparable(text, keep_case=case == "keep") for text in ranked}
    if case is None and len(set(keys.values())) < len(keys):
        rivals = rival_spellings(counts)
        if any(len(set(key)) == 1 for key in rivals):
            keys |= {t: comparable(t, keep_case=True) for t in ranked if len(keys[t]) <= 2}
    spellings: dict[str, str] = {}
    return {text: spellings.setdefault(keys[text], tidy(text)) for text in ranked}


def rival_spellings(counts: Mapping[str, int]) -> dict[str, list[str]]:
    """Labels with two spellings that differ by case, and that are both too common for slips."""
    groups: dict[str, Counter[str]] = defaultdict(Counter)
    for text, count in counts.items():
        groups[comparable(text)][comparable(text, keep_case=True)] += count
    if set(groups) <= ANSWERS:
        return {}
    common = {
        key: [text for text, count in group.items() if count >= max(3, 0.2 * group.total())]
        for key, group in groups.items()
    }
    return {key: texts for key, texts in common.items() if len(texts) > 1}


def case_note(name: str, spellings: Mapping[str, str]) -> str | None:
    """What became of the first two texts that differ only by case."""
    first: dict[str, str] = {}
    for text in spellings:
        if (other := first.setdefault(text.casefold(), text)) != text:
            outcome = "one label" if spellings[text] == spellings[other] else "two labels"
            return f"Read {other!r:.40} and {text!r:.40} in {name!r} as {outcome}; see --case."
    return None


def match_labels(found: Iterable[str], known: Sequence[str]) -> dict[str, list[str]]:
    """The known labels that each found one may mean.

    The last resort is its value as a number, as spreadsheets and pandas turn 007 into 7.
    """
    exact = set(known)
    matches = {text: [text] if text in exact else [] for text in found}
    for simplify in (_without_case, _as_numbers):
        if open_texts := [text for text, labels in matches.items() if not labels]:
            by_key = defaultdict(list)
            for key, label in zip(simplify(known), known, strict=True):
                by_key[key].append(label)
            for key, text in zip(simplify(open_texts), open_texts, strict=True):
                matches[text] = by_key.get(key, []) if key == key else []
    return matches


def label_numbers(texts: Sequence[str]) -> pd.Series:
    """Each label's value; NaN if it is no number."""
    series = pd.Series(texts, dtype=TEXT)
    return pd.to_numeric(series.astype(object), errors="coerce").fillna(
        unmistakable_numbers(series)
    )


def _without_case(texts: Sequence[str]) -> list[object]:
    return list(map(comparable, texts))


def _as_numbers(texts: Sequence[str]) -> list[object]:
    return list(label_numbers(texts))
