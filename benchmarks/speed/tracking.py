"""What tracking adds to 200 trials of 100 ms, apart from start-up."""

import contextlib
import os
import tempfile
import time
from collections.abc import Callable

from woatune import Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.mlflow.run import get_sender

from .servers import running


def seconds(uri: str | None = None, at_trial_3: Callable[[], None] = lambda: None) -> float:
    space = {f"x{i}": Float(0, 1) for i in range(5)}
    tracker = MLflowTracker(tracking_uri=uri) if uri else None
    # The default variant's own time varies by more than tracking adds.
    optimizer = Optimizer(space, 200, variant="woa", seed=0, tracker=tracker)
    started = time.perf_counter()
    while not optimizer.done:  # the last `tell` waits for the store
        trial = optimizer.ask()
        if trial.number == 3:
            at_trial_3()
        time.sleep(0.1)
        optimizer.tell(trial, sum(trial.params.values()))
    return time.perf_counter() - started


def sender_cpu_seconds(n_trials: int) -> float:
    """Of a new sending process, which creates a SQLite store and logs the trials at once."""
    space = {f"x{i}": Float(0, 1) for i in range(5)}
    tracker = MLflowTracker(tracking_uri=f"sqlite:///{n_trials}.db")
    before, sender = os.times(), get_sender()
    optimizer = Optimizer(space, n_trials, variant="woa", tracker=tracker)
    while not optimizer.done:
        optimizer.tell(optimizer.ask(), 0)
    sender.communicate()
    return sum(os.times()[2:4]) - sum(before[2:4])


def main() -> None:
    """200 trials of 100 ms: with SQLite, a server, and a server that freezes or dies."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        few, many = sender_cpu_seconds(100), sender_cpu_seconds(2100)
        print(f"the sender's CPU time: {few:.1f} s for 100 trials, {many:.1f} s for 2,100")
        plain = seconds()
        print(f"SQLite: {seconds('sqlite:///mlflow.db') / plain - 1:+.1%}")
        with running("mlflow", "server", "--workers", "1") as server:
            print(f"a server: {seconds(server.url) / plain - 1:+.1%}")
            for name, fault in (("frozen", server.freeze), ("killed", server.kill)):
                extra = seconds(server.url, fault) - plain
                print(f"the server {name} at trial 3: {extra:+.1f} s")
                server.thaw()
