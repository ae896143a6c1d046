"""How soon WhaleSearchCV reaches the score that RandomizedSearchCV has after 100 candidates."""

import math
import time
import warnings
from typing import Any, Self

import numpy as np
from joblib import Parallel, delayed
from scipy import stats
from sklearn.model_selection import RandomizedSearchCV

from woatune import Categorical, Int, Trial
from woatune.integrations.sklearn import WhaleSearchCV
from woatune.tracking import SearchInfo, Status

from ..tuning import SKLEARN_TASKS

SEEDS = 3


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
    """A tracker that ends the search at the target."""

    def __init__(self, target: float) -> None:
        self.target = target

    def start(self, search: SearchInfo) -> Self:
        return self

    def record(self, trial: Trial) -> None:
        if trial.can_be_best and trial.value >= self.target:
            raise Reached

    def finish(self, status: Status = "finished") -> None:
        pass


def share_of_time(name: str, seed: int, prune: tuple[bool, ...]) -> list[float]:
    warnings.simplefilter("ignore")
    task = SKLEARN_TASKS[name]
    options = {
        "n_iter": 100,
        "cv": task.folds,
        "scoring": task.scoring,
        "refit": False,
        "random_state": seed,
    }
    peer = RandomizedSearchCV(
        task.estimator, {n: for_scipy(p) for n, p in task.space.items()}, **options
    )
    started = time.perf_counter()
    target = peer.fit(*task.data).best_score_ - 1e-12
    their_seconds, shares = time.perf_counter() - started, []
    for each in prune:
        started = time.perf_counter()
        try:
            WhaleSearchCV(
                task.estimator, task.space, prune=each, tracker=Finish(target), **options
            ).fit(*task.data)
            shares.append(math.inf)
        except Reached:
            shares.append((time.perf_counter() - started) / their_seconds)
    return shares


def main() -> None:
    """Shares of RandomizedSearchCV's time on the scikit-learn tasks, as medians of three seeds."""
    print("share of RandomizedSearchCV's time, without and with prune=True; inf if never reached")
    medians = []
    for name in SKLEARN_TASKS:
        runs = Parallel(-1)(
            delayed(share_of_time)(name, seed, (False, True)) for seed in range(SEEDS)
        )
        medians.append(np.median(runs, axis=0))
        print(f"{name:24} {medians[-1].round(2)}", flush=True)
    print(f"{'median':24} {np.median(medians, axis=0).round(2)}")
