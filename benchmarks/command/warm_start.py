"""What `tune --warm-start` saves when a model is tuned again, on other rows of the same table."""

import math
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import typer

from .tables import TARGET, load


def main(
    table: str = "cells",
    model: str = "svc",
    scoring: str = "roc_auc",
    rows: Annotated[int, typer.Option(min=20, help="In each of the two samples.")] = 400,
    trials: Annotated[int, typer.Option(min=1)] = 60,
    seeds: Annotated[int, typer.Option(min=1)] = 10,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
) -> None:
    """The trials in which a warm run reaches the final score of a cold run on the same rows."""
    frame, counts = load(table)[0], []
    if 2 * rows > len(frame):
        raise ValueError(f"{table} has {len(frame)} rows, too few for two samples. Lower --rows.")
    for seed in range(first_seed, first_seed + seeds):
        shuffled = frame.sample(2 * rows, random_state=seed)
        flags = {"model": model, "scoring": scoring, "trials": trials, "seed": seed}
        with tempfile.TemporaryDirectory() as scratch:
            first = Path(scratch) / "first"
            # Another seed, or the earlier run would have made the cold run's first trials.
            _scores(shuffled[:rows], first, flags | {"seed": seed + 1000})
            cold = _scores(shuffled[rows:], first.with_name("cold"), flags)
            warm = _scores(shuffled[rows:], first.with_name("warm"), flags | {"warm-start": first})
        counts.append([_trials_to_reach(scores, cold.max()) for scores in (cold, warm)])
        print(f"seed {seed}: cold {counts[-1][0]}, warm {counts[-1][1]}", flush=True)
    cold, warm = np.median(counts, axis=0)
    print(f"Median trials to the cold run's final score, of {trials}: cold {cold:g}, warm {warm:g}")


def _scores(sample: pd.DataFrame, out: Path, flags: dict[str, Any]) -> Any:
    sample.to_csv(data := out.with_suffix(".csv"), index=False)
    given = [
        f"--{name}={value}" for name, value in (flags | {"target": TARGET, "out": out}).items()
    ]
    command = [sys.executable, "-m", "woatune.integrations.cli", "tune", str(data), "--no-tracking"]
    if (done := subprocess.run([*command, *given], capture_output=True, text=True)).returncode:
        raise ValueError(f"woatune tune failed: {done.stderr[-500:]}")
    return pd.read_csv(out / "trials.csv").score


def _trials_to_reach(scores: Any, goal: float) -> float:
    return next((n for n, score in enumerate(scores, 1) if score >= goal - 1e-12), math.inf)
