import json
import time

import optuna
import pytest

from woatune import WhaleSampler

SPACE = {
    "x": {"type": "float", "low": 0.001, "high": 1000, "log": True},
    "kind": {"type": "categorical", "choices": ["a", None, 2]},
    "n": {"type": "int", "low": 1, "high": 9, "when": {"kind": ["a"]}},
}
STUDY = {"name": "s", "space": SPACE, "direction": "maximize", "n_trials": 3, "seed": 0}


@pytest.fixture
def client(connect):
    client = connect()
    assert client.post("/studies", json=STUDY).status_code == 201
    return client


def ask(client, **body):
    return client.post("/studies/s/ask", json=body or None)


def tell(client, number, value):
    return client.post("/studies/s/tell", json={"number": number, "value": value})


def test_a_study_from_start_to_finish(client):
    trials = [ask(client).json() for _ in range(3)]
    assert all(("n" in t["params"]) == (t["params"]["kind"] == "a") for t in trials)
    assert ask(client).status_code == 409
    tell(client, 2, 0.1)
    tell(client, 0, 7)
    client.post("/studies/s/fail", json={"number": 1, "reason": "out of memory"})

    study = client.get("/studies/s").json()
    assert (study["n_complete"], study["n_failed"], study["finished"]) == (2, 1, True)
    assert (study["best_value"], study["best_params"]) == (7, trials[0]["params"])
    assert client.get("/studies").json() == [study]
    assert [t["state"] for t in client.get("/studies/s/trials?offset=1").json()] == [
        "failed",
        "complete",
    ]
    assert (ask(client).status_code, "finished" in ask(client).text) == (410, True)


def test_repeats_are_harmless_and_conflicts_are_refused(client):
    assert client.post("/studies", json=STUDY).status_code == 200
    assert "another n_trials" in client.post("/studies", json=STUDY | {"n_trials": 9}).text
    assert ask(client, request_id="r").json() == ask(client, request_id="r").json()
    assert [tell(client, 0, value).status_code for value in (0.1, 0.1, 0.2)] == [200, 200, 409]
    assert client.post("/studies/s/fail", json={"number": 0}).status_code == 409
    assert tell(client, 1, 0).status_code == client.get("/studies/other").status_code == 404
    assert client.get("/studies/s").json()["best_value"] == 0.1


def test_an_untold_trial_expires_and_frees_its_place(client, monkeypatch):
    for _ in range(3):
        ask(client)
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    assert ask(client).json()["number"] == 3
    assert "expired" in tell(client, 0, 1).text
    assert client.get("/studies/s").json()["n_expired"] == 3


def test_python_workers_share_the_study(client, optuna_storage):
    study = optuna.load_study(study_name="s", storage=optuna_storage, sampler=WhaleSampler())
    tell(client, ask(client).json()["number"], -1)
    study.optimize(lambda trial: trial.suggest_float("x", 0.001, 1000, log=True), 2)
    assert study.trials[0].value == -1
    assert client.get("/studies/s").json()["best_value"] == study.best_value
    assert ask(client).status_code == 410


def test_ask_gives_several_trials_as_far_as_the_budget_goes(client):
    first = ask(client, n=2, request_id="r").json()
    assert ask(client, n=2, request_id="r").json() == first
    trials = first + ask(client, n=5).json()
    assert client.get("/studies/s/trials").json() == trials
    assert len({trial["params"]["x"] for trial in trials}) == 3
    assert [ask(client, n=n).status_code for n in (1, 0, 1001, "2")] == [409, 422, 422, 422]


def test_the_point_of_an_expired_trial_is_open_again(connect, monkeypatch):
    client, grid = connect(), {"kind": {"type": "categorical", "choices": list("abcd")}}
    client.post("/studies", json=STUDY | {"space": grid, "n_trials": 4, "cost_budget": 100})
    ask(client)
    later = time.time() + 3601
    monkeypatch.setattr(time, "time", lambda: later)
    assert sorted(trial["params"]["kind"] for trial in ask(client, n=9).json()) == list("abcd")
    assert client.get("/studies/s").json()["cost_spent"] == 0


def test_an_enqueued_trial_comes_first(client, optuna_storage):
    study = optuna.load_study(study_name="s", storage=optuna_storage)
    study.enqueue_trial({"kind": "no choice"})
    study.enqueue_trial({"x": 5.0})
    assert "not been given out" in tell(client, 1, 0).text
    assert "does not fit the space" in ask(client).text
    trial = ask(client).json()
    assert (trial["number"], trial["params"]["x"], "kind" in trial["params"]) == (1, 5, True)
    assert tell(client, 1, 0).status_code == 200


def test_a_python_workers_running_trial_is_followed(client, optuna_storage):
    study = optuna.load_study(study_name="s", storage=optuna_storage)
    trial = study.ask()
    assert ask(client).json()["number"] == 1
    kind = trial.suggest_int("own", 1, 9)
    assert client.get("/studies/s/trials").json()[0]["params"] == {"own": kind}
    trial.suggest_float("x", 1e4, 1e5, log=True)
    study.tell(trial, 3)
    assert ask(client).json()["number"] == 2
    assert client.get("/studies/s").json()["best_value"] == 3


@pytest.mark.parametrize("n_told", [0, 2])
@pytest.mark.parametrize("successor", ["s", "other"])
def test_a_deleted_study_leaves_no_trace(client, optuna_storage, n_told, successor):
    for _ in range(n_told):
        tell(client, ask(client).json()["number"], 1)
    optuna.delete_study(study_name="s", storage=optuna_storage)
    study = optuna.create_study(study_name=successor, storage=optuna_storage, direction="maximize")
    for value in (7, 8, 9):
        study.tell(study.ask(), value)
    assert client.get("/studies/s").status_code == (200 if successor == "s" else 404)
    assert [t["value"] for t in client.get(f"/studies/{successor}/trials").json()] == [7, 8, 9]
    space = {"depth": {"type": "int", "low": 1, "high": 9}}
    assert client.post("/studies", json=STUDY | {"space": space, "n_trials": 9}).status_code == 201
    assert ask(client).json()["params"].keys() == {"depth"}


def test_extreme_ranges_give_trials(connect):
    space = {
        "wide": {"type": "float", "low": 0.1, "high": 1e12 + 0.1, "step": 0.001},
        "huge": {"type": "int", "low": -(2**53), "high": 2**53},
        "fixed": {"type": "float", "low": 2, "high": 2},
    }
    (client := connect()).post("/studies", json=STUDY | {"space": space}).raise_for_status()
    assert [trial["params"]["fixed"] for trial in ask(client, n=3).json()] == [2, 2, 2]


def test_several_objectives(connect):
    client = connect()
    client.post("/studies", json=STUDY | {"direction": ["minimize", "maximize"]})
    for value in ([1, 1], [2, 2], [3, 0]):
        number = ask(client).json()["number"]
        assert tell(client, number, 1).status_code == 422
        tell(client, number, value)
    assert [trial["number"] for trial in client.get("/studies/s").json()["pareto_front"]] == [0, 1]


def test_bad_requests_get_a_clear_4xx(client):
    many = {f"p{i}": SPACE["x"] for i in range(201)}
    for change, message in [
        ({"space": many}, "at most 200"),
        ({"space": {"c": {"type": "categorical", "choices": list(range(1001))}}}, "at most 1000"),
        ({"space": {"x": SPACE["x"] | {"low": 0}}}, "log"),
        ({"space": {"x": {"type": "float", "low": -1e308, "high": 1e308}}}, "'x'"),
        ({"space": {"a\0": SPACE["x"]}}, "pattern"),
        ({"space": {"c": {"type": "categorical", "choices": ["\ud800"]}}}, "choices"),
        ({"variant": "os.system"}, "Choose from woa"),
        ({"name": "../x"}, "pattern"),
        ({"objective": "file.py"}, "not permitted"),
    ]:
        reply = client.post("/studies", content=json.dumps(STUDY | {"name": "new"} | change))
        assert (reply.status_code, message in reply.json()["detail"]) == (422, True), reply.text
    assert client.post("/studies/s/tell", content='{"number": 0, "value": NaN}').status_code == 422
    assert client.post("/studies", content="[" * 100_000).status_code == 400
    assert client.post("/studies", content=iter([b" " * 600_000] * 2)).status_code == 413
    assert len(client.get("/studies").json()) == 1


def test_the_token_guards_every_study_route(connect):
    client = connect(token="secret")
    paths = client.get("/openapi.json").json()["paths"]
    routes = [(verb, path) for path in paths if path != "/health" for verb in paths[path]]
    for headers in ({}, {"Authorization": "Bearer wrong"}):
        assert [client.request(*route, headers=headers).status_code for route in routes] == [
            401
        ] * 15
    assert client.get("/studies", headers={"Authorization": "Bearer secret"}).status_code == 200
    assert client.get("/health").status_code == client.get("/docs").status_code == 200


def test_host_and_origin_are_checked(connect):
    client = connect(hosts=["tuner.test"])
    hosts = {"localhost:8000": 200, "[::1]": 200, "Tuner.test:80": 200, "other.test": 400, "[": 400}
    assert {
        host: client.get("/studies", headers={"Host": host}).status_code for host in hosts
    } == hosts
    assert client.get("/studies", headers={"Origin": "http://other.test"}).status_code == 403


def test_serve_needs_a_token_beyond_loopback(woatune):
    assert (
        "WOATUNE_TOKEN"
        in woatune("serve", "--host", "0.0.0.0", "--storage", "unusable", status=1).stderr
    )
