"""The recommendation, the importances and the effects."""

import numpy as np
import pytest

from woatune import Categorical, Float, Optimizer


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


@pytest.mark.parametrize("direction", ["minimize", "maximize"])
@pytest.mark.parametrize("seed", range(2))
def test_importances_find_known_shares(seed, direction):
    space = {name: Float(0, 1) for name in ("idle", "c", "a", "b")}
    weights = {"a": 0.6, "b": 0.3, "c": 0.1}  # shares of the variance

    def objective(p):
        return sum(share**0.5 * (p[name] - 0.3) ** 2 for name, share in weights.items())

    shares = search(space, objective, 50, seed, direction=direction).importances()
    assert list(shares) == ["a", "b", "c", "idle"]
    assert shares == pytest.approx(weights | {"idle": 0}, abs=0.1)
    assert shares["idle"] < 0.05
    assert sum(shares.values()) == pytest.approx(1)


def test_effects_follow_the_objective_through_choices_and_conditions():
    space = {
        "kind": Categorical(["a", "b"]),
        "x": Float(0, 1),
        "extra": Float(0, 1, when={"kind": ["a"]}),
    }

    def score(p):
        return 2 * (p["kind"] == "b") - 4 * (p["x"] - 0.7) ** 2

    effects = search(space, score, 30, direction="maximize").effects()
    assert effects["kind"][0] == ["a", "b"]
    assert effects["kind"][1] == pytest.approx([0, 2], abs=0.4)
    values, scores = effects["x"]
    assert values[np.argmax(scores)] == pytest.approx(0.7, abs=0.1)


def test_too_few_trials_and_constant_scores():
    space = {"x": Float(0, 1), "y": Float(0, 1)}
    with pytest.raises(ValueError, match="two complete trials"):
        Optimizer(space).importances()
    assert search(space, lambda p: 1, 8).importances() == {"x": 0.5, "y": 0.5}
