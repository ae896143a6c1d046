"""Decides what each column holds, and converts it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from woatune.arrays import Mask

from . import missing
from .dates import Order, look_like_dates, parse_dates, possible_orders
from .numbers import Style, parse_numbers, plain_figures, split_unit
from .options import ReadOptions
from .table import TEXT, Table, comparable, listed, tidy

Kind = Literal["number", "boolean", "date", "category"]

_TRUTH = {"true": 1.0, "false": 0.0}
_INFINITE = ("inf", "-inf", "+inf", "infinity", "-infinity", "∞")
_FEW_LEVELS = 10
_EVIDENCE_ROWS = 5_000


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    values: pd.Series


class ColumnReader:
    """Reads the columns of one table. What it decides goes into the table's notes."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options
        self._missing = missing.SPELLINGS | {text.strip().lower() for text in options.missing}

    def read(self, name: str, kind: Kind | None = None) -> Column:
        """Read a column as `kind`, or as what it turns out to hold."""
        cells = self._table.cells[name]
        if cells.dtype.kind == "M" and kind in ("date", None):
            in_utc = cells.dt.tz_convert(None) if cells.dt.tz else cells
            return Column(name, "date", in_utc.dt.as_unit("us"))
        if cells.dtype.kind in "iuf" and kind in ("number", "boolean", None):
            numbers = self._finite(name, cells.mask(self.absent(name)), cells.dtype.kind != "f")
            return Column(name, kind or "number", numbers)

        cells = _as_text(cells)
        codes, distinct = pd.factorize(cells)
        texts, counts = pd.Series(distinct, dtype=TEXT), pd.Series(np.bincount(codes))
        lowered = texts.str.lower()
        present = texts[~lowered.isin(self._missing)]
        strict = present[~lowered[present.index].isin([*missing.WORDS, *_INFINITE])]

        values = None
        if kind in ("boolean", None) and len(strict) and lowered[strict.index].isin(_TRUTH).all():
            values, kind = lowered.map(_TRUTH).astype(float), "boolean"
        if values is None and kind != "category" and (kind or len(strict)):
            values, kind = self._numbers_or_dates(name, strict, counts, kind)
            if values is not None and lowered.isin(_INFINITE).any():
                self._table.notes.append(f"Infinite values in {name!r} count as missing.")
        if values is None or kind is None:
            values, kind = _labels(present, counts), "category"
        column = values.reindex(texts.index).take(codes).set_axis(cells.index).rename(name)
        if kind == "number":
            column = self._finite(name, column, texts.str.fullmatch("[-+]?[0-9]{1,15}").all())
        return Column(name, kind, column)

    def absent(self, name: str) -> Mask:
        """Where a column plainly has no value, whatever its kind."""
        cells = self._table.cells[name]
        if cells.dtype.kind not in "iufM":
            return np.asarray(cells.str.lower().isin(self._missing))
        codes = pd.to_numeric(pd.Series(self._options.missing, dtype=object), errors="coerce")
        return np.asarray(cells.isna() | cells.isin(codes if cells.dtype.kind != "M" else []))

    def _numbers_or_dates(
        self, name: str, texts: pd.Series, counts: pd.Series, kind: Kind | None
    ) -> tuple[pd.Series | None, Kind | None]:
        figures, weights = plain_figures(texts), counts[texts.index]
        if kind == "date" or (
            not kind and weights[look_like_dates(figures)].sum() > weights.sum() / 2
        ):
            dates = parse_dates(figures, self._date_order(name, figures))
            if dates.isna().any():
                raise self._refusal(name, texts[dates.isna()].iloc[0], "dates")
            return dates, "date"

        numbers = self._numbers(name, figures, weights)
        if numbers.isna().any() and (split := split_unit(figures)):
            figures, units = split
            named = [unit for unit in units if unit]
            # A bare number beside "10k" or "4a" is another matter than one beside "$5".
            if len(named) == 1 and (len(units) == 1 or named[0] in "$€£¥%"):
                if (stripped := self._numbers(name, figures, weights)).notna().all():
                    self._table.notes.append(f"Read {name!r} as numbers, without {named[0]!r}.")
                    numbers = stripped
            elif len(named) > 1 and len(texts) > 3 * len(units) + _FEW_LEVELS:
                raise ValueError(
                    f"Column {name!r} mixes the units {listed(named)}. Convert it to one unit, "
                    f"or pass --categorical or --drop with its name."
                )
        odd = texts[numbers.isna()]
        if odd.empty:
            return numbers, kind or "number"
        share, n_levels = weights[odd.index].sum() / weights.sum(), len(texts) - len(odd)
        # With few levels, as in 4, 6, 8 or "rotary", categories lose nothing.
        has_slips = n_levels > _FEW_LEVELS and (share <= 0.1 or len(odd) <= 5)
        if kind or has_slips:
            raise self._refusal(name, odd.iloc[0], "numbers")
        if share < 0.9:
            self._table.notes.append(
                f"Column {name!r} has numbers beside text such as {odd.iloc[0]!r:.40}, and is read "
                "as text. If that means no value, pass it to --missing."
            )
        return None, None

    def _numbers(self, name: str, texts: pd.Series, weights: pd.Series) -> pd.Series:
        if self._options.decimal:
            return parse_numbers(texts, self._options.decimal)
        point = parse_numbers(texts, "point")
        if point.notna().all() and parse_numbers(texts.head(50), "comma").isna().any():
            return point
        comma = parse_numbers(texts, "comma")
        differ = point.ne(comma) & point.notna()
        if not (point.isna().equals(comma.isna()) and differ.any()):
            return comma if weights[comma.notna()].sum() > weights[point.notna()].sum() else point
        example = texts[differ].iloc[0]
        # Decimal commas go with semicolons, and hardly ever with commas between the cells.
        delimiter = self._table.delimiter
        is_usual = delimiter == "," or (delimiter != ";" and "," not in example)
        style = self._file_style or ("point" if is_usual else None)
        if style is None:
            raise ValueError(
                f"{self._place(name, example)}, which may be {point[differ].iloc[0]:g} or "
                f"{comma[differ].iloc[0]:g}. Pass --decimal point or --decimal comma."
            )
        numbers = point if style == "point" else comma
        if ("," in example) == (style == "point"):
            self._table.notes.append(
                f"Read {example!r} in {name!r} as {numbers[differ].iloc[0]:g}; see --decimal."
            )
        return numbers

    @cached_property
    def _samples(self) -> list[pd.Series]:
        """Some texts of every column, for what one column shows about the others."""
        columns = [c for _, c in self._table.cells.head(_EVIDENCE_ROWS).items() if c.dtype == TEXT]
        return [c[~c.str.lower().isin(self._missing)].drop_duplicates() for c in columns]

    @cached_property
    def _file_style(self) -> Style | None:
        styles: set[Style] = set()
        for texts in self._samples:
            point, comma = (parse_numbers(texts, s).notna().all() for s in ("point", "comma"))
            if point != comma:
                styles.add("point" if point else "comma")
        return styles.pop() if len(styles) == 1 else None

    def _date_order(self, name: str, texts: pd.Series) -> Order:
        if self._options.date_order:
            return self._options.date_order
        orders = possible_orders(texts)
        if len(orders) > 1:
            shown = [each for each in map(possible_orders, self._samples) if len(each) == 1]
            orders = set().union(*shown) or orders
        if len(orders) > 1:
            raise ValueError(
                f"{self._place(name, texts.iloc[0])}, and no date shows whether the day or the "
                "month comes first. Pass --date-order dmy or --date-order mdy."
            )
        return orders.pop() if orders else "dmy"

    def _finite(self, name: str, numbers: pd.Series, written_whole: bool) -> pd.Series:
        if written_whole and numbers.notna().all() and numbers.abs().max() < 2**53:
            return numbers.astype(np.int64)
        numbers = numbers.astype(np.float64)
        if np.isinf(numbers).any():
            self._table.notes.append(f"Infinite values in {name!r} count as missing.")
        return numbers.mask(np.isinf(numbers))

    def _place(self, name: str, text: str) -> str:
        line = _as_text(self._table.cells[name]).eq(text).idxmax()
        return f"Column {name!r} has {text!r:.60} in {self._table.unit} {line}"

    def _refusal(self, name: str, text: str, expected: str) -> ValueError:
        return ValueError(
            f"{self._place(name, text)}, among {expected}. Mend the cell, or pass --missing "
            f"{text!r:.60} if it means no value. To tune with such a column as categories, pass "
            f"--categorical {name!r}."
        )


def _as_text(cells: pd.Series) -> pd.Series:
    if cells.dtype == TEXT:
        return cells
    return cells.astype(TEXT).fillna("").str.replace(r"\.0$", "", regex=True)


def _labels(texts: pd.Series, counts: pd.Series) -> pd.Series:
    """Each text in the most common spelling of its label."""
    ranked = texts[counts[texts.index].sort_values(ascending=False, kind="stable").index]
    spellings: dict[str, str] = {}
    labels = [spellings.setdefault(comparable(text), tidy(text)) for text in ranked.tolist()]
    return pd.Series(labels, index=ranked.index, dtype=object)
