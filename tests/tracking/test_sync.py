"""`woatune sync` on outboxes and stores in many states."""

import shutil
import sqlite3
from itertools import count

import mlflow
import pytest

from woatune.integrations.mlflow import MLflowTracker
from woatune.tracking import SearchInfo


@pytest.fixture
def outbox(fixtures, tmp_path):
    """Call it to put a fixture's journal into the outbox. It returns the log."""

    def copy(name, folder="search"):
        (source,) = (fixtures / name).iterdir()
        log = shutil.copytree(source, tmp_path / ".woatune-outbox" / folder) / "events.jsonl"
        log.write_text(log.read_text().replace("ARTIFACT_ROOT", tmp_path.as_posix()))
        return log

    return copy


@pytest.fixture
def sync(woatune, store):
    return lambda status=0: woatune("sync", "--tracking-uri", store.uri, status=status)


def statuses(store):
    (parent,) = store.parents()
    return parent.info.status, [child.info.status for child in store.children(parent)]


def test_a_released_outbox_with_a_study_files_and_a_model(outbox, sync, global_store):
    outbox("outbox-v1-study")
    sync()
    assert statuses(global_store) == ("FINISHED", ["FINISHED"] * 2)
    (parent,) = global_store.parents()
    assert (parent.data.params["a"], parent.data.metrics["m"], parent.data.tags["t"]) == (
        "1",
        2,
        "u",
    )
    assert global_store.artifact(parent, "notes.txt").read_text() == "kept\n"
    assert mlflow.sklearn.load_model(f"runs:/{parent.info.run_id}/model").predict([[0] * 4]) == [0]


def test_outbox_version_2(outbox, sync, store):
    outbox("outbox-v2")
    sync()
    assert statuses(store) == ("FINISHED", ["FINISHED"] * 3)
    (parent,) = store.parents()
    assert parent.data.tags["best_trial"] == "0"
    first = store.children(parent)[0]
    assert (first.data.metrics["cost"], store.curve(first, "curve")) == (2, [(1, 5), (2, 3)])


def test_outbox_version_3(outbox, sync, store):
    outbox("outbox-v3")
    sync()
    (parent,) = store.parents()
    first, *_, repeat = store.children(parent)
    assert repeat.data.tags["woatune.original_run_id"] == first.info.run_id
    assert (repeat.data.tags["woatune.repeat"], parent.data.metrics["estimate_n"]) == ("2", 2)


def test_a_torn_line_loses_nothing_else(outbox, sync, store):
    lines = (log := outbox("outbox-v1")).read_text().splitlines()
    log.write_text("\n".join([*lines[:3], lines[3][:40], lines[4], lines[5][:20]]))
    outbox("outbox-v1", "damaged").write_text("{")
    assert "damaged" in sync(status=1).stderr
    assert statuses(store) == ("KILLED", ["FINISHED"] * 2)


def test_a_resumed_search_sends_what_its_killed_process_left(outbox, store, wait_until):
    search_id = "a3c1" * 8
    lines = (log := outbox("outbox-v2", f"{search_id}-killed")).read_text().splitlines(True)
    log.write_text("".join(lines[:4]).replace("http://127.0.0.1:5000", store.uri))
    MLflowTracker("kept").start(SearchInfo(search_id, None, ("minimize",), "auto", 3, 0)).finish()
    wait_until(lambda: not log.exists())
    assert len(statuses(store)[1]) == 2


def test_a_newer_outbox_is_kept(outbox, sync):
    (log := outbox("outbox-v1")).write_text(
        log.read_text().replace('"version": 1', '"version": 99')
    )
    assert "Upgrade woatune" in sync(status=1).stderr
    assert log.exists()


def test_a_late_journal_does_not_undo_a_later_ending(outbox, sync, store):
    outbox("outbox-v1")
    sync()
    (log := outbox("outbox-v1", "earlier")).write_text(
        "".join(log.read_text().splitlines(True)[:3])
    )
    sync()
    assert statuses(store) == ("FINISHED", ["FINISHED", "FAILED", "FINISHED"])
    assert store.parents()[0].data.tags["best_trial"] == "2"


def test_copies_are_merged_and_what_is_missing_or_half_written_is_completed(outbox, sync, store):
    outbox("outbox-v1")
    sync()
    (parent,), client = store.parents(), store.client
    first, _, last = store.children(parent)
    client.delete_run(last.info.run_id)
    twin = client.create_run(
        parent.info.experiment_id, tags=parent.data.tags | {"woatune.created": "9"}
    )
    for owner in (parent, twin, twin):
        tags = first.data.tags | {"mlflow.parentRunId": owner.info.run_id}
        client.create_run(parent.info.experiment_id, first.info.start_time, tags)
    outbox("outbox-v1")
    sync()
    assert statuses(store) == ("FINISHED", ["FINISHED", "FAILED", "FINISHED"])
    assert len(store.runs()) == 4
    assert store.children(parent)[0].data.params == first.data.params
    assert store.curve(parent, "best_value") == [(0, 3), (1, 3), (2, 1)]


def test_inserting_runs_at_once_equals_the_public_calls(outbox, woatune, store, monkeypatch):
    def rows(name):
        outbox("outbox-v2")
        woatune("sync", "--tracking-uri", f"sqlite:///{shutil.copy('mlflow.db', name)}")
        database = sqlite3.connect(name)
        names = dict(database.execute("SELECT run_uuid, name FROM runs"))
        text = "\n".join(line for line in database.iterdump() if any(id in line for id in names))
        for run_id, run_name in names.items():
            text = text.replace(run_id, run_name)
        database.close()
        return sorted(line for line in text.splitlines() if "woatune.created" not in line)

    with monkeypatch.context() as patch:
        patch.setattr(
            mlflow.MlflowClient, "log_batch", only_for_parents(mlflow.MlflowClient.log_batch)
        )
        at_once = rows("at once.db")
    # As if a newer MLflow had moved it.
    monkeypatch.delattr("mlflow.utils.uri.append_to_uri_path")
    assert at_once == rows("public.db")
    assert sum("'trial 2'" in line for line in at_once) > 10


def only_for_parents(log_batch):
    """Shows that the fast way is taken, as it would fall back in silence."""

    def checked(client, run_id, *arguments, **options):
        if "woatune.search_id" in client.get_run(run_id).data.tags:
            log_batch(client, run_id, *arguments, **options)

    return checked


@pytest.mark.postgres
def test_runs_are_inserted_at_once_in_postgres(outbox, woatune, store, postgres_url, monkeypatch):
    log_batch = only_for_parents(mlflow.MlflowClient.log_batch)
    monkeypatch.setattr(mlflow.MlflowClient, "log_batch", log_batch)
    outbox("outbox-v2")
    woatune("sync", "--tracking-uri", postgres_url)
    (parent,) = (remote := type(store)(postgres_url)).parents()
    assert remote.curve(remote.children(parent)[0], "curve") == [(1, 5), (2, 3)]


@pytest.mark.parametrize("fault", ["busy pool", "deleted experiment"])
def test_a_400_that_is_not_the_trials_fault_loses_no_trial(outbox, woatune, served, proxy, fault):
    creations = count()

    def at_the_second_trial(_, path):
        if not path.endswith("/runs/create") or next(creations) != 2:
            return None
        if fault == "busy pool":  # as MLflow words it when its database has no free connection
            proxy.text = '{"error_code": "BAD_REQUEST", "message": "QueuePool limit of size 5"}'
            return 400
        return served.client.delete_experiment(experiment)

    experiment, proxy.fault = served.client.create_experiment("kept"), at_the_second_trial
    outbox("outbox-v1")
    if fault == "deleted experiment":
        assert "is deleted" in woatune("sync", "--tracking-uri", proxy.url, status=1).stderr
        served.client.restore_experiment(experiment)
    woatune("sync", "--tracking-uri", proxy.url)
    assert statuses(served) == ("FINISHED", ["FINISHED", "FAILED", "FINISHED"])
