import contextlib
import os
import subprocess
import threading
import time

import httpx
import pytest
import uvicorn
from fastapi.testclient import TestClient
from optuna.storages.journal import JournalFileBackend, JournalStorage

from woatune.integrations.service import create_app


@pytest.fixture(params=["sqlite", "journal", pytest.param("postgres", marks=pytest.mark.postgres)])
def storage(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres_url")
    if request.param == "journal":
        return str(tmp_path / "studies.journal")
    return f"sqlite:///{tmp_path / 'studies.db'}"


@pytest.fixture
def optuna_storage(storage):
    """The same storage, as a Python program of the user's opens it."""
    return storage if "://" in storage else JournalStorage(JournalFileBackend(storage))


@pytest.fixture
def connect(storage):
    """Call it for a client of a new app on the test's storage."""
    with contextlib.ExitStack() as stack:
        yield lambda **options: stack.enter_context(
            TestClient(create_app(storage, **options), base_url="http://127.0.0.1")
        )


@pytest.fixture
def clock(monkeypatch):
    """Call it to let so many seconds pass at once."""
    real, skipped = time.time, []
    monkeypatch.setattr(time, "time", lambda: real() + sum(skipped))
    return skipped.append


class ThreadedServer:
    """A real server on loopback, which starts faster than a process. `wrap` changes the app."""

    def __init__(self, storage, port, wait_until):
        self._storage, self._port, self._wait_until = storage, port, wait_until
        self.url, self._thread = f"http://127.0.0.1:{port}", None
        self.http = httpx.Client(base_url=self.url, trust_env=False, timeout=60)

    def start(self, wrap=lambda app: app, **options):
        app = wrap(create_app(self._storage, **options))
        self._server = uvicorn.Server(uvicorn.Config(app, port=self._port, log_config=None))
        self._thread = threading.Thread(target=self._server.run)
        self._thread.start()
        self._wait_until(lambda: self._server.started)
        return self.url

    def stop(self):
        if self._thread is not None:
            self._server.should_exit = True
            self._thread.join()


@pytest.fixture
def server(storage, free_port, wait_until):
    server = ThreadedServer(storage, free_port, wait_until)
    with server.http:
        yield server
    server.stop()


@pytest.fixture
def serve(start, storage, tracking_uri, free_port, wait_until):
    """Call it to start `woatune serve`. It returns the process."""

    def launch(*flags, **environment):
        command = (
            "-m",
            "woatune.integrations.cli",
            "serve",
            "--port",
            free_port,
            "--storage",
            storage,
        )
        server = start(*command, *flags, env=os.environ | environment, stderr=subprocess.DEVNULL)
        wait_until(lambda: httpx.get(f"{launch.url}/health", trust_env=False).is_success)
        return server

    launch.url = f"http://127.0.0.1:{free_port}"
    return launch
