"""The ways that people and programs write "no value"."""

from __future__ import annotations

SPELLINGS = frozenset(
    {"", "-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "??", "\\n"}
    | {"na", "n/a", "n.a.", "n.a", "<na>", "nan", "-nan", "nat", "null", "(null)", "(blank)"}
    | {"#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
WORDS = frozenset({"none", "nil", "missing", "unknown", "not available", "n.d.", "k.a."})
"""These can also be true labels, as in "risk: none"."""


def is_missing(cell: str) -> bool:
    return cell.lower() in SPELLINGS or cell.lower() in WORDS
