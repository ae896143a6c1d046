"""What the yardsticks of noise, pruning and warm starts share: options, runs and ratios."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from woatune.arrays import Array

from ..output import show
from ..report import Cell, Report, Table
from ..runner import Job, run_jobs

Runs = Annotated[int, typer.Option(min=1, help="Seeds for each task.")]
Seed = Annotated[int, typer.Option(min=0, help="The first seed.")]
Jobs = Annotated[int, typer.Option(help="Parallel runs; -1 uses every core.")]
Out = Annotated[Path | None, typer.Option(help="A folder of runs, which are then not repeated.")]
Yahpo = Annotated[Path, typer.Option(help="A copy of yahpo_data.")]

_SOLVED = 1e-2  # added to each regret in a ratio, so that one solved task cannot dominate


def mean_regrets(
    make_job: Callable[[str, str, int], Job],
    tasks: Sequence[str],
    contenders: Sequence[str],
    seeds: range,
    workers: int,
    out: Path | None,
) -> dict[str, Array]:
    """By contender: a row a task, and a column for each of the "regrets" that a job returns."""
    jobs = [make_job(*each) for each in product(tasks, contenders, seeds)]
    results = run_jobs(jobs, out and out / "runs.jsonl", workers)
    shape = len(tasks), len(contenders), len(seeds), -1
    means = np.reshape([result["regrets"] for result in results], shape).mean(axis=2)
    return dict(zip(contenders, means.swapaxes(0, 1), strict=True))


def show_ratios(
    regrets: dict[str, Array], peers: Sequence[str], tasks: Sequence[str], marks: Sequence[str]
) -> None:
    def row(label: str, figures: Array) -> list[Cell]:
        return [label, *figures.round(3).tolist()]

    by_task = [
        row(f"{task}: {name}", each[i])
        for (i, task), (name, each) in product(enumerate(tasks), regrets.items())
    ]
    tables = [Table("tasks", "Mean regret.", ["task", *marks], by_task)]
    for peer in peers:
        logs = {n: np.log((r + _SOLVED) / (regrets[peer] + _SOLVED)) for n, r in regrets.items()}
        rows = [row(name, np.exp(each.mean(axis=0))) for name, each in logs.items() if name != peer]
        caption = f"Ratios to {peer}, as geometric means over the tasks; below 1 is better."
        tables.append(Table(peer, caption, ["contender", *marks], rows))
    show(Report(tables))
