"""Time and memory to read and prepare a CSV file, at 100,000 and 1,000,000 rows."""

import resource
import tempfile
import time
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from woatune.integrations.tables import ReadOptions, read_table
from woatune.integrations.workflow.dataset import make_dataset
from woatune.integrations.workflow.folds import make_folds
from woatune.integrations.workflow.settings import DataSettings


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


def main() -> None:
    """Read and prepare 100,000 and 1,000,000 rows of ten columns."""
    results = []
    # A new process for every step, so that each has its own peak.
    with (
        tempfile.TemporaryDirectory() as folder,
        get_context("spawn").Pool(1, maxtasksperchild=1) as pool,
    ):
        for n in (100_000, 1_000_000):
            pool.apply(write, (path := Path(folder, "table.csv"), n))
            results.append(pool.apply(measure, (path,)))
            print(f"{n:,} rows of 10 columns: {results[-1][0]:.1f} s, {results[-1][1]:.0f} MB")
    print("ratios of time and memory:", np.divide(results[1], results[0]).round(1))
