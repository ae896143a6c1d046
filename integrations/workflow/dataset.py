"""A table as features and a target."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..sklearn.presets import Task
from ..tables import Column, ColumnReader, ReadOptions, Table
from ..tables.missing import WORDS
from ..tables.table import TEXT, listed
from .features import Feature, model_input, why_useless
from .settings import DataSettings

MIN_ROWS, MIN_CLASS_ROWS = 10, 3
_FEW_VALUES = 10


@dataclass(frozen=True)
class Dataset:
    X: pd.DataFrame
    y: pd.Series
    task: Task
    features: list[Feature]
    groups: pd.Series | None
    times: pd.Series | None


def make_dataset(table: Table, options: ReadOptions, settings: DataSettings) -> Dataset:
    """Every decision is added to the table's notes."""
    names = list(table.cells.columns)
    target = table.find(settings.target or _usual_target(names))
    if settings.target is None:
        table.notes.append(f"The target is {target!r}. Choose another with --target.")
    group, time = (name and table.find(name) for name in (settings.group, settings.time_column))
    dropped, kept, categorical = (
        _find_all(table, given) for given in (settings.drop, settings.keep, settings.categorical)
    )
    if target in (group, time, *dropped):
        raise ValueError(
            f"{target!r} is the target, so --drop, --group and --time-column cannot name it."
        )

    # First, so that a footnote below the data cannot spoil a column's type.
    table = _rows_with_target(table, options, target)
    reader = ColumnReader(table, options)
    outcome = reader.read(target, "category" if target in categorical else None)
    if (present := outcome.values.notna().to_numpy()).sum() < len(present):
        table.notes.append(f"Left out {(~present).sum()} rows whose {target!r} is not a value.")
        table = table.rows(present)
        reader = ColumnReader(table, options)
        outcome = Column(target, outcome.kind, outcome.values[present])
    if len(table.cells) < MIN_ROWS:
        raise ValueError(
            f"Only {len(table.cells)} rows have a value of {target!r}. Tuning needs at least "
            f"{MIN_ROWS}; check --target."
        )
    task = settings.task or _infer_task(outcome)
    y = _target_values(outcome, task)

    columns, useless = [], dict[str, list[str]]()
    for name in names:
        if name not in (target, group, *dropped):
            column = reader.read(name, "category" if name in categorical else None)
            if name not in kept | categorical and (reason := why_useless(column)):
                useless.setdefault(reason, []).append(name)
            else:
                columns.append(column)
    for reason, left_out in useless.items():
        table.notes.append(f"Left out as {reason}: {listed(left_out)}. See --keep.")
    if not columns:
        raise ValueError(f"No column is left to predict {target!r} from. See --keep and --drop.")
    table.notes += _describe(columns)

    groups = _complete(reader.read(group, "category"), "--group", table) if group else None
    times = _times(reader.read(time), table) if time else None
    features = [Feature.of(column) for column in columns]
    return Dataset(model_input(columns), y.reset_index(drop=True), task, features, groups, times)


def resumable_dataset(
    dataset: Dataset, table: Table, options: ReadOptions, settings: DataSettings, checkpoint: Path
) -> Dataset:
    """The reading of the table that the search in `checkpoint` was started with."""
    return dataset


def _usual_target(names: list[str]) -> str:
    return next((name for name in names if name.lower() == "target"), names[-1])


def _find_all(table: Table, given: Sequence[str]) -> set[str]:
    """A flag may list several columns, with commas between them."""
    lists = [[each] if each in table.cells.columns else each.split(",") for each in given]
    return {table.find(name) for names in lists for name in names}


def _rows_with_target(table: Table, options: ReadOptions, target: str) -> Table:
    absent, cells = ColumnReader(table, options).absent(target), table.cells[target]
    if cells.dtype == TEXT:
        wordy = cells.str.lower().isin(WORDS).to_numpy()
        if wordy.mean() < 0.05:  # too rare for a class such as "none"
            absent = absent | wordy
    if absent.any():
        first = table.cells.index[absent][0]
        table.notes.append(
            f"Left out {absent.sum()} rows without a value of {target!r}, "
            f"the first being {table.unit} {first}."
        )
    return table.rows(~absent)


def _infer_task(target: Column) -> Task:
    if target.kind != "number":
        return "classification"
    values = target.values
    few = values.nunique() <= max(2, min(_FEW_VALUES, len(values) / 10))
    # Counts and ratings trail off into rare values, which no classifier could be tested on.
    are_classes = few and (values.nunique() == 2 or values.value_counts().min() >= MIN_CLASS_ROWS)
    return "classification" if are_classes and (values % 1 == 0).all() else "regression"


def _target_values(target: Column, task: Task) -> pd.Series:
    name, values = target.name, target.values
    if target.kind == "date":
        raise ValueError(f"The target {name!r} holds dates. Choose another column with --target.")
    if values.nunique() < 2:
        raise ValueError(f"The target {name!r} is the same in every row. Check --target.")
    if task == "regression":
        if target.kind == "category":
            raise ValueError(
                f"The target {name!r} holds labels such as {values.iloc[0]!r:.60}, and regression "
                "needs numbers. Use a classifier, such as --model svc."
            )
        return values.astype(np.float64)

    if target.kind == "boolean":
        values = values.astype(bool)
    elif target.kind == "number":
        is_whole = (values % 1 == 0).all() and values.abs().max() < 2**53
        values = values.astype(np.int64) if is_whole else values.astype(str).astype(object)
    counts = values.value_counts()
    if len(rare := counts[counts < MIN_CLASS_ROWS]):
        remedy = " If the target is a quantity, use a regressor." if target.kind == "number" else ""
        raise ValueError(
            f"The target {name!r} has too few rows of class {listed(list(map(str, rare.index)))}"
            f" ({rare.iloc[0]}, and testing on folds needs {MIN_CLASS_ROWS}). Add rows, or merge "
            f"or remove such classes.{remedy}"
        )
    return values


def _describe(columns: list[Column]) -> list[str]:
    plurals = {
        "number": "numbers",
        "boolean": "true/false",
        "date": "dates",
        "category": "categories",
    }
    by_kind = {
        plural: [c.name for c in columns if c.kind == kind] for kind, plural in plurals.items()
    }
    return [f"Read as {plural}: {listed(names)}." for plural, names in by_kind.items() if names]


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
        # Months, quarters and weeks after a year sort by their digits.
        parts = column.values.str.extract(r"^(\d{4})\D*(\d+)$").astype(np.float64)
        column = Column(column.name, "number", parts[0] * 100 + parts[1])
    if column.kind not in ("number", "date"):
        raise ValueError(
            f"--time-column needs dates or numbers, and {column.name!r} holds text. "
            "Write its dates as 2024-01-31."
        )
    return _complete(column, "--time-column", table)
