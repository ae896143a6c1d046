"""Servers on loopback, for the benchmarks that need one."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from http.client import HTTPConnection

HOST = "127.0.0.1"
_QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


class Server:
    """`arguments` follow `python -m`."""

    def __init__(self, *arguments: str) -> None:
        with socket.create_server((HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        self.url = f"http://{HOST}:{self.port}"
        self._command = [sys.executable, "-m", *arguments, "--host", HOST, "--port", str(self.port)]

    def start(self) -> None:
        self.process = subprocess.Popen(
            self._command,
            env=os.environ | _QUIET,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        while self.process.poll() is None:
            connection = HTTPConnection(HOST, self.port)
            with contextlib.suppress(OSError), contextlib.closing(connection):
                connection.request("GET", "/health")
                connection.getresponse()
                return
            time.sleep(0.1)
        raise OSError(f"The server `{' '.join(self._command[2:4])}` did not start.")

    def signal(self, number: int) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


@contextlib.contextmanager
def running(*arguments: str) -> Iterator[Server]:
    server = Server(*arguments)
    try:
        server.start()
        yield server
    finally:
        server.signal(signal.SIGTERM)
        server.process.wait()
