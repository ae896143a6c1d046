"""What `mlflow.pyfunc.load_model` runs for a model that `woatune tune` logged.

Logged models name this module and its `load`, so neither may move.
"""

from __future__ import annotations

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import skops.io
from mlflow.exceptions import MlflowException
from mlflow.models import Model

from ..tables import Preparation, ReadOptions
from .prediction import TunedModel

_logger = logging.getLogger("woatune")


def load(folder: str) -> ServedModel:
    """As with MLflow's own flavours, whoever loads a logged model trusts the types it lists."""
    flavour = Model.load(folder).flavors["sklearn"]
    path = Path(folder, "preparation.json")
    preparation = Preparation.from_dict(json.loads(path.read_bytes()), str(path))
    estimator = skops.io.load(Path(folder, "model.skops"), flavour["skops_trusted_types"])
    return ServedModel(TunedModel(preparation, estimator))


class ServedModel:
    def __init__(self, model: TunedModel) -> None:
        self._model = model

    def get_raw_model(self) -> Any:
        return self._model.estimator

    def predict(self, data: Any, params: Mapping[str, Any] | None = None) -> Any:
        """An array of predictions, or with `probabilities` the columns of `woatune predict`."""
        given = dict(params or {})
        probabilities, extrapolate = (bool(given.get(n)) for n in ("probabilities", "extrapolate"))
        options = ReadOptions(
            decimal=given.get("decimal") or None, date_order=given.get("date_order") or None
        )
        try:
            for name, choices in (("decimal", "point comma"), ("date_order", "dmy mdy ymd")):
                if given.get(name) not in ("", None, *choices.split()):
                    raise ValueError(
                        f"{name} must be one of {choices.split()}; got {given[name]!r}."
                    )
            table = self._model.preparation.table_of(_as_frame(data))
            result = self._model.predict(
                table, options, probabilities=probabilities, extrapolate=extrapolate
            )
        except ValueError as error:  # the server shows the message only of MLflow's own errors
            raise MlflowException.invalid_parameter_value(str(error)) from None
        for note in table.notes:
            if not note.startswith("Read "):
                _logger.warning(note)
        return result if probabilities else np.asarray(result["prediction"])


def _as_frame(data: Any) -> pd.DataFrame:
    """A frame, rows, columns or one row, as Python or the server's JSON gives them."""
    if isinstance(data, pd.Series):
        data = data.to_frame() if isinstance(data.name, str) else data.to_dict()
    if isinstance(data, Mapping):
        data = {
            name: np.atleast_1d(values).tolist() if np.ndim(values) == 0 else list(values)
            for name, values in data.items()
        }
    frame = pd.DataFrame(data)
    if frame.empty:
        raise ValueError(
            "There are no rows. Pass a data frame with the columns of the tuned table."
        )
    return frame
