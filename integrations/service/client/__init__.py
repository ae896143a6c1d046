"""A worker's side of the service. It loads neither FastAPI, Optuna nor MLflow."""

from .optimizer import RemoteOptimizer
from .tracking import ParentRun

__all__ = ["ParentRun", "RemoteOptimizer"]
