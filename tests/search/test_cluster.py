"""A real Dask cluster of two worker processes, on loopback."""

import json
import os
import signal
import time
from pathlib import Path

import joblib
import pytest
from distributed import Client, LocalCluster
from sklearn.datasets import load_diabetes
from sklearn.svm import SVR

from woatune import Float
from woatune.integrations.runner import dask_sharing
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


def leftovers(client):
    on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    on_scheduler = client.cluster.scheduler.plugins, client.cluster.scheduler.worker_plugins
    return [name for names in (*on_workers, *on_scheduler) for name in names if "woatune" in name]


def test_the_result_is_the_same_and_each_worker_gets_the_data_once(client, tmp_path):
    arrivals = tmp_path / "arrivals"

    class Counted(SVR):
        def __setstate__(self, state):
            with arrivals.open("a") as file:
                print(os.getpid(), file=file)
            super().__setstate__(state)

    with client.as_current(), joblib.parallel_config(backend="dask", client=client):
        on_dask = outcome(Counted(), n_jobs=-1, scoring="r2")  # the default holds a second model
    assert on_dask == outcome(SVR())
    assert sorted(map(int, arrivals.read_text().split())) == sorted(client.run(os.getpid).values())
    assert not leftovers(client)


def test_a_search_that_is_cut_off_leaves_no_data_on_the_cluster(client):
    with Client(client.scheduler.address, set_as_default=False) as other:
        never_left = dask_sharing.on_every_worker(other, X)
        never_left.__enter__()
        assert leftovers(client)
    for _ in range(600):
        if not leftovers(client):
            break
        time.sleep(0.1)
    assert not leftovers(client)


def test_data_too_large_to_send_is_refused(client, monkeypatch):
    monkeypatch.setattr(dask_sharing, "MAX_BYTES", 1000)
    with (
        joblib.parallel_config(backend="dask", client=client),
        pytest.raises(ValueError, match="sample of the rows"),
    ):
        outcome(SVR(), n_jobs=-1)


@pytest.mark.slow
def test_the_command_takes_a_scheduler(client, woatune):
    command = "tune", "iris", "--model", "knn", "--trials", "4", "--json"
    local = json.loads(woatune(*command).stdout)
    with_dask = json.loads(woatune(*command, "--scheduler", client.scheduler.address).stdout)
    assert all(
        with_dask[key] == local[key] for key in ("best_params", "best_score", "default_score")
    )


@pytest.mark.slow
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


def test_the_data_outlives_every_worker_that_had_it(client):
    client.wait_for_workers(2)
    with dask_sharing.on_every_worker(client, y) as fetch:
        client.restart_workers(list(client.nthreads()))
        assert client.submit(fetch).result().tolist() == y.tolist()
