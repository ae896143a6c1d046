"""What `woatune tune` was asked to do."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from ..sklearn.presets import Task

DEFAULT_TRIALS, DEFAULT_FOLDS = 60, 5


@dataclass(frozen=True, kw_only=True)
class DataSettings:
    target: str | None = None
    task: Task | None = None
    drop: Sequence[str] = ()
    keep: Sequence[str] = ()
    categorical: Sequence[str] = ()
    text: Sequence[str] = ()
    keep_classes: Sequence[str] = ()
    drop_rare_classes: bool = False
    case: Literal["keep", "merge"] | None = None
    group: str | None = None
    time_column: str | None = None


@dataclass(frozen=True, kw_only=True)
class ModelSettings:
    preset: str | None
    estimator: str | None
    space: Path | None


@dataclass(frozen=True, kw_only=True)
class SearchSettings:
    """Under a time budget, `trials` may be None for no limit, and `cv` for what the time allows."""

    trials: int | None
    cv: int | None
    holdout: float
    scoring: str | None
    variant: str
    seed: int
    jobs: int | None
    batch_size: int | None
    prune: bool
    patience: int | None
    timeout: float | None
    trial_timeout: float | None
    time_budget: float | None = None
    blend: bool = True
