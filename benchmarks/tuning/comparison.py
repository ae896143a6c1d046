"""Runs samplers on tasks through Optuna, and reports their regret."""

from __future__ import annotations

import importlib.util
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path

import numpy as np
import optuna
from optuna import samplers

from woatune.arrays import Array
from woatune.sampler import WhaleSampler
from woatune.sampler.convert import suggest
from woatune.space import Space
from woatune.variants import PUBLISHED, VARIANTS, Guided, Variant

from ..extras import require
from ..report import Cell, Curves, Report, Table
from ..runner import Result
from .sklearn_tasks import SKLEARN_TASKS, SklearnTask
from .yahpo import YAHPO_TASKS, YahpoTask

OURS: Mapping[str, str | Variant] = {name: name for name in VARIANTS} | {
    "guided-no-whales": Guided(rounds=0),
    "guided-no-trend": Guided(trend=False),
    "guided-no-boldness": Guided(boldness=1),
    "guided-no-rings": Guided(),  # released names, of parts that `guided` no longer has
    "guided-no-finish": Guided(),
}
_OPTUNA: dict[str, Callable[..., samplers.BaseSampler]] = {
    "tpe": samplers.TPESampler,
    "random": samplers.RandomSampler,
    "cmaes": samplers.CmaEsSampler,
    "gp": samplers.GPSampler,
}
SAMPLERS = (*OURS, *_OPTUNA)
_SOLVED = 1e-3  # added to each regret in a ratio, so that one solved task cannot dominate


def default_samplers() -> list[str]:
    """The default, the published variants, and those of Optuna's samplers that can run here."""
    libraries = {"gp": "torch", "cmaes": "cmaes"}
    installed = [name for name, library in libraries.items() if importlib.util.find_spec(library)]
    return ["auto", *PUBLISHED, *installed]


def check_samplers(names: Sequence[str]) -> None:
    if unknown := [name for name in names if name not in SAMPLERS]:
        raise ValueError(f"Unknown sampler {unknown[0]!r}. Choose from {', '.join(SAMPLERS)}.")
    if "cmaes" in names:
        require("cmaes")
    if "gp" in names and not importlib.util.find_spec("torch"):
        raise ValueError("Optuna's GP sampler needs PyTorch. Install it, or leave out gp.")


def make_sampler(name: str, n_trials: int, seed: int) -> samplers.BaseSampler:
    return WhaleSampler(OURS[name], n_trials, seed) if name in OURS else _OPTUNA[name](seed=seed)


def select_tasks(names: Sequence[str], *, with_yahpo: bool) -> list[str]:
    """A name is a task, or the family "sklearn" or "yahpo"; no names mean all that can run."""
    families = {"sklearn": list(SKLEARN_TASKS), "yahpo": list(YAHPO_TASKS)}
    names = names or ["sklearn", *["yahpo"] * with_yahpo]
    return list(dict.fromkeys(task for name in names for task in families.get(name, [name])))


@dataclass(frozen=True)
class TuningRun:
    sampler: str
    task: str
    trials: int
    batch: int
    seed: int
    yahpo: Path | None = field(repr=False)

    def load_task(self) -> SklearnTask | YahpoTask:
        if self.task in SKLEARN_TASKS:
            return SKLEARN_TASKS[self.task]
        if self.yahpo is None:
            raise ValueError(f"{self.task} needs the folder of YAHPO Gym's data. Pass --yahpo.")
        return YahpoTask(self.yahpo, self.task)

    def run(self) -> Result:
        task = self.load_task()
        space, losses = Space(task.space), list[float]()
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        started = time.process_time()
        with warnings.catch_warnings(action="ignore"):  # Optuna's notes on experimental samplers
            sampler = make_sampler(self.sampler, self.trials, self.seed)
            study = optuna.create_study(sampler=sampler)
            while len(losses) < self.trials:
                batch = [study.ask() for _ in range(min(self.batch, self.trials - len(losses)))]
                values = [task.loss(suggest(trial, space)) for trial in batch]
                for trial, value in zip(batch, values, strict=True):
                    study.tell(trial, value)
                losses += values
        return {"losses": losses, "seconds": time.process_time() - started}


@dataclass(frozen=True)
class TuningComparison:
    """Random search and TPE always take part: the one sets the scale, the other is the peer."""

    samplers: Sequence[str]
    tasks: Sequence[str]
    trials: int
    seeds: int
    batch: int = 1
    yahpo: Path | None = None
    seed: int = 0

    @property
    def _samplers(self) -> list[str]:
        return list(dict.fromkeys([*self.samplers, "tpe", "random"]))

    def jobs(self) -> list[TuningRun]:
        check_samplers(self.samplers)
        known = (*SKLEARN_TASKS, *YAHPO_TASKS)
        if unknown := [name for name in self.tasks if name not in known]:
            raise ValueError(f"Unknown task {unknown[0]!r}. Choose from {', '.join(known)}.")
        seeds = range(self.seed, self.seed + self.seeds)
        jobs = [
            TuningRun(sampler, task, self.trials, self.batch, seed, self.yahpo)
            for task, sampler, seed in product(self.tasks, self._samplers, seeds)
        ]
        for job in {job.task: job for job in jobs}.values():
            job.load_task()
        return jobs

    def report(self, results: Sequence[Result]) -> Report:
        names = self._samplers
        shape = len(self.tasks), len(names), self.seeds, self.trials
        regrets = _regrets(np.reshape([r["losses"] for r in results], shape), names.index("random"))
        seconds = np.reshape([result["seconds"] for result in results], shape[:3])
        marks = sorted({n for n in (25, 50, 100) if n < self.trials} | {self.trials})
        tables, panels = [], []
        for family in ("scikit-learn", "yahpo"):
            chosen = [(task in SKLEARN_TASKS) == (family != "yahpo") for task in self.tasks]
            if not any(chosen):
                continue
            at_marks = regrets[chosen][..., np.array(marks) - 1]
            relative = (at_marks + _SOLVED) / (at_marks[:, [names.index("tpe")]] + _SOLVED)
            figures = np.column_stack(
                [
                    at_marks.mean(axis=0).round(4),
                    np.exp(np.log(relative).mean(axis=0)).round(2),
                    seconds[chosen].mean(axis=(0, 2)).round(2),
                ]
            )
            tables.append(
                Table(
                    family,
                    f"{sum(chosen)} {family} tasks, {self.seeds} seeds. Ratios to TPE are "
                    "geometric means over the tasks; below 1 is better.",
                    [
                        "sampler",
                        *(f"regret at {n}" for n in marks),
                        *(f"to TPE at {n}" for n in marks),
                        "CPU s a run",
                    ],
                    [[name, *row] for name, row in zip(names, figures.tolist(), strict=True)],
                )
            )
            curves = dict(zip(names, regrets[chosen].mean(axis=0), strict=True))
            steps = np.arange(1.0, self.trials + 1)
            panels.append(Curves(f"{family} tasks", "trials", "mean regret", steps, curves))
        rows: list[list[Cell]] = [
            [task, *final.round(4).tolist()]
            for task, final in zip(self.tasks, regrets[..., -1], strict=True)
        ]
        by_task = Table("tasks", f"Mean regret at {self.trials} trials.", ["task", *names], rows)
        return Report([by_task, *tables], panels)


def _regrets(losses: Array, random: int) -> Array:
    """By task, sampler and trial: 0 at the best loss of any run, 1 at the median random one."""
    best = np.nanmin(losses, axis=(1, 2, 3), keepdims=True)
    typical = np.nanmedian(losses[:, [random]], axis=(1, 2, 3), keepdims=True)
    so_far = np.fmin.accumulate(losses, axis=3)
    regrets: Array = ((so_far - best) / np.maximum(typical - best, 1e-12)).mean(axis=2)
    return regrets
