"""Applies a tuned model to another table."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from ..tables import ColumnReader, ReadOptions, Table
from ..tables.table import listed
from .features import Feature, model_input
from .folder import OutputFolder


class TunedModel:
    def __init__(self, folder: OutputFolder, trusted: Sequence[str] = ()) -> None:
        summary = folder.read_summary()
        try:
            self.features = [Feature(**feature) for feature in summary["features"]]
        except (KeyError, TypeError):
            raise ValueError(f"{folder.summary} is damaged. Restore it from a copy.") from None
        self._pipeline = folder.load_model(trusted)

    def predict(
        self, table: Table, options: ReadOptions, *, probabilities: bool = False
    ) -> pd.DataFrame:
        """One row for each of the table's, in its order."""
        if probabilities and not hasattr(self._pipeline, "predict_proba"):
            raise ValueError("This model gives no probabilities. Leave out --probabilities.")
        X = self._input(table, options)
        columns: dict[str, Any] = {"prediction": self._pipeline.predict(X)}
        if probabilities:
            chances = zip(self._pipeline.classes_, self._pipeline.predict_proba(X).T, strict=True)
            columns |= {f"probability_{label}": chance for label, chance in chances}
        return pd.DataFrame(columns)

    def _input(self, table: Table, options: ReadOptions) -> pd.DataFrame:
        names = [table.find(feature.name) for feature in self.features]
        reader, columns = ColumnReader(table, options), []
        for feature, name in zip(self.features, names, strict=True):
            column = replace(reader.read(name, feature.kind), name=feature.name)
            if feature.kind == "category":
                column = replace(column, values=feature.respell(column.values))
                if unseen := sorted(set(column.values.dropna()) - set(feature.labels)):
                    table.notes.append(
                        f"Column {name!r} has labels new to the model: {listed(unseen)}."
                    )
            columns.append(column)
        return model_input(columns)
