"""A study of `woatune run --server` workers, in which they and the server are killed at random."""

import contextlib
import json
import random
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import psutil
import typer

from woatune.integrations.mlflow.entries import PARENT_TAG, SEARCH_TAG, TRIAL_TAG
from woatune.integrations.service.client.connection import Connection
from woatune.operating_system import own_group

from .servers import Server, running

_COMMAND = "woatune.integrations.cli"
_SPACE = {name: {"type": "float", "low": -5, "high": 5} for name in ("x", "y")}
_STORE = "sqlite:///mlflow.db"
_POLL_SECONDS = 0.25
_STALL_SECONDS = 300  # without a result, or for the workers to end after the last
_LINGER_SECONDS = 60  # for the tracker's sender, which outlives the server to finish its writes

# Its child would stay for an hour if nobody ended it.
_PROGRAM = """
import random, subprocess, sys, time
x, y, seconds = map(float, sys.argv[1:])
subprocess.Popen([sys.executable, "-S", "-c", "import time; time.sleep(3600)"])
"""
_PRINTING = """
time.sleep(random.uniform(0, 2 * seconds))
print("loss:", x * x + y * y)
"""
_LOGGING = """
import mlflow
with mlflow.start_run():
    time.sleep(random.uniform(0, 2 * seconds))
    mlflow.log_metric("loss", x * x + y * y)
"""


def main(
    storage: Annotated[str, typer.Option(help="A database that may get a new study.")] = (
        "sqlite:///studies.db"
    ),
    trials: Annotated[int, typer.Option(min=2, help="The study's budget.")] = 500,
    workers: Annotated[int, typer.Option(min=1, help="A killed one is replaced.")] = 16,
    worker_kills: Annotated[int, typer.Option(min=0, help="Kills of a worker.")] = 24,
    server_kills: Annotated[int, typer.Option(min=0, help="Kills of the server.")] = 4,
    seconds: Annotated[float, typer.Option(min=0, help="A trial's mean length.")] = 2,
    expire_after: Annotated[float, typer.Option(min=1, help="The server's longest lease.")] = 3600,
    own_runs: Annotated[bool, typer.Option(help="The program logs to MLflow itself.")] = False,
    seed: Annotated[int, typer.Option(min=0, help="Decides who is killed, and when.")] = 0,
) -> None:
    """Check that each result is stored once and tracked once, and that no process is left."""
    rng, name, started = random.Random(seed), uuid.uuid4().hex, time.monotonic()
    victims = ["worker"] * worker_kills + ["server"] * server_kills
    kills = sorted((rng.randrange(1, trials), victim) for victim in victims)
    flags = "--storage", storage, "--tracking-uri", _STORE, "--expire-after", str(expire_after)
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        Path("space.json").write_text(json.dumps(_SPACE))
        Path("train.py").write_text(_PROGRAM + (_LOGGING if own_runs else _PRINTING))
        with running(_COMMAND, "serve", *flags) as server:
            study = Connection(server.url, name, None, None)
            with _Workers(server, name, trials, seconds).running(workers) as fleet:
                for count, victim in kills:
                    fleet.wait_for(study, count)
                    if victim == "worker":
                        fleet.replace_one(rng)
                    else:
                        server.kill()
                        server.start()
                fleet.wait_for(study, trials)
                fleet.wait_until_ended()
            records = study.call("GET", "/trials", full=True)
        left = _processes_left(Path.cwd())
        results = _check_results(records, trials)
        _check_runs(name, results)
    print(
        f"{len(results)} results, each once in MLflow, after {worker_kills} kills of workers and "
        f"{server_kills} of the server, in {time.monotonic() - started:.0f} s"
    )
    delays = _delays(records)
    print(
        f"{len(records) - len(results)} trials were lost; {len(delays)} were given out again, "
        f"at most {max(delays, default=0):.0f} s after they began"
    )
    if left:
        raise ValueError(f"These processes were left: {left}")
    print("no process is left")


class _Workers:
    """All start with the same line, and the first to arrive creates the study."""

    def __init__(self, server: Server, study: str, n_trials: int, seconds: float) -> None:
        self._command = [
            *(sys.executable, "-m", _COMMAND, "run", "--server", server.url, "--study", study),
            *("--space", "space.json", "--minimize", "loss", "--trials", str(n_trials)),
            *("--", sys.executable, "train.py", "{x}", "{y}", str(seconds)),
        ]
        self._logs: dict[subprocess.Popen[bytes], Path] = {}

    @contextlib.contextmanager
    def running(self, count: int) -> Iterator["_Workers"]:
        try:
            for _ in range(count):
                self._start_one()
            yield self
        finally:
            for worker in self._logs:
                worker.kill()
                worker.wait()

    def replace_one(self, rng: random.Random) -> None:
        """Only the worker itself is killed, so ending its program is left to woatune."""
        worker = rng.choice(list(self._logs))
        self._check_status(worker)
        worker.kill()
        worker.wait()
        del self._logs[worker]
        self._start_one()

    def wait_for(self, study: Connection, n_results: int) -> None:
        count, since = 0, time.monotonic()
        while time.monotonic() - since < _STALL_SECONDS:
            for worker in self._logs:
                self._check_status(worker)
            if (latest := _count_results(study)) >= n_results:
                return
            if latest > count:
                count, since = latest, time.monotonic()
            time.sleep(_POLL_SECONDS)
        raise ValueError(f"The study stalled at {count} results.")

    def wait_until_ended(self) -> None:
        for worker in self._logs:
            worker.wait(_STALL_SECONDS)
            self._check_status(worker)

    def _start_one(self) -> None:
        with (log := Path(f"worker-{uuid.uuid4().hex}.log")).open("wb") as file:
            worker = subprocess.Popen(self._command, stdout=file, stderr=file, **own_group())
        self._logs[worker] = log

    def _check_status(self, worker: subprocess.Popen[bytes]) -> None:
        if worker.poll():
            raise ValueError(f"A worker failed:\n{self._logs[worker].read_text(errors='replace')}")


def _count_results(study: Connection) -> int:
    try:
        progress = study.call("GET", "/progress")
    except ValueError:  # no worker has created it yet
        return 0
    return int(progress["n_complete"] + progress["n_failed"] + progress["n_pruned"])


def _check_results(records: list[Any], n_trials: int) -> dict[int, float]:
    states = Counter(record["state"] for record in records if record["state"] != "expired")
    if states != {"complete": n_trials}:
        raise ValueError(f"The study should have {n_trials} complete trials, and has {states}.")
    complete = [record for record in records if record["state"] == "complete"]
    if any(each["value"] != sum(x * x for x in each["params"].values()) for each in complete):
        raise ValueError("A value was stored with another trial's parameters.")
    return {record["number"]: record["value"] for record in complete}


def _check_runs(study: str, results: dict[int, float]) -> None:
    """A lost trial has a run too, which is marked as killed."""
    from woatune.integrations.mlflow.store import Store

    store = Store(f"sqlite:///{Path('mlflow.db').resolve()}")
    runs = store.search(store.experiment_ids(), "")
    parents = {run.info.run_id: run.info for run in runs if SEARCH_TAG in run.data.tags}
    ours = [parent for parent in parents.values() if parent.run_name == study]
    if (statuses := [parent.status for parent in ours]) != ["FINISHED"]:
        raise ValueError(f"MLflow should have one finished parent run, and has {statuses}.")
    others = parents.keys() - {ours[0].run_id}  # the server tracks the database's other studies too
    logged = Counter(
        (run.data.tags.get(TRIAL_TAG), parent_id, run.data.metrics.get("value"))
        for run in runs
        if run.info.run_id not in parents and run.info.status != "KILLED"
        if (parent_id := run.data.tags.get(PARENT_TAG)) not in others
    )
    wanted = Counter((str(number), ours[0].run_id, value) for number, value in results.items())
    if logged != wanted:
        missing, extra = ([key[0] for key in each] for each in (wanted - logged, logged - wanted))
        raise ValueError(f"MLflow lacks the trials {missing}, and has wrong runs for {extra}.")


def _delays(records: list[Any]) -> list[float]:
    """From the start of each lost trial to that of the next with its parameters."""
    delays, lost_since = [], dict[str, float]()
    for record in records:
        if (key := json.dumps(record["params"], sort_keys=True)) in lost_since:
            delays.append(record["started"] - lost_since.pop(key))
        if record["state"] == "expired":
            lost_since[key] = record["started"]
    return delays


def _processes_left(folder: Path) -> list[str]:
    """All that the benchmark starts, however indirectly, works in its folder."""
    deadline = time.monotonic() + _LINGER_SECONDS
    while True:
        found = psutil.process_iter(["cwd"])
        left = [p for p in found if p.info["cwd"] == str(folder) and p != psutil.Process()]
        if not left or time.monotonic() > deadline:
            return [f"{process.pid} {' '.join(process.cmdline())}" for process in left]
        time.sleep(_POLL_SECONDS)
