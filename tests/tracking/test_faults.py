"""Stores that fail, and processes that die."""

import os
import random
import re
import resource
import signal
import subprocess
import threading
import warnings
from collections import Counter
from itertools import accumulate, count

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage
from sklearn.dummy import DummyClassifier

from woatune import Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker, TrackingWarning
from woatune.integrations.mlflow.run import get_sender
from woatune.integrations.mlflow.uris import redact


def values(store):
    (parent,) = store.parents()
    return [child.data.metrics["value"] for child in store.children(parent)]


def status(store):
    (parent,) = store.parents()
    return parent.info.status


def test_trials_are_logged_although_artifacts_cannot_be_written(tune, store, tmp_path):
    (tmp_path / "file").touch()
    store.client.create_experiment("blocked", (tmp_path / "file" / "below").as_uri())
    with pytest.warns(TrackingWarning, match="did not take an artifact"):
        tune(MLflowTracker("blocked"), [3, 1, 2])
    assert (values(store), status(store)) == ([3, 1, 2], "FINISHED")
    assert store.curve(store.parents()[0], "best_value") == [(0, 3), (1, 1), (2, 1)]


@pytest.mark.parametrize(("answer", "is_kept"), [(413, False), (403, True)])
def test_a_refused_model_loses_only_itself(tune, served, proxy, woatune, answer, is_kept):
    proxy.fault = lambda method, path: answer if method == "PUT" and "/models/" in path else None
    with pytest.warns(TrackingWarning, match="artifact"), MLflowTracker("m", proxy.url) as tracker:
        tune(tracker, [2, 1])
        tracker.run.log_model(DummyClassifier().fit([[0], [1]], [0, 1]), [[0]])
    assert (values(served), status(served)) == ([2, 1], "FINISHED")
    assert served.artifact(served.parents()[0], "best.json").exists()

    proxy.fault = lambda *_: None
    woatune("sync")
    (model,) = served.client.search_logged_models([served.parents()[0].info.experiment_id])
    assert model.status == ("READY" if is_kept else "FAILED")


def test_a_401_is_a_matter_of_authentication_and_no_password_shows(
    tune, served, proxy, woatune, monkeypatch, tmp_path
):
    proxy.fault, uri = lambda *_: 401, proxy.url.replace("//", "//me:hunter2@")
    with pytest.warns(TrackingWarning, match="authentication") as warned:
        tune(tracker := MLflowTracker(tracking_uri=uri), [1])
    assert len(warned) == 1
    kept = [path.read_text() for path in tmp_path.rglob("*.jsonl")]
    assert kept
    assert "hunter2" not in str([*kept, warned[0].message, tracker, tracker.ui_command])
    assert redact("postgresql://db/x?password=a%40b", "bad a@b") == "bad ***"

    assert "needs its password" in woatune("sync", status=1).stderr
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    proxy.text = '{"message": "Unauthorized"}'
    assert re.search("outbox is kept.*authentication", woatune("sync", status=1).stderr)
    proxy.fault = lambda *_: None
    woatune("sync")
    assert values(served) == [1]


@pytest.mark.parametrize("fault", [429, "drop reply"])
def test_faults_after_the_last_trial_lose_nothing(tune, served, proxy, wait_until, fault):
    creations = count()
    proxy.fault = lambda _, path: fault if "/create" in path and next(creations) % 2 else None
    with warnings.catch_warnings(action="ignore"):  # on a slow machine, a fault lasts
        tune(MLflowTracker(tracking_uri=proxy.url), range(4))
    wait_until(lambda: status(served) == "FINISHED")
    assert values(served) == [0, 1, 2, 3]


def test_a_server_that_goes_down_loses_nothing(served, proxy, wait_until, woatune):
    optimizer = Optimizer({"x": Float(0, 1)}, 6, tracker=MLflowTracker(tracking_uri=proxy.url))
    with pytest.warns(TrackingWarning, match="(?s)cannot be reached.*woatune sync") as warned:
        for number in range(6):
            if number == 3:
                wait_until(lambda: len(served.runs()) == 4)
                proxy.fault = lambda *_: "drop request"
            optimizer.tell(optimizer.ask(), -number)
    assert len(warned) == 1

    proxy.fault = lambda *_: None
    woatune("sync")
    assert (values(served), status(served)) == ([-n for n in range(6)], "FINISHED")
    assert len(served.curve(served.parents()[0], "best_value")) == 6
    assert "nothing to send" in woatune("sync").stdout


def test_sync_leaves_a_running_search_alone_and_a_dead_sender_is_replaced(store, woatune):
    optimizer = Optimizer({"x": Float(0, 1)}, 2, tracker=MLflowTracker())
    optimizer.tell(optimizer.ask(), 1)
    get_sender().kill()
    assert "still running" in woatune("sync").stdout
    assert (values(store), status(store)) == ([1], "RUNNING")
    optimizer.tell(optimizer.ask(), 2)
    assert (values(store), status(store)) == ([1, 2], "FINISHED")


def test_what_a_full_disk_tore_is_written_again(store, tmp_path):
    optimizer = Optimizer({"x": Float(0, 1)}, 2, tracker=MLflowTracker())
    (log,), limits = tmp_path.rglob("events.jsonl"), resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.warns(TrackingWarning, match="outbox cannot be written"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (log.stat().st_size + 20, limits[1]))
        try:
            optimizer.tell(optimizer.ask(), 1)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    optimizer.tell(optimizer.ask(), 2)
    assert values(store) == [1, 2]


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_leaves_nothing_running(store, start, wait_until, number):
    """SIGTERM arrives inside compiled code, where no handler in Python could run."""
    program = f"""
import hashlib, os, signal, sys, threading, time, woatune
from woatune.integrations.mlflow import MLflowTracker
optimizer = woatune.Optimizer({{"x": woatune.Float(0, 1)}}, 9, tracker=MLflowTracker())
for value in (2, 1):
    optimizer.tell(optimizer.ask(), value)
assert "mlflow" not in sys.modules
threading.Timer(0.2, os.kill, [os.getpid(), {int(number)}]).start()
time.sleep({600 * (number == signal.SIGINT)})
hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    assert start("-c", program, stderr=subprocess.DEVNULL).wait(120) == -number
    wait_until(lambda: status(store) == "KILLED")
    assert values(store) == [2, 1]
    assert store.parents()[0].data.tags["best_trial"] == "1"


def test_sigterm_stops_the_command_inside_compiled_code(start):
    program = """
import hashlib, os, threading
from woatune.integrations.cli.output import Terminated
Terminated.install(patience=0.1)
threading.Timer(0.2, os.kill, [os.getpid(), 15]).start()
hashlib.pbkdf2_hmac("sha512", b"", b"", 2**31 - 1)
"""
    process = start("-c", program, stderr=subprocess.PIPE)
    assert (process.communicate(timeout=60)[1], process.returncode) == ("Stopped.\n", 143)


WORKER = """
import os, signal, sys, time, optuna
from optuna.storages.journal import JournalFileBackend, JournalStorage
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.mlflow.run import get_sender

uri, seed, last, victims = sys.argv[1:]
storage = JournalStorage(JournalFileBackend("study.log"))
sampler, tracker = optuna.samplers.RandomSampler(int(seed)), MLflowTracker(None, uri)
study = optuna.load_study(study_name="shared", storage=storage, sampler=sampler)

def objective(trial):
    time.sleep(0.1)
    return trial.suggest_float("x", 0, 1)

print(flush=True), input()
with tracker.follow(study):
    study.optimize(objective, int(last), callbacks=[tracker])
    if "sender" in victims:
        get_sender().kill()
    if "worker" in victims:
        study.ask()  # leaves a gap
        os.kill(os.getpid(), signal.SIGKILL)
    study.optimize(objective, 5)
"""


@pytest.mark.slow
def test_workers_behind_a_faulty_proxy_log_each_trial_once(
    served, proxy, start, woatune, wait_until, tmp_path
):
    rng, lock, faults = random.Random(0), threading.Lock(), Counter()

    def fault(*_):
        with lock:
            (kind,) = rng.choices([None, "drop request", "drop reply", 429, 503], [16, 1, 1, 1, 1])
            faults[kind] += 1
        return kind

    storage = JournalStorage(JournalFileBackend("study.log"))
    study, proxy.fault, workers = (
        optuna.create_study(study_name="shared", storage=storage),
        fault,
        [],
    )
    for seed, victims in enumerate(["sender", "worker", "sender and worker"]):
        (machine := tmp_path / f"machine {seed}").mkdir()  # they share no lock
        options = {
            "stdin": subprocess.PIPE,
            "stdout": subprocess.PIPE,
            "stderr": subprocess.DEVNULL,
        }
        plan = proxy.url, seed, rng.randint(6, 12), victims
        workers.append(
            start("-c", WORKER, *plan, env=os.environ | {"TMPDIR": str(machine)}, **options)
        )
    for worker in workers:
        worker.stdout.readline()
    for worker in workers:
        print(file=worker.stdin, flush=True)
    assert [worker.wait(240) for worker in workers] == [0, -signal.SIGKILL, -signal.SIGKILL]
    wait_until(lambda: woatune("sync"))

    assert len(faults) == 5
    trials = [trial for trial in study.trials if trial.state.is_finished()]
    (parent,) = served.parents()
    assert parent.info.status != "RUNNING"
    assert len(served.runs()) == 1 + len(trials)
    logged = [
        (c.info.status, c.data.params, c.data.metrics["value"]) for c in served.children(parent)
    ]
    assert logged == [("FINISHED", {"x": str(trial.value)}, trial.value) for trial in trials]
    steps, scores = [trial.number for trial in trials], [trial.value for trial in trials]
    assert served.curve(parent, "value") == list(zip(steps, scores, strict=True))
    assert served.curve(parent, "best_value") == list(
        zip(steps, accumulate(scores, min), strict=True)
    )
    assert parent.data.tags["best_trial"] == str(study.best_trial.number)
    assert not list(tmp_path.glob(".woatune-outbox/*/events.jsonl"))


def test_a_trial_is_sent_once_its_deleted_experiment_is_restored(served, proxy, wait_until):
    def delete_first(_, path):
        if path.endswith("/runs/create"):
            proxy.fault = lambda *_: None
            served.client.delete_experiment(experiment)

    experiment, tracker = served.client.create_experiment("e"), MLflowTracker("e", proxy.url)
    optimizer, proxy.fault = Optimizer({"x": Float(0, 1)}, 2, tracker=tracker), delete_first
    with warnings.catch_warnings(record=True, action="always") as warned:
        optimizer.tell(optimizer.ask(), 1)
        wait_until(lambda: tracker.run.log() or warned)
        served.client.restore_experiment(experiment)
        optimizer.tell(optimizer.ask(), 2)
    wait_until(lambda: status(served) == "FINISHED")
    assert values(served) == [1, 2]
