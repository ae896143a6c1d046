"""Servers on loopback, for the benchmarks that need one."""

from __future__ import annotations

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Iterator
from http.client import HTTPConnection

import psutil

from woatune.operating_system import kill_group, own_group, terminate_group

HOST = "127.0.0.1"
_QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


class Server:
    """`arguments` follow `python -m`."""

    def __init__(self, *arguments: str) -> None:
        with socket.create_server((HOST, 0)) as probe:
            self.port: int = probe.getsockname()[1]
        self.url = f"http://{HOST}:{self.port}"
        self._command = [sys.executable, "-m", *arguments, "--host", HOST, "--port", str(self.port)]
        self._frozen: list[psutil.Process] = []

    def start(self) -> None:
        self.process = subprocess.Popen(
            self._command,
            env=os.environ | _QUIET,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            **own_group(),
        )
        while self.process.poll() is None:
            connection = HTTPConnection(HOST, self.port)
            with contextlib.suppress(OSError), contextlib.closing(connection):
                connection.request("GET", "/health")
                connection.getresponse()
                return
            time.sleep(0.1)
        raise OSError(f"The server `{' '.join(self._command[2:4])}` did not start.")

    def kill(self) -> None:
        kill_group(self.process.pid)
        self.process.wait()

    def stop(self) -> None:
        if self.process.poll() is None:
            terminate_group(self.process.pid)
            self.process.wait()

    def freeze(self) -> None:
        """It keeps its connections open, and answers none until `thaw`."""
        leader = psutil.Process(self.process.pid)
        self._frozen = [leader, *leader.children(recursive=True)]
        for process in self._frozen:
            process.suspend()

    def thaw(self) -> None:
        while self._frozen:
            self._frozen.pop().resume()


@contextlib.contextmanager
def running(*arguments: str) -> Iterator[Server]:
    server = Server(*arguments)
    try:
        server.start()
        yield server
    finally:
        server.thaw()
        server.stop()
