"""Costs, reports, guesses and warm starts reach the engine."""

import json

import optuna
import pytest

from woatune import Optimizer, Space

SPACE = {"x": {"type": "float", "low": 0, "high": 1}, "y": {"type": "float", "low": 0, "high": 1}}


def create(client, name="s", **settings):
    return client.post("/studies", json={"name": name, "space": SPACE, "seed": 0} | settings)


def post(client, route, name="s", **body):
    return client.post(f"/studies/{name}/{route}", content=json.dumps(body))


def loss(params):
    return (params["x"] - 0.8) ** 2 + (params["y"] - 0.1) ** 2


@pytest.mark.parametrize("storage", ["journal"], indirect=True)
def test_a_served_search_is_the_optimizers_also_across_restarts(connect):
    space = SPACE | {"y": SPACE["y"] | {"guess": 0.3}}
    optimizer = Optimizer(Space.from_dict(space), seed=0, cost_budget=120)
    create(client := connect(), space=space, cost_budget=120)
    while not optimizer.done:
        trial, served = optimizer.ask(), post(client, "ask").json()
        assert served["params"] == pytest.approx(trial.params, abs=1e-3)
        for step in range(1, 9):
            value = loss(trial.params) + 1 / step
            optimizer.report(trial, value, step)
            reply = post(client, "report", number=trial.number, step=step, value=value).json()
            assert reply == {"should_prune": optimizer.should_prune(trial)}
            if pruned := reply["should_prune"] and step < 8:
                break
        optimizer.tell(trial, value, pruned=pruned, cost=step)
        result = {"pruned": True} if pruned else {"value": value}
        assert (
            post(client, "tell", number=trial.number, cost=step, **result).json()["value"] == value
        )
        client = connect() if trial.number == 2 else client

    study = client.get("/studies/s").json()
    assert (study["finished"], study["cost_spent"]) == (True, optimizer.spent)
    assert study["n_pruned"] == sum(t.state == "pruned" for t in optimizer.history) > 0
    assert study["recommended_params"] == pytest.approx(optimizer.recommended.params, abs=1e-3)
    assert (post(client, "ask").status_code, "cost_budget" in post(client, "ask").text) == (
        410,
        True,
    )


def test_a_spent_budget_waits_for_running_trials(connect):
    create(client := connect(), cost_budget=1)
    post(client, "ask", n=2)
    post(client, "fail", number=0, cost=1)
    assert post(client, "ask").status_code == 410
    assert not client.get("/studies/s").json()["finished"]
    post(client, "tell", number=1, value=0)
    study = client.get("/studies/s").json()
    assert study["finished"]
    assert study["cost_spent"] > 1  # the seconds of the trial that told no cost


def test_bad_costs_and_reports_change_nothing(connect, optuna_storage):
    create(client := connect())
    post(client, "ask", n=2)
    post(client, "tell", number=0, value=1, cost=2)
    post(client, "report", number=1, step=1, value=5)
    study = optuna.load_study(study_name="s", storage=optuna_storage)
    before = study.trials
    for route, body, status, message in [
        ("tell", {"value": 1, "cost": -1}, 422, "cost"),
        ("tell", {"value": 1, "cost": float("inf")}, 422, "cost"),
        ("fail", {"cost": float("nan")}, 422, "cost"),
        ("tell", {"cost": 1}, 422, "value is required"),
        ("tell", {"value": [1, 2], "cost": 1}, 422, "objectives"),
        ("tell", {"number": 0, "value": 1, "cost": 3}, 409, "another cost"),
        ("tell", {"number": 0, "value": 1, "pruned": True}, 409, "already complete"),
        ("tell", {"number": 0, "value": 1, "cost": 2}, 200, "complete"),
        ("report", {"number": 0, "step": 1, "value": 1}, 409, "already complete"),
        ("report", {"number": 2, "step": 1, "value": 1}, 404, "no trial 2"),
        ("report", {"step": -1, "value": 1}, 422, "step"),
        ("report", {"step": 2, "value": float("nan")}, 422, "value"),
        ("report", {"step": 1, "value": 6}, 409, "value 5.0 at step 1"),
        ("report", {"step": 1, "value": 5}, 200, "should_prune"),
    ]:
        reply = post(client, route, **{"number": 1} | body)
        assert (reply.status_code, message in reply.text) == (status, True), reply.text
    assert study.trials == before
    assert create(client, "free", cost_budget=0).status_code == 422
    assert "another cost_budget" in create(client, cost_budget=5).text
    create(client, "two", direction=["minimize"] * 2)
    post(client, "ask", "two")
    assert "several objectives" in post(client, "report", "two", number=0, step=1, value=1).text


def test_the_first_trial_is_the_guess(connect):
    space = {
        "rate": {"type": "float", "low": 1e-5, "high": 1, "log": True, "guess": 3e-4},
        "kind": {"type": "categorical", "choices": [*"abcdefg", None], "guess": None},
    }
    create(connect(), space=space)
    assert post(connect(), "ask").json()["params"] == {"rate": 3e-4, "kind": None}
    outside = create(connect(), "other", space={"x": SPACE["x"] | {"guess": 2}})
    assert (outside.status_code, "guess" in outside.text) == (422, True)


def test_a_warm_start_outlives_its_source_and_the_server(connect, optuna_storage):
    create(client := connect(), "old", direction="maximize")
    for _ in range(15):
        trial = post(client, "ask", "old").json()
        post(client, "tell", "old", number=trial["number"], value=-100 * loss(trial["params"]))
    assert create(client, warm_start=["old"]).status_code == 201
    optuna.delete_study(study_name="old", storage=optuna_storage)

    repeated = create(client := connect(), warm_start="old")
    assert (repeated.status_code, repeated.json()["warm_start"]) == (200, ["old"])
    assert (repeated.json()["n_complete"], repeated.json()["best_value"]) == (0, None)
    assert loss(post(client, "ask").json()["params"]) < 0.01


def test_a_useless_source_is_refused_before_the_study_exists(connect):
    create(client := connect(), "empty")
    create(client, "alien", space={"z": SPACE["x"]})
    post(client, "tell", "alien", number=post(client, "ask", "alien").json()["number"], value=1)
    for source, message in {
        "missing": "no study 'missing'",
        "empty": "no complete trial",
        "alien": "shares no parameter",
        "s": "its own source",
    }.items():
        reply = create(client, warm_start=[source])
        assert (reply.status_code, message in reply.text) == (422, True), reply.text
    assert client.get("/studies/s").status_code == 404
