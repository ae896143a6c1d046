import contextlib
import os
import subprocess

import httpx
import pytest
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
