"""The service's rate, beside a bare Optuna loop on a storage of the same kind."""

import contextlib
import json
import tempfile
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPConnection, HTTPException
from typing import Annotated, Any

import numpy as np
import optuna
import typer

from woatune import Space
from woatune.integrations.service.storage import open_storage
from woatune.sampler.convert import suggest

from .servers import HOST, Server, running

SPACE = {f"x{i}": {"type": "float", "low": -5, "high": 5} for i in range(5)}


def main(
    storage: Annotated[str, typer.Option(help="A database that may get new studies.")] = (
        "sqlite:///studies.db"
    ),
    trials: Annotated[int, typer.Option(min=10, help="Trials a study.")] = 500,
    clients: Annotated[int, typer.Option(min=1, help="Workers that ask at the same time.")] = 8,
    rounds: Annotated[int, typer.Option(min=1, help="Turns of the service and the loop.")] = 3,
    kills: Annotated[int, typer.Option(min=0, help="Kills of the server in each study.")] = 0,
    tracking: Annotated[bool, typer.Option(help="Log to an MLflow store on SQLite.")] = True,
) -> None:
    """Free trials of five parameters, through the service and in a loop with RandomSampler."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    flags = ["--tracking-uri", "sqlite:///mlflow.db"] if tracking else ["--no-tracking"]
    ratios = []
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        contextlib.chdir(folder),
    ):
        for _ in range(rounds):
            bare = _bare_rate(storage, trials)  # while no server or sender competes with it
            with running(
                "woatune.integrations.cli", "serve", "--storage", storage, *flags
            ) as server:
                load = _Load(server, trials)
                rate = load.run(clients, kills)
                load.check()
            median, slowest = 1000 * np.percentile(load.asks, [50, 99])
            ratios.append(rate / bare)
            print(
                f"{rate:.1f} trials/s, the bare loop {bare:.1f}; "
                f"ask {median:.0f} ms, 99th percentile {slowest:.0f} ms"
            )
    print(f"median ratio: {np.median(ratios):.2f}; every acknowledged result is stored once")


def _loss(params: dict[str, float]) -> float:
    return sum((x - 1) ** 2 for x in params.values())


def _bare_rate(storage: str, n_trials: int) -> float:
    sampler, space = optuna.samplers.RandomSampler(0), Space.from_dict(SPACE)
    study = optuna.create_study(storage=open_storage(storage), sampler=sampler)
    started = time.perf_counter()
    study.optimize(lambda trial: _loss(suggest(trial, space)), n_trials)
    return n_trials / (time.perf_counter() - started)


class _Load:
    """Clients that work through one study, and ride out restarts of the server."""

    def __init__(self, server: Server, n_trials: int) -> None:
        self._server, self._n_trials, name = server, n_trials, uuid.uuid4().hex
        self._path = f"/studies/{name}"
        self._acknowledged: list[tuple[int, float]] = []
        self.asks: list[float] = []
        with self._connect() as connection:
            _call(connection, "/studies", {"name": name, "space": SPACE, "n_trials": n_trials})

    def run(self, n_clients: int, kills: int) -> float:
        """Trials a second."""
        started = time.perf_counter()
        with ThreadPoolExecutor(n_clients) as pool:
            clients = [pool.submit(self._work) for _ in range(n_clients)]
            for count in np.linspace(0, self._n_trials, kills + 2)[1:-1]:
                while len(self._acknowledged) < count and not any(c.done() for c in clients):
                    time.sleep(0.01)
                self._server.kill()
                self._server.start()
            for client in clients:
                client.result()
        return self._n_trials / (time.perf_counter() - started)

    def check(self) -> None:
        with self._connect() as connection:
            _, trials = _call(connection, f"{self._path}/trials")
        stored = [(t["number"], t["value"]) for t in trials if t["state"] == "complete"]
        if stored != sorted(self._acknowledged) or len(stored) != self._n_trials:
            raise ValueError("The stored results differ from those that were acknowledged.")

    def _connect(self) -> contextlib.closing[HTTPConnection]:
        return contextlib.closing(HTTPConnection(HOST, self._server.port, timeout=120))

    def _work(self) -> None:
        with self._connect() as connection:
            while True:
                asked = time.perf_counter()
                body = {"request_id": uuid.uuid4().hex}
                status, trial = _call(connection, f"{self._path}/ask", body)
                if status == 410:
                    return
                if status == 409:
                    time.sleep(0.05)
                    continue
                self.asks.append(time.perf_counter() - asked)
                number, value = trial["number"], _loss(trial["params"])
                status, _ = _call(
                    connection, f"{self._path}/tell", {"number": number, "value": value}
                )
                if status == 200:
                    self._acknowledged.append((number, value))


def _call(connection: HTTPConnection, path: str, body: Any = None) -> tuple[int, Any]:
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        try:
            connection.request("POST" if body else "GET", path, body and json.dumps(body).encode())
            reply = connection.getresponse()
            content = json.loads(reply.read())
        except (OSError, HTTPException):
            connection.close()
            time.sleep(0.1)
            continue
        if reply.status not in (200, 201, 409, 410):
            raise ValueError(f"The service answered {reply.status}: {content}")
        return reply.status, content
    raise OSError("The service does not answer.")
