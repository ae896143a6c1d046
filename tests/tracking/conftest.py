import os
import subprocess

import httpx
import pytest


@pytest.fixture
def mlflow_server(start, tracking_uri, free_port, wait_until):
    """Call it to start a real server on the test's store. It returns the process."""

    def launch():
        server = start(
            *("-m", "mlflow", "server", "--backend-store-uri", tracking_uri),
            *("--host", "127.0.0.1", "--port", free_port, "--workers", 1),
            env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        wait_until(lambda: httpx.get(f"{launch.url}/health", trust_env=False).is_success)
        return server

    launch.url = f"http://127.0.0.1:{free_port}"
    return launch
