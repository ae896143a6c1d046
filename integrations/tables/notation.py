"""Settles what a column leaves open: its decimal mark, its order of dates and their century."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import pandas as pd

from . import dates
from .blocks import where
from .dates import Order
from .missing import SPELLINGS
from .numbers import Style, are_numbers, parse_numbers
from .options import ReadOptions
from .table import Table, as_text

_EVIDENCE_ROWS = 5_000
_LATEST_YEAR_OF_VERSION_1 = 2068


@dataclass(frozen=True)
class Notation:
    """How a column was written. It is stored with a model, for rows that show less than it did."""

    decimal: Style | None = None
    thousands_points: bool = False
    is_whole: bool = False
    unit: str | None = None
    date_order: Order | None = None
    latest_year: int | None = None
    gap_label: str | None = None


class Conventions:
    """A flag counts first, then the column, the other columns, what was learnt, and habit."""

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options = table, options

    def numbers(
        self, name: str, texts: pd.Series, weights: pd.Series, learnt: Notation
    ) -> tuple[pd.Series, Style | None]:
        """NaN where a text is no number. The style is None if it made no difference."""
        if style := self._options.decimal:
            return parse_numbers(texts, style), style
        point = parse_numbers(texts, "point")
        if point.notna().all() and parse_numbers(texts.head(50), "comma").isna().any():
            return point, "point"
        comma = parse_numbers(texts, "comma")
        if not point.isna().equals(comma.isna()):
            is_comma = weights[comma.notna()].sum() > weights[point.notna()].sum()
            return (comma, "comma") if is_comma else (point, "point")
        differ = point.ne(comma) & point.notna()
        if not differ.any():
            return point, None
        example = texts[differ].iloc[0]
        style = self.file_style or self._likely_style(example, learnt)
        if (style, learnt.decimal) == ("point", "comma") and "," in example:
            style = None  # the other columns and the tuned table disagree
        if style is None:
            raise ValueError(
                f"{self._table.place(name, example)}, which may be {point[differ].iloc[0]:g} or "
                f"{comma[differ].iloc[0]:g}. Pass --decimal point or --decimal comma."
            )
        numbers = point if style == "point" else comma
        if ("," in example) == (style == "point"):
            self._table.notes.append(
                f"Read {example!r} in {name!r} as {numbers[differ].iloc[0]:g}; see --decimal."
            )
        return numbers, style

    def dates(self, name: str, texts: pd.Series, learnt: Notation) -> tuple[pd.Series, Notation]:
        """NaT where a text is no date."""
        order = self._options.date_order or self._date_order(name, texts, learnt)
        latest = self._options.latest_year or learnt.latest_year
        if self._options.version == 1:
            latest = latest or _LATEST_YEAR_OF_VERSION_1
        if latest is None and (years := dates.short_years(texts, order or "dmy")):
            first, last = dates.place_years(years)
            latest = dates.latest_year_after(first, last)
            self._table.notes.append(
                f"Read the two-digit years in {name!r} as {first} to {last}; see --latest-year."
            )
        values = dates.parse_dates(texts, order or "dmy", latest or 0)
        if latest is None and values.notna().any():
            latest = dates.latest_year_after(values.min().year, values.max().year)
        return values, Notation(date_order=order, latest_year=latest)

    def _likely_style(self, example: str, learnt: Notation) -> Style | None:
        # Decimal commas go with semicolons, and hardly ever with commas between the cells.
        delimiter = self._table.delimiter
        if learnt.decimal == "comma":
            is_same = "," in example or learnt.thousands_points or delimiter == ";"
            return "comma" if is_same else "point"
        if delimiter == ";":
            return learnt.decimal if "," not in example else None
        return "point" if learnt.decimal or delimiter == "," or "," not in example else None

    @cached_property
    def _sample(self) -> pd.DataFrame:
        """Some texts of every column, for what one column shows about the others."""
        top = self._table.cells.head(_EVIDENCE_ROWS)
        return pd.DataFrame({name: as_text(column).array for name, column in top.items()})

    def _are_gaps(self, texts: pd.Series) -> pd.Series:
        return texts.str.lower().isin(
            SPELLINGS | {x.strip().lower() for x in self._options.missing}
        )

    @cached_property
    def file_style(self) -> Style | None:
        """The style of the columns that can be read in only one, if they agree."""
        gaps = where(self._sample, self._are_gaps)
        point, comma = (
            (gaps | where(self._sample, partial(are_numbers, style=style))).all(axis=0)
            for style in ("point", "comma")
        )
        has_point, has_comma = (point & ~comma).any(), (comma & ~point).any()
        return None if has_point == has_comma else "point" if has_point else "comma"

    @cached_property
    def _orders_shown(self) -> set[Order]:
        """The orders of the columns whose dates can be read in only one."""
        dated = self._sample.loc[:, where(self._sample, dates.look_like_dates).any(axis=0)]
        samples = (texts[~self._are_gaps(texts)].drop_duplicates() for _, texts in dated.items())
        return {each.pop() for each in map(dates.possible_orders, samples) if len(each) == 1}

    def _date_order(self, name: str, texts: pd.Series, learnt: Notation) -> Order | None:
        orders = dates.possible_orders(texts)
        if learnt.date_order == "ymd" and orders and not texts.str.contains(r"\d{4}").any():
            return "ymd"  # its years would pass for days
        if len(orders) < 2:
            return next(iter(orders), None)
        has_dots = texts.str.contains(r"^\d+\.").all()
        if not has_dots and len(orders := orders & self._orders_shown) == 1:
            return orders.pop()
        if learnt.date_order in ("dmy", "mdy"):
            return learnt.date_order
        if dates.is_surely_day_first(texts):
            return "dmy" if has_dots else None
        raise ValueError(
            f"{self._table.place(name, texts.iloc[0])}, and no date shows whether the day or the "
            "month comes first. Pass --date-order dmy or --date-order mdy."
        )
