import contextlib
import os
import subprocess

import httpx
import pytest
from fastapi.testclient import TestClient

from woatune.integrations.service import create_app


@pytest.fixture(params=["sqlite", pytest.param("postgres", marks=pytest.mark.postgres)])
def storage(request, tmp_path):
    if request.param == "postgres":
        return request.getfixturevalue("postgres_url")
    return f"sqlite:///{tmp_path / 'studies.db'}"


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

    def launch(**environment):
        command = (
            "-m",
            "woatune.integrations.cli",
            "serve",
            "--port",
            free_port,
            "--storage",
            storage,
        )
        server = start(*command, env=os.environ | environment, stderr=subprocess.DEVNULL)
        wait_until(lambda: httpx.get(f"{launch.url}/health", trust_env=False).is_success)
        return server

    launch.url = f"http://127.0.0.1:{free_port}"
    return launch
