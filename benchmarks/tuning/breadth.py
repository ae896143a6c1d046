"""Samplers on real tasks of many shapes, by validation loss and by the test loss of their pick."""

import math
import time
import warnings
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Annotated, Any

import numpy as np
import optuna
import typer

from ..output import show
from ..report import Cell, Report, Table
from ..runner import Result, run_jobs
from .comparison import check_samplers, make_sampler
from .contest import Jobs, Out, Runs, Seed
from .shapes import SHAPES, load_table

_WORST_LOSS = 1e6  # of a model that diverged
_COLUMNS = ["shape", "early", "final", "test", "+-", "trials", "cpu"]


@dataclass(frozen=True)
class BreadthRun:
    sampler: str
    shape: str
    table: str
    seed: int

    def run(self) -> Result:
        """The best validation loss after each trial, the pick's test loss, and the CPU time."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        shape = SHAPES[self.shape]
        task = shape.task(self.table, self.seed)
        models, running, losses = list[Any](), deque[optuna.Trial](), list[float]()
        seconds = 0.0
        with warnings.catch_warnings(action="ignore"):  # Optuna's notes on experimental samplers
            sampler = make_sampler(self.sampler, shape.trials, self.seed)
            study = optuna.create_study(sampler=sampler)
            while len(losses) < shape.trials:
                started = time.process_time()
                while len(running) < shape.at_once and len(models) < shape.trials:
                    running.append(study.ask())
                    models.append(task.suggest(running[-1]))
                seconds += time.process_time() - started
                trial = running.popleft()
                losses.append(min(task.validation_loss(models[trial.number]), _WORST_LOSS))
                study.tell(trial, losses[-1])
        pick = sampler.recommend(study) if hasattr(sampler, "recommend") else study.best_trial
        curve = np.minimum.accumulate(losses).tolist()
        return {"curve": curve, "test": task.test_loss(models[pick.number]), "cpu": seconds}


def ratios(ours: Sequence[Result], theirs: Sequence[Result]) -> dict[str, float]:
    """Geometric means over paired runs, by the names of the report's columns."""
    mine, other = (np.log([run["curve"] for run in runs]).mean(axis=0) for runs in (ours, theirs))
    tests = np.log([a["test"] / b["test"] for a, b in zip(ours, theirs, strict=True)])
    reached = np.flatnonzero(mine <= other[-1])
    return {
        "early": math.exp((mine - other)[len(mine) // 3]),
        "final": math.exp(mine[-1] - other[-1]),
        "test": math.exp(tests.mean()),
        "+-": tests.std() / math.sqrt(len(tests)),
        "trials": (reached[0] + 1) / len(mine) if len(reached) else math.inf,
        "cpu": sum(run["cpu"] for run in ours) / sum(run["cpu"] for run in theirs),
    }


def _table(name: str, peer: str, by_shape: dict[str, dict[str, float]]) -> Table:
    rows: list[list[Cell]] = [
        [shape, *(round(float(each[column]), 3) for column in _COLUMNS[1:])]
        for shape, each in by_shape.items()
    ]
    tests, errors = np.array([(each["test"], each["+-"]) for each in by_shape.values()]).T
    test, error = math.exp(np.log(tests).mean()), math.hypot(*errors) / len(errors)
    rows.append(["all", "", "", round(test, 3), round(error, 3), "", ""])
    caption = (
        f"{name} to {peer}; below 1 is better. early, final: the best validation loss after a "
        "third of the trials, and after all. test: the pick's loss on other rows, with its "
        "standard error. trials: the share of them that reaches the peer's final loss."
    )
    return Table(f"{name}-{peer}", caption, _COLUMNS, rows)


def main(
    algorithms: Annotated[str, typer.Option(help="Samplers, with commas between.")] = "auto",
    peers: Annotated[str, typer.Option(help="To compare with: tpe, cmaes, gp, random.")] = "tpe",
    shapes: Annotated[str, typer.Option(help="With commas between.")] = ",".join(SHAPES),
    runs: Runs = 10,
    seed: Seed = 0,
    jobs: Jobs = -1,
    out: Out = None,
) -> None:
    """Validation and test loss beside Optuna's samplers, on real tasks of six shapes."""
    names, rivals, chosen = algorithms.split(","), peers.split(","), shapes.split(",")
    check_samplers([*names, *rivals])
    if unknown := [shape for shape in chosen if shape not in SHAPES]:
        raise ValueError(f"Unknown shape {unknown[0]!r}. Choose from {', '.join(SHAPES)}.")
    load_table(SHAPES[chosen[0]].tables[0])  # a missing package is named before any work

    planned = [
        BreadthRun(sampler, shape, table, each)
        for sampler, shape in product(dict.fromkeys(names + rivals), dict.fromkeys(chosen))
        for table, each in product(SHAPES[shape].tables, range(seed, seed + runs))
    ]
    results: dict[tuple[str, str], list[Result]] = {}
    for job, result in zip(
        planned, run_jobs(planned, out and out / "runs.jsonl", jobs), strict=True
    ):
        results.setdefault((job.sampler, job.shape), []).append(result)
    tables = [
        _table(name, peer, {s: ratios(results[name, s], results[peer, s]) for s in chosen})
        for name, peer in product(names, rivals)
    ]
    show(Report(tables))
