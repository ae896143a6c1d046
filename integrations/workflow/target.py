"""Which rows have a target, and whether it holds classes or a quantity."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from woatune.arrays import Mask

from ..sklearn.presets import Task
from ..tables import Column, ColumnReader, ReadOptions, Table
from ..tables.dates import look_like_periods
from ..tables.header import is_figure
from ..tables.labels import ANSWERS, label_numbers, rival_spellings
from ..tables.missing import BY_PROGRAMS, SPELLINGS, WORDS
from ..tables.table import TEXT, as_text, listed
from .settings import DataSettings

MIN_ROWS, MIN_CLASS_ROWS = 10, 3
_FEW_VALUES, _MANY_LABELS = 10, 1000
_WORDS_FOR_NOTHING = frozenset({"none", "nil"})
_USUAL_GAPS = frozenset({"na", "?", "null", "."})  # as R, Weka, SQL and SAS write them
_KIN = {
    "NA": {"EU", "AF", "AS", "SA", "OC", "APAC", "EMEA", "LATAM", "ZA", "BW"},  # or Namibia
    "Na": {"K", "Mg", "Ca", "Cl", "Li", "Fe", "Al", "Zn", "Cu"},
}


@dataclass(frozen=True)
class Target:
    """`table` has only the rows that `values` belong to."""

    table: Table
    values: pd.Series
    task: Task


def read_target(
    table: Table, options: ReadOptions, settings: DataSettings, name: str, as_labels: bool
) -> Target:
    classes = _classes_like_gaps(table, options, settings, name)

    def reader() -> ColumnReader:
        return ColumnReader(table, options, settings.case, no_gaps=classes)

    # First, so that a footnote below the data cannot spoil a column's type.
    absent, cells = reader().absent(name), table.cells[name]
    if cells.dtype == TEXT:
        wordy = cells.str.lower().isin(WORDS - classes).to_numpy()
        if wordy.mean() < 0.05:  # too rare for a class such as "unknown"
            absent = absent | wordy
    table = _without_gaps(table, name, absent)
    column = reader().read(name, "category" if as_labels or classes else None)
    if column.kind == "time" or (
        look_like_periods(as_text(cells.head(20))).any() and column.kind == "date"
    ):
        # The answers are to be in the target's own labels.
        column = reader().read(name, "category")
    present = column.values.notna().to_numpy()
    table, values = _without_gaps(table, name, ~present), column.values[present]
    _check_rows(table, name)
    if column.kind == "category" and settings.case is None:
        _check_case(table, name, values)

    column = Column(name, column.kind, values)
    task = settings.task or ("classification" if name in table.nominal else None)
    task = task or _infer_task(column, settings.drop_rare_classes)
    values = _target_values(column, task)
    if task == "classification":
        common = _common_classes(column, values, settings.drop_rare_classes, table.notes)
        table, values = table.rows(common), values[common]
        _check_rows(table, name)
    return Target(table, values.reset_index(drop=True), task)


def _classes_like_gaps(
    table: Table, options: ReadOptions, settings: DataSettings, name: str
) -> frozenset[str]:
    """The texts, in lower case, that are classes here although they mean no value elsewhere."""
    classes, cells = (
        {text.strip().lower() for text in settings.keep_class or ()},
        table.cells[name],
    )
    lowered = cells.str.lower() if cells.dtype == TEXT else pd.Series([], dtype=TEXT)
    if unknown := sorted(classes - set(lowered.unique()) if classes else ()):
        raise ValueError(f"--keep-class {unknown[0]!r} is no text in the target {name!r}.")
    doubtful = (SPELLINGS | _WORDS_FOR_NOTHING) - BY_PROGRAMS - classes
    doubtful -= {text.strip().lower() for text in options.missing}
    if options.version == 1 or settings.task == "regression" or not lowered.isin(doubtful).any():
        return frozenset(classes)

    counts = lowered.value_counts()
    others = counts[~counts.index.isin(SPELLINGS | WORDS) | counts.index.isin(classes)]
    is_quantity = len(others) > _FEW_VALUES and all(map(is_figure, others.index[:_MANY_LABELS]))
    if is_quantity or len(others) > _MANY_LABELS:
        return frozenset(classes)
    are_figures = label_numbers(list(others.index)).notna().all()
    labels = list(cells[lowered.isin(others.index)].unique())
    are_answers = len(others) > 1 and (are_figures or set(others.index) <= ANSWERS)
    for text, count in counts[counts.index.isin(doubtful) & (counts >= MIN_CLASS_ROWS)].items():
        written = cells[lowered.eq(text)].iloc[0]
        if len(others) < 2 or (not are_answers and _belongs(written, labels)):
            classes.add(text)
            table.notes.append(
                f"Read {written!r} as a class of {name!r}. If it means no value, pass --missing."
            )
        elif are_answers and (text in _USUAL_GAPS or (text == "none" and not are_figures)):
            continue
        elif count >= min(0.15 * len(cells), max(0.75 * others.median(), 5)):
            raise ValueError(
                f"The target {name!r} is {written!r} in {count} rows, which may be a class or a "
                f"gap. Pass --keep-class={written!r} or --missing={written!r}."
            )
    return frozenset(classes)


def _belongs(written: str, labels: list[str]) -> bool:
    """Whether a text is of a kind with the labels, as - is beside +, or NA beside EU."""
    if written.strip("-\u2013\u2014") == "":
        return any(label.startswith("+") for label in labels)
    return written.lower() in _WORDS_FOR_NOTHING or bool(_KIN.get(written, set()) & set(labels))


def _without_gaps(table: Table, name: str, absent: Mask) -> Table:
    if absent.any():
        cells = table.cells[name][absent]
        spelt = [
            x for x in cells.unique()[:8] if isinstance(x, str) and x.lower() not in BY_PROGRAMS
        ]
        table.notes.append(
            f"Left out {len(cells)} rows without a value of {name!r}, the first being "
            f"{table.unit} {cells.index[0]}."
            + (f" If {listed(spelt)} is a class, pass it to --keep-class." if spelt else "")
        )
    return table.rows(~absent)


def _check_rows(table: Table, name: str) -> None:
    if len(table.cells) < MIN_ROWS:
        raise ValueError(
            f"Only {len(table.cells)} rows have a value of {name!r}. Tuning needs at least "
            f"{MIN_ROWS}; check --target."
        )


def _check_case(table: Table, name: str, labels: pd.Series) -> None:
    """Classes are merged only where that is plain."""
    cells = table.cells[name]
    if cells.dtype != TEXT or cells.nunique() == labels.nunique():
        return
    counts = Counter(cells.value_counts().to_dict())
    for spellings in rival_spellings(counts).values():
        if not set(spellings) <= set(labels.unique()):
            raise ValueError(
                f"The target {name!r} has the classes {listed(spellings)}, which differ only by "
                "case. Pass --case merge if they are one, or --case keep."
            )


def _infer_task(target: Column, drops_rare: bool) -> Task:
    if target.kind != "number":
        return "classification"
    values = target.values
    few = values.nunique() <= max(2, min(_FEW_VALUES, len(values) / 10))
    # Counts and ratings trail off into rare values, which no classifier could be tested on.
    are_classes = few and (
        drops_rare or values.nunique() == 2 or values.value_counts().min() >= MIN_CLASS_ROWS
    )
    return "classification" if are_classes and (values % 1 == 0).all() else "regression"


def _target_values(target: Column, task: Task) -> pd.Series:
    name, values = target.name, target.values
    if target.kind == "date":
        raise ValueError(
            f"The target {name!r} holds dates. Choose another column with --target, or pass "
            f"--categorical {name!r} if they are classes."
        )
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
        return values.astype(bool)
    if target.kind == "number":
        is_whole = (values % 1 == 0).all() and values.abs().max() < 2**53
        return values.astype(np.int64) if is_whole else values.astype(str).astype(object)
    return values


def _common_classes(target: Column, values: pd.Series, drop: bool, notes: list[str]) -> Mask:
    counts = values.value_counts()
    rare = counts[counts < MIN_CLASS_ROWS]
    shown = listed(list(map(str, rare.index)))
    if len(rare) and (not drop or len(counts) - len(rare) < 2):
        remedy = "merge or remove such classes" if drop else "pass --drop-rare-classes"
        other = " If the target is a quantity, use a regressor." if target.kind == "number" else ""
        raise ValueError(
            f"The target {target.name!r} has too few rows of class {shown} ({rare.iloc[0]}, and "
            f"testing on folds needs {MIN_CLASS_ROWS}). Add rows, or {remedy}.{other}"
        )
    if len(rare):
        notes.append(f"Left out {rare.sum()} rows of the rare classes {shown}.")
    return np.asarray(~values.isin(rare.index))
