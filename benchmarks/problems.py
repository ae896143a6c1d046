"""Test functions with their boxes and optima, and the suites that they form."""

from __future__ import annotations

import zlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from woatune.arrays import Array
from woatune.checks import whole_number

from . import engineering, functions
from .extras import require

Function = Callable[[Array], Any]

MAX_DIMENSION = 1000
CEC_DIMENSIONS = (10, 30, 50, 100)

# Name: the box's lower and upper end, and the value of each coordinate at the optimum.
SCALABLE: dict[str, tuple[float, float, float]] = {
    "sphere": (-100, 100, 0),
    "schwefel_2_22": (-10, 10, 0),
    "schwefel_1_2": (-100, 100, 0),
    "schwefel_2_21": (-100, 100, 0),
    "rosenbrock": (-30, 30, 1),
    "offset_sphere": (-100, 100, -0.5),
    "quartic_noise": (-1.28, 1.28, 0),
    "schwefel_2_26": (-500, 500, 420.968746),
    "rastrigin": (-5.12, 5.12, 0),
    "ackley": (-32, 32, 0),
    "griewank": (-600, 600, 0),
    "penalized_1": (-50, 50, -1),
    "penalized_2": (-50, 50, 1),
    "zakharov": (-5, 10, 0),
}
# Name: the box's lower and upper end, the dimension, and the lowest value.
_FIXED: dict[str, tuple[float, float, int, float]] = {
    "foxholes": (-65, 65, 2, 0.998003838),
    "kowalik": (-5, 5, 4, 3.07485988e-4),
    "six_hump_camel": (-5, 5, 2, -1.031628453),
    "branin": (-5, 5, 2, 0.397887358),
    "goldstein_price": (-2, 2, 2, 3),
    "hartmann_3": (0, 1, 3, -3.862779787),
    "hartmann_6": (0, 1, 6, -3.322368011),
    "shekel_5": (0, 10, 4, -10.153199679),
    "easom": (-100, 100, 2, -1),
}

SUITES = {
    "classic": (*SCALABLE, *_FIXED),
    # Beyond its box Schwefel 2.26 falls below its optimum, and offset_sphere would be the sphere.
    "shifted": tuple(
        f"shifted_{n}" for n in SCALABLE if n not in ("schwefel_2_26", "offset_sphere")
    ),
    # The competition's organisers withdrew f2.
    "cec2017": tuple(f"cec2017_f{k}" for k in range(1, 31) if k != 2),
    "engineering": ("pressure_vessel", "spring"),
}


@dataclass(frozen=True)
class Problem:
    """`function` and `constraints` take an (n, d) array; `bounds` has one row a variable."""

    name: str
    function: Function
    bounds: Array
    optimum: float
    constraints: Function | None = None

    @property
    def dimension(self) -> int:
        return len(self.bounds)


def get_problem(name: str, dimension: int = 30, seed: int = 0) -> Problem:
    """`dimension` applies where a problem has a choice; `seed` sets its shift and its noise."""
    if name in _FIXED:
        low, high, d, optimum = _FIXED[name]
        return Problem(name, getattr(functions, name), _box(low, high, d), optimum)
    if name == "pressure_vessel":
        bounds = np.array([(0, 100), (0, 100), (10, 200), (10, 200)], dtype=float)
        return Problem(
            name, engineering.vessel_cost, bounds, 5885.3327736, engineering.vessel_limits
        )
    if name == "spring":
        bounds = np.array([(0.05, 2), (0.25, 1.3), (2, 15)])
        return Problem(
            name, engineering.spring_weight, bounds, 0.0126652328, engineering.spring_limits
        )
    if name in (*SUITES["cec2017"], "cec2017_f2"):
        return _cec2017(name, dimension)
    if name not in (*SCALABLE, *SUITES["shifted"]):
        known = ", ".join(problem for suite in SUITES.values() for problem in suite)
        raise ValueError(f"Unknown problem {name!r}. Choose from {known}.")
    if not 2 <= whole_number("dimension", dimension) <= MAX_DIMENSION:
        raise ValueError(f"dimension must be from 2 to {MAX_DIMENSION}; got {dimension}.")

    base = name.removeprefix("shifted_")
    low, high, _ = SCALABLE[base]
    rng = problem_stream(name, seed)
    if name != base:
        shift = low + (high - low) * rng.uniform(0.1, 0.9, dimension)
        return shifted(base, _box(low, high, dimension), shift, rng)
    optimum = -418.9828872724 * dimension if name == "schwefel_2_26" else 0.0
    return Problem(name, _scalable(name, rng), _box(low, high, dimension), optimum)


def shifted(name: str, bounds: Array, optimum_at: Array, rng: np.random.Generator) -> Problem:
    """A scalable function with its optimum moved to `optimum_at`."""
    function, centre = _scalable(name, rng), SCALABLE[name][2]
    return Problem(f"shifted_{name}", lambda x: function(x - optimum_at + centre), bounds, 0.0)


def problem_stream(name: str, seed: int) -> np.random.Generator:
    """Independent of the optimiser's stream for the same seed, which would start on the shift."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def _scalable(name: str, rng: np.random.Generator) -> Function:
    if name == "quartic_noise":
        return lambda x: functions.quartic(x) + rng.random(len(x))
    function: Function = getattr(functions, name)
    return function


def _cec2017(name: str, dimension: int) -> Problem:
    if dimension not in CEC_DIMENSIONS:
        raise ValueError(f"CEC2017 has the dimensions {CEC_DIMENSIONS}; got {dimension}.")
    number = int(name.removeprefix("cec2017_f"))
    # Some builds of minionpy turn other compiled modules' AttributeError into a RuntimeError, after
    # which matplotlib cannot import from its font module. That raises one only for retired names.
    vars(require("matplotlib.ft2font")).pop("__getattr__", None)
    function = require("minionpy").CEC2017Functions(number, dimension)
    bounds = _box(-100, 100, dimension)
    return Problem(name, lambda x: np.array(function(x.tolist())), bounds, 100.0 * number)


def _box(low: float, high: float, dimension: int) -> Array:
    return np.tile([float(low), float(high)], (dimension, 1))
