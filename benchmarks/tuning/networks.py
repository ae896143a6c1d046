"""YAHPO Gym's six neural networks, with their learning curves and a fixed scale of regret."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from woatune.arrays import Array
from woatune.space import Int, Space

from .yahpo import YAHPO_TASKS, YahpoTask

NETWORKS = [name for name in YAHPO_TASKS if name.startswith("lcbench")]
EPOCHS = 52


class Network:
    def __init__(self, data: Path, name: str) -> None:
        self._task = YahpoTask(data, name)
        self.space = Space({n: self._task.space[n] for n in self._task.numeric if n != "epoch"})
        d = len(self.space)
        self._median = np.median(self._final(np.random.default_rng(0).random((d, 2000))))
        options = {"popsize": 30, "maxiter": 150, "tol": 0, "polish": False, "rng": 0}
        found = differential_evolution(
            self._final, [(0, 1)] * d, vectorized=True, updating="deferred", **options
        )
        self._best = float(found.fun)
        self.optimum: Array = found.x
        """In the unit cube."""

    def curve(self, params: Mapping[str, Any]) -> list[float]:
        """The loss after each epoch."""
        rows = [[epoch + 1, *(params[name] for name in self.space)] for epoch in range(EPOCHS)]
        return list(self._task.losses(np.array(rows)).tolist())

    def loss(self, params: Mapping[str, Any]) -> float:
        return self._task.loss(params)

    def regret(self, loss: float) -> float:
        return max(float((loss - self._best) / (self._median - self._best)), 0)

    def _final(self, cube: Array) -> Array:
        columns: list[Any] = [np.full(cube.shape[1], EPOCHS)]
        parameter: Any
        for parameter, units in zip(self.space.values(), cube, strict=True):
            low, high = parameter.low, parameter.high
            values = low * (high / low) ** units if parameter.log else low + (high - low) * units
            columns.append(values.round() if isinstance(parameter, Int) else values)
        return self._task.losses(np.column_stack(columns))


load_network = cache(Network)
