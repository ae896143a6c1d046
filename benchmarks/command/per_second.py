"""The model that a number of seconds gives: `woatune tune` beside FLAML and untuned boosting."""

import contextlib
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import numpy as np
import pandas as pd
import typer
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import train_test_split

from ..extras import require
from ..output import show
from ..report import Report, Table
from . import ablated, peers
from .tables import MANY_LABELS, MILLION, TABLES, TARGET, load

_PEERS, _OURS = ("untuned", "flaml"), "woatune"
_COMMAND = [sys.executable, "-m", "woatune.integrations.cli"]


class Run(NamedTuple):
    table: str
    seed: int
    who: str
    loss: float
    seconds: float
    gigabytes: float


def main(
    seconds: Annotated[float, typer.Option(min=1, help="The budget of each run.")] = 30,
    seeds: Annotated[int, typer.Option(min=1, help="Runs a table, each on another split.")] = 3,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
    tables: Annotated[
        str,
        typer.Option(
            help=f"Names with commas between; also {', '.join(MANY_LABELS)} or {MILLION}."
        ),
    ] = ",".join(TABLES),
    ablations: Annotated[
        bool, typer.Option("--ablations", help="On the first seed, also run without each part.")
    ] = False,
    autogluon: Annotated[
        Path | None, typer.Option(help="A Python that has AutoGluon, which then competes too.")
    ] = None,
) -> None:
    """The loss on unseen rows after a number of seconds on one core, beside FLAML's. Linux only."""
    for module in ("flaml", "psutil", "xgboost"):
        require(module, "bench-data,xgboost")
    runs: list[Run] = []
    pythons = dict.fromkeys(_PEERS, Path(sys.executable))
    pythons |= {"autogluon": autogluon.absolute()} if autogluon else {}
    for seed in range(first_seed, first_seed + seeds):
        parts = ablated.PARTS if ablations and seed == first_seed else ()
        for name in tables.split(","):
            for run in _contest(name, seconds, seed, pythons, [_OURS, *parts]):
                print(*(f"{x:.5g}" if isinstance(x, float) else x for x in run), file=sys.stderr)
                runs.append(run)
    show(summarise(runs))


def summarise(runs: Sequence[Run]) -> Report:
    """Every ratio is a geometric mean."""
    frame = pd.DataFrame(runs)
    logs = np.log(frame.pivot(index=["table", "seed"], columns="who", values="loss"))
    most = frame.groupby("who")[["seconds", "gigabytes"]].max()

    def ratio(rows: pd.DataFrame, who: str, to: str) -> float:
        return float(np.exp((rows[who] - rows[to]).mean()))

    groups: list[Any] = [*logs.groupby("table"), ("all", logs)]
    by_table = [[name, *(ratio(rows, _OURS, to) for to in _PEERS)] for name, rows in groups]
    by_contender = [
        [
            f"without the {who}" if who in ablated.PARTS else who,
            *(ratio(logs, who, to) for to in ("flaml", _OURS)),
            *most.loc[who],
        ]
        for who in frame.who.unique()
    ]
    columns = ["", "loss to FLAML's", "loss to woatune's", "longest run (s)", "most memory (GB)"]
    return Report(
        [
            Table("tables", "woatune's loss", ["table", "to untuned", "to FLAML's"], by_table),
            Table("contenders", "Over all tables", columns, by_contender),
        ]
    )


def _contest(
    name: str, seconds: float, seed: int, pythons: Mapping[str, Path], ours: Sequence[str]
) -> Iterator[Run]:
    """Each gets three quarters of the rows as a CSV file, and is scored on the rest.

    `pythons` has the interpreter of each peer.
    """
    frame, has_classes = load(name)
    strata = frame[TARGET] if has_classes else None
    train, test = train_test_split(frame, test_size=0.25, random_state=seed, stratify=strata)
    for who in (*pythons, *ours):
        # A folder each, so that no run finds the MLflow store made.
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
            folder = Path(scratch)
            train.to_csv(folder / "train.csv", index=False)
            test.drop(columns=TARGET).to_csv(folder / "test.csv", index=False)
            used = _measure(_command(who, pythons.get(who), seconds, seed, has_classes), folder)
            if who in ours:
                flags = ["--out", "guess.csv", *["--probabilities"] * has_classes]
                _measure([*_COMMAND, "predict", "out", "test.csv", *flags], folder)
            guess = pd.read_csv(folder / "guess.csv")
        if has_classes:
            chances = guess.iloc[:, -test[TARGET].nunique() :]
            loss = log_loss(test[TARGET], chances.div(chances.sum(axis=1), axis=0))
        else:
            loss = root_mean_squared_error(test[TARGET], guess.iloc[:, 0])
        yield Run(name, seed, who, float(loss), *used)


def _command(
    who: str, python: Path | None, seconds: float, seed: int, has_classes: bool
) -> list[Any]:
    if python is not None:
        task = "classification" if has_classes else "regression"
        return [python, "-P", peers.__file__, who, seconds, seed, task, TARGET]
    start = _COMMAND if who == _OURS else [sys.executable, "-m", ablated.__name__, who]
    scoring = "neg_log_loss" if has_classes else "neg_root_mean_squared_error"
    flags = {
        "target": TARGET,
        "time-budget": seconds,
        "scoring": scoring,
        "holdout": 0,
        "seed": seed,
    }
    return [*start, "tune", "train.csv", "--out=out", *(f"--{k}={v}" for k, v in flags.items())]


def _measure(command: Sequence[Any], folder: Path) -> tuple[float, float]:
    """The seconds from start to exit on one core, and the most memory of all its processes."""
    psutil, log = require("psutil"), folder / "log.txt"
    pinned = ["taskset", "-c", str(max(os.sched_getaffinity(0))), *map(str, command)]
    environment = os.environ | {
        "OMP_NUM_THREADS": "1",
        "MLFLOW_TRACKING_URI": "sqlite:///mlflow.db",
    }
    started, most = time.monotonic(), 0
    with log.open("w") as file:
        process = subprocess.Popen(pinned, cwd=folder, env=environment, stdout=file, stderr=file)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            root = psutil.Process(process.pid)
            most = max(most, sum(p.memory_info().rss for p in [root, *root.children(True)]))
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.25)
    if process.returncode:
        raise ValueError(f"{' '.join(pinned)} failed: {log.read_text()[-500:]}")
    return time.monotonic() - started, most / 1e9
