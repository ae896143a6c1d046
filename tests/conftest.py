import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

import pytest
from hypothesis import settings

# Set before any test imports MLflow or NumPy; subprocesses inherit them.
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.setdefault("OMP_NUM_THREADS", "1")
for name in ("MLFLOW_TRACKING_URI", "WOATUNE_TOKEN", "WOATUNE_STORAGE", "WOATUNE_OUTBOX"):
    os.environ.pop(name, None)

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")


def find_free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def poll(condition, seconds=120):
    """Wait for a true result. An exception counts as not yet."""
    deadline, error = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if result := condition():
                return result
        except Exception as caught:
            error = caught
        time.sleep(0.05)
    raise TimeoutError from error


@pytest.fixture(autouse=True)
def empty_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "fixtures"


@pytest.fixture(scope="session")
def empty_mlflow_store(tmp_path_factory):
    from mlflow import MlflowClient

    path = tmp_path_factory.mktemp("mlflow") / "empty.db"
    MlflowClient(f"sqlite:///{path}").search_experiments()
    return path


@pytest.fixture
def tracking_uri(empty_mlflow_store, tmp_path):
    """A store of the test's own. Copying one saves the seconds that its migrations take."""
    return f"sqlite:///{shutil.copy(empty_mlflow_store, tmp_path / 'mlflow.db')}"


@pytest.fixture(scope="session")
def postgres_port():
    """Run a throwaway PostgreSQL server on loopback."""
    initdb = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None
    )
    if initdb is None:
        pytest.fail("PostgreSQL's initdb was not found. Install the postgresql package.")
    port = find_free_port()
    user = "postgres" if os.geteuid() == 0 else None  # the server refuses to run as root

    with tempfile.TemporaryDirectory() as folder:
        if user:
            shutil.chown(folder, user)

        def run(program, *arguments):
            command = [Path(initdb).with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "postgres", "-A", "trust", "-E", "UTF8", "--no-sync")
        run("pg_ctl", "start", "-l", "log", "-o", f"-h 127.0.0.1 -p {port} -k {folder}")
        yield port
        run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture
def postgres_url(postgres_port):
    import psycopg

    server, name = f"postgres@127.0.0.1:{postgres_port}", f"test_{uuid.uuid4().hex}"
    with psycopg.connect(f"postgresql://{server}/postgres", autocommit=True) as connection:
        connection.execute(f"CREATE DATABASE {name}")
    return f"postgresql+psycopg://{server}/{name}"


@pytest.fixture
def free_port():
    return find_free_port()


@pytest.fixture(scope="session")
def wait_until():
    return poll


@pytest.fixture
def start():
    """Start Python with some arguments. What is still running after the test is ended."""
    processes = []
    # A suite that runs in the background ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)

    def start(*arguments, **options):
        command = [sys.executable, *map(str, arguments)]
        processes.append(subprocess.Popen(command, text=True, start_new_session=True, **options))
        return processes[-1]

    yield start
    for process in processes:
        if process.poll() is None:
            os.killpg(process.pid, signal.SIGTERM)
        process.communicate(timeout=120)


@pytest.fixture
def woatune(tracking_uri):
    """Run the command in this process, in a folder whose default store is ready."""
    from typer.testing import CliRunner

    from woatune.integrations.cli import app

    def run(*arguments, status=0):
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def store(tracking_uri):
    return Store(tracking_uri)


class Store:
    """The runs in an MLflow store."""

    def __init__(self, uri):
        from mlflow import MlflowClient

        self.uri, self.client = uri, MlflowClient(uri)

    def runs(self):
        experiments = [each.experiment_id for each in self.client.search_experiments()]
        return self.client.search_runs(experiments, max_results=5000)

    def parents(self):
        return [run for run in self.runs() if "woatune.search_id" in run.data.tags]

    def children(self, parent):
        mine = [
            r for r in self.runs() if r.data.tags.get("mlflow.parentRunId") == parent.info.run_id
        ]
        return sorted(mine, key=lambda run: int(run.data.tags["woatune.trial"]))

    def curve(self, run, key):
        history = self.client.get_metric_history(run.info.run_id, key)
        return sorted((metric.step, metric.value) for metric in history)

    def artifact(self, run, name):
        return Path(
            self.client.download_artifacts(run.info.run_id, name, tempfile.mkdtemp(dir="."))
        )
