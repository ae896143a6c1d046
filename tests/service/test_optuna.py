"""Whatever Optuna and its other users leave in a storage, and a newer Optuna."""

import math
from pathlib import Path

import optuna
import pytest
from optuna.storages._rdb import models
from optuna.storages.journal import JournalFileOpenLock, JournalFileSymlinkLock

from woatune.integrations.service import private
from woatune.integrations.service import storage as storages

STUDY = {"name": "s", "space": {"x": {"type": "float", "low": 0, "high": 1}}, "n_trials": 2}

on_sqlite = pytest.mark.parametrize("storage", ["sqlite"], indirect=True)
on_a_journal = pytest.mark.parametrize("storage", ["journal"], indirect=True)


def post(client, route, **body):
    return client.post(f"/studies/s/{route}", json=body)


@on_sqlite
@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_any_python_study_is_listed_read_and_reported(connect, storage):
    def objective(trial):
        trial.suggest_categorical("layers", [(8,)])
        trial.suggest_categorical("rate", [math.nan])
        trial.suggest_categorical("text", ["\udcff"])
        trial.set_user_attr("notes", {"loss": math.inf})
        trial.report(math.nan, 0)
        return [math.inf, 2.0][trial.number]

    optuna.create_study(study_name="s", storage=storage).optimize(objective, 2)
    optuna.create_study(study_name="empty", storage=storage)
    client = connect()
    study, _ = client.get("/studies").json()
    assert (study["best_value"], study["best_params"]["layers"]) == (2, [8])
    assert [t["value"] for t in client.get("/studies/s/trials?full=true").json()] == [None, 2]
    for name in ("s", "empty"):
        assert f"Study {name}" in client.get(f"/studies/{name}/report.html").text


@on_a_journal
@pytest.mark.parametrize("lock", [JournalFileSymlinkLock, JournalFileOpenLock])
def test_a_killed_writers_lock_is_removed(lock, connect, storage, monkeypatch):
    monkeypatch.setattr(storages, "_STALE_LOCK_SECONDS", 0.05)
    client = connect()
    monkeypatch.chdir(Path(storage).parents[1])  # with a folder in its path, the link dangles
    lock(str(Path(storage).relative_to(Path.cwd()))).acquire()
    assert client.post("/studies", json=STUDY).status_code == 201


@on_a_journal
def test_a_python_workers_trial_counts_before_its_first_parameter(connect, optuna_storage, clock):
    (client := connect()).post("/studies", json=STUDY)
    optuna.load_study(study_name="s", storage=optuna_storage).ask()
    clock(600)
    assert len(post(client, "ask", n=2).json()) == 1


def test_a_second_server_sees_reported_steps(connect):
    (first := connect()).post("/studies", json=STUDY)
    post(second := connect(), "ask")
    post(first, "report", number=0, step=1, value=0.5)
    assert post(second, "report", number=0, step=1, value=9).status_code == 409
    post(first, "report", number=0, step=2, value=7)
    second.get("/studies/s")
    post(first, "report", number=0, step=2, value=0.25, replace=True)
    assert post(second, "tell", number=0, pruned=True).json()["value"] == 0.25


def test_choices_that_python_finds_equal_stay_apart(connect):
    def study(choices):
        return {"name": "s", "space": {"c": {"type": "categorical", "choices": choices}}}

    (client := connect()).post("/studies", json=study(choices := [1, 1.0, True, False, 0]))
    given = [repr(trial["params"]["c"]) for trial in post(client, "ask", n=5).json()]
    assert sorted(given) == sorted(map(repr, choices))
    assert [repr(t["params"]["c"]) for t in connect().get("/studies/s/trials").json()] == given
    assert "another space" in client.post("/studies", json=study([True, 1, 1.0, 0, False])).text


@on_sqlite
@pytest.mark.parametrize("missing", ["module", "member"])
def test_the_service_works_without_optunas_private_names(connect, monkeypatch, missing):
    if missing == "module":
        monkeypatch.setattr(private, "_MODELS_MODULE", f"{models.__name__}_that_moved")
    else:  # Optuna itself still needs the real one
        monkeypatch.setitem(private._USED_MEMBERS, "TrialModel", ["a_member_that_moved"])
    (client := connect()).post("/studies", json=STUDY)
    trials = post(client, "ask", n=2).json()
    post(client, "report", number=0, step=1, value=3)
    post(client, "tell", number=0, pruned=True)
    post(client, "tell", number=1, value=1)
    study = client.get("/studies/s").json()
    assert (study["finished"], study["best_params"]) == (True, trials[1]["params"])
    client.delete("/studies/s")
    assert client.get("/studies/s").status_code == 404


@on_a_journal
def test_a_trial_without_its_private_id_is_looked_up(optuna_storage, monkeypatch):
    study = optuna.create_study(study_name="s", storage=optuna_storage)
    study.ask()
    study_id, trials = optuna_storage.get_study_id_from_name("s"), study.trials
    expected = private.TrialRows(optuna_storage, study_id, "s").heads(0, -1)
    del trials[0]._trial_id
    monkeypatch.setattr(optuna_storage, "get_all_trials", lambda *_, **__: trials)
    assert private.TrialRows(optuna_storage, study_id, "s").heads(0, -1) == expected
