import contextlib
import getpass
import json
import math
import shutil
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from urllib.parse import quote

import mlflow
import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier
from sklearn.neural_network import MLPClassifier

from woatune import Categorical, Float, Optimizer
from woatune.earlier import EarlierSearch
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.mlflow.uris import is_server
from woatune.integrations.sklearn import WhaleSearchCV
from woatune.tracking import HeldOpen, Outcome

SPACE = {"x": Float(0, 1)}
X, y = load_iris(return_X_y=True, as_frame=True)


def test_a_parent_and_a_child_a_trial(tune, store, tmp_path):
    optimizer = tune(tracker := MLflowTracker("demo"), [math.nan, 3, 5, 1])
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


def test_ours_nests_under_the_callers_run(tune, global_store):
    with mlflow.start_run() as theirs:
        tune(MLflowTracker(), [1])
        assert mlflow.active_run().info.run_id == theirs.info.run_id
    assert global_store.parents()[0].data.tags["mlflow.parentRunId"] == theirs.info.run_id


def test_threads_keep_their_parents(tune, store):
    tracker = MLflowTracker()
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(lambda value: tune(tracker, [value] * 4), range(3)))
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
    assert loaded.metadata.run_id == parent.info.run_id
    (output,) = global_store.client.get_run(parent.info.run_id).outputs.model_outputs
    assert loaded.metadata.model_id == output.model_id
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


def test_the_logged_best_is_the_one_that_refit_chose(global_store):
    def worst(results):
        return int(np.argmin(results["mean_test_score"]))

    options = {"n_iter": 3, "cv": 2, "refit": worst, "tracker": MLflowTracker()}
    search = WhaleSearchCV(KNeighborsClassifier(), {"n_neighbors": [1, 5, 70]}, **options).fit(X, y)
    (parent,) = global_store.parents()
    tags = parent.data.tags
    assert (tags["best.n_neighbors"], tags["best_trial"]) == ("70", str(search.best_index_))
    best = json.loads(global_store.artifact(parent, "best.json").read_text())
    assert best["params"] == {"n_neighbors": 70}
    assert mlflow.sklearn.load_model(f"runs:/{parent.info.run_id}/model").n_neighbors == 70


def test_costs_curves_and_sources(store):
    earlier = EarlierSearch("last week", [{"x": 0.5}], [1])
    with Optimizer(
        SPACE, 2, cost_budget=60, warm_start=earlier, tracker=MLflowTracker()
    ) as optimizer:
        for steps, cost in (((1, 3, 9), 2.5), ((0.25, 0.5), 4)):
            trial = optimizer.ask()
            for step in steps:
                optimizer.report(trial, 10 - step, step)
            optimizer.tell(trial, 1, cost=cost)
    (parent,) = store.parents()
    assert float(parent.data.params["cost_budget"]) == 60
    assert "last week" in parent.data.params["warm_start"]
    whole, fractional = store.children(parent)
    assert (whole.data.metrics["cost"], whole.data.metrics["curve"]) == (2.5, 1)
    assert store.curve(whole, "curve") == [(1, 9), (3, 7), (9, 1)]
    assert store.curve(fractional, "curve") == [(0, 9.75), (1, 9.5)]
    assert store.curve(fractional, "curve_step") == [(0, 0.25), (1, 0.5)]


def test_more_can_be_logged_inside_a_block(tune, store, tmp_path):
    (tmp_path / "notes.txt").write_text("hello")
    with MLflowTracker() as tracker:
        tune(tracker, [1])
        tracker.run.log(params={"a": 1}, metrics={"m": 2}, tags={"t": "first"})
        tracker.run.log(params={"a": 2}, tags={"t": "last"})
        tracker.run.log_files("notes.txt")
    (parent,) = store.parents()
    data = parent.data
    assert (data.params["a"], data.metrics["m"], data.tags["t"]) == ("1", 2, "last")
    assert store.artifact(parent, "notes.txt").read_text() == "hello"
    with pytest.raises(ValueError, match="has ended"):
        tracker.run.log(tags={"t": "late"})


def test_a_tracker_needs_only_start_record_and_finish(tune):
    class Plain(list):
        def start(self, search):
            return self

        record = finish = list.append

    with pytest.raises(KeyError), HeldOpen(seen := Plain()) as held:
        trials = tune(held, [1, 2]).history
        held.log_outcome(Outcome(best_trial=0))
        raise KeyError
    assert seen == [*trials, "failed"]


def test_a_resumed_search_goes_on_under_its_parent(tune, store):
    tune(MLflowTracker(), [3, 2]).save("saved.json")
    optimizer = Optimizer.load("saved.json", tracker=MLflowTracker())
    optimizer.n_trials = 3
    optimizer.tell(optimizer.ask(), 1)
    (parent,) = store.parents()
    assert (parent.info.status, parent.data.tags["best_trial"]) == ("FINISHED", "2")
    assert len(store.children(parent)) == 3
    assert store.curve(parent, "best_value") == [(0, 3), (1, 2), (2, 1)]


def test_the_experiment_set_in_mlflow_is_the_default(tune, global_store, monkeypatch, tmp_path):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "from the environment")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "")  # so that what MLflow sets is undone
    monkeypatch.setattr(mlflow.tracking.fluent, "_active_experiment_id", None)
    other = type(global_store)(f"sqlite:///{shutil.copy('mlflow.db', tmp_path / 'other.db')}")
    mine = mlflow.set_experiment("mine")
    tune(MLflowTracker(), [1])
    assert global_store.parents()[0].info.experiment_id == mine.experiment_id
    tune(MLflowTracker(tracking_uri=other.uri), [1])
    experiment = other.client.get_experiment(other.parents()[0].info.experiment_id)
    assert experiment.name == "from the environment"


def test_an_unusable_store_or_experiment_is_refused_before_any_trial(
    tune, store, monkeypatch, tmp_path
):
    store.client.delete_experiment(store.client.create_experiment("gone"))
    with pytest.raises(ValueError, match="'gone' is deleted"):
        tune(MLflowTracker("gone"), [1])
    (tmp_path / "text.db").write_text("This is not a database. " * 10)
    with pytest.raises(ValueError, match="not a database"):
        tune(MLflowTracker(tracking_uri="sqlite:///text.db"), [1])
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", "77")
    with pytest.raises(ValueError, match="no experiment 77"):
        tune(MLflowTracker(), [1])
    assert not (tmp_path / ".woatune-outbox").exists()


def test_runs_name_their_user_source_and_commit(tune, store, monkeypatch, tmp_path):
    def git(command):
        return subprocess.check_output(["git", *command.split()], text=True).strip()

    git("init -q -b trunk")
    git("-c user.name=a -c user.email=a@example.org commit -q --allow-empty -m start")
    git("remote add origin https://me:hunter2@example.org/code.git")
    monkeypatch.setattr(sys, "argv", [str(tmp_path / "train.py")])
    tune(MLflowTracker(), [1])
    expected = {
        "mlflow.user": getpass.getuser(),
        "mlflow.source.name": sys.argv[0],
        "mlflow.source.git.commit": git("rev-parse HEAD"),
        "mlflow.source.git.branch": "trunk",
        "mlflow.source.git.repoURL": "https://example.org/code.git",
    }
    assert [run.data.tags.items() >= expected.items() for run in store.runs()] == [True] * 2


def test_a_user_without_a_name_is_tracked(tune, store, monkeypatch):
    for name in ("LOGNAME", "USER", "LNAME", "USERNAME"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("pwd.getpwuid", {}.__getitem__)
    tune(MLflowTracker(), [1])
    assert [run.info.user_id for run in store.runs()] == ["unknown"] * 2


@pytest.mark.skipif(version("sqlalchemy").startswith("2.0."), reason="it has no escapes in paths")
def test_a_new_store_in_a_folder_with_an_odd_name(tune, store, tmp_path):
    (odd := tmp_path / "top 5% my%20project?").mkdir()
    with contextlib.chdir(odd):
        tune(by_default := MLflowTracker(), [7])
    uri = f"sqlite:///{quote(str(odd))}/mlflow.db"
    assert MLflowTracker(tracking_uri=uri).tracking_uri == by_default.tracking_uri
    assert len(type(store)(uri).runs()) == 2
    assert list(odd.rglob("best.json"))


@pytest.mark.parametrize("uri", ["arn:aws:sagemaker:x:1:mlflow/y", "my-plugin://x", "databricks"])
def test_the_uris_of_plug_ins_are_left_to_mlflow(uri):
    assert MLflowTracker(tracking_uri=uri).tracking_uri == uri
    assert is_server(uri)


def test_a_deadline_leaves_the_rest_to_the_sender(served, proxy, wait_until):
    tracker = MLflowTracker(tracking_uri=proxy.url)
    optimizer, gate = Optimizer(SPACE, 9, tracker=tracker), threading.Event()
    idle = tracker.backlog_seconds()
    proxy.fault = lambda *_: gate.wait(120) and None
    for value in range(8):
        optimizer.tell(optimizer.ask(), value)
    assert tracker.backlog_seconds() > idle > 0
    tracker.deadline = time.monotonic()
    with warnings.catch_warnings(action="error"):
        optimizer.close()
    assert len(served.runs()) == 1
    gate.set()
    wait_until(lambda: served.parents()[0].info.status == "FINISHED")
    assert len(served.runs()) == 9


def test_an_experiment_id_from_the_environment_holds_in_a_named_store(tune, store, monkeypatch):
    other = type(store)(f"sqlite:///{shutil.copy('mlflow.db', 'other.db')}")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_ID", chosen := other.client.create_experiment("mine"))
    tune(MLflowTracker(tracking_uri=other.uri), [1])
    assert other.parents()[0].info.experiment_id == chosen


def test_a_sqlite_uri_that_names_its_driver_is_made_absolute(tmp_path):
    tracker = MLflowTracker(tracking_uri="sqlite+pysqlite:///a.db?timeout=9")
    assert tracker.tracking_uri == f"sqlite+pysqlite:///{tmp_path}/a.db?timeout=9"
