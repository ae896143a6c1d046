"""Ask and tell over HTTP: a thin layer on an Optuna storage and the engine, and its client."""

import importlib
from typing import TYPE_CHECKING, Any

from .client import RemoteOptimizer

if TYPE_CHECKING:
    from .app import create_app

__all__ = ["RemoteOptimizer", "create_app"]


def __getattr__(name: str) -> Any:
    if name == "create_app":  # a worker should not pay for importing FastAPI and Optuna
        return importlib.import_module(".app", __name__).create_app
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
