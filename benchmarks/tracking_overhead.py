"""What tracking adds to 200 trials of 100 ms, apart from start-up."""

import os
import signal
import tempfile
import time

from servers import running

from woatune import Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker


def seconds(uri=None, at_trial_3=lambda: None):
    space = {f"x{i}": Float(0, 1) for i in range(5)}
    optimizer = Optimizer(space, 200, seed=0, tracker=uri and MLflowTracker(tracking_uri=uri))
    started = time.perf_counter()
    while not optimizer.done:  # the last `tell` waits for the store
        trial = optimizer.ask()
        if trial.number == 3:
            at_trial_3()
        time.sleep(0.1)
        optimizer.tell(trial, sum(trial.params.values()))
    return time.perf_counter() - started


with tempfile.TemporaryDirectory() as folder:
    os.chdir(folder)
    plain = seconds()
    print(f"SQLite: {seconds('sqlite:///mlflow.db') / plain - 1:+.1%}")
    with running("mlflow", "server", "--workers", "1") as server:
        print(f"a server: {seconds(server.url) / plain - 1:+.1%}")
        for name, number in (("frozen", signal.SIGSTOP), ("killed", signal.SIGKILL)):
            extra = seconds(server.url, lambda number=number: server.signal(number)) - plain
            print(f"the server {name} at trial 3: {extra:+.1f} s")
            server.signal(signal.SIGCONT)
