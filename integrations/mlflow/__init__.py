"""Tracking in MLflow.

The tuning process only appends to a journal on disk. `Sync.step` writes what the store lacks of
it, in a second process, so neither a slow server nor MLflow's own work holds up a trial.
"""

from .earlier import earlier_runs
from .run import TrackingWarning
from .tracker import MLflowTracker

__all__ = ["MLflowTracker", "TrackingWarning", "earlier_runs"]
