"""The importances and the effects."""

import numpy as np
import pytest

from woatune import Categorical, Float, Optimizer


def search(space, objective, n, seed=0, **options):
    optimizer = Optimizer(space, n, seed=seed, **options)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params))
    return optimizer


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
