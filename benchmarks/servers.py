"""Servers on loopback, for the benchmarks that need one."""

import contextlib
import os
import signal
import socket
import subprocess
import sys
import time

import httpx

QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}


class Server:
    def __init__(self, arguments):
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        self.url = f"http://127.0.0.1:{port}"
        self._command = [
            sys.executable,
            "-m",
            *arguments,
            "--host",
            "127.0.0.1",
            "--port",
            str(port),
        ]

    def start(self):
        self.process = subprocess.Popen(
            self._command,
            env=os.environ | QUIET,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        while self.process.poll() is None:
            with contextlib.suppress(httpx.TransportError):
                httpx.get(f"{self.url}/health", trust_env=False)
                return
            time.sleep(0.1)
        raise RuntimeError(f"{self._command} did not start.")

    def signal(self, number):
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.process.pid, number)


@contextlib.contextmanager
def running(*arguments):
    server = Server(arguments)
    server.start()
    try:
        yield server
    finally:
        server.signal(signal.SIGTERM)
        server.process.wait()
