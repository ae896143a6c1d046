"""Time and memory to read and prepare a CSV file, with ten times the rows or the columns."""

import resource
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path
from typing import Annotated

import numpy as np
import pandas as pd
import typer

from woatune.integrations.tables import ReadOptions, read_table
from woatune.integrations.workflow.dataset import make_dataset
from woatune.integrations.workflow.folds import make_folds
from woatune.integrations.workflow.settings import DataSettings

_ROWS_OF_WIDE = 100


def write(path: Path, n: int) -> None:
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(n, 6)).round(5), columns=[*"abcde", "target"])
    frame["a"] = frame["a"].mask(rng.random(n) < 0.1)
    frame["id"] = [f"row-{i}" for i in range(n)]
    frame["count"], frame["town"] = rng.integers(0, 500, n), rng.choice(["Aden", "Bonn", "Cork"], n)
    frame["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 2000, n), "D")
    frame.to_csv(path, index=False)


def measure(path: Path) -> tuple[float, float]:
    def peak_megabytes() -> float:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024

    before, started, options = peak_megabytes(), time.perf_counter(), ReadOptions()
    dataset = make_dataset(read_table(path, options), options, DataSettings())
    make_folds(dataset, 5, 0.2, 0)
    return time.perf_counter() - started, peak_megabytes() - before


def write_wide(path: Path, n_columns: int) -> None:
    """Fractions with gaps, whole numbers and labels in turn."""
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=(n_columns, _ROWS_OF_WIDE))
    kinds = (
        np.where(numbers > 1.5, np.nan, numbers.round(5)),
        (10 * numbers).astype(int),
        np.where(numbers > 0, "AA", "AB"),
    )
    columns = {f"x{i}": kinds[i % len(kinds)][i] for i in range(n_columns - 1)}
    pd.DataFrame(columns | {"target": numbers[-1]}).to_csv(path, index=False)


def main(
    columns: Annotated[bool, typer.Option("--columns", help="Vary the columns instead.")] = False,
) -> None:
    """Read and prepare 100,000 and 1,000,000 rows, or 400 and 4,000 columns."""
    shapes = [(100_000, 10), (1_000_000, 10)]
    if columns:
        shapes = [(_ROWS_OF_WIDE, 400), (_ROWS_OF_WIDE, 4000)]
    results = []
    # A new process for every step, so that each has its own peak.
    with (
        tempfile.TemporaryDirectory() as folder,
        get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        for n_rows, n_columns in shapes:
            path = Path(folder, "table.csv")
            pool.apply(write_wide if columns else write, (path, n_columns if columns else n_rows))
            results.append(pool.apply(measure, (path,)))
            seconds, megabytes = results[-1]
            print(f"{n_rows:,} rows of {n_columns:,} columns: {seconds:.2f} s, {megabytes:.0f} MB")
    seconds, megabytes = np.divide(results[1], np.maximum(results[0], [0, 1]))
    print(f"ratio of time {seconds:.1f}, of memory {megabytes:.1f}")
