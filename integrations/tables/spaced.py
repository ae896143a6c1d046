"""Columns that are parted by spaces, or aligned with them."""

from __future__ import annotations

import io
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import pandas as pd

from .options import check_size

_WORD = re.compile(
    r'"(?:[^"\\]|\\.|"")*"(?!\S)|\d{4}-\d\d-\d\d \d\d:\d\d(?!\S*\s\d\d:)\S*|[^ \t\r\n]+'
)
_PHRASE = re.compile(r"\S+(?: \S+)*")
_NUMBER = re.compile(r"[-+]?[\d.,]+")


def is_spaced(lines: Sequence[str], rows: Sequence[Sequence[str]], delimiter: str) -> bool:
    """`rows` are the `lines` as the likeliest delimiter parts them."""
    words = [_WORD.findall(line) for _, line in _table_lines(lines)]
    if len(words) < 2 or sum(len(row) > 1 for row in words) < 0.8 * len(words):
        return False
    if len(words[0]) == 1 and not words[0][0].startswith('"'):  # one column, of phrases
        return False
    widths = Counter(len(row) for row in rows if row)
    if widths[1] > 0.7 * widths.total():
        return True
    if len({len(row) for row in words[1:]}) > 1 or len(words[1]) - len(words[0]) not in (0, 1):
        return False
    if delimiter == "\t":  # tabs that only help to align
        has_runs = all(re.search(r"\d  +[-\d]", line) for line in lines[1:5])
        is_ragged = len(widths) > 1 and min(widths) >= len(words[1]) == len(words[0])
        return has_runs or is_ragged
    holding = [word for row in words for word in row if delimiter in word]
    quoted = all(re.fullmatch('"[^"]*"', word) for word in holding)
    return quoted or (
        delimiter not in "".join(words[0])
        and all(map(_NUMBER.fullmatch, holding))  # decimal commas
    )


def spaced_records(text: Iterable[str]) -> Iterable[tuple[int, Sequence[str]]]:
    """Each record, with the number of its line. The header may lack the name of the row names."""
    numbers, lines = zip(*_table_lines(list(text)), strict=True)
    may_lack_a_name = lines[0].startswith(" ") or "  " not in "".join(lines[1:6])
    for pattern in (_WORD, _PHRASE):
        first, *others = (len(pattern.findall(line)) for line in lines)
        if len(set(others)) == 1 and others[0] > 1 and 0 <= others[0] - first <= may_lack_a_name:
            rows = ([*map(_unquoted, pattern.findall(line))] for line in lines)
            return zip(numbers, rows, strict=True)
    if aligned := _by_position(lines):
        return zip(numbers, aligned, strict=True)
    widths = [len(_WORD.findall(line)) for line in lines]
    usual = Counter(widths).most_common(1)[0][0]
    number, width = next(pair for pair in zip(numbers, widths, strict=True) if pair[1] != usual)
    raise ValueError(
        f"Line {number} has {width} cells between spaces, and most lines have {usual}. Put quotes "
        "around cells that hold a space and write gaps as NA, or pass --delimiter."
    )


def _table_lines(lines: Sequence[str]) -> list[tuple[int, str]]:
    """Without comments, rules, and a title that a blank line sets off. NumPy's header is kept."""
    numbered = [(n, line.rstrip()) for n, line in enumerate(lines, start=1)]
    filled = [(n, line) for n, line in numbered if line.strip("-=+ \t")]
    kept = [(n, line) for n, line in filled if not line.startswith("#")]
    if len(kept) < 2:
        return kept
    width = len(_WORD.findall(kept[-1][1]))
    for i in range(min(5, len(kept) // 2), 0, -1):
        is_set_off = not lines[kept[i][0] - 2].strip()
        if is_set_off and all(len(_WORD.findall(line)) != width for _, line in kept[:i]):
            kept = kept[i:]
            break
    above = lines[kept[0][0] - 2] if kept[0][0] > 1 else ""
    is_data = all(map(_NUMBER.match, kept[0][1].split()))
    if above.startswith("#") and is_data and len(_WORD.findall(above[1:])) == width:
        kept.insert(0, (kept[0][0] - 1, " " + above[1:].rstrip()))
    return kept


def _by_position(lines: Sequence[str]) -> list[list[str]] | None:
    """Columns are what lies between the places that are blank in every line."""
    check_size(n_bytes=len(lines) * max(map(len, lines)))
    text = io.StringIO("\n".join(lines))
    frame = pd.read_fwf(text, header=None, dtype=str, na_filter=False, infer_nrows=len(lines))
    is_flush_right = len(set(map(len, lines))) == 1
    parts = [part for _, part in frame.items()]
    columns: list[pd.Series] = []
    for part in parts[::-1] if is_flush_right else parts:
        # A name or all values have a space at one place, which only seems to part two columns.
        is_row_names = part is parts[0] and not part[0] and part.is_unique
        if columns and not is_row_names and (not part[0] or part[1:].eq("").all()):
            left, right = (part, columns[-1]) if is_flush_right else (columns[-1], part)
            columns[-1] = (left + " " + right).str.strip()
        else:
            columns.append(part)
    numbers_run_together = rf"(?:^|\s){_NUMBER.pattern}\s+{_NUMBER.pattern}(?:\s|$)"
    if len(columns) < 2 or any(c.str.contains(numbers_run_together).mean() > 0.5 for c in columns):
        return None
    return list(map(list, zip(*(columns[::-1] if is_flush_right else columns), strict=True)))


def _unquoted(word: str) -> str:
    is_quoted = len(word) > 1 and word[0] == word[-1] == '"'
    return re.sub(r'[\\"]"', '"', word[1:-1]) if is_quoted else word
