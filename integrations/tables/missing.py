"""The ways that people and programs write "no value"."""

from __future__ import annotations

BY_PROGRAMS = frozenset(
    {"", "\\n", "<na>", "nan", "-nan", "nat", "(null)", "(blank)"}
    | {"1.#ind", "-1.#ind", "1.#qnan", "-1.#qnan"}
    | {"#n/a", "#n/a n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!"}
)
"""Nobody names a class like this."""
SPELLINGS = BY_PROGRAMS | frozenset(
    {"-", "--", "---", "\u2013", "\u2014", ".", "..", "?", "??"}
    | {"na", "n/a", "n.a.", "n.a", "null"}
)
"""These include all that pandas reads as a gap, except None."""
WORDS = frozenset({"none", "nil", "missing", "unknown", "not available", "n.d.", "k.a."})
"""These can also be true labels, as in "risk: none"."""
INFINITE = frozenset({"inf", "-inf", "+inf", "infinity", "-infinity", "∞"})
NO_NUMBER = WORDS | INFINITE
"""These are gaps only among numbers and dates."""


def is_missing(cell: str) -> bool:
    return cell.lower() in SPELLINGS or cell.lower() in NO_NUMBER
