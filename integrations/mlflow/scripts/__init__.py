"""The runs that a trial's own script makes in MLflow.

MLflow adds the tags in `MLFLOW_RUN_CONTEXT` to each run that a script starts, in whichever
experiment. By those tags `reader` finds its metrics, and `adoption` makes it the trial's run.
"""

from .runs import ScriptRuns

__all__ = ["ScriptRuns"]
