"""What is on disk when a request is answered, and what a new server makes of it."""

import json
import time
from datetime import datetime
from pathlib import Path

import optuna
import pytest
import sqlalchemy
from fastapi.testclient import TestClient
from optuna.distributions import CategoricalDistribution, FloatDistribution

from woatune import Space
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.service import create_app
from woatune.sampler.convert import suggest

STUDY = {"name": "s", "space": {"x": {"type": "float", "low": 0, "high": 1}}, "seed": 0}

on_sqlite = pytest.mark.parametrize("storage", ["sqlite"], indirect=True)


def run_trial(client):
    trial = client.post("/studies/s/ask").json()
    result = {"number": trial["number"], "value": trial["params"]["x"]}
    return client.post("/studies/s/tell", json=result).raise_for_status().json()


@on_sqlite
def test_a_trial_takes_two_transactions(connect):
    client, commits = connect(), []
    client.post("/studies", json=STUDY)
    run_trial(client)

    def note(connection):
        commits.append(connection.connection.driver_connection.in_transaction)

    sqlalchemy.event.listen(sqlalchemy.Engine, "commit", note)
    run_trial(client)
    sqlalchemy.event.remove(sqlalchemy.Engine, "commit", note)
    assert sum(commits) == 2


def test_optuna_reads_a_trial_as_it_was_given_out(connect, optuna_storage):
    space = {
        "rate": {"type": "float", "low": 0.001, "high": 1, "log": True},
        "depth": {"type": "int", "low": 2, "high": 20, "step": 2},
        "kind": {"type": "categorical", "choices": ["a", None, 2.5]},
    }
    (client := connect()).post("/studies", json=STUDY | {"space": space})
    study = optuna.load_study(study_name="s", storage=optuna_storage)
    own = suggest(study.ask(), Space.from_dict(space))
    given = client.post("/studies/s/ask", json={"request_id": "r"}).json()
    theirs, ours = study.trials
    assert (theirs.params, ours.params, ours.number) == (own, given["params"], given["number"])
    assert (ours.distributions, ours.state) == (theirs.distributions, theirs.state)
    assert ours.user_attrs["woatune_lease"]["request_id"] == "r"
    assert theirs.datetime_start <= ours.datetime_start <= datetime.now()


def test_a_long_study_is_read_whole(connect, optuna_storage):
    study = optuna.create_study(study_name="s", storage=optuna_storage)
    study.add_trials(optuna.create_trial(value=value) for value in range(110))
    assert [t["value"] for t in connect().get("/studies/s/trials").json()] == list(range(110))


@pytest.mark.parametrize("storage", ["journal"], indirect=True)
def test_a_journal_survives_a_write_that_was_cut_short(connect, storage):
    (client := connect()).post("/studies", json=STUDY)
    first = run_trial(client)
    with Path(storage).open("a") as file:
        file.write('{"op_code":4,"worker_')
    second = run_trial(connect())
    assert connect().get("/studies/s/trials").json() == [first, second]


@pytest.mark.parametrize("name", ["studies.db", "notes.log"])
def test_no_other_file_is_taken_for_a_journal(name):
    Path("notes.log").write_text("mine")
    with pytest.raises(ValueError, match=r"needs a URL.*journal"):
        create_app(name)
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"notes.log": "mine"}


@on_sqlite
def test_a_new_server_tracks_what_the_last_one_did_not(connect, storage, store):
    (client := connect()).post("/studies", json=STUDY | {"n_trials": 2})
    values = [run_trial(client)["value"] for _ in range(2)]
    with TestClient(create_app(storage, tracker=MLflowTracker(tracking_uri=store.uri))):
        pass
    (parent,) = store.parents()
    assert [child.data.metrics["value"] for child in store.children(parent)] == values


@on_sqlite
def test_study_version_2(connect, storage, fixtures):
    saved = json.loads((fixtures / "study-v2.json").read_text())
    database = optuna.storages.RDBStorage(storage)
    study_id = database.create_new_study([optuna.study.StudyDirection.MINIMIZE], "s")
    for key, value in saved["user_attrs"].items():
        database.set_study_user_attr(study_id, key, value)
    for key, value in saved["system_attrs"].items():
        database.set_study_system_attr(study_id, key, value)

    client = connect()
    found = client.get("/studies/s").json()
    assert (found["cost_budget"], found["warm_start"]) == (60, ["earlier"])
    source = saved["system_attrs"]["woatune:warm_start"][0]
    assert run_trial(client)["params"] == pytest.approx(source["params"][0], abs=0.05)
    client.patch("/studies/s", json={"cost_budget": 90}).raise_for_status()
    after = connect().get("/studies/s").json()
    assert (after["cost_budget"], after["warm_start"], after["n_complete"]) == (90, ["earlier"], 1)


@on_sqlite
def test_study_version_3(connect, storage, fixtures, monkeypatch):
    """It was extended and paused, with a repeat running whose worker is then lost."""
    saved = json.loads((fixtures / "study-v3.json").read_text())
    study = optuna.create_study(study_name="s", storage=storage)
    study.set_user_attr("woatune", saved["user_attrs"]["woatune"])
    ranges = {"x": FloatDistribution(0, 1), "share": CategoricalDistribution([1, 1.0])}
    for trial in saved["trials"]:
        state = optuna.trial.TrialState[trial.pop("state")]
        study.add_trial(optuna.create_trial(state=state, distributions=ranges, **trial))
    until = trial["user_attrs"]["woatune_lease"]["until"]
    monkeypatch.setattr(time, "time", lambda: until - 1)

    client, space = connect(), saved["user_attrs"]["woatune"]["settings"]["space"]
    first_request = {"name": "s", "space": space, "n_trials": 6, "confirm": 2}
    found = client.post("/studies", json=first_request).json()
    assert (found["n_trials"], found["paused"], found["n_running"]) == (8, True, 1)
    assert (repr(found["best_params"]["share"]), found["estimate"]["n"]) == ("1.0", 1)
    (repeat,) = client.get("/studies/s/trials?full=true&offset=5&limit=1").json()
    assert (repeat["original"], repeat["repeat"], repeat["details"]) == (0, 1, {"epochs": 3})
    monkeypatch.setattr(time, "time", lambda: until + 60)
    assert client.patch("/studies/s", json={"paused": False}).json()["n_expired"] == 2
    assert client.post("/studies/s/ask").json()["number"] == 7
