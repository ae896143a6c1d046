import math
import time

import numpy as np
import pytest

from woatune import Categorical, Float, Optimizer, SearchFinishedError

SPACE = {"x": Float(0, 1), "y": Float(0, 1), "size": Float(1, 1000, log=True)}


def loss(p):
    return (p["x"] - 0.3) ** 2 + (p["y"] - 0.6) ** 2


def spend(optimizer, cost=lambda p: p["size"], objective=loss):
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params), cost=cost(trial.params))
    return optimizer


def test_the_search_is_done_when_the_costs_add_up():
    optimizer = spend(Optimizer(SPACE, cost_budget=1, seed=0), lambda p: 0.1)
    assert len(optimizer.history) == 10
    with pytest.raises(SearchFinishedError, match="cost_budget"):
        optimizer.ask()
    optimizer.cost_budget = 1.5
    assert len(spend(optimizer, lambda p: 0.1).history) == 15


def test_needless_cost_is_avoided():
    frugal, blind = (
        spend(Optimizer(SPACE, 30, cost_budget=budget, seed=0)) for budget in (20_000, None)
    )
    assert frugal.spent < blind.spent / 3
    assert frugal.best.value < 0.01


@pytest.mark.parametrize("seed", range(3))
def test_no_trial_clearly_overruns_what_is_left(seed):
    space = {"x": Float(0, 1), "size": Float(10, 1000, log=True)}
    optimizer = Optimizer(space, cost_budget=1500, seed=seed)
    spend(optimizer, objective=lambda p: (p["x"] - 0.3) ** 2 - math.log(p["size"]))
    assert optimizer.spent < 1550
    assert optimizer.best.params["size"] > 200


def test_a_dear_choice_is_learnt():
    space = {"x": Float(0, 1), "y": Float(0, 1), "model": Categorical(["fast", "slow"])}
    optimizer = Optimizer(space, 25, cost_budget=5000, seed=0)
    spend(optimizer, lambda p: 100 if p["model"] == "slow" else 1)
    assert sum(trial.params["model"] == "slow" for trial in optimizer.history) <= 5


def test_without_a_budget_costs_change_nothing():
    rng = np.random.default_rng(0)
    first, second = (spend(Optimizer(SPACE, 12, seed=0), lambda p: rng.random()) for _ in "ab")
    assert first.history == second.history


def test_free_trials_are_no_fault():
    assert spend(Optimizer(SPACE, 20, cost_budget=5, seed=0), lambda p: 0).best.value < 0.01


def test_the_cost_is_by_default_the_time_since_ask(monkeypatch):
    optimizer = Optimizer(SPACE, cost_budget=60)
    trial = optimizer.ask()
    monkeypatch.setattr(time, "time", lambda: trial.started + 61)
    assert optimizer.tell(trial, 1).cost == pytest.approx(61)
    assert optimizer.done


@pytest.mark.parametrize("cost", [-1, math.nan, math.inf, "3", True])
def test_a_bad_cost_changes_nothing(cost):
    optimizer = Optimizer(SPACE, cost_budget=10)
    trial = optimizer.ask()
    with pytest.raises(ValueError, match="cost must"):
        optimizer.tell(trial, 1, cost=cost)
    assert (optimizer.pending, optimizer.spent) == ([trial], 0)


@pytest.mark.parametrize("budget", [0, -1, math.nan, math.inf, "1h"])
def test_a_bad_budget_is_refused(budget):
    with pytest.raises(ValueError, match="cost_budget must"):
        Optimizer(SPACE, cost_budget=budget)


def test_a_saved_search_goes_on_with_its_costs():
    whole = spend(Optimizer(SPACE, 16, cost_budget=3000, seed=0))
    spend(Optimizer(SPACE, 9, cost_budget=3000, seed=0)).save("search.json")
    resumed = Optimizer.load("search.json")
    resumed.n_trials = 16
    assert spend(resumed).history == whole.history
    assert resumed.spent == whole.spent
