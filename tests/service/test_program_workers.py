"""`woatune run --server`."""

import json
import sys
import threading
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore:Trial . failed")

SPACE = {"x": {"type": "float", "low": 0, "high": 1}}
ECHO = ["sh", "-c", 'echo "loss: $0"', "{x}"]


@pytest.fixture
def storage(tmp_path):
    return f"sqlite:///{tmp_path / 'studies.db'}"


def line(server, flags="", command=ECHO):
    Path("space.json").write_text(json.dumps(SPACE))
    flags = f"--server {server.url} --study s --minimize loss --json {flags}"
    return ["run", *flags.split(), "--", *command]


def test_a_worker_creates_a_study_and_a_broken_one_stops_itself(server, woatune):
    server.start()
    assert "no study 's'" in woatune(*line(server), status=1).output
    woatune(*line(server, "--space space.json --no-tracking --timeout 0.001"))
    assert server.http.get("/studies/s").json()["n_trials"] == 60
    server.http.patch("/studies/s", json={"n_trials": 9}).raise_for_status()

    broken = woatune(*line(server, "--no-tracking", ["sh", "-c", "exit 7", "{x}"]), status=1)
    assert "All 5 trials failed" in broken.output
    result = json.loads(woatune(*line(server, "--space space.json --no-tracking --jobs 2")).stdout)
    study = server.http.get("/studies/s").json()
    assert (result["n_trials"], result["n_failed"], study["finished"]) == (9, 5, True)
    assert result["best_score"] == study["best_value"] == float(result["best_command"][-1])


def test_a_worker_waits_out_a_pause_and_stops_a_trial_that_is_lost(server, woatune, wait_until):
    server.start()
    study = {"name": "s", "space": SPACE, "n_trials": 1, "expire_after": 2}
    server.http.post("/studies", json=study).raise_for_status()
    server.http.patch("/studies/s", json={"paused": True}).raise_for_status()

    def interfere():
        threading.Event().wait(0.3)
        server.http.patch("/studies/s", json={"paused": False})
        wait_until(Path("began").exists)
        server.http.post("/studies/s/release", json={"number": 0})

    (thread := threading.Thread(target=interfere)).start()
    script = "[ -e began ] || { touch began; sleep 300; }; echo loss=$0"
    result = woatune(*line(server, "--no-tracking", ["sh", "-c", script, "{x}"]))
    thread.join()
    assert json.loads(result.stdout)["best_trial"] > 0


def test_a_worker_does_not_wait_for_a_dead_server_beyond_its_time(server, woatune, wait_until):
    def stop_the_server():
        wait_until(Path("began").exists)
        server.stop()

    server.start()
    (thread := threading.Thread(target=stop_the_server)).start()
    command = ["sh", "-c", "touch began; echo loss=$0", "{x}"]
    flags = "--space space.json --no-tracking --time-budget 6"
    result = woatune(*line(server, flags, command), status=1)
    thread.join()
    assert "does not answer" in result.output


@pytest.mark.slow
@pytest.mark.parametrize("server_tracks", [True, False])
def test_a_workers_script_has_one_run_under_the_study(server, woatune, store, server_tracks):
    from woatune.integrations.mlflow import MLflowTracker

    server.start(**({"tracker": MLflowTracker()} if server_tracks else {}))
    script = "import mlflow; mlflow.set_experiment('own'); mlflow.log_metric('loss', {x})"
    ran = woatune(*line(server, "--space space.json --trials 1", [sys.executable, "-c", script]))
    server.stop()
    (parent,) = store.parents()
    (child,) = store.children(parent)
    assert len(store.runs()) == 2 and parent.info.run_id == json.loads(ran.stdout)["run_id"]
    assert child.data.metrics["loss"] == child.data.metrics["value"]
