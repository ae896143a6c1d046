"""Applies a tuned model to other rows, for the command and for MLflow alike."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..estimators.blend import BlendRegressor
from ..tables import Preparation, ReadOptions, Table


@dataclass(frozen=True)
class TunedModel:
    preparation: Preparation
    estimator: Any

    def predict(
        self,
        table: Table,
        options: ReadOptions,
        *,
        probabilities: bool = False,
        extrapolate: bool = False,
    ) -> pd.DataFrame:
        """One row for each of the table's, in its order."""
        model = self.estimator
        if probabilities and not hasattr(model, "predict_proba"):
            raise ValueError("This model gives no probabilities. Leave out --probabilities.")
        X = self.preparation.apply(table, options)
        columns: dict[str, Any] = {"prediction": self._predictions(X, extrapolate, table.notes)}
        if probabilities:
            chances = zip(model.classes_, model.predict_proba(X).T, strict=True)
            columns |= {f"probability_{label}": chance for label, chance in chances}
        return pd.DataFrame(columns)

    def _predictions(self, X: pd.DataFrame, extrapolate: bool, notes: list[str]) -> Any:
        if not isinstance(self.estimator, BlendRegressor):
            return self.estimator.predict(X)
        capped, free = self.estimator.predict_both_ways(X)
        if extrapolate:
            return free
        if n_capped := (~np.isclose(capped, free, atol=0)).sum():
            notes.append(
                f"Capped {n_capped:,} of {len(X):,} rows' predictions, to keep them near what was "
                "seen in training. Pass --extrapolate to turn capping off."
            )
        return capped
