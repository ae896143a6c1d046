import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx
import mlflow
import pytest

from woatune import Float, Optimizer


@pytest.fixture(scope="session")
def tune():
    """Call it to run a whole search whose trials have the given values."""

    def tune(tracker, values):
        optimizer = Optimizer({"x": Float(0, 1)}, len(values), tracker=tracker, seed=0)
        for value in values:
            optimizer.tell(optimizer.ask(), value)
        return optimizer

    return tune


@pytest.fixture
def global_store(store, monkeypatch):
    """MLflow's own setting, as a user's program would make it."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)  # undone later; MLflow sets it too
    mlflow.set_tracking_uri(store.uri)
    yield store
    mlflow.set_tracking_uri(None)


@pytest.fixture(scope="package")
def mlflow_server(empty_mlflow_store, tmp_path_factory, wait_until):
    """The address of a real server."""
    home = tmp_path_factory.mktemp("server")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    database = f"sqlite:///{shutil.copy(empty_mlflow_store, home)}"
    options = f"--host 127.0.0.1 --port {port} --workers 1".split()
    server = subprocess.Popen(
        [sys.executable, "-m", "mlflow", "server", "--backend-store-uri", database, *options],
        cwd=home,
        env=os.environ | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
    )
    try:
        url = f"http://127.0.0.1:{port}"
        wait_until(lambda: httpx.get(f"{url}/health", trust_env=False).is_success, 240)
        yield url
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()


@pytest.fixture
def served(mlflow_server, store):
    """The server's runs. Those of earlier tests are deleted."""
    served = type(store)(mlflow_server)
    for experiment in served.client.search_experiments():
        if experiment.name != "Default":
            served.client.rename_experiment(experiment.experiment_id, experiment.experiment_id)
            served.client.delete_experiment(experiment.experiment_id)
    return served


@pytest.fixture
def proxy(served):
    """It stands before the server, at `url`.

    `fault(method, path)` gives a status to answer with, "drop request", "drop reply" or None.
    """

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            fault = proxy.fault(self.command, self.path)
            if isinstance(fault, int):
                reply = httpx.Response(fault, text=proxy.text)
            elif fault != "drop request":
                kind = {"Content-Type": self.headers.get("Content-Type", "application/json")}
                reply = client.request(self.command, self.path, content=body, headers=kind)
            if not isinstance(fault, str):
                with contextlib.suppress(ConnectionError):  # its sender may have been killed
                    self.send_response(reply.status_code)
                    self.send_header("Content-Length", str(len(reply.content)))
                    self.end_headers()
                    self.wfile.write(reply.content)

        do_GET = do_POST = do_PUT = do_PATCH = do_DELETE = answer

        def log_message(self, *_):
            pass

    with (
        httpx.Client(base_url=served.uri, trust_env=False, timeout=120) as client,
        ThreadingHTTPServer(("127.0.0.1", 0), Handler) as proxy,
    ):
        proxy.url, proxy.fault = f"http://127.0.0.1:{proxy.server_port}", lambda *_: None
        proxy.text = "No."
        threading.Thread(target=proxy.serve_forever, args=(0.02,), daemon=True).start()
        yield proxy
        proxy.shutdown()
