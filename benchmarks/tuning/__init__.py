"""Samplers side by side on hyperparameter tuning tasks."""

from .comparison import SAMPLERS, TuningComparison, default_samplers, select_tasks
from .sklearn_tasks import SKLEARN_TASKS
from .yahpo import YAHPO_TASKS

__all__ = [
    "SAMPLERS",
    "SKLEARN_TASKS",
    "YAHPO_TASKS",
    "TuningComparison",
    "default_samplers",
    "select_tasks",
]
