"""Each operator against values worked out from its equation."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from woatune import minimize
from woatune.variants import ABLATIONS, ADSWOA, MWOA, cpwoa, drqwoa, egolden, moves, mwoa

POD, LEADER = np.array([[1.0, -2.0]]), np.array([3.0, 4.0])


def test_encircle():
    # |1.5 B - X| = (3.5, 8)
    assert_allclose(moves.encircle(POD, LEADER, 0.5, 1.5), [[1.25, 0]])
    assert_allclose(moves.encircle(POD, LEADER, 0.5, 1.5, weight=0.5), [[-0.25, -2]])


def test_spiral():
    # |B - X| = (2, 6) and cos(pi) = -1
    root_e = math.sqrt(math.e)
    assert_allclose(moves.spiral(POD, LEADER, 0.5), [[3 - 2 * root_e, 4 - 6 * root_e]])
    assert_allclose(
        moves.spiral(POD, LEADER, 0.5, b=2, weight=0, reach=0.5), [[-math.e, -3 * math.e]]
    )


def test_draws_span_their_ranges():
    draws = moves.draw(np.random.default_rng(0), 20_000, a=1.5, progress=0.25)
    ranges = [(values.min(), values.max()) for values in draws]
    assert_allclose(ranges, [(-1.5, 1.5), (0, 2), (-1.25, 1), (0, 1)], atol=0.01)


def test_p_and_a_choose_the_move():
    column = np.array([[0.9, 2.0, 2.0], [2, 2, 2], [0, 0, 0], [0.4, 0.4, 0.5]])[..., None]
    pod = np.full((3, 1), 5.0)
    moved = moves.choose_moves(
        np.random.default_rng(0), pod, moves.Draws(*column), pod * 0, pod * 2
    )
    assert moved.ravel().tolist() == [0, 5 - 2 * abs(2 * 5 - 5), 10]


def test_each_coordinate_has_its_own_donor():
    pod = np.arange(4.0)[:, None] * np.ones(50)
    assert set(moves.pick_donors(np.random.default_rng(0), pod, 1)[0]) == {0, 1, 2, 3}
    assert set(moves.pick_donors(np.random.default_rng(0), pod, 1, [0, 0, 1, 0])[0]) == {2}


def test_cpwoa():
    assert_allclose([cpwoa.cosine_factor(u) for u in (0, 2 / 3, 1)], [2, 1, 0], atol=1e-12)
    # s = 1/4 and m = 3
    mutant = cpwoa.polynomial_mutation(
        np.ones(5), np.zeros(5), np.full(5, 4), np.linspace(0, 1, 5), 2
    )
    down, up = (91 / 128) ** (1 / 3) - 1, 1 - (65 / 128) ** (1 / 3)
    assert_allclose(mutant, [0, 1 + 4 * down, 1, 1 + 4 * up, 4], atol=1e-12)


def test_adswoa_and_its_ablations():
    assert_allclose(ADSWOA().coefficients(0), [1.152234, 1, 10], rtol=1e-6)
    assert_allclose(ADSWOA().coefficients(1), [2 / 3, 0, 50.118723], atol=1e-6)
    u = 0.5**10  # u ** k = 1/2
    assert_allclose(ABLATIONS["woa-1"].coefficients(1), [2 / 3, 1, 1])
    assert_allclose(ABLATIONS["woa-2"].coefficients(u), [2 - 2 * u, 0.5, 1])
    assert_allclose(ABLATIONS["woa-3"].coefficients(0), [2, 1, 10])


def test_mwoa():
    assert_allclose(mwoa.piecewise_logistic(np.array([0.1, 0.25, 0.5, 0.6]), 4), [0.64, 1, 1, 0.36])
    # fmin = 0, favg = 4, fmax = 10, and (w2 - w1) / T = 0.039
    assert_allclose(MWOA().weights(np.array([0, 2, 10.0]), 10), [0.01, 0.0022, 0.4234])
    assert_allclose(MWOA().weights(np.ones(2), 10), [0.4, 0.4])


def test_drqwoa():
    assert_allclose(drqwoa.chebyshev(np.array([0.5, 0.1])), [-0.5, 0.9208])
    assert_allclose(
        drqwoa.chaotic_chain(drqwoa.logistic, np.array([0.2]), 3), [[0.2], [0.64], [0.9216]]
    )
    assert_allclose(drqwoa.roulette(np.array([1, 3, 4.0])), [0.75, 0.25, 0])
    assert_allclose(drqwoa.roulette(np.ones(2)), [0.5, 0.5])
    # f = (x - 2)^2 in the first coordinate, and a zero denominator in the second
    ranked = np.array([[1.0, 7], [4, 7], [5, 7]])
    assert_allclose(drqwoa.interpolate(ranked, np.array([1.0, 4, 9])), [[2, 7]])


def test_egolden():
    pod, k = np.array([[1.0], [3], [9]]), np.array([[0.5], [0.9], [0.5]])
    assert_allclose(egolden.opposite(pod, k, np.full((3, 1), 0.25)), [[4], [6], [3]])
    # x2 = -x1 = 0.741629, so |x1 B - x2 X| = 0.741629 |B + X|
    moved = egolden.golden_sine_move(POD, LEADER, -math.pi / 6, 2.0)
    assert_allclose(moved, [[0.5 - 4 * 0.741629, -1 - 2 * 0.741629]], rtol=1e-5)


@pytest.mark.parametrize(
    ("variant", "start", "iteration"),
    [
        ("woa", 10, 10),
        ("cpwoa", 10, 11),  # a flat function always stalls it
        ("adswoa", 10, 10),
        ("mwoa", 20, 10),
        ("drqwoa", 20, 38),
        ("egolden", 10, 20),
        ("ewoa", 10, 20),
        ("golden-swoa", 10, 10),
    ],
)
def test_evaluations_are_as_the_papers_count_them(variant, start, iteration):
    result = minimize(
        lambda x: 1.0, [(-1, 1)] * 3, variant=variant, population_size=10, max_iterations=5
    )
    assert (result.nit, result.nfev) == (5, start + 5 * iteration)
