"""Which columns a model gets, and in what form."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..tables import Column, Kind, comparable

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid|key|no|nr|number|index|idx|row|rownames?)\.?$|^id[\W_]|^unnamed)"
    r"|[a-z](Id|ID)$"
)
_FEW_LABELS = 20


@dataclass(frozen=True)
class Feature:
    """A column as the model knows it. `labels` has a category's spellings."""

    name: str
    kind: Kind
    labels: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, column: Column) -> Feature:
        labels = column.values.dropna().unique() if column.kind == "category" else []
        return cls(column.name, column.kind, list(labels))

    def respell(self, values: pd.Series) -> pd.Series:
        """Another file's labels, in the spellings that the model was fitted with."""
        known = {comparable(label): label for label in self.labels}
        found = values.dropna().unique()
        return values.map({x: known.get(comparable(x), x) for x in found}).astype(object)


def why_useless(column: Column) -> str | None:
    """What a column is, if a model could learn nothing from it or only the rows by heart."""
    values = column.values.dropna()
    n_distinct = values.nunique()
    if n_distinct == 0:
        return "empty"
    if n_distinct == 1 and len(values) == len(column.values):
        return "constant"
    if column.kind == "category" and n_distinct > max(
        len(values) / 2, min(_FEW_LABELS, len(column.values) - 1)
    ):
        words = np.mean([len(text.split()) for text in values.head(200)])
        return "free text" if words >= 4 else "identifiers"
    if (
        column.kind == "number"
        and n_distinct > 0.95 * len(column.values)
        and (values % 1 == 0).all()
    ):
        return "identifiers" if _IDENTIFIER.search(column.name) else None
    return None


def model_input(columns: Sequence[Column]) -> pd.DataFrame:
    """Types are those that pandas gives a clean file, so that a logged model takes such a frame."""
    inputs: dict[str, pd.Series] = {}
    for column in columns:
        name, values = column.name, column.values
        if column.kind == "date":
            inputs[f"{name} (days)"] = (values - pd.Timestamp(0).as_unit("us")) / pd.Timedelta(
                days=1
            )
            for part in ("month", "day_of_week", "hour"):
                inputs[f"{name} ({part})"] = getattr(values.dt, part).astype(float)
        elif column.kind == "boolean" and values.notna().all():
            inputs[name] = values.astype(bool)
        else:
            inputs[name] = values
    return pd.DataFrame(inputs).reset_index(drop=True)
