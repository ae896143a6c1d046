import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint, OptimizeResult, rosen

from woatune import minimize
from woatune.benchmarks.problems import get_problem
from woatune.variants import PUBLISHED, VARIANTS

BOX = [(-5, 5), (1, 2), (-3, 0)]


def sphere(x, centre=0.0):
    return ((x - centre) ** 2).sum(axis=-1)


@pytest.mark.parametrize("variant", VARIANTS)
def test_every_call_counts_and_stays_in_the_box(variant):
    points = []

    def treacherous(x):
        points.append(x.copy())
        return {0: np.nan, 1: -np.inf, 2: np.inf}.get(len(points) % 7, sphere(x))

    result = minimize(
        treacherous, BOX, variant=variant, max_evaluations=97, x0=[0, 1.5, -1], seed=0
    )
    lower, upper = np.transpose(BOX)
    assert isinstance(result, OptimizeResult)
    assert result.nfev == len(points) == 97
    assert points[0].tolist() == [0, 1.5, -1]
    assert ((lower <= points) & (points <= upper)).all()
    assert (
        result.fun
        == sphere(result.x)
        == min(sphere(x) for i, x in enumerate(points, 1) if i % 7 > 2)
    )
    assert result.history[-1] == result.fun
    assert list(result.history) == sorted(result.history, reverse=True)


def test_ways_of_evaluating_agree():
    settings = {"variant": "woa", "max_iterations": 5, "seed": 0}
    expected = minimize(sphere, BOX, args=(0.5,), **settings).x
    for way in ({"vectorized": True}, {"workers": map}):
        assert (
            minimize(sphere, Bounds(*np.transpose(BOX)), args=(0.5,), **way, **settings).x
            == expected
        ).all()
    assert minimize(rosen, BOX, workers=2, **settings).fun == minimize(rosen, BOX, **settings).fun


@pytest.mark.parametrize(
    "constraint",
    [
        lambda x: 1 - x.sum(),
        {"type": "ineq", "fun": lambda x: x.sum() - 1},
        NonlinearConstraint(np.sum, 1, np.inf),
        LinearConstraint([[1, 1]], 1, np.inf),
    ],
)
def test_constraints(constraint):
    result = minimize(sphere, [(-2, 2)] * 2, constraints=constraint, max_evaluations=3000, seed=0)
    assert result.x.sum() >= 1
    assert result.fun == pytest.approx(0.5, abs=1e-3)


def test_without_a_feasible_point_the_least_violation_wins():
    result = minimize(sphere, [(0, 1)], constraints=lambda x: 3 - x[0], max_iterations=60, seed=0)
    assert not result.success
    assert result.constr_violation == pytest.approx(2, abs=1e-3)


def test_a_callback_stops_the_search():
    result = minimize(sphere, BOX, variant="woa", callback=lambda r: r.nit == 3)
    assert (result.nit, result.success) == (3, False)


@pytest.mark.parametrize("variant", ["woa", "guided"])
def test_scipys_forms_of_callback(variant):
    seen = []
    callbacks = [
        lambda intermediate_result: seen.append(intermediate_result.x),
        lambda xk: seen.append(xk),
        lambda xk, convergence=None: seen.append(xk) or convergence > 1,
        lambda point, *, convergence: seen.append(point) or convergence > 1,
        lambda point, value: seen.append(point) or value > 1,
        lambda xk, state: seen.append(state.x),
        lambda result, unused=1: seen.append(result.x),
    ]
    for callback in callbacks:
        seen.clear()
        result = minimize(sphere, BOX, variant=variant, max_iterations=3, callback=callback, seed=0)
        assert len(seen) == 3
        assert (seen[-1] == result.x).all()


def test_convergence_passes_1_as_the_values_agree():
    result = minimize(lambda x: sphere(x) + 1, BOX, callback=lambda x, c: c > 1, seed=0)
    assert result.message == "The callback stopped the search."
    assert result.fun == pytest.approx(2, rel=0.02)


@pytest.mark.parametrize("make", [int, np.random.default_rng])
def test_rng_is_another_name_for_seed(make):
    def found(**seed):
        return minimize(sphere, BOX, max_iterations=2, **seed).fun

    assert found(rng=make(0)) == found(seed=make(0)) != found(rng=make(1))


def test_the_largest_violation_is_reported():
    result = minimize(sphere, BOX, constraints=[lambda x: 1, lambda x: 2], max_iterations=2)
    assert result.constr_violation == result.maxcv == 2


def test_guided_gives_a_map_several_points_at_once():
    sizes = []

    def counting_map(function, points):
        sizes.append(len(points))
        return map(function, points)

    minimize(sphere, BOX, variant="guided", max_evaluations=10, workers=counting_map)
    assert sizes == [4, 4, 2]


@pytest.mark.parametrize("name", ["pressure_vessel", "spring"])
@pytest.mark.parametrize("variant", [*PUBLISHED, "unbiased"])
def test_engineering_results_are_feasible_and_possible(name, variant):
    p = get_problem(name)
    result = minimize(
        p.function, p.bounds, variant=variant, constraints=p.constraints, vectorized=True, seed=0
    )
    assert (p.constraints(result.x[None]) <= 0).all()
    assert result.fun >= p.optimum * (1 - 1e-8)


def test_unbiased_follows_a_shift_of_the_problem():
    def found(shift):
        bounds = [(shift - 5, shift + 3)] * 4
        return (
            minimize(sphere, bounds, args=(shift,), variant="unbiased", max_iterations=5, seed=0).x
            - shift
        )

    np.testing.assert_allclose(found(0), found(100), atol=1e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(1, 0)]}, "bounds"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"x0": [9, 9, 9]}, "outside the bounds"),
        ({"variant": "guided", "population_size": 5}, "no population_size"),
        ({"vectorized": True, "workers": 2}, "workers=1"),
        ({"seed": 0, "rng": 0}, "Pass one"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(ValueError, match=message):
        minimize(sphere, **{"bounds": BOX} | arguments)
