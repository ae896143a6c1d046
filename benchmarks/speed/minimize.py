"""`minimize` with WOA beside mealpy and a bare NumPy loop."""

import timeit
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np

from woatune import minimize
from woatune.arrays import Array


def sphere(x: Array) -> Any:
    return (x * x).sum(axis=-1)


def ours(d: int, iterations: int = 500, vectorized: bool = True) -> None:
    settings: dict[str, Any] = {
        "population_size": 30,
        "max_iterations": iterations,
        "vectorized": vectorized,
    }
    minimize(sphere, [(-100, 100)] * d, variant="woa", seed=0, **settings)


def theirs(d: int) -> None:
    try:
        import mealpy
    except ImportError:
        raise ValueError("This benchmark needs mealpy: pip install --no-deps mealpy.") from None
    bounds = mealpy.FloatVar(lb=[-100] * d, ub=[100] * d)
    problem = {"obj_func": sphere, "bounds": bounds, "minmax": "min", "log_to": None}
    mealpy.WOA.OriginalWOA(epoch=500, pop_size=30).solve(problem, seed=0)


def bare_loop(d: int, n: int = 30) -> None:
    rng = np.random.default_rng(0)
    pod = rng.uniform(-100, 100, (n, d))
    leader = pod[sphere(pod).argmin()]
    for u in np.arange(500) / 500:
        A, C = (2 - 2 * u) * rng.uniform(-1, 1, (n, 1)), rng.uniform(0, 2, (n, 1))
        turn = rng.uniform(-1 - u, 1, (n, 1))
        guide = np.where(abs(A) < 1, leader, pod[rng.integers(n, size=(n, d)), np.arange(d)])
        spiral = leader + abs(leader - pod) * (np.exp(turn) * np.cos(2 * np.pi * turn))
        pod = np.where(rng.random((n, 1)) < 0.5, guide - A * abs(C * guide - pod), spiral)
        pod = pod.clip(-100, 100)
        leader = min(leader, pod[sphere(pod).argmin()], key=sphere)


def seconds(function: Callable[..., None], *arguments: Any, **options: Any) -> float:
    return min(timeit.repeat(lambda: function(*arguments, **options), number=1, repeat=5))


def main() -> None:
    """WOA on the sphere, with 30 whales and 500 iterations."""
    peer, wide = seconds(theirs, 30), seconds(ours, 1000)
    print(f"30 dimensions, vectorised: {peer / seconds(ours, 30):.1f} times as fast as mealpy")
    print(f"30 dimensions, point by point: {peer / seconds(ours, 30, vectorized=False):.1f} times")
    print(f"1,000 dimensions: {wide / seconds(bare_loop, 1000):.2f} of a bare loop's time")
    print(f"ten times the iterations: {seconds(ours, 1000, 5000) / wide:.1f} times the time")
    tracemalloc.start()
    ours(1000, 5000)
    print(f"and {tracemalloc.get_traced_memory()[1] / 1e6:.0f} MB allocated at the peak")
