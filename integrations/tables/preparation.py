"""What was learnt about a table's columns, to turn other rows into the same model input."""

from __future__ import annotations

import re
from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, get_args

import numpy as np
import pandas as pd
import pyarrow as pa

from woatune.arrays import Indices
from woatune.stored import check_document

from .blocks import to_arrow
from .columns import Column, ColumnReader, Kind
from .frames import from_frame
from .labels import label_numbers, match_labels
from .notation import Notation
from .options import VERSION, ReadOptions
from .plain import are_among
from .table import Table, as_text, listed, unnamed_columns

FORMAT = "woatune preparation"

_DATE_PARTS = ("days", "month", "day_of_week", "hour")
_NONE = pa.array(["none"], pa.large_string())


@dataclass(frozen=True)
class Feature:
    """A column as the model knows it. `labels` has a category's spellings."""

    name: str
    kind: Kind
    labels: list[str] = field(default_factory=list)
    notation: Notation = field(default_factory=Notation)

    @classmethod
    def of(cls, column: Column) -> Feature:
        labels = _codes_and_labels(column)[1] if column.kind == "category" else []
        return cls(column.name, column.kind, labels, column.notation)


@dataclass(frozen=True)
class Preparation:
    """`missing` are the texts that --missing named, and `version` the rules of reading."""

    features: list[Feature]
    missing: list[str] = field(default_factory=list)
    version: int = VERSION

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **asdict(self)}

    @classmethod
    def from_dict(cls, document: Any, source: str) -> Preparation:
        check_document(document, FORMAT, VERSION, source)
        try:
            features = [
                Feature(**each | {"notation": Notation(**each.get("notation", {}))})
                for each in document["features"]
            ]
            if not features or any(each.kind not in get_args(Kind) for each in features):
                raise TypeError
            return cls(features, list(document.get("missing", ())), document["version"])
        except (KeyError, TypeError, AttributeError):
            raise ValueError(f"{source} is damaged. Restore it from a copy.") from None

    @property
    def names(self) -> list[str]:
        return [feature.name for feature in self.features]

    def options(self, given: ReadOptions) -> ReadOptions:
        """The options with which to read another file."""
        return replace(given, missing=[*self.missing, *given.missing], version=self.version)

    def apply(self, table: Table, given: ReadOptions) -> pd.DataFrame:
        """The model's input: one row for each of the table's, in its order."""
        reader = ColumnReader(table, self.options(given), case="keep")
        columns = []
        for feature in self.features:
            parts = [f"{feature.name} ({part})" for part in _DATE_PARTS]
            is_taken_apart = feature.name not in table.cells and all(
                p in table.cells for p in parts
            )
            if feature.kind == "date" and is_taken_apart:
                columns += [reader.read(part, "number") for part in parts]
                continue
            name = table.find(feature.name)
            column = reader.read(name, feature.kind, feature.notation)
            values = column.values
            if feature.kind == "category":
                values = _respell(column, feature, table, none_is_gap=self.version > 1)
            columns.append(Column(feature.name, feature.kind, values))
        return model_input(columns)

    def table_of(self, frame: pd.DataFrame) -> Table:
        """Undo what `pandas.read_csv` does to a file's names, and refuse what it has spoilt."""
        given, known = list(frame.columns), set(self.names)
        if all(isinstance(name, int) for name in given):
            names = unnamed_columns(len(given))
        else:
            names = [_name_in_file(str(name), known, frame.columns) for name in given]
        used = [
            bool(name or f"unnamed_{i + 1}" in known or frame.iloc[:, i].notna().any())
            for i, name in enumerate(names)
        ]
        table = from_frame(frame.set_axis(names, axis=1).loc[:, used])
        for feature in self.features:
            if feature.notation.thousands_points and feature.notation.is_whole:
                cells = table.cells[table.find(feature.name)]
                if cells.dtype.kind == "f" and 0 < cells.abs().max() < 1000 and _has_mils(cells):
                    raise ValueError(
                        f"Column {feature.name!r} was tuned with points between thousands, and "
                        "pandas seems to have taken them for decimal points. Pass dtype=str to "
                        "read_csv."
                    )
        return table


def _name_in_file(name: str, known: Container[str], given: Container[Any]) -> str:
    if name in known:
        return name
    repeated = re.fullmatch(r"(.+)\.\d+", name)
    if repeated and repeated[1] in given:
        return repeated[1]
    return "" if re.fullmatch(r"Unnamed: \d+", name) else name


def model_input(columns: Sequence[Column]) -> pd.DataFrame:
    """Numbers and true/false keep pandas' types. Labels are objects, and free text is strings."""
    inputs: dict[str, pd.Series] = {}
    for column in columns:
        name, values = column.name, column.values
        if column.kind == "date":
            since = values - pd.Timestamp(0).as_unit("us")
            inputs[f"{name} (days)"] = since / pd.Timedelta(days=1)
            for part in _DATE_PARTS[1:]:
                inputs[f"{name} ({part})"] = getattr(values.dt, part).astype(float)
        elif column.kind == "boolean" and values.notna().all():
            inputs[name] = values.astype(bool)
        else:
            inputs[name] = values
    return pd.DataFrame(inputs).reset_index(drop=True)


def with_gap_label(column: Column, table: Table) -> Column:
    """pandas reads the label None as a gap, so a model for its frames must treat both alike."""
    if column.kind != "category":
        return column
    values, cells = column.values, table.cells[column.name]
    if not (is_none := are_among(to_arrow(as_text(cells)), _NONE)).any():
        return column
    nones = values[is_none].dropna()
    if nones.empty or (values.hasnans and not cells.eq("None").any()):
        return column
    label = nones.iloc[0]
    if values.hasnans:
        table.notes.append(f"Read gaps in {column.name!r} as {label!r}, as pandas mixes the two.")
    return Column(
        column.name, "category", values.where(values.notna(), label), Notation(gap_label=label)
    )


def _codes_and_labels(column: Column) -> tuple[Indices, list[str]]:
    """Labels come in the order of their first rows, and a gap has the code -1."""
    codes, labels = pd.factorize(column.values.to_numpy())
    return codes, labels.tolist()


def _respell(column: Column, feature: Feature, table: Table, *, none_is_gap: bool) -> pd.Series:
    """Another file's labels, in the spellings that the model was fitted with."""
    (codes, found), cells = _codes_and_labels(column), table.cells[column.name]
    if none_is_gap and "None" in found:  # as pandas would have it
        without = replace(column, values=column.values.mask(cells.eq("None")))
        codes, found = _codes_and_labels(without)
    matches = match_labels(found, feature.labels)
    if cells.dtype.kind in "iuf" and len(feature.labels) > 1:
        _check_distinct_as_numbers(feature, matches)
    if unseen := sorted(text for text, labels in matches.items() if not labels):
        table.notes.append(f"Column {column.name!r} has labels new to the model: {listed(unseen)}.")
    spellings = [labels[0] if labels else text for text, labels in matches.items()]
    gap = np.nan if feature.notation.gap_label is None else feature.notation.gap_label
    return pd.Series(np.array([*spellings, gap], dtype=object)[codes], cells.index, dtype=object)


def _check_distinct_as_numbers(feature: Feature, found: Mapping[str, Any]) -> None:
    numbers = label_numbers(feature.labels)
    clashing = numbers[numbers.duplicated(keep=False) & numbers.isin(label_numbers(list(found)))]
    if len(clashing := clashing.dropna()):
        labels = [feature.labels[i] for i in clashing.index[clashing.eq(clashing.iloc[0])]]
        raise ValueError(
            f"Column {feature.name!r} holds numbers, which cannot tell the labels {listed(labels)} "
            "apart. Give it as text; for read_csv, pass dtype=str."
        )


def _has_mils(numbers: pd.Series) -> bool:
    """Whether the numbers have up to three decimals, and some all three."""
    numbers = numbers.dropna()
    return bool(numbers.round(3).eq(numbers).all() and numbers.round(2).ne(numbers).any())
