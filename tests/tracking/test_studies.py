import contextlib
import json
import time
from datetime import datetime
from pathlib import Path

import optuna
import pytest
from fastapi.testclient import TestClient

from woatune import WhaleSampler
from woatune.integrations.mlflow import MLflowTracker, TrackingWarning
from woatune.integrations.service import create_app

STUDIES = "sqlite:///studies.db"
UNIT = {"x": {"type": "float", "low": 0, "high": 1}}


def parabola(trial):
    return trial.suggest_float("x", -1, 1) ** 2


def numbers(store):
    (parent,) = store.parents()
    return [int(child.data.tags["woatune.trial"]) for child in store.children(parent)]


def test_a_study_with_pruned_and_failed_trials(store):
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        trial.set_user_attr("cost", 7)
        trial.report(x, 5)
        if trial.number == 1:
            raise optuna.TrialPruned
        return x / (3 - trial.number)

    study, tracker = (
        optuna.create_study(sampler=WhaleSampler(seed=0, cost_budget=99)),
        MLflowTracker(),
    )
    with pytest.raises(ZeroDivisionError), tracker:
        study.optimize(objective, 9, callbacks=[tracker])
    (parent,) = store.parents()
    children = store.children(parent)
    states = [child.data.tags["woatune.state"] for child in children]
    assert states == ["complete", "pruned", "complete", "failed"]
    assert (children[3].info.status, parent.info.status) == ("FAILED", "FAILED")
    assert json.loads(store.artifact(parent, "best.json").read_text())["value"] == study.best_value
    assert store.curve(children[1], "curve") == [(5, study.trials[1].params["x"])]
    assert (children[1].data.metrics["cost"], float(parent.data.params["cost_budget"])) == (7, 99)


@pytest.mark.parametrize("by_callback", [False, True])
def test_trials_that_are_told_added_or_enqueued_are_logged(store, by_callback):
    study, tracker = optuna.create_study(), MLflowTracker()
    study.enqueue_trial({"x": 0.1})
    with tracker if by_callback else tracker.follow(study):
        study.optimize(parabola, 1, callbacks=[tracker] * by_callback)
        study.tell(trial := study.ask(), parabola(trial))
        study.add_trial(study.trials[0])
        study.ask()  # never ends
        study.tell(study.ask(), 0)
        tracker.run.log(tags={"note": "mine"})
    assert numbers(store) == [0, 1, 2, 4]
    (parent,) = store.parents()
    assert (parent.info.status, parent.data.tags["note"]) == ("FINISHED", "mine")
    assert [step for step, _ in store.curve(parent, "best_value")] == [0, 1, 2, 4]


def test_follow_logs_while_the_study_runs(store, wait_until):
    study = optuna.create_study()
    with MLflowTracker().follow(study):
        study.tell(study.ask(), 1)
        wait_until(lambda: numbers(store) == [0])
        assert store.parents()[0].info.status == "RUNNING"


@pytest.mark.parametrize(("error", "status"), [(KeyError, "FAILED"), (KeyboardInterrupt, "KILLED")])
def test_a_first_trial_that_raises(store, error, status):
    def objective(trial):
        raise error

    study = optuna.create_study()
    with pytest.raises(error), MLflowTracker().follow(study):
        study.optimize(objective, 3)
    child, parent = sorted(store.runs(), key=lambda run: "woatune.search_id" in run.data.tags)
    assert (child.data.tags["woatune.state"], parent.info.status) == ("failed", status)


def test_a_condition_on_a_huge_range_is_logged_briefly(store):
    def objective(trial):
        buckets = trial.suggest_int("buckets", 1, 2**31 - 1)
        return trial.suggest_int("shards", 2, 8) if buckets > 2**30 else 1

    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    with MLflowTracker().follow(study):
        study.optimize(objective, 8)
    text = store.artifact(store.parents()[0], "space.json").read_text()
    assert json.loads(text).keys() == {"buckets", "shards"}
    assert len(text) < 1000


def test_workers_in_two_time_zones_share_a_parent_until_both_leave(store, monkeypatch, wait_until):
    @contextlib.contextmanager
    def worker(zone):
        try:
            with monkeypatch.context() as patch:
                patch.setenv("TZ", zone)
                time.tzset()
                study = optuna.load_study(study_name="shared", storage=STUDIES)
                with MLflowTracker() as tracker:
                    study.optimize(parabola, 2, callbacks=[tracker])
                    wait_until(store.parents)
                    yield
        finally:
            time.tzset()

    optuna.create_study(study_name="shared", storage=STUDIES).optimize(parabola, 5)
    with worker("GMT0"):
        with worker("JST-9"):
            pass
        assert store.parents()[0].info.status == "RUNNING"
    assert store.parents()[0].info.status == "FINISHED"
    assert numbers(store) == list(range(9))


def test_a_parent_that_the_first_release_named_by_local_time_goes_on(store, monkeypatch):
    tags = {"woatune.search_id": "23fe576092f51027af77dcdbc59ee2f8"}
    released = store.client.create_run(store.client.create_experiment("woatune"), tags=tags)
    first, study = optuna.create_trial(value=1), optuna.create_study(study_name="study")
    first.datetime_start = first.datetime_complete = datetime(2026, 12, 22, 12, 26, 29, 192283)
    study.add_trial(first)
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "JST-9")
            time.tzset()
            with MLflowTracker().follow(study) as tracker:
                assert tracker.run_id == released.info.run_id
    finally:
        time.tzset()
    assert numbers(store) == [0]


def serve(tracker):
    return TestClient(create_app(STUDIES, tracker=tracker), base_url="http://127.0.0.1")


def work(service, name, values, **settings):
    service.post("/studies", json={"name": name, "space": UNIT, **settings}).raise_for_status()
    for value in values:
        told = {"number": service.post(f"/studies/{name}/ask").json()["number"], "value": value}
        service.post(f"/studies/{name}/tell", json=told).raise_for_status()


def logged(store):
    return {
        parent.info.run_name: [child.data.metrics["value"] for child in store.children(parent)]
        for parent in store.parents()
    }


def test_the_study_after_a_deleted_one_has_its_own_parent(store, wait_until):
    with serve(MLflowTracker()) as service:
        work(service, "old", [1])
        wait_until(lambda: logged(store) == {"old": [1]})
        optuna.delete_study(study_name="old", storage=STUDIES)
        work(service, "new", [7, 8])
    assert logged(store) == {"old": [1], "new": [7, 8]}


def test_a_restarted_service_logs_what_is_missing_and_no_more(store):
    with serve(None) as service:
        work(service, "short", [0, 1, 2], n_trials=3)
    ends = []
    for _ in range(2):
        with serve(MLflowTracker()):
            pass
        assert logged(store) == {"short": [0, 1, 2]}
        ends += [(parent.info.status, parent.info.end_time) for parent in store.parents()]
    assert ends == [("FINISHED", ends[0][1])] * 2


@pytest.mark.parametrize("kind", ["url", "shared object", "memory"])
def test_a_study_deleted_inside_the_block_gets_no_trials_of_the_next(store, kind):
    storage = STUDIES
    if kind != "url":
        storage = optuna.storages.get_storage(None if kind == "memory" else STUDIES)
    with MLflowTracker() as tracker:
        for name, value, count in (("old", 1, 1), ("new", 7, 3)):
            study = optuna.create_study(study_name=name, storage=storage)
            study.optimize(lambda _, value=value: value, count, callbacks=[tracker])
            if name == "old":
                optuna.delete_study(study_name=name, storage=storage)
    assert logged(store) == {"old": [1], "new": [7, 7, 7]}
    assert [parent.info.status for parent in store.parents()] == ["FINISHED"] * 2


def test_a_storage_that_fails_at_the_end_hides_no_error_and_leaves_no_run_open(store):
    kept = optuna.create_study(study_name="kept")
    lost = optuna.create_study(study_name="lost", storage=STUDIES)
    with (
        pytest.warns(TrackingWarning, match="last trials"),
        pytest.raises(ZeroDivisionError),
        MLflowTracker() as tracker,
    ):
        for study in (lost, kept):
            study.optimize(lambda _: 1, 1, callbacks=[tracker])
        Path("studies.db").write_text("This is not a database. " * 10)
        raise ZeroDivisionError
    assert logged(store) == {"lost": [1], "kept": [1]}
    assert [parent.info.status for parent in store.parents()] == ["FAILED"] * 2


def test_the_service_keeps_each_constraint_under_one_name(store):
    with serve(None) as service:
        work(service, "limited", [])
    study = optuna.load_study(study_name="limited", storage=STUDIES)
    for limits in ({"memory": -1, "time": -2}, {"time": -3}):
        trial = study.ask()
        for name, value in limits.items():
            trial.set_constraint(name, value)
        study.tell(trial, 0)
    with serve(MLflowTracker()):
        pass
    children = store.children(store.parents()[0])
    assert [child.data.metrics.get("constraint_1") for child in children] == [-2, -3]


def test_an_expired_trial_is_killed_and_no_lease_is_logged(store, wait_until):
    with serve(MLflowTracker()) as service:
        work(service, "slow", [], expire_after=0.05)
        service.post("/studies/slow/ask").raise_for_status()
        wait_until(lambda: service.get("/studies/slow").json()["n_expired"])
    (child,) = store.children(store.parents()[0])
    assert child.info.status == "KILLED"
    assert "lease" not in str(child.data.tags)
