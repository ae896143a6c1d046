"""The trial that a user should pick."""

import numpy as np
import pytest

from woatune import Float, Optimizer


def search(space, objective, n, seed=0, **options):
    optimizer = Optimizer(space, n, seed=seed, **options)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params))
    return optimizer


def test_a_lucky_score_is_not_recommended():
    rng, optimizer = np.random.default_rng(0), Optimizer({"x": Float(0, 1)})
    for x in np.linspace(0, 1, 60):
        optimizer.add({"x": x}, abs(x - 0.3) + 0.1 * rng.normal())
    optimizer.add({"x": 0.9}, optimizer.best.value - 0.01)
    assert optimizer.best.params["x"] == 0.9
    assert optimizer.recommended.params["x"] == pytest.approx(0.3, abs=0.15)


@pytest.mark.parametrize("seed", range(3))
def test_without_noise_the_best_is_recommended(seed):
    space = {"x": Float(0, 1), "y": Float(0, 1)}
    optimizer = search(space, lambda p: (p["x"] - 0.3) ** 2 + (p["y"] - 0.6) ** 2, 30, seed)
    assert optimizer.recommended == optimizer.best


def test_an_infeasible_trial_is_not_recommended():
    optimizer = Optimizer({"x": Float(0, 1)})
    for x in np.linspace(0, 1, 11):
        optimizer.add({"x": x}, x, constraints=[0.45 - x])
    assert optimizer.recommended.params["x"] == 0.5
