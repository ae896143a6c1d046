"""`woatune ui`."""

import os
import subprocess
import sys

from woatune.operating_system import kill_group, own_group, terminate_group

from ..system.addresses import LOOPBACK, check_free
from . import options
from .output import say


def ui(tracking_uri: options.TrackingUri = None, port: options.Port = 5000) -> None:
    """Show the tracked runs in the MLflow UI, on this machine only."""
    from ..mlflow.uris import is_server, redact, resolve_uri, sqlite_path, with_password

    uri = with_password(resolve_uri(tracking_uri))
    if is_server(uri):
        say(f"The runs are on a server with its own UI. Open {redact(uri)}", result=True)
        return
    database = sqlite_path(uri)
    if database is not None and not database.is_file():
        raise ValueError(
            f"There is no MLflow store at {database}. Run `woatune tune` first, or pass the "
            "--tracking-uri that it printed."
        )
    check_free(LOOPBACK, port)

    page = f"http://{LOOPBACK}:{port}/#/experiments?workflowType=machine_learning"
    say(f"Starting the MLflow UI for {redact(uri)}. In a few seconds, open\n{page}", result=True)
    command = [sys.executable, "-P", "-m", "mlflow", "server", "--host", LOOPBACK]
    server = subprocess.Popen(
        [*command, "--port", str(port), "--workers", "1"],
        # By environment, because a command line would show a password to other users. MLflow's
        # job runner starts several processes that browsing does not need.
        env={
            "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
            **os.environ,
            "MLFLOW_BACKEND_STORE_URI": uri,
        },
        cwd=database and database.parent,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        **own_group(),
    )
    try:
        for line in server.stdout or ():
            if not line.startswith("INFO:") and " INFO" not in line[:30]:
                say(redact(uri, line.rstrip()))
        if server.wait():
            raise ValueError("MLflow's server stopped; its own message is above.")
    finally:
        _stop(server)


def _stop(server: subprocess.Popen[str], patience: float = 10) -> None:
    """End the server and its children. It is asked only once: a second SIGTERM can arrive inside
    MLflow's handler of the first, and deadlock it."""
    terminate_group(server.pid)
    try:
        server.wait(patience)
    except subprocess.TimeoutExpired:
        kill_group(server.pid)
    server.wait()
