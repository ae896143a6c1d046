"""The classic test functions, each on an (n, d) array.

Definitions follow Yao, Liu and Lin, 1999, IEEE Transactions on Evolutionary Computation 3(2).
"""

from __future__ import annotations

from typing import Any

import numpy as np

from woatune.arrays import Array


def _ranks(x: Array) -> Any:
    return np.arange(1, x.shape[1] + 1)


def sphere(x: Array) -> Any:
    return (x * x).sum(axis=1)


def schwefel_2_22(x: Array) -> Any:
    with np.errstate(over="ignore", invalid="ignore"):  # in hundreds of dimensions
        return np.abs(x).sum(axis=1) + np.nan_to_num(np.abs(x).prod(axis=1))


def schwefel_1_2(x: Array) -> Any:
    return sphere(x.cumsum(axis=1))


def schwefel_2_21(x: Array) -> Any:
    return np.abs(x).max(axis=1)


def rosenbrock(x: Array) -> Any:
    return 100 * sphere(x[:, 1:] - x[:, :-1] ** 2) + sphere(x[:, :-1] - 1)


def offset_sphere(x: Array) -> Any:
    """The papers call it "step", but their results show that it has no floor."""
    return sphere(x + 0.5)


def quartic(x: Array) -> Any:
    return (x * x) ** 2 @ _ranks(x)


def schwefel_2_26(x: Array) -> Any:
    return -(x * np.sin(np.sqrt(np.abs(x)))).sum(axis=1)


def rastrigin(x: Array) -> Any:
    return (x * x - 10 * np.cos(2 * np.pi * x) + 10).sum(axis=1)


def ackley(x: Array) -> Any:
    radius, ripple = np.sqrt((x * x).mean(axis=1)), np.cos(2 * np.pi * x).mean(axis=1)
    return -20 * np.exp(-0.2 * radius) - np.exp(ripple) + 20 + np.e


def griewank(x: Array) -> Any:
    return sphere(x) / 4000 - np.cos(x / np.sqrt(_ranks(x))).prod(axis=1) + 1


def _penalty(x: Array, limit: float) -> Any:
    return 100 * sphere(np.maximum(np.abs(x) - limit, 0) ** 2)


def penalized_1(x: Array) -> Any:
    y = (x + 1) / 4  # the definition's y, less one
    waves = 10 * np.sin(np.pi * y) ** 2
    inner = (y[:, :-1] ** 2 * (1 + waves[:, 1:])).sum(axis=1)
    return np.pi / x.shape[1] * (waves[:, 0] + inner + y[:, -1] ** 2) + _penalty(x, 10)


def penalized_2(x: Array) -> Any:
    waves = np.sin(3 * np.pi * x) ** 2
    inner = ((x[:, :-1] - 1) ** 2 * (1 + waves[:, 1:])).sum(axis=1)
    last = (x[:, -1] - 1) ** 2 * (1 + np.sin(2 * np.pi * x[:, -1]) ** 2)
    return 0.1 * (waves[:, 0] + inner + last) + _penalty(x, 5)


def zakharov(x: Array) -> Any:
    s = 0.5 * x @ _ranks(x)
    return sphere(x) + s**2 + s**4


_HOLES = np.array([(a, b) for b in range(-32, 33, 16) for a in range(-32, 33, 16)])


def foxholes(x: Array) -> Any:
    depths = np.arange(1, 26) + (((x[:, None] - _HOLES) ** 2) ** 3).sum(axis=2)
    return 1 / (1 / 500 + (1 / depths).sum(axis=1))


_KOWALIK_A = np.array([1957, 1947, 1735, 1600, 844, 627, 456, 342, 323, 235, 246]) / 1e4
_KOWALIK_B = 1 / np.array([0.25, 0.5, 1, 2, 4, 6, 8, 10, 12, 14, 16])


def kowalik(x: Array) -> Any:
    x1, x2, x3, x4 = x.T[:, :, None]
    b = _KOWALIK_B
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return sphere(_KOWALIK_A - x1 * (b * b + b * x2) / (b * b + b * x3 + x4))


def six_hump_camel(x: Array) -> Any:
    a, b = x.T
    return 4 * a**2 - 2.1 * a**4 + a**6 / 3 + a * b - 4 * b**2 + 4 * b**4


def branin(x: Array) -> Any:
    a, b = x.T
    valley = b - 5.1 / (4 * np.pi**2) * a**2 + 5 / np.pi * a - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10


def goldstein_price(x: Array) -> Any:
    a, b = x.T
    first = 1 + (a + b + 1) ** 2 * (19 - 14 * a + 3 * a**2 - 14 * b + 6 * a * b + 3 * b**2)
    second = (2 * a - 3 * b) ** 2 * (18 - 32 * a + 12 * a**2 + 48 * b - 36 * a * b + 27 * b**2)
    return first * (30 + second)


def easom(x: Array) -> Any:
    return -np.cos(x).prod(axis=1) * np.exp(-sphere(x - np.pi))


def _hartmann(x: Array, widths: list[list[float]], centres: list[list[int]]) -> Any:
    exponents = (np.array(widths) * (x[:, None] - np.array(centres) / 1e4) ** 2).sum(axis=2)
    return -np.exp(-exponents) @ [1, 1.2, 3, 3.2]


def hartmann_3(x: Array) -> Any:
    centres = [[3689, 1170, 2673], [4699, 4387, 7470], [1091, 8732, 5547], [381, 5743, 8828]]
    return _hartmann(x, [[3, 10, 30], [0.1, 10, 35], [3, 10, 30], [0.1, 10, 35]], centres)


def hartmann_6(x: Array) -> Any:
    widths = [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
    centres = [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
    return _hartmann(x, widths, centres)


def shekel_5(x: Array) -> Any:
    centres = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7]])
    distances = ((x[:, None] - centres) ** 2).sum(axis=2)
    return -(1 / (distances + np.array([0.1, 0.2, 0.2, 0.4, 0.4]))).sum(axis=1)
