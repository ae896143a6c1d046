"""How far the default strays from its best trials, and its trials at their centre."""

import numpy as np
import optuna
import pytest

from woatune import Categorical, Float, Int, Optimizer, WhaleSampler
from woatune.surrogate.model import Surrogate

SQUARE = {"x": Float(0, 1), "y": Float(0, 1)}


def steps_from_the_best(latest_losses):
    """Of the next trial, by seed. Only a corner was explored, and the latest trials as given."""
    steps = []
    for seed in range(4):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, seed=seed)
        for loss in [*rng.normal(size=8), *latest_losses]:
            optimizer.add(dict(zip(SQUARE, 0.1 * rng.random(2), strict=True)), loss)
        best, asked = optimizer.best.params, optimizer.ask().params
        steps.append(max(abs(asked[name] - best[name]) for name in SQUARE))
    return steps


def test_failures_keep_the_search_near_the_best():
    assert max(steps_from_the_best(np.linspace(3, 4, 8))) < 0.125


def test_successes_let_it_go_far():
    assert max(steps_from_the_best(np.linspace(-3, -4, 8))) > 0.25


def steps_after_stopped_trials(cost, **options):
    """As above, but the latest trials were stopped at their second step of 100, for `cost`."""
    steps = []
    for seed in range(4):
        rng, optimizer = np.random.default_rng(seed), Optimizer(SQUARE, seed=seed, **options)
        for number, loss in enumerate([*rng.normal(size=8), *np.linspace(3, 4, 8)]):
            optimizer.enqueue(dict(zip(SQUARE, 0.1 * rng.random(2), strict=True)))
            trial, is_stopped = optimizer.ask(), number >= 8
            for step in (1, 2) if is_stopped else (1, 2, 100):
                optimizer.report(trial, loss, step)
            optimizer.tell(trial, loss, pruned=is_stopped, cost=cost if is_stopped else 1)
        best, asked = optimizer.best.params, optimizer.ask().params
        steps.append(max(abs(asked[name] - best[name]) for name in SQUARE))
    return steps


def test_long_shots_are_taken_only_while_they_are_cheap():
    assert max(steps_after_stopped_trials(0.02, cost_budget=1000)) > 0.25
    assert max(steps_after_stopped_trials(0.5, cost_budget=1000)) < 0.125


def test_without_a_cost_budget_the_steps_are_a_long_shots_price():
    assert steps_after_stopped_trials(0.5) == steps_after_stopped_trials(0.02)
    assert max(steps_after_stopped_trials(0.5)) > 0.25


def test_a_plateau_is_left():
    optimizer = Optimizer(SQUARE, seed=0)
    for x in np.linspace(0, 0.1, 16):
        optimizer.add({"x": x, "y": x}, 1)
    assert max(optimizer.ask().params.values()) > 0.5


def next_after_a_line(**options):
    space = {"x": Float(0, 1), "kind": Categorical(list("abc"))}
    optimizer = Optimizer(space | {"n": Int(0, 99, when={"kind": ["c"]})}, seed=0, **options)
    for i in range(24):
        kind = {"kind": "c", "n": 40 + 2 * (i % 2)} if 4 <= i < 12 else {"kind": "a"}
        optimizer.add({"x": i / 100} | kind, i)
    return optimizer.ask().params


def test_the_centre_of_the_better_half_is_tried():
    assert next_after_a_line() == {"x": pytest.approx(0.055), "kind": "c", "n": 41}


def test_a_forbidden_centre_gives_way_to_a_hunt():
    assert next_after_a_line(allowed=lambda p: not 0.03 < p["x"] < 0.1)["x"] != pytest.approx(0.055)


def test_the_oldest_of_many_running_trials_is_avoided():
    def next_beside(running):
        optimizer = Optimizer({"x": Float(0, 1)}, seed=0)
        for x in [running, *np.linspace(0, 0.01, 246)]:
            optimizer.enqueue({"x": x})
        optimizer.ask(247)
        for x in (0.1, 0.2, 0.3):
            optimizer.add({"x": x}, -x)
        return optimizer.ask().params["x"]

    favourite = next_beside(0.02)
    assert abs(next_beside(favourite) - favourite) > 0.01


def test_a_first_wave_lies_mostly_inside_and_reaches_the_ends():
    wave = [trial.params["x"] for trial in Optimizer(SQUARE, seed=0).ask(120)]
    assert np.mean(np.abs(np.array(wave) - 0.5) <= 0.35) > 0.9
    assert min(wave) < 0.15 < 0.85 < max(wave)
    study = optuna.create_study(sampler=WhaleSampler(seed=0))
    assert [study.ask().suggest_float("x", 0, 1) for _ in wave] == wave


def noisy_valley(**options):
    """Its floor is at x = 0.2, and its best value is a lucky one at x = 0.7."""
    rng, optimizer = np.random.default_rng(0), Optimizer({"x": Float(0, 1)}, 100, seed=0, **options)
    optimizer.add({"x": 0.7}, -0.4)
    for x in np.linspace(0.2, 1, 60):
        optimizer.add({"x": x}, x - 0.2 + 0.15 * rng.normal())
    return optimizer


def test_with_confirm_the_hunt_does_not_begin_at_a_lucky_value():
    def leader(optimizer):
        surrogate = Surrogate(optimizer._engine.history, max_points=150, trend=True)
        return surrogate.learn(np.random.default_rng(0), boldness=1)[1][0, 0]

    assert leader(noisy_valley()) == pytest.approx(0.7)
    assert leader(noisy_valley(confirm=20)) < 0.4


def test_a_search_that_is_given_confirm_later_goes_on_as_it_would_after_loading():
    optimizer = noisy_valley()
    optimizer.tell(optimizer.ask(), 0.3)
    optimizer.confirm = 20
    loaded = Optimizer.from_dict(optimizer.to_dict())
    assert loaded.ask().params == optimizer.ask().params
