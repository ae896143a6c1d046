"""Tracking in MLflow.

The tuning process only appends events to an outbox on disk. A second process sends them, so
neither a slow server nor MLflow's own work holds up a trial.
"""

from .tracker import MLflowTracker

__all__ = ["MLflowTracker"]
