"""A table as features and a target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from woatune.arrays import Array

from ..runner.checkpoint import Document
from ..sklearn.fingerprints import fingerprint
from ..sklearn.presets import Task
from ..tables import Column, ColumnReader, Feature, Kind, Preparation, ReadOptions, Table
from ..tables.preparation import model_input, with_gap_label
from ..tables.table import listed
from .features import COUNTERS, FREE_TEXT, is_leaking_counter, is_pandas_index, why_useless
from .settings import DataSettings
from .target import Target, read_target
from .weights import read_weights, without_weightless_rows

_EXAMPLE_ROWS = 5
_PLURALS = {
    "number": "numbers",
    "boolean": "true/false",
    "date": "dates",
    "time": "times",
    "category": "categories",
    "text": "free text",
}


@dataclass(frozen=True)
class Dataset:
    """`example` is a few rows for the `preparation`, in JSON's types. `weights` average 1."""

    X: pd.DataFrame
    y: pd.Series
    task: Task
    preparation: Preparation
    groups: pd.Series | None
    times: pd.Series | None
    example: list[list[Any]] = field(default_factory=list)
    weights: Array | None = None

    def weights_of(self, rows: Any) -> Array | None:
        return None if self.weights is None else self.weights[rows]


def make_dataset(table: Table, options: ReadOptions, settings: DataSettings) -> Dataset:
    """Every decision is added to the table's notes."""
    name = table.find(settings.target or _usual_target(list(table.cells.columns)))
    if settings.target is None:
        table.notes.append(f"The target is {name!r}. Choose another with --target.")
    group, time, weight = (
        given and table.find(given)
        for given in (settings.group, settings.time_column, settings.weight)
    )
    dropped, kept, categorical, text = (
        _find_all(table, given or ())
        for given in (settings.drop, settings.keep, settings.categorical, settings.text)
    )
    if name in (group, time, *dropped, *text):
        raise ValueError(
            f"{name!r} is the target, so --drop, --group, --text and --time-column cannot name it."
        )
    if clash := text & {group, time, *dropped, *categorical}:
        raise ValueError(f"--text and another flag both name {min(clash)!r}. Remove one of them.")
    if weight in (name, group, time, *kept, *categorical, *text) and weight:
        raise ValueError(
            f"--weight {weight!r} is also the target, or is named by another flag. "
            "Give the weights a column of their own."
        )

    if weight:
        table = without_weightless_rows(table, options, weight)
    target = read_target(table, options, settings, name, name in categorical)
    table = target.table
    reader = ColumnReader(table, options, settings.case)
    kinds: dict[str, Kind] = dict.fromkeys(categorical | table.nominal, "category")
    kinds |= dict.fromkeys(text, "text")
    columns = []
    for each in table.cells.columns:
        if each not in (name, group, weight, *dropped):
            column = reader.read(each, kinds.get(each))
            columns.append(with_gap_label(column, table) if options.version > 1 else column)
    columns = _useful(columns, target, kept | categorical | text, time, options)
    if not columns:
        raise ValueError(
            f"No column is left to predict {name!r} from. See --keep, --text and --drop."
        )
    for kind, plural in _PLURALS.items():
        if names := [column.name for column in columns if column.kind == kind]:
            table.notes.append(f"Read as {plural}: {listed(names)}.")

    return Dataset(
        X=model_input(columns),
        y=target.values,
        task=target.task,
        preparation=Preparation([*map(Feature.of, columns)], [*options.missing], options.version),
        example=_example(columns, table),
        groups=_complete(reader.read(group, "category"), "--group", table) if group else None,
        times=_times(reader.read(time), table) if time else None,
        weights=read_weights(table, options, weight) if weight else None,
    )


def resumable_dataset(
    dataset: Dataset,
    table: Table,
    options: ReadOptions,
    settings: DataSettings,
    checkpoint: Document,
) -> Dataset:
    """The reading of the table that the search in `checkpoint` began with.

    If there is none, the search itself says what changed.
    """
    try:
        begun_with = checkpoint["fingerprints"]["data"]
        if begun_with == fingerprint(dataset.X, dataset.y):
            return dataset
        copy, rules = replace(table, notes=[]), replace(options, version=1)
        earlier = make_dataset(copy, rules, replace(settings, case="merge"))
    except (ValueError, KeyError, TypeError):
        return dataset
    if begun_with != fingerprint(earlier.X, earlier.y):
        return dataset
    table.notes.append(
        "This search began under an earlier release, so it goes on with that release's reading, "
        "which follows. Pass --overwrite to start anew with the reading above."
    )
    table.notes += copy.notes
    return earlier


def _usual_target(names: list[str]) -> str:
    return next((name for name in names if name.lower() == "target"), names[-1])


def _find_all(table: Table, given: Sequence[str]) -> set[str]:
    """A flag may list several columns, with commas between them."""
    lists = [[each] if each in table.cells.columns else each.split(",") for each in given]
    return {table.find(name) for names in lists for name in names}


def _useful(
    columns: list[Column], target: Target, kept: set[str], time: str | None, options: ReadOptions
) -> list[Column]:
    notes, useless = target.table.notes, dict[str, list[str]]()
    for column in columns:
        if column.kind == "text" and column.values.eq("").all():
            raise ValueError(f"--text {column.name!r} is empty in every row. Name another column.")
        if column.name in kept:
            continue
        reason = why_useless(column)
        if not reason and options.version > 1 and column.name != time:
            if is_pandas_index(column):
                reason = "identifiers"
            elif is_leaking_counter(column, target.values, target.task):
                reason = COUNTERS
        if reason:
            useless.setdefault(reason, []).append(column.name)
    if COUNTERS in useless and sum(map(len, useless.values())) == len(columns):
        notes.append(
            f"{listed(useless.pop(COUNTERS))} may only number the rows of a sorted file, but no "
            "other column is left. If so, the scores mean nothing."
        )
    for reason, names in useless.items():
        flags = "--text" if reason == FREE_TEXT else "--keep"
        if reason == "identifiers" and any(c.name in names for c in columns if _has_words(c)):
            flags = "--keep and --text"
        notes.append(f"Left out as {reason}: {listed(names)}. See {flags}.")
    left_out = {name for names in useless.values() for name in names}
    return [column for column in columns if column.name not in left_out]


def _has_words(column: Column) -> bool:
    return column.kind == "category" and any(" " in x for x in column.values.head(50).dropna())


def _example(columns: list[Column], table: Table) -> list[list[Any]]:
    def shown(column: Column) -> list[Any]:
        source = table.cells[column.name] if column.kind == "time" else column.values
        values = source.head(_EXAMPLE_ROWS).tolist()
        convert = converters.get(column.kind, lambda value: value)
        return [None if pd.isna(value) else convert(value) for value in values]

    converters: dict[Kind, Any] = {
        "date": lambda day: str(day).removesuffix(" 00:00:00"),
        "boolean": bool,
    }
    return [list(row) for row in zip(*map(shown, columns), strict=True)]


def _complete(column: Column, flag: str, table: Table) -> pd.Series:
    if (gaps := column.values.isna()).any():
        raise ValueError(
            f"{flag} needs a value in every row, and {column.name!r} has none in {table.unit} "
            f"{gaps.idxmax()}. Fill it in, or remove the row."
        )
    return column.values.reset_index(drop=True)


def _times(column: Column, table: Table) -> pd.Series:
    if (
        column.kind == "category"
        and column.values.str.fullmatch(r"\d{4}[-/ ]?([QW]\d+|\d\d)").all()
    ):
        # Weeks and seasons after a year sort by their digits.
        parts = column.values.str.extract(r"^(\d{4})\D*(\d+)$").astype(np.float64)
        column = Column(column.name, "number", parts[0] * 100 + parts[1])
    if column.kind not in ("number", "date", "time"):
        raise ValueError(
            f"--time-column needs dates or numbers, and {column.name!r} holds text. "
            "Write its dates as 2024-01-31."
        )
    return _complete(column, "--time-column", table)
