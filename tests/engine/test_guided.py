"""The default under the conditions of real tuning. Margins are wide; benchmarks measure quality."""

import math

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

from woatune import Categorical, Float, Int, Optimizer
from woatune.surrogate import model
from woatune.surrogate.kernel import Kernel, negative_log_likelihood
from woatune.surrogate.layout import Layout
from woatune.variants import Auto, Guided

CUBE = {name: Float(0, 1) for name in "xyz"}


def bowl(params, centre=0.3):
    return sum((params[name] - centre) ** 2 for name in "xyz")


def search(objective, space=CUBE, n=35, seed=0, limit=None, **options):
    optimizer = Optimizer(space, **{"n_trials": n, "seed": seed} | options)
    for _ in range(n):
        trial = optimizer.ask()
        optimizer.tell(
            trial, objective(trial.params), constraints=limit(trial.params) if limit else ()
        )
    return optimizer


@pytest.mark.parametrize("centre", [0.1, 0.5, 0.9])
def test_the_optimum_may_lie_anywhere(centre):
    # The best of 35 random points is typically 0.03 to 0.06.
    assert search(lambda p: bowl(p, centre)).best.value < 1e-3


def test_every_kind_of_parameter_is_steered():
    space = {
        "rate": Float(1e-6, 1, log=True),
        "depth": Int(1, 100),
        "share": Float(0, 1, step=0.05),
        "kind": Categorical(list("abcde")),
    }

    def objective(p):
        off = math.log10(p["rate"] / 1e-5) / 6, (p["depth"] - 80) / 100, p["share"] - 0.25
        return sum(x * x for x in off) + 0.3 * (p["kind"] != "d")

    best = search(objective, space, 50, n_trials=None).best
    assert best.params["kind"] == "d"
    assert best.value < 0.005


@pytest.mark.parametrize(
    "spoil",
    [
        lambda p, rng: 1e200 if p["x"] > 0.7 else bowl(p),
        lambda p, rng: math.inf if p["x"] > 0.7 else bowl(p),
        lambda p, rng: bowl(p) + 0.01 * rng.normal(),
        lambda p, rng: min(round(bowl(p), 2), 0.25),
    ],
    ids=["enormous", "infinite", "noisy", "plateaus"],
)
def test_awkward_scores(spoil):
    rng = np.random.default_rng(0)
    assert bowl(search(lambda p: spoil(p, rng), n=45).best.params) < 0.02


def test_failures_get_rarer():
    failed = []
    for seed in range(3):
        optimizer = Optimizer(CUBE, 60, seed=seed)
        while not optimizer.done:
            trial = optimizer.ask()
            fails = trial.params["x"] > 0.5
            optimizer.tell(
                trial,
                math.nan if fails else bowl(trial.params),
                pruned=not fails and trial.number % 3 == 0,
            )
        assert optimizer.best.value < 0.01
        failed.append([trial.state == "failed" for trial in optimizer.history])
    assert np.mean(failed, axis=0)[30:].mean() < 0.2


def test_constraints_are_learnt():
    best = search(bowl, limit=lambda p: 0.6 - p["x"], n=40).best
    assert best.params["x"] >= 0.6
    assert best.value < 0.09 + 0.01


def test_two_objectives_give_a_spread_front():
    optimizer = search(
        lambda p: [bowl(p, 0.2), -bowl(p, 0.8)], n=40, direction=["minimize", "maximize"]
    )
    along = [trial.params["x"] for trial in optimizer.pareto_front]
    assert len(along) >= 12
    assert min(along) < 0.35 < 0.65 < max(along)


def test_a_batch_is_diverse():
    batch = search(bowl, n=10, n_trials=50).ask(6)
    assert np.median(pdist([list(trial.params.values()) for trial in batch])) > 0.1


def test_the_budget_and_retired_settings_change_nothing():
    planned = search(bowl, n=15).history
    assert search(bowl, n=15, n_trials=None).history == planned
    assert search(bowl, n=15, variant=Guided(rings=False, finish=False)).history == planned


def test_what_a_choice_does_in_one_place_carries_to_the_others():
    space = {f"layer{i}": Categorical(list("abcdef")) for i in range(8)}
    bests = [
        search(lambda p: sum(value != "e" for value in p.values()), space, 16, seed).best.value
        for seed in range(3)
    ]
    assert np.mean(bests) <= 1  # the best of 16 random configurations has about 5


def test_fifty_parameters():
    history = search(bowl, CUBE | {str(i): Float(0, 1) for i in range(47)}, 60).history
    assert min(t.value for t in history) < min(t.value for t in history[:8]) / 2


def test_the_surrogate_sees_a_bounded_sample(monkeypatch):
    sizes, process = [], model.GaussianProcess
    monkeypatch.setattr(
        model, "GaussianProcess", lambda k, x, *rest: sizes.append(len(x)) or process(k, x, *rest)
    )
    search(bowl, n=50, variant=Guided(max_points=20))
    assert max(sizes) == 20


def test_a_numerical_failure_does_not_end_the_search(monkeypatch):
    def fail(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(model, "fit_kernel", fail)
    assert len({trial.value for trial in search(bowl).history}) == 35


def test_the_likelihood_gradient_is_right():
    rng, layout = np.random.default_rng(0), Layout([Float(0, 1), Categorical([0, 1]), Float(0, 1)])
    x, y = rng.random((15, 3)), rng.normal(size=15)
    x[:, 1] = 0.25 + x[:, 1].round() / 2

    def likelihood(logs):
        return negative_log_likelihood(Kernel.from_logs(logs, layout), x, y)

    at = np.log([0.4, 0.8, 0.3, 0.01, 1.5])
    np.testing.assert_allclose(
        likelihood(at)[1], approx_fprime(at, lambda v: likelihood(v)[0]), atol=1e-4
    )


def test_auto_chooses_by_budget_and_dimension():
    cases = [(None, 5), (200, 50), (30_000, 10), (200, 500)]
    assert [Auto().choose(*case).name for case in cases] == [
        "guided",
        "guided",
        "unbiased",
        "unbiased",
    ]
