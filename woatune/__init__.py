"""Hyperparameter tuning with the Whale Optimization Algorithm."""

import importlib
from pathlib import Path
from typing import TYPE_CHECKING, Any

from .minimize import minimize
from .optimizer import Optimizer, SearchFinishedError
from .space import Categorical, Float, Int, Space
from .trial import Estimate, Trial

if TYPE_CHECKING:
    from .sampler import WhalePruner, WhaleSampler

# In a checkout, woatune.integrations and woatune.benchmarks lie beside this folder.
if (Path(__file__).parents[1] / "integrations" / "cli").is_dir():
    __path__.append(str(Path(__file__).parents[1]))
__version__ = "0.1.0"
__all__ = [
    "Categorical",
    "Estimate",
    "Float",
    "Int",
    "Optimizer",
    "SearchFinishedError",
    "Space",
    "Trial",
    "WhalePruner",
    "WhaleSampler",
    "minimize",
]


def __getattr__(name: str) -> Any:
    if name in ("WhalePruner", "WhaleSampler"):  # only their users should pay for importing Optuna
        return getattr(importlib.import_module(".sampler", __name__), name)
    raise AttributeError(f"module 'woatune' has no attribute {name!r}")
