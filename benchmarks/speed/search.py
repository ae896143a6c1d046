"""How soon WhaleSearchCV reaches the score that RandomizedSearchCV has after 100 candidates."""

import math
import time
import warnings
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
import typer
from scipy import stats
from sklearn.model_selection import RandomizedSearchCV

from woatune import Categorical, Int, Trial
from woatune.integrations.sklearn import WhaleSearchCV
from woatune.tracking import SearchInfo, Status

from ..output import show
from ..report import Cell, Report, Table
from ..runner import Result, run_jobs
from ..tuning import SKLEARN_TASKS
from ..tuning.contest import Jobs, Out, Runs, Seed

_CANDIDATES = 100
_ROUNDING = 1e-12  # equal fold scores may add up differently


def for_scipy(parameter: Any) -> Any:
    if isinstance(parameter, Categorical):
        return list(parameter.choices)
    if isinstance(parameter, Int):  # a list that repeats each value as often as its scale has it
        return [parameter.from_unit(unit) for unit in np.linspace(0, 1, 1000)]
    low, high = parameter.low, parameter.high
    return stats.loguniform(low, high) if parameter.log else stats.uniform(low, high - low)


class Reached(Exception):
    pass


class Finish:
    """A tracker that counts the trials, and ends the search at the target."""

    def __init__(self, target: float) -> None:
        self.target, self.n_trials = target, 0

    def start(self, search: SearchInfo) -> Self:
        return self

    def record(self, trial: Trial) -> None:
        self.n_trials += 1
        if trial.can_be_best and trial.value >= self.target - _ROUNDING:
            raise Reached

    def finish(self, status: Status = "finished") -> None:
        pass


def _fit(kind: Any, name: str, seed: int, space: Any, **options: Any) -> Any:
    task = SKLEARN_TASKS[name]
    options |= {"n_iter": _CANDIDATES, "cv": task.folds, "scoring": task.scoring, "refit": False}
    with warnings.catch_warnings(action="ignore"):  # many candidates do not converge
        return kind(task.estimator, space, random_state=seed, **options).fit(*task.data)


@dataclass(frozen=True)
class RandomRun:
    task: str
    seed: int

    def run(self) -> Result:
        space = {name: for_scipy(each) for name, each in SKLEARN_TASKS[self.task].space.items()}
        started = time.process_time()
        score = _fit(RandomizedSearchCV, self.task, self.seed, space).best_score_
        return {"score": float(score), "seconds": time.process_time() - started}


@dataclass(frozen=True)
class WhaleRun:
    task: str
    seed: int
    prune: bool
    target: float

    def run(self) -> Result:
        """The trials and the CPU seconds that it takes to reach the target."""
        finish, space = Finish(self.target), SKLEARN_TASKS[self.task].space
        started = time.process_time()
        try:
            _fit(WhaleSearchCV, self.task, self.seed, space, prune=self.prune, tracker=finish)
        except Reached:
            return {"trials": finish.n_trials, "seconds": time.process_time() - started}
        return {"trials": math.inf, "seconds": math.inf}


def main(
    prune: Annotated[bool, typer.Option(help="Search with prune=True.")] = False,
    runs: Runs = 9,
    seed: Seed = 0,
    jobs: Jobs = -1,
    out: Out = None,
) -> None:
    """The share of RandomizedSearchCV's time that reaches its score, on the scikit-learn tasks."""
    pairs, journal = (
        list(product(SKLEARN_TASKS, range(seed, seed + runs))),
        out and out / "runs.jsonl",
    )
    theirs = run_jobs([RandomRun(*pair) for pair in pairs], journal, jobs)
    planned = [
        WhaleRun(*pair, prune, peer["score"]) for pair, peer in zip(pairs, theirs, strict=True)
    ]
    figures = [
        (ours["seconds"] / peer["seconds"], ours["trials"])
        for ours, peer in zip(run_jobs(planned, journal, jobs), theirs, strict=True)
    ]
    medians = np.median(np.reshape(figures, (len(SKLEARN_TASKS), runs, -1)), axis=1)
    named = [*zip(SKLEARN_TASKS, medians, strict=True), ("median", np.median(medians, axis=0))]
    rows: list[list[Cell]] = [[name, *each.round(2).tolist()] for name, each in named]
    caption = f"Medians over the seeds; inf means not within {_CANDIDATES} candidates."
    show(Report([Table("speed", caption, ["task", "share of CPU time", "trials"], rows)]))
