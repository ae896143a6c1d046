import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import optuna
import pytest
from mlflow.entities import Metric, Param

from woatune import Categorical, Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker, earlier_runs


def test_runs_of_the_first_release(store, fixtures):
    """The fixture lists what that release logged, for each kind of search."""
    experiment, ids = store.client.create_experiment("released"), {}
    for run in map(json.loads, (fixtures / "mlflow-runs-v1.jsonl").read_text().splitlines()):
        tags = {key: ids.get(value, value) for key, value in run["tags"].items()}
        new = ids[run["id"]] = store.client.create_run(experiment, run["start"], tags).info.run_id
        params = [Param(*pair) for pair in run["params"].items()]
        store.client.log_batch(new, [Metric(*point) for point in run["metrics"]], params)
        for name, content in run["artifacts"].items():
            store.client.log_dict(new, content, name)
        store.client.set_terminated(new, run["status"], run["end"])

    found = {search.name.split()[0]: search for search in earlier_runs(experiment="released")}
    assert list(found) == ["diabetes-svr", "service", "search", "study", "optimiser"]
    assert found["optimiser"].losses == [-3, -5]
    expected = {"MAP@k": 0.496691116075084, "n": 3, "kind": None, "long": "x" * 5001}
    assert found["optimiser"].params[0] == expected
    assert found["study"].losses == [params["x"] for params in found["study"].params]
    assert found["search"].params[:2] == [
        {"C": 10, "class_weight": {0: 1, 1: 2}},
        {"gamma": "scale"},
    ]
    assert (found["service"].params, found["service"].losses) == (
        [{"depth": 5}, {"depth": 6}],
        [2, 1],
    )
    assert found["diabetes-svr"].params[0] == {"C": 1, "gamma": 0.1, "epsilon": 0.1}
    assert found["diabetes-svr"].losses[0] == pytest.approx(-0.44011, abs=1e-5)


def test_a_tracked_search_warm_starts_the_next(store):
    name, kinds = "it's 100% `ours` OR 1=1", [None, True, "0.10", (50, 20), 2.5]
    space, tracker = {"x": Float(0, 1), "kind": Categorical(kinds)}, MLflowTracker(name)
    first = Optimizer(space, 6, direction="maximize", tracker=tracker, seed=0)
    for kind, value in zip([*kinds, None], [1, 2, 5, 3, 4, math.inf], strict=True):
        first.add({"x": 0.5 if value == math.inf else value / 7, "kind": kind}, value)
    first.close()
    child = store.children(store.parents()[0])[0].info.run_id
    (search,) = earlier_runs(name, [tracker.run_id, child])
    assert [params["kind"] for params in search.params] == kinds
    assert search.losses == [-1, -2, -5, -3, -4]
    assert Optimizer(space, 9, warm_start=earlier_runs(run_id=child)).ask().params["kind"] == "0.10"


def test_what_is_missing_is_named(store, proxy, tmp_path):
    foreign = store.client.create_run(store.client.create_experiment("theirs")).info.run_id
    proxy.fault = lambda *_: 401
    for arguments, message in [
        ({}, "needs experiment"),
        ({"experiment": "typo"}, "has no experiment 'typo'"),
        ({"experiment": "theirs"}, "no woatune search"),
        ({"run_id": foreign}, "no woatune search"),
        ({"run_id": "x' OR 'a' = 'a"}, "has no run"),
        ({"experiment": "a", "tracking_uri": "sqlite:///typo.db"}, "no MLflow store"),
        ({"experiment": "a", "tracking_uri": proxy.url}, "authentication"),
    ]:
        with pytest.raises(ValueError, match=message):
            earlier_runs(**arguments)
    assert not (tmp_path / "typo.db").exists()


@pytest.mark.parametrize("change", [None, "DROP TABLE tags", "DELETE FROM experiments"], ids=str)
def test_no_database_is_written_to(empty_mlflow_store, change):
    """Optuna's, one that lacks a table, and one without the default experiment."""
    if change is None:
        optuna.create_study(storage="sqlite:///other.db")
    else:
        with closing(sqlite3.connect(shutil.copy(empty_mlflow_store, "other.db"))) as database:
            database.executescript(change)
    before = Path("other.db").read_bytes()
    with pytest.raises(ValueError, match="not a store of the installed MLflow"):
        earlier_runs("churn", tracking_uri="sqlite:///other.db")
    assert Path("other.db").read_bytes() == before
