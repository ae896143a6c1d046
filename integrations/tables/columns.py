"""Decides what each column holds, and converts it."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from woatune.arrays import Indices, Mask

from . import clock, dates, missing
from .blocks import to_arrow
from .labels import Case, case_note, label_numbers, spell_labels
from .notation import Conventions, Notation
from .numbers import plain_figures, unmistakable_numbers
from .options import ReadOptions
from .plain import WHOLE, are_among, are_plain_labels, plain_numbers
from .table import TEXT, Table, as_text, listed
from .units import can_be_left_off, is_known_unit, split_unit

Kind = Literal["number", "boolean", "date", "time", "category", "text"]

_TRUTH = {"true": 1.0, "false": 0.0}
_FEW_LEVELS = 10
_FEW_TEXTS = 1000  # up to which Python is through with them before pandas has begun


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    values: pd.Series
    notation: Notation = field(default_factory=Notation)


@dataclass(frozen=True)
class _Texts:
    """A column's distinct texts without the gaps, how often each occurs, and what is expected."""

    name: str
    written: pd.Series
    figures: pd.Series
    weights: pd.Series
    kind: Kind | None
    learnt: Notation

    def share(self, chosen: pd.Series) -> float:
        return float(self.weights[chosen].sum() / max(self.weights.sum(), 1))


class ColumnReader:
    """Reads the columns of one table. What it decides goes into the table's notes."""

    def __init__(
        self,
        table: Table,
        options: ReadOptions,
        case: Case | None = None,
        no_gaps: frozenset[str] = frozenset(),
    ) -> None:
        self._table, self._options, self._case = table, options, case
        self._conventions = Conventions(table, options)
        given = [text.strip() for text in options.missing]
        spellings = (missing.SPELLINGS | {text.lower() for text in given}) - no_gaps
        self._missing = pa.array(sorted(spellings), pa.large_string())
        self._codes = label_numbers(given).dropna().tolist()

    def read(self, name: str, kind: Kind | None = None, learnt: Notation | None = None) -> Column:
        """Read a column as `kind`, or as what it turns out to hold."""
        cells = self._table.cells[name]
        if cells.dtype.kind == "M" and kind in ("date", None):
            in_utc = cells.dt.tz_convert(None) if cells.dt.tz else cells
            return Column(name, "date", in_utc.dt.as_unit("us"))
        if cells.dtype.kind in "iuf" and kind in ("number", "boolean", "time", None):
            numbers = self._without(self._codes, cells.to_numpy())
            return Column(
                name, kind or "number", self._finite(name, numbers, cells.dtype.kind != "f")
            )
        if cells.dtype.kind == "f" and kind == "date":  # pandas takes 01.2024 for a number
            cells = cells.map("{:07.4f}".format).astype(TEXT).mask(cells.isna(), "")

        cells = as_text(cells)
        if kind == "text":
            return Column(name, kind, cells.mask(cells.eq("None") | self._are_gaps(cells), ""))
        if kind in ("number", None) and (column := self._plain_numbers(name, cells)):
            return column
        codes, distinct = pd.factorize(cells.array)
        if kind in ("category", None) and (
            column := self._plain_labels(name, codes, distinct, kind)
        ):
            return column
        texts, counts = pd.Series(distinct, dtype=TEXT), pd.Series(np.bincount(codes))
        column = self._convert(name, texts, counts, kind, learnt or Notation())
        values = column.values.reindex(texts.index).take(codes).set_axis(cells.index).rename(name)
        if column.kind == "number":
            values = self._finite(name, values.to_numpy(), texts.str.fullmatch(WHOLE).all())
        return replace(column, values=values)

    def absent(self, name: str) -> Mask:
        """Where a column plainly has no value, whatever its kind."""
        cells = self._table.cells[name]
        if cells.dtype.kind not in "iufM":
            return self._are_gaps(cells)
        return np.asarray(cells.isna() | cells.isin(self._codes if cells.dtype.kind != "M" else []))

    def _are_gaps(self, texts: pd.Series) -> Mask:
        gaps = are_among(to_arrow(texts), self._missing)
        if self._codes and self._options.version > 1:
            return np.asarray(gaps | unmistakable_numbers(texts).isin(self._codes))
        return gaps

    def _plain_numbers(self, name: str, cells: pd.Series) -> Column | None:
        given, conventions = self._options.decimal, self._conventions
        found = plain_numbers(to_arrow(cells), self._missing, given, lambda: conventions.file_style)
        if found is None:
            return None
        numbers, style = found
        numbers = self._without(self._codes if self._options.version > 1 else [], numbers)
        notation = Notation(style) if style else Notation(given, is_whole=True)
        return Column(name, "number", self._finite(name, numbers, not style), notation)

    def _plain_labels(
        self, name: str, codes: Indices, distinct: ExtensionArray, kind: Kind | None
    ) -> Column | None:
        """A short cut for a few labels, none of which could be a value of another kind."""
        if len(distinct) > _FEW_TEXTS:
            return None
        texts = distinct.tolist()
        gaps = self._are_gaps(pd.Series(distinct))
        counts = zip(texts, np.bincount(codes).tolist(), gaps, strict=True)
        seen = {text: count for text, count, is_gap in counts if not is_gap}
        if not kind and (_TRUTH.keys() & map(str.lower, seen) or not are_plain_labels(list(seen))):
            return None
        spellings = self._spell(name, seen, kind)
        labels = np.array([spellings.get(text, np.nan) for text in texts], dtype=object)
        return Column(name, "category", self._series(name, labels[codes]))

    def _spell(self, name: str, counts: dict[str, int], kind: Kind | None) -> dict[str, str]:
        spellings = spell_labels(counts, self._case)
        if not (kind and self._case) and (note := case_note(name, spellings)):
            self._table.notes.append(note)
        return spellings

    def _convert(
        self, name: str, texts: pd.Series, counts: pd.Series, kind: Kind | None, learnt: Notation
    ) -> Column:
        """The value of each distinct text that is no gap."""
        present = texts[~self._are_gaps(texts)]
        lowered = present.str.lower()
        strict = present[~lowered.isin(missing.NO_NUMBER)]
        if kind in ("boolean", None) and len(strict) and lowered[strict.index].isin(_TRUTH).all():
            return Column(name, "boolean", lowered.map(_TRUTH).astype(float))
        if kind != "category" and (kind or strict.str.contains("[0-9\uff10-\uff19]").any()):
            figures = plain_figures(strict)
            found = _Texts(name, strict, figures, counts[strict.index], kind, learnt)
            if column := self._times(found) or self._dates(found) or self._numbers(found):
                if lowered.isin(missing.INFINITE).any():
                    self._table.notes.append(f"Infinite values in {name!r} count as missing.")
                return column
        if lowered.is_unique and not present.str.contains(r"[^ -~]|  |\.0$").any():
            return Column(name, "category", present.astype(object))  # each is its own label
        seen = dict(zip(present.tolist(), counts[present.index].tolist(), strict=True))
        labels = map(self._spell(name, seen, kind).get, seen)
        return Column(name, "category", pd.Series(list(labels), present.index, dtype=object))

    def _times(self, texts: _Texts) -> Column | None:
        figures = texts.figures
        if texts.kind != "time":
            if texts.kind or self._options.version == 1 or not clock.has_times(figures.head(20)):
                return None
            are_times = clock.look_like_times(figures)
            # 10.11.12 is a date, unless times such as 10.00.00 stand beside it.
            are_dates = figures.str.fullmatch(r"(0?[1-9]|[12]\d|3[01])\.(0[1-9]|1[0-2])\.\d\d")
            is_slip = len(figures) > _FEW_LEVELS and texts.share(are_times) > 0.9
            if not (are_times.all() or is_slip) or texts.share(are_dates) > 0.9:
                return None
        hours = clock.parse_times(figures)
        if hours.isna().any():
            raise self._refusal(texts.name, texts.written[hours.isna()].iloc[0], "times")
        return Column(texts.name, "time", hours)

    def _dates(self, texts: _Texts) -> Column | None:
        if texts.kind not in ("date", None):
            return None
        is_current = self._options.version > 1
        figures = dates.plain_dates(texts.figures) if is_current else texts.figures
        if not texts.kind and (share := texts.share(dates.look_like_dates(figures))) <= 0.5:
            share += texts.share(dates.look_like_periods(figures)) if is_current else 0
            # Seasons such as 2011-12 and 2012-13 are no months.
            if share < (0.95 if len(figures) > _FEW_LEVELS else 1 - 1e-9):
                return None
        figures = dates.periods_as_dates(figures)
        values, notation = self._conventions.dates(texts.name, figures, texts.learnt)
        if values.isna().any():
            raise self._refusal(texts.name, texts.written[values.isna()].iloc[0], "dates")
        return Column(texts.name, "date", values, notation)

    def _numbers(self, texts: _Texts) -> Column | None:
        name, weights, figures, unit = texts.name, texts.weights, texts.figures, None
        numbers, style = self._conventions.numbers(name, figures, weights, texts.learnt)
        if numbers.isna().any() and (split := split_unit(figures)):
            figures, units = split
            stripped, its_style = self._conventions.numbers(name, figures, weights, texts.learnt)
            if stripped.notna().all() and (unit := self._one_unit(texts, stripped, units)):
                self._table.notes.append(f"Read {name!r} as numbers, without {unit!r}.")
                numbers, style = stripped, its_style
        odd = texts.written[numbers.isna()]
        if odd.empty:
            grouped = style == "comma" and bool(figures.str.contains(".", regex=False).any())
            notation = Notation(style, grouped, bool((numbers % 1 == 0).all()), unit)
            return Column(name, texts.kind or "number", self._without_codes(numbers), notation)
        share, n_levels = texts.share(numbers.isna()), len(numbers) - len(odd)
        # With few levels, as in 4, 6, 8 or "rotary", categories lose nothing.
        has_slips = n_levels > _FEW_LEVELS and (share <= 0.1 or len(odd) <= 5)
        if texts.kind or has_slips:
            raise self._refusal(name, odd.iloc[0], "numbers")
        if share < 0.9:
            self._table.notes.append(
                f"Column {name!r} has numbers beside text such as {odd.iloc[0]!r:.40}, and is read "
                "as text. If that means no value, pass it to --missing."
            )
        return None

    def _one_unit(self, texts: _Texts, numbers: pd.Series, units: pd.Series) -> str | None:
        """The unit of all numbers. Several are an error, unless categories would lose nothing."""
        named, has_unit = sorted(set(units) - {""}), units.ne("")
        if (learnt := texts.learnt.unit) and (
            odd := texts.written[has_unit & units.ne(learnt)]
        ).size:
            raise ValueError(
                f"{self._table.place(texts.name, odd.iloc[0])}, but the model was tuned on the "
                f"unit {learnt!r}. Convert the column to that unit."
            )
        if len(named) == 1:
            if has_unit.all() or learnt:
                return str(named[0])
            if self._options.version == 1:
                return str(named[0]) if named[0] in "$€£¥%" else None
            if can_be_left_off(named[0], self._without_codes(numbers), has_unit):
                return str(named[0])
        found = [*named, *([] if has_unit.all() else ["no unit"])]
        if named and len(units) > 3 * len(found) + _FEW_LEVELS:
            if len(named) > 1 or (self._options.version > 1 and texts.share(has_unit) > 0.1):
                raise ValueError(
                    f"Column {texts.name!r} mixes the units {listed(found)}. Convert it to one "
                    "unit, or pass --categorical or --drop with its name."
                )
        elif not texts.kind and any(map(is_known_unit, named)):
            self._table.notes.append(
                f"Column {texts.name!r} mixes the units {listed(found)}, and is read as categories."
            )
        return None

    def _without_codes(self, numbers: pd.Series) -> pd.Series:
        return numbers.mask(numbers.isin(self._codes)) if self._options.version > 1 else numbers

    @staticmethod
    def _without(codes: list[float], numbers: NDArray[Any]) -> NDArray[Any]:
        if not codes or not (is_code := np.isin(numbers, codes)).any():
            return numbers
        return np.where(is_code, np.nan, numbers)

    def _finite(self, name: str, numbers: NDArray[Any], written_whole: bool) -> pd.Series:
        floats = numbers.astype(np.float64, copy=False)
        if written_whole and len(floats) and np.abs(floats).max() < 2**53:  # and so none is NaN
            return self._series(name, numbers.astype(np.int64))
        if (is_infinite := np.isinf(floats)).any():
            self._table.notes.append(f"Infinite values in {name!r} count as missing.")
            floats = np.where(is_infinite, np.nan, floats)
        return self._series(name, floats)

    def _series(self, name: str, values: NDArray[Any]) -> pd.Series:
        return pd.Series(values, self._table.cells.index, values.dtype, name, copy=False)

    def _refusal(self, name: str, text: str, expected: str) -> ValueError:
        return ValueError(
            f"{self._table.place(name, text)}, among {expected}. Mend the cell, or pass --missing "
            f"{text!r:.60} if it means no value. To tune with such a column as categories, pass "
            f"--categorical {name!r}."
        )
