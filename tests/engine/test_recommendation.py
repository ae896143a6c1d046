"""The trial that a user should pick."""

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


WIDE = {f"x{i}": Float(0, 1) for i in range(30)}
CENTRE = dict.fromkeys(WIDE, 0.5)


def lucky_search(lead=0.0, details=lambda loss, rng: {}, sign=1):
    """All are equally good, but for a smooth luck. The first trial lies amid the others."""
    rng = np.random.default_rng(0)
    optimizer = Optimizer(
        WIDE, variant="unbiased", direction="minimize" if sign == 1 else "maximize"
    )
    points = np.vstack([np.full(30, 0.5), rng.uniform(0.2, 0.8, (59, 30))])
    losses = (points - 0.5) @ rng.normal(size=30)
    losses[0] = np.sort(losses)[3] + 1e-3
    losses[losses.argmin()] -= lead
    for point, loss in zip(points.tolist(), losses.tolist(), strict=True):
        optimizer.enqueue(dict(zip(WIDE, point, strict=True)))
        optimizer.tell(optimizer.ask(), sign * loss, details=details(sign * loss, rng))
    return optimizer


def folds(spread, name="score"):
    def details(score, rng):
        errors = spread * rng.normal(size=5) + [0, 9, 0, 0, 0]  # one fold is hard for all
        scores = score + errors - errors.mean()
        return {f"split{i}_test_{name}": each for i, each in enumerate(scores.tolist())}

    return details


def test_a_central_trial_is_preferred_to_a_small_lead():
    optimizer = lucky_search()
    assert optimizer.recommended.params == CENTRE != optimizer.best.params


def test_a_large_lead_is_real():
    optimizer = lucky_search(lead=10)
    assert optimizer.recommended == optimizer.best


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("name", ["score", "roc_auc"])
def test_folds_tell_whether_a_lead_is_luck(name, sign):
    assert lucky_search(details=folds(3, name), sign=sign).recommended.params == CENTRE
    steady = lucky_search(details=folds(1e-4, name), sign=sign)
    assert steady.recommended == steady.best


@pytest.mark.parametrize(
    "details",
    [
        lambda loss, rng: folds(1e-4, "other")(loss + 1, rng),
        lambda loss, rng: {"split0_test_score": "high", "split1_test_score": None},
        lambda loss, rng: {"split0_test_score": loss},
    ],
    ids=["another metric", "no numbers", "one fold"],
)
def test_folds_that_say_nothing_of_the_value_are_ignored(details):
    assert lucky_search(details=details).recommended.params == CENTRE


def creeping_search(n_switches, late_gain, details=lambda loss, rng: {}):
    """Forty trials gain about 1. Eighty more flip a switch each, and gain `late_gain` in all."""
    rng = np.random.default_rng(0)
    space = {f"use{i}": Categorical([False, True]) for i in range(n_switches)} | {"x": Float(0, 1)}
    optimizer, switches = Optimizer(space, variant="unbiased"), rng.random(n_switches) < 0.5
    for loss in [*np.geomspace(3, 1, 40), *np.linspace(1, 1 - late_gain, 81)[1:]]:
        switches[rng.integers(n_switches)] ^= True
        optimizer.enqueue(dict(zip(space, [*switches.tolist(), rng.random()], strict=True)))
        optimizer.tell(optimizer.ask(), loss, details=details(loss, rng))
    return optimizer


def test_small_late_gains_among_many_parameters_count_as_luck():
    assert 20 < creeping_search(50, late_gain=0.03).recommended.number < 50
    assert 20 < creeping_search(50, late_gain=0.03, details=folds(1)).recommended.number < 50


@pytest.mark.parametrize(
    "search",
    [(50, 0.9), (8, 0.03), (50, 0.03, folds(1e-6))],
    ids=["they are large", "parameters are few", "folds agree on them"],
)
def test_late_gains_are_real_where(search):
    assert creeping_search(*search).recommended.number > 70
