"""Sixteen clients finish 1,000 trials while the server is killed twice; then the same in process.

python service_load.py [URL of an empty database]
"""

import contextlib
import os
import signal
import sys
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import optuna
from servers import running

from woatune import Space, WhaleSampler
from woatune.integrations.service.registry import open_storage
from woatune.sampler.convert import suggest

N_TRIALS, N_CLIENTS = 1000, 16
SPACE = {f"x{i}": {"type": "float", "low": -5, "high": 5} for i in range(5)}


def loss(params):
    return sum((x - 1) ** 2 for x in params.values())


def report(label, seconds, asks):
    median, slowest = 1000 * np.percentile(asks, [50, 99])
    print(f"{label}: {N_TRIALS / seconds:.1f} trials/s; ask {median:.0f} ms, p99 {slowest:.0f} ms")


def served(storage):
    acknowledged, asks = [], []

    def post(client, path, body):
        while True:
            with contextlib.suppress(httpx.TransportError):
                return client.post(path, json=body)
            time.sleep(0.1)

    def work(url):
        client = httpx.Client(base_url=url, trust_env=False, timeout=120)
        while (reply := post(client, "/ask", {"request_id": uuid.uuid4().hex})).status_code != 410:
            if reply.status_code == 409:
                time.sleep(0.2)
                continue
            asks.append(reply.elapsed.total_seconds())
            result = {"number": reply.json()["number"], "value": loss(reply.json()["params"])}
            post(client, "/tell", result).raise_for_status()
            acknowledged.append(tuple(result.values()))

    with running("woatune.integrations.cli", "serve", "--storage", storage) as server:
        study, url = (
            {"name": "served", "space": SPACE, "n_trials": N_TRIALS},
            f"{server.url}/studies",
        )
        httpx.post(url, json=study, trust_env=False).raise_for_status()
        started = time.perf_counter()
        with ThreadPoolExecutor(N_CLIENTS) as pool:
            clients = [pool.submit(work, f"{url}/served") for _ in range(N_CLIENTS)]
            for count in (300, 700):
                while len(acknowledged) < count and not any(client.done() for client in clients):
                    time.sleep(0.01)
                server.signal(signal.SIGKILL)
                server.process.wait()
                server.start()
            for client in clients:
                client.result()
        report("served, restarts included", time.perf_counter() - started, asks)
        trials = httpx.get(f"{url}/served/trials", trust_env=False).json()
    stored = [(t["number"], t["value"]) for t in trials if t["state"] == "complete"]
    print(f"{len(acknowledged)} acknowledged; each stored once: {sorted(acknowledged) == stored}")


def in_process(storage):
    study = optuna.create_study(
        storage=open_storage(storage), sampler=WhaleSampler(n_trials=N_TRIALS)
    )
    space, asks, started = Space.from_dict(SPACE), [], time.perf_counter()
    for _ in range(N_TRIALS):
        asked = time.perf_counter()
        params = suggest(trial := study.ask(), space)
        asks.append(time.perf_counter() - asked)
        study.tell(trial, loss(params))
    report("in process, one caller", time.perf_counter() - started, asks)


optuna.logging.set_verbosity(optuna.logging.ERROR)
with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
    os.chdir(folder)
    for measure in (served, in_process):
        measure(sys.argv[1] if sys.argv[1:] else "sqlite:///studies.db")
