"""A real Dask cluster of two worker processes, on loopback."""

import json
import os
import signal
from pathlib import Path

import joblib
import pytest
from distributed import Client, LocalCluster
from sklearn.datasets import load_diabetes
from sklearn.svm import SVR

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

X, y = load_diabetes(return_X_y=True)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        LocalCluster(n_workers=2, **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def outcome(estimator, **options):
    space = {"C": Float(1, 1e4, log=True), "gamma": Float(0.1, 100, log=True)}
    search = WhaleSearchCV(estimator, space, n_iter=16, batch_size=4, random_state=0, **options)
    results = search.fit(X, y).cv_results_
    return results["params"], results["mean_test_score"].tolist()


def test_the_result_is_the_same_and_the_data_is_sent_once(client, monkeypatch):
    sent, scatter = [], Client.scatter
    monkeypatch.setattr(
        Client, "scatter", lambda self, data, **k: sent.append(data) or scatter(self, data, **k)
    )
    with client.as_current(), joblib.parallel_config(backend="dask", client=client):
        on_dask = outcome(SVR(), n_jobs=-1)
    assert on_dask == outcome(SVR())
    assert len(sent) == 1


def test_the_command_takes_a_scheduler(client, woatune):
    command = "tune", "iris", "--model", "knn", "--trials", "4", "--json"
    local = json.loads(woatune(*command).stdout)
    with_dask = json.loads(woatune(*command, "--scheduler", client.scheduler.address).stdout)
    assert all(
        with_dask[key] == local[key] for key in ("best_params", "best_score", "default_score")
    )


def test_a_search_outlives_a_worker(client, tmp_path):
    victim, count = min(client.run(os.getpid).values()), str(tmp_path / "fits")

    class Doomed(SVR):
        def fit(self, X, y):
            if os.getpid() == victim:
                with Path(count).open("a") as file:
                    file.write("x")
                if Path(count).stat().st_size == 5:
                    os.kill(victim, signal.SIGKILL)
            return super().fit(X, y)

    with client.as_current(), joblib.parallel_config(backend="dask", client=client):
        on_dask = outcome(Doomed(), n_jobs=-1)
    assert Path(count).read_text() == "xxxxx"
    assert on_dask == outcome(SVR())
