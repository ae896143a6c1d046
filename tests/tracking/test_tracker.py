import json
import math
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import mlflow
import numpy as np
import optuna
import pytest
from sklearn.datasets import load_iris
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier

from woatune import Categorical, Float, Optimizer, WhaleSampler
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.mlflow.run import TrackingWarning
from woatune.integrations.mlflow.uris import redact
from woatune.integrations.sklearn import WhaleSearchCV

SPACE = {"x": Float(0, 1)}
X, y = load_iris(return_X_y=True, as_frame=True)


def run(tracker, values):
    optimizer = Optimizer(SPACE, len(values), tracker=tracker, seed=0)
    for value in values:
        optimizer.tell(optimizer.ask(), value)
    return optimizer


@pytest.fixture
def global_store(store, monkeypatch):
    """MLflow's own setting, as a user's program would make it."""
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)  # undone later; MLflow sets it too
    mlflow.set_tracking_uri(store.uri)
    yield store
    mlflow.set_tracking_uri(None)


def test_a_parent_and_a_child_a_trial(store, tmp_path):
    optimizer = run(tracker := MLflowTracker("demo"), [math.nan, 3, 5, 1])
    (parent,) = store.parents()
    assert (parent.info.run_id, parent.info.status) == (tracker.run_id, "FINISHED")
    assert parent.data.params.items() >= {"variant": "auto", "n_trials": "4", "seed": "0"}.items()
    assert parent.data.tags["best.x"] == str(optimizer.best.params["x"])
    assert store.curve(parent, "value") == [(1, 3), (2, 5), (3, 1)]
    assert store.curve(parent, "best_value") == [(1, 3), (2, 3), (3, 1)]
    children = store.children(parent)
    assert [child.info.status for child in children] == ["FAILED", *["FINISHED"] * 3]
    assert [float(c.data.params["x"]) for c in children] == [
        t.params["x"] for t in optimizer.history
    ]
    assert store.uri in tracker.ui_command
    assert not mlflow.is_tracking_uri_set()
    assert not (tmp_path / ".woatune-outbox").exists()


def test_the_environment_names_the_store(store, monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", store.uri)
    monkeypatch.chdir(tmp_path.parent)
    assert MLflowTracker().tracking_uri == store.uri
    with pytest.raises(ValueError, match=r"sqlite:///mlflow\.db"):
        MLflowTracker(tracking_uri="file:./mlruns")


def test_results_out_of_order_give_a_curve_that_never_turns_back(store):
    optimizer = Optimizer(SPACE, 3, direction="maximize", tracker=MLflowTracker())
    for trial in reversed(optimizer.ask(3)):
        optimizer.tell(trial, [1, 3, 2][trial.number])
    assert store.curve(store.parents()[0], "best_value") == [(0, 1), (1, 3), (2, 3)]


def test_ours_nests_under_the_callers_run(global_store):
    with mlflow.start_run() as theirs:
        run(MLflowTracker(), [1])
        assert mlflow.active_run().info.run_id == theirs.info.run_id
    assert global_store.parents()[0].data.tags["mlflow.parentRunId"] == theirs.info.run_id


def test_threads_keep_their_parents(store):
    tracker = MLflowTracker()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda value: run(tracker, [value] * 4), range(3)))
    values = [[child.data.metrics["value"] for child in store.children(p)] for p in store.parents()]
    assert sorted(values) == [[0] * 4, [1] * 4, [2] * 4]


def test_awkward_names_and_values(store):
    space = {f"p{i}": Float(0, 1) for i in range(147)}
    space |= {"MAP@k": Float(0, 1), "MAP#k": Float(0, 1), "../long": Categorical(["x" * 10_000])}
    optimizer = Optimizer(space, 1, variant="guided", tracker=MLflowTracker("it's 100%"))
    trial = optimizer.tell(optimizer.ask(), 1, details={"MAP@k": 0.5})
    (child,) = store.children(store.parents()[0])
    assert len(child.data.params) == 150
    assert json.loads(store.artifact(child, "originals.json").read_text())["params"] == trial.params


def test_a_study_with_pruned_and_failed_trials(store):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        if trial.number == 1:
            raise optuna.TrialPruned
        return x / (3 - trial.number)

    study, tracker = optuna.create_study(sampler=WhaleSampler(seed=0)), MLflowTracker()
    with pytest.raises(ZeroDivisionError), tracker:
        study.optimize(objective, 9, callbacks=[tracker])
    (parent,) = store.parents()
    children = store.children(parent)
    assert [c.data.tags["woatune.state"] for c in children] == [
        "complete",
        "pruned",
        "complete",
        "failed",
    ]
    assert (children[3].info.status, parent.info.status) == ("FAILED", "FAILED")
    assert json.loads(store.artifact(parent, "best.json").read_text())["value"] == study.best_value


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM, signal.SIGKILL])
def test_a_signal_leaves_nothing_running(store, start, wait_until, number):
    program = f"""
import os, signal, time, woatune
from woatune.integrations.mlflow import MLflowTracker
signal.signal(signal.SIGINT, signal.default_int_handler)
optimizer = woatune.Optimizer({{"x": woatune.Float(0, 1)}}, 9, tracker=MLflowTracker())
for value in (2, 1):
    optimizer.tell(optimizer.ask(), value)
os.kill(os.getpid(), {int(number)})
time.sleep(60)
"""
    start("-c", program, stderr=subprocess.DEVNULL).wait()
    wait_until(lambda: store.parents()[0].info.status == "KILLED")
    (parent,) = store.parents()
    assert [child.info.status for child in store.children(parent)] == ["FINISHED"] * 2
    assert parent.data.tags["best_trial"] == "1"


def test_a_server_that_goes_down_loses_nothing(store, mlflow_server, wait_until, woatune):
    server = mlflow_server()
    optimizer = Optimizer(SPACE, 10, tracker=MLflowTracker(tracking_uri=mlflow_server.url))
    with pytest.warns(TrackingWarning, match="woatune sync") as warned:
        for number in range(10):
            if number == 3:
                wait_until(lambda: len(store.runs()) == 4)
                os.killpg(server.pid, signal.SIGKILL)
            optimizer.tell(optimizer.ask(), -number)
    assert len(warned) == 1
    assert "outbox is kept" in woatune("sync", status=1).stderr

    mlflow_server()
    woatune("sync")
    (parent,) = store.parents()
    assert parent.info.status == "FINISHED"
    assert [child.data.metrics["value"] for child in store.children(parent)] == [
        -n for n in range(10)
    ]
    assert len(store.curve(parent, "best_value")) == 10
    assert "nothing to send" in woatune("sync").stdout


def test_a_password_is_never_shown_or_stored(free_port, tmp_path):
    tracker = MLflowTracker(tracking_uri=f"http://me:hunter2@127.0.0.1:{free_port}")
    with pytest.warns(TrackingWarning) as warned:
        run(tracker, [1])
    kept = [path.read_text() for path in tmp_path.rglob("*") if path.is_file()]
    assert kept
    assert "hunter2" not in str([*kept, warned[0].message, tracker, tracker.ui_command])
    assert redact("postgresql://db/x?password=a%40b", "bad a@b") == "bad ***"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("model", "space"),
    [
        (RandomForestClassifier(5), {"max_depth": [-1, 3]}),
        (HistGradientBoostingClassifier(max_iter=5), {"max_depth": [-1, 3]}),
        (MLPClassifier(max_iter=20), {"alpha": [-1, 0.1]}),
        (KNeighborsClassifier(), {"n_neighbors": [-1, 3]}),
    ],
)
def test_the_best_model_logs_loads_and_predicts_the_same(global_store, model, space):
    fails_first = [dict.fromkeys(space, -1)]
    search = WhaleSearchCV(
        model, space, cv=2, starting_points=fails_first, tracker=MLflowTracker()
    ).fit(X, y)
    (parent,) = global_store.parents()
    loaded = mlflow.pyfunc.load_model(f"runs:/{parent.info.run_id}/model")
    np.testing.assert_array_equal(loaded.predict(X), search.predict(X))
    assert loaded.metadata.signature.inputs.input_names() == list(X)
    assert {"data_fingerprint", "version.scikit-learn"} <= set(parent.data.tags)
    failed, scored = global_store.children(parent)
    assert failed.info.status == "FAILED"
    assert {"split0_test_score", "split1_test_score", "fit_time"} <= set(scored.data.metrics)


@pytest.mark.filterwarnings("ignore")
def test_autolog_makes_no_stray_runs_and_still_works(global_store):
    mlflow.sklearn.autolog(log_models=False, log_datasets=False, silent=True)
    try:
        WhaleSearchCV(LogisticRegression(), {"C": [0.1, 1]}, cv=2, tracker=MLflowTracker()).fit(
            X, y
        )
        assert len(global_store.runs()) == 3
        LogisticRegression().fit(X, y)
        assert len(global_store.runs()) == 4
    finally:
        mlflow.sklearn.autolog(disable=True)
