"""Leases, budgets that change, pauses, deletion and the report."""

import optuna
import pytest

STUDY = {"name": "s", "space": {"x": {"type": "float", "low": 0, "high": 1}}, "n_trials": 2}

# For the rules that no storage has a part in.
on_a_journal = pytest.mark.parametrize("storage", ["journal"], indirect=True)


@pytest.fixture
def client(connect):
    (client := connect()).post("/studies", json=STUDY).raise_for_status()
    return client


def post(client, route, **body):
    return client.post(f"/studies/s/{route}", json=body)


def states(client):
    return [trial["state"] for trial in client.get("/studies/s/trials").json()]


@on_a_journal
def test_only_a_worker_that_asks_for_it_gets_a_short_lease(client, clock):
    assert post(client, "ask").json()["lease"] == 3600
    assert post(client, "ask", lease=30).json()["lease"] == 30
    clock(3500)
    assert states(client) == ["running", "expired"]
    assert post(client, "heartbeat", number=1).json()["state"] == "expired"
    assert post(client, "ask", lease=1e6).json()["lease"] == 3600


@pytest.mark.parametrize("route", ["heartbeat", "report"])
def test_a_lease_is_renewed_on_every_server(client, connect, clock, route):
    post(client, "ask")
    other = connect()
    assert states(other) == ["running"]
    for step in range(3):
        clock(3000)
        body = {"step": step, "value": 1} if route == "report" else {}
        post(client, route, number=0, **body).raise_for_status()
    assert states(other) == ["running"]
    clock(3601)
    assert states(other) == ["expired"]


@on_a_journal
def test_workers_have_time_to_find_a_restarted_server(client, connect, clock):
    post(client, "ask", n=2, lease=30)
    clock(600)
    client = connect()
    assert states(client) == ["running", "running"]
    clock(20)
    post(client, "heartbeat", number=1).raise_for_status()
    clock(20)
    assert states(client) == ["expired", "running"]


@on_a_journal
def test_a_configuration_that_kills_its_workers_is_given_up(connect, clock):
    space = {"x": {"type": "categorical", "choices": ["a", "b"]}}
    (client := connect()).post("/studies", json=STUDY | {"space": space, "end_with_space": True})
    given = []
    for _ in range(3):
        given.append(post(connect(), "ask").json()["params"]["x"])
        clock(3601)
        assert states(client)[-1] == "expired"
    (other,) = post(client, "ask", n=2).json()
    assert given[0] == given[1] == given[2] != other["params"]["x"]
    post(client, "tell", number=3, value=1)
    assert "every configuration" in post(client, "ask").text


@on_a_journal
def test_a_released_trial_is_given_out_again_however_often(client):
    first = post(client, "ask").json()["params"]
    for number in range(4):
        assert [post(client, "release", number=number).status_code for _ in "12"] == [200, 200]
        assert post(client, "ask").json()["params"] == first
    post(client, "tell", number=4, value=1)
    assert "already complete" in post(client, "release", number=4).text
    assert post(client, "ask").json()["params"] != first


@on_a_journal
def test_a_cost_budget_counts_the_running_trials(connect):
    (client := connect()).post("/studies", json=STUDY | {"n_trials": None, "cost_budget": 65})
    for number in range(3):
        post(client, "ask")
        post(client, "tell", number=number, value=number, cost=10)
    assert len(post(client, "ask", n=20).json()) == 4
    assert post(client, "ask").status_code == 409
    post(client, "tell", number=3, value=1, cost=0)
    assert post(client, "ask").status_code == 200


@on_a_journal
def test_a_lost_repeat_is_made_up_for(connect):
    client = connect()
    assert "leaves none" in client.post("/studies", json=STUDY | {"confirm": 2}).text
    client.post("/studies", json=STUDY | {"n_trials": 7, "confirm": 3, "seed": 0})
    assert "leaves none" in client.patch("/studies/s", json={"n_trials": 3}).text
    for number in range(9):
        post(client, "ask").raise_for_status()
        if number in (1, 6):
            post(client, "release", number=number)
        else:
            post(client, "tell", number=number, value=number % 4)
    trials = [t for t in client.get("/studies/s/trials").json() if t["state"] == "complete"]
    assert [trial["repeat"] > 0 for trial in trials] == 4 * [False] + 3 * [True]
    study = client.get("/studies/s").json()
    assert (study["finished"], study["estimate"]["n"] > 0) == (True, True)


def test_a_study_is_paused_and_extended_on_every_server(client, connect):
    post(other := connect(), "ask", request_id="r")
    assert client.patch("/studies/s", json={"paused": True}).json()["paused"]
    assert (post(other, "ask").status_code, "paused" in post(other, "ask").text) == (409, True)
    assert post(other, "ask", request_id="r").json()["number"] == 0
    post(other, "tell", number=0, value=1, cost=5).raise_for_status()
    for change, status in [
        ({"paused": False, "n_trials": 1}, 410),
        ({"n_trials": None, "cost_budget": 5}, 410),
        ({"cost_budget": 500}, 200),
    ]:
        study = client.patch("/studies/s", json=change).json()
        assert (study | change, study["finished"]) == (study, status == 410)
        assert post(other, "ask").status_code == status
    assert connect().post("/studies", json=STUDY).json()["cost_budget"] == 500
    for change in ({"n_trials": 0}, {"paused": None}, {"space": {}}, {"cost_budget": "9"}):
        assert client.patch("/studies/s", json=change).status_code == 422


def test_a_deleted_study_is_gone_from_the_storage(client, connect, optuna_storage):
    post(other := connect(), "ask")
    assert [client.delete("/studies/s").status_code for _ in "12"] == [204, 404]
    assert optuna.get_all_study_names(optuna_storage) == []
    assert post(other, "heartbeat", number=0).status_code == 404
    assert other.post("/studies", json=STUDY | {"n_trials": 7}).status_code == 201
    assert post(client, "ask").json()["number"] == 0


@on_a_journal
@pytest.mark.parametrize("direction", ["minimize", ["minimize", "maximize"]])
def test_the_report_shows_users_text_as_text(connect, direction):
    markup = "<b>{{ 6 * 7 }}</b>"
    space = STUDY["space"] | {markup: {"type": "categorical", "choices": [f"<i>{markup}", "b"]}}
    client = connect()
    client.post("/studies", json={"name": "s", "space": space, "direction": direction})
    assert "Study s" in client.get("/studies/s/report.html").text
    post(client, "ask", n=15)
    post(client, "release", number=0)
    post(client, "fail", number=1, reason=f"<u>{markup}")
    for number in range(2, 14):
        value = number + 0.125 if direction == "minimize" else [number + 0.125, number]
        post(client, "tell", number=number, value=value, details={markup: markup})
    page = client.get("/studies/s/report.html")
    assert page.headers["content-type"].startswith("text/html")
    assert all(text in page.text for text in ("2.125", "&lt;u&gt;&lt;b&gt;{{ 6 * 7 }}"))
    assert "<b>{{" not in page.text
