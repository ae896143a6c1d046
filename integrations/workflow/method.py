"""What a run needs of a way to evaluate candidates, and to make a model of the best."""

from __future__ import annotations

import json
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from woatune import Optimizer, Trial
from woatune.arrays import Array

from ..runner.budget import Budget
from ..runner.checkpoint import Checkpoint, Document
from ..runner.work import Evaluator, Executor
from .fold_scorer import Scored


@dataclass(frozen=True, kw_only=True)
class ChosenModel:
    """`scored` is of the whole `model`, and `best_score` of its best `trial` alone.

    `holdout_chances` are probabilities, or any numbers in their order, for the report's curve.
    `fitted_rows` is given if it saw only a sample. `more` goes into the summary as it is.
    """

    model: Any
    trial: Trial
    best_score: float
    scored: Scored
    default: Scored | None
    n_folds: int
    holdout_chances: Array | None
    fitted_rows: int | None = None
    more: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    checkpoint: Checkpoint
    starting_points: list[dict[str, Any]]
    batch_size: int | None = None

    @abstractmethod
    def executor(self) -> Executor: ...

    @abstractmethod
    def evaluator(
        self, optimizer: Optimizer, budget: Budget, n_workers: int, saved: Document | None
    ) -> Evaluator: ...

    @abstractmethod
    def finish(self, executor: Executor) -> ChosenModel | None:
        """After the search. None if no candidate gave a model."""

    def so_far(self) -> ChosenModel | None:
        """The best model, if there is one without more fits."""
        return None

    @property
    def size(self) -> float:
        """How much that has to save, at most, in bytes or their worth of time; 0 without one."""
        return 0

    def after_saving(self) -> None:  # noqa: B027
        """Write what a resumed search needs beside the saved model."""


def as_json(params: Mapping[str, Any]) -> Any:
    return json.loads(json.dumps(params, default=str), parse_constant=str)
