"""Tasks from YAHPO Gym: networks fitted to real tuning runs, evaluated at full fidelity.

Pfisterer, Schneider, Moosbauer, Binder and Bischl, AutoML Conference 2022. The data is at
github.com/slds-lmu/yahpo_data.
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from woatune.arrays import Array
from woatune.space import Categorical, Float, Int, Parameter

from ..extras import require

YAHPO_TASKS = (
    *(f"lcbench/{i}" for i in (167168, 189873, 189906, 3945, 126026, 168330)),
    *(f"rbv2_xgboost/{i}" for i in (12, 1501, 16, 40499, 31, 54)),
)

# The order of each network's two inputs, its fidelity, and which output is the accuracy.
_SCENARIOS: dict[str, tuple[str, str, dict[str, float], int]] = {
    "lcbench": (
        "OpenML_task_id",
        "epoch batch_size learning_rate momentum weight_decay num_layers max_units max_dropout",
        {"epoch": 52},
        1,
    ),
    "rbv2_xgboost": (
        "task_id booster num.impute.selected.cpo",
        "nrounds eta gamma lambda alpha subsample max_depth min_child_weight colsample_bytree "
        "colsample_bylevel rate_drop skip_drop trainsize repl",
        {"trainsize": 1, "repl": 10},
        0,
    ),
}


class YahpoTask:
    """`name` is a scenario and a data set's id, as in "lcbench/3945"."""

    def __init__(self, data: Path, name: str) -> None:
        scenario, _, instance = name.partition("/")
        folder = data / scenario
        for file in ("model.onnx", "encoding.json", "config_space.json"):
            if not (folder / file).is_file():
                raise ValueError(f"{folder / file} is missing. Pass a copy of yahpo_data.")
        categorical, numeric, fidelity, self._output = _SCENARIOS[scenario]
        self._categorical, self.numeric = categorical.split(), numeric.split()
        self._fixed = {self._categorical[0]: instance, **fidelity}
        self._codes = json.loads((folder / "encoding.json").read_text())

        runtime = require("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads = 1
        self._network = runtime.InferenceSession(str(folder / "model.onnx"), options)

        described = json.loads((folder / "config_space.json").read_text())
        conditions = {
            c["child"]: {c["parent"]: c.get("values") or [c["value"]]}
            for c in described["conditions"]
        }
        self.space = {
            entry["name"]: _parameter(entry, conditions.get(entry["name"]))
            for entry in described["hyperparameters"]
            if entry["name"] not in self._fixed
        }

    def loss(self, params: Mapping[str, Any]) -> float:
        values = {**self._fixed, **params}
        numbers = [values.get(name, 0) for name in self.numeric]
        return float(self.losses(np.array([numbers]), values)[0])

    def losses(self, rows: Array, choices: Mapping[str, Any] | None = None) -> Array:
        """For rows with the values named in `numeric`, which all share the same `choices`."""
        choices = choices or self._fixed
        codes = [self._codes[name][choices.get(name, "#na#")] for name in self._categorical]
        x_cat = np.tile(np.array(codes, dtype=np.int32), (len(rows), 1))
        inputs = {"x_cat": x_cat, "x_cont": np.float32(rows)}
        return -np.asarray(self._network.run(None, inputs)[0][:, self._output], dtype=float)


def _parameter(entry: dict[str, Any], when: dict[str, Any] | None) -> Parameter:
    if entry["type"] == "categorical":
        return Categorical(entry["choices"], when=when)
    kind = Int if entry["type"] == "uniform_int" else Float
    return kind(entry["lower"], entry["upper"], log=entry["log"], when=when)
