"""Applies a tuned model to other rows, for the command and for MLflow alike."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..tables import Preparation, ReadOptions, Table


@dataclass(frozen=True)
class SavedModel:
    """A skops file, how rows are prepared for it, and some such rows."""

    path: Path
    preparation: Preparation
    example: list[list[Any]]


@dataclass(frozen=True)
class TunedModel:
    preparation: Preparation
    estimator: Any

    def predict(
        self, table: Table, options: ReadOptions, *, probabilities: bool = False
    ) -> pd.DataFrame:
        """One row for each of the table's, in its order."""
        model = self.estimator
        if probabilities and not hasattr(model, "predict_proba"):
            raise ValueError("This model gives no probabilities. Leave out --probabilities.")
        X = self.preparation.apply(table, options)
        columns: dict[str, Any] = {"prediction": model.predict(X)}
        if probabilities:
            chances = zip(model.classes_, model.predict_proba(X).T, strict=True)
            columns |= {f"probability_{label}": chance for label, chance in chances}
        return pd.DataFrame(columns)
