"""`RemoteOptimizer`, against a real server."""

import math
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from woatune import Categorical, Float, Optimizer, SearchFinishedError
from woatune.integrations.mlflow import MLflowTracker
from woatune.integrations.service import RemoteOptimizer, tracking
from woatune.integrations.service.client import results

SPACE = {"x": Float(0, 1)}
STUDY = {"name": "s", "space": {"x": SPACE["x"].to_dict()}}


@pytest.fixture
def storage(tmp_path):
    return str(tmp_path / "studies.journal")


def test_a_worker_loads_no_heavy_library():
    source = "import sys; from woatune.integrations.service import RemoteOptimizer as R; "
    output = subprocess.check_output([sys.executable, "-c", f"{source}print(*sys.modules)"])
    heavy = {"fastapi", "pydantic", "mlflow", "optuna", "pandas", "scipy", "sklearn"}
    assert not heavy & set(output.decode().split())


def test_it_searches_as_the_optimizer_does(server):
    settings = {"direction": "maximize", "seed": 0}
    remote = RemoteOptimizer(server.start(), "a study", SPACE, 9, **settings)
    optimizers = remote, (local := Optimizer(SPACE, 9, **settings))
    for optimizer in optimizers:
        while not optimizer.done:
            x = (trial := optimizer.ask()).params["x"]
            optimizer.report(trial, 9, 1)
            optimizer.report(trial, np.float32(0.5), 1)
            value = None if trial.number in (1, 2) else -((x - 0.3) ** 2)
            limits, notes = [x - 0.9, -1], {"folds": [1.5, 2], "note": "fine"}
            is_pruned = trial.number == 2
            optimizer.tell(
                trial, value, constraints=limits, pruned=is_pruned, details=notes, cost=2
            )
        with pytest.raises(SearchFinishedError):
            optimizer.ask()
        with pytest.raises(ValueError, match="already told"):
            optimizer.tell(trial, 1)

    def seen(optimizer):
        trials = [(t.params, t.state, t.curve, t.details, t.cost) for t in optimizer.history]
        ends = optimizer.best, optimizer.recommended, optimizer.pareto_front, optimizer.ask(3)
        return trials, ends, optimizer.remaining, optimizer.spent, optimizer.importances()

    assert seen(remote) == seen(local)


@pytest.mark.parametrize("space", [SPACE, {"x": Categorical([0.0, 0.1, 0.2, 0.9])}])
def test_it_confirms_as_the_optimizer_does_also_across_a_restart(server, space):
    def search(optimizer):
        noise = np.random.default_rng(0)
        while not optimizer.done:
            trial = optimizer.ask()
            optimizer.tell(trial, trial.params["x"] + noise.normal(0, 0.1))
            if trial.repeat == 2 and isinstance(optimizer, RemoteOptimizer):
                server.stop()
                server.start()
        return optimizer.history, optimizer.recommended, optimizer.estimate

    settings = {"seed": 0, "confirm": 5, "variant": "unbiased"}
    served = search(RemoteOptimizer(server.start(), "s", space, 14, **settings))
    assert served == search(Optimizer(space, 14, **settings))
    assert sum(trial.repeat > 0 for trial in served[0]) == 5
    assert 'id="estimate"' in server.http.get("/studies/s/report.html").text


@pytest.mark.filterwarnings("ignore:Choices for a categorical")
def test_choices_come_back_as_they_were_given(server):
    choices = [(64, 32), [8], None, 1, 1.0, True, {"depth": 2}]
    remote = RemoteOptimizer(server.start(), "s", {"c": Categorical(choices)}, 50)
    for trial in remote:
        remote.tell(trial, trial.number)
    assert sorted(repr(t.params["c"]) for t in remote.history) == sorted(map(repr, choices))
    joined = RemoteOptimizer(server.url, "s")
    assert list(joined.space["c"].choices) == [[64, 32], *choices[1:]]
    with pytest.raises(ValueError, match="names as choices"):
        RemoteOptimizer(server.url, "other", {"c": Categorical([print, len])})


def test_the_history_takes_in_results_in_any_order(server, monkeypatch):
    monkeypatch.setattr(results, "_MOST_NAMED", 2)
    remote, told = RemoteOptimizer(server.start(), "s", SPACE, variant="unbiased"), []
    remote.ask(8)
    for number in (6, 1, 5, 0, 7, 3, 4, 2):
        told.append(remote.tell(number, number))
        assert remote.history == sorted(told, key=lambda trial: trial.number)


def test_no_value_or_detail_loses_a_result(server):
    remote = RemoteOptimizer(server.start(), "s", SPACE, 3)
    odd = {"a\0": math.nan, "error": "\udcff" * 9000, 7: object, "huge": 2**70, "n": np.int8(3)}
    for trial, value in zip(remote.ask(3), (1, math.inf, math.nan), strict=True):
        remote.report(trial, math.inf, 0)
        remote.tell(trial, value, details=odd, constraints=[-math.inf])
    assert [trial.state for trial in remote.history] == ["complete", "failed", "failed"]
    assert remote.best.details["n"] == 3


def test_many_workers_create_and_finish_one_study(server):
    url, together = server.start(), threading.Barrier(8)

    def work(_):
        together.wait()
        with RemoteOptimizer(url, "s", SPACE, 20, variant="unbiased") as remote:
            numbers = [remote.tell(trial, trial.params["x"]).number for trial in remote]
            return remote.seed, remote.done, numbers

    with ThreadPoolExecutor(8) as pool:
        seeds, done, numbers = zip(*pool.map(work, range(8)), strict=True)
    assert (len(set(seeds)), all(done)) == (1, True)
    assert sorted(number for each in numbers for number in each) == list(range(20))


def test_what_is_left_out_is_the_studys_and_what_differs_is_refused(server):
    url = server.start()
    with pytest.raises(ValueError, match=r"no study 's'\. Give a space"):
        RemoteOptimizer(url, "s")
    server.http.post("/studies", json=STUDY | {"n_trials": 3, "expire_after": 50})
    RemoteOptimizer(url, "s", SPACE).n_trials = 5
    assert RemoteOptimizer(url, "s", SPACE, 3, direction="minimize").remaining == 5
    for name, value in {
        "n_trials": 4,
        "direction": "maximize",
        "space": {"x": Float(0, 2)},
    }.items():
        with pytest.raises(ValueError, match=f"another {name}"):
            RemoteOptimizer(url, "s", **{name: value})


def test_a_trial_outlasts_its_lease(server):
    url = server.start(expire_after=2)
    trial = (remote := RemoteOptimizer(url, "s", SPACE, 1)).ask()
    time.sleep(2.5)
    assert remote.tell(trial, 1).state == "complete"
    assert remote.done


def test_a_lost_trial_is_noticed_and_run_again_within_a_minute(server, clock):
    lost, other = (RemoteOptimizer(server.url, "s", SPACE, 1) for _ in 2 * [server.start()])
    trial = lost.ask()
    assert other.ask(1) == []
    clock(45)
    again = other.ask()
    assert again.params == trial.params
    lost.report(trial, 1, step=1)
    assert lost.is_lost(trial)
    assert lost.should_prune(trial)
    with pytest.warns(UserWarning, match=r"trial 0 was dropped.*expired"):
        assert lost.tell(trial, 0).state == "failed"
    other.tell(again, 5)
    assert [(t.number, t.value) for t in lost.history] == [(1, 5)]


def test_an_interrupted_worker_hands_its_trials_back(server):
    url = server.start()
    with pytest.raises(KeyboardInterrupt), RemoteOptimizer(url, "s", SPACE, 2) as remote:
        held = remote.ask(2)
        raise KeyboardInterrupt
    assert [t.params for t in RemoteOptimizer(url, "s").ask(5)] == [t.params for t in held]


def test_it_waits_out_a_pause_and_a_restart(server):
    remote = RemoteOptimizer(server.start(), "s", SPACE, 1)
    remote.paused = True
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(remote.ask)
        assert remote.ask(1) == []
        remote.paused = False
        trial = asking.result()
        server.stop()
        remote.report(trial, 2, step=1)
        telling = pool.submit(remote.tell, trial, 1)
        server.start()
        telling.result()
    assert (remote.best.value, remote.best.curve) == (1, ((1, 2),))


def test_a_request_whose_reply_is_lost_takes_effect_once(server):
    n_requests = 0

    def losing_every_other_reply(app):
        async def wrapped(scope, receive, send):
            nonlocal n_requests

            async def cut_short(message):
                await send(message | {"body": b"", "more_body": True})

            n_requests += scope["type"] == "http"
            await app(scope, receive, cut_short if n_requests % 2 else send)

        return wrapped

    remote = RemoteOptimizer(server.start(losing_every_other_reply), "s", SPACE, 3)
    for trial in remote:
        remote.report(trial, 7, step=1)
        remote.tell(trial, trial.number)
    assert [(t.value, t.curve) for t in remote.history] == [(n, ((1, 7),)) for n in range(3)]


def test_a_worker_of_a_deleted_study_cannot_write_to_its_successor(server):
    old = RemoteOptimizer(server.start(), "s", SPACE)
    trial = old.ask()
    server.http.delete("/studies/s").raise_for_status()
    (new := RemoteOptimizer(server.url, "s", SPACE)).ask()
    with pytest.warns(UserWarning, match="deleted"):
        old.tell(trial, 1)
    with pytest.raises(ValueError, match="deleted"):
        old.ask()
    assert new.history == []


def test_mistakes_name_their_remedy(server, monkeypatch):
    with pytest.raises(ConnectionError, match="woatune serve"):
        RemoteOptimizer(server.url, "s", SPACE, wait=0)
    url = server.start(token="secret")
    for address, remedy in {
        url: "WOATUNE_TOKEN",
        url.removeprefix("http://"): "must be like http://",
        url.replace("//", "//me:secret@"): "no password",
    }.items():
        with pytest.raises(ValueError, match=remedy):
            RemoteOptimizer(address, "s", SPACE)
    monkeypatch.setenv("WOATUNE_TOKEN", "secret")
    with pytest.raises(ValueError, match="step must be a whole number"):
        (remote := RemoteOptimizer(url, "s", SPACE)).report(remote.ask(), 1, step=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("who", ["server", "workers"])
def test_workers_track_each_trial_once_under_one_parent(server, store, who):
    url = server.start(tracker=MLflowTracker() if who == "server" else None)
    workers = [RemoteOptimizer(url, "s", SPACE, 4, tracker=MLflowTracker()) for _ in range(2)]
    assert workers[0].parent_run() is None
    for worker in 2 * workers:
        worker.tell(trial := worker.ask(), trial.number, details={"epochs": 3})
    found = {worker.parent_run() for worker in workers}
    for worker in workers:
        worker.close()
    server.stop()
    (parent,) = store.parents()
    assert (found, parent.info.status) == ({(store.uri, parent.info.run_id)}, "FINISHED")
    logged = [child.data.metrics for child in store.children(parent)]
    assert [(each["value"], each["epochs"]) for each in logged] == [(n, 3) for n in range(4)]


@pytest.mark.slow
def test_the_example(server):
    example = Path(__file__).parents[2] / "examples" / "remote_worker.py"
    assert b"Estimate(mean=0.9" in subprocess.check_output(
        [sys.executable, example, server.start()]
    )
    assert server.http.get("/studies/wine").json()["n_complete"] == 30


@pytest.mark.slow
def test_the_winner_is_tracked_and_outlives_its_study(server, store, monkeypatch):
    monkeypatch.setattr(tracking, "_PAUSE_SECONDS", 600)  # so nothing is logged before the deletion
    remote = RemoteOptimizer(server.start(tracker=MLflowTracker()), "s", SPACE, 6, confirm=2)
    for trial in remote:
        remote.tell(trial, trial.params["x"] + trial.number / 100)
    winner, estimate = remote.recommended, remote.estimate
    server.http.delete("/studies/s").raise_for_status()
    server.stop()
    (parent,) = store.parents()
    assert (parent.info.status, len(store.children(parent))) == ("FINISHED", 6)
    assert parent.data.tags["best_trial"] == str(winner.number)
    assert parent.data.metrics["estimate_mean"] == estimate.mean
