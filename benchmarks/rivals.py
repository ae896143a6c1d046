"""Outside optimisers, each from its own library, on a meter that ends them at the budget."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from woatune.arrays import Array
from woatune.history import rank_fitness

from .extras import require
from .problems import Problem


class BudgetSpent(Exception):
    """The meter has no evaluations left."""


class Meter:
    """Counts a problem's evaluations, and notes each improvement as (evaluations, value)."""

    def __init__(self, problem: Problem, budget: int) -> None:
        self.problem, self.budget = problem, budget
        self.evaluations = 0
        self.improvements: list[tuple[int, float]] = []
        self._best = np.inf

    def __call__(self, points: Array) -> Array:
        """Fitness: feasible points rank by value, and the rest behind them by violation."""
        allowed = points[: self.budget - self.evaluations].clip(*self.problem.bounds.T)
        if not len(allowed):
            raise BudgetSpent
        values, violations = self.problem.function(allowed), None
        if self.problem.constraints is not None:
            violations = np.maximum(self.problem.constraints(allowed), 0).sum(axis=1)
        fitness = rank_fitness(values, violations)
        self.evaluations += len(allowed)
        if fitness[best := fitness.argmin()] < self._best:
            self._best = fitness[best]
            if violations is None or violations[best] == 0:
                self.improvements.append((self.evaluations, float(values[best])))
        if len(allowed) < len(points):
            raise BudgetSpent
        return fitness


def _random_search(meter: Meter, seed: int) -> None:
    rng, (lower, upper) = np.random.default_rng(seed), meter.problem.bounds.T
    while True:
        meter(rng.uniform(lower, upper, (100, len(lower))))


def _differential_evolution(meter: Meter, seed: int) -> None:
    """SciPy's defaults, vectorised, with no early stop and no final polish."""
    from scipy.optimize import differential_evolution

    differential_evolution(
        lambda columns: meter(columns.T),
        meter.problem.bounds,
        maxiter=meter.budget,
        tol=0,
        atol=-1,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=seed,
    )


def _cma_es(meter: Meter, seed: int) -> None:
    """Restarts from a random point with twice the population (IPOP)."""
    rng, (lower, upper), size = np.random.default_rng(seed), meter.problem.bounds.T, None
    while True:
        search = require("cmaes").CMA(
            mean=rng.random(len(lower)),
            sigma=0.25,
            bounds=np.tile([0.0, 1.0], (len(lower), 1)),
            n_max_resampling=1,
            seed=int(rng.integers(2**31)),
            population_size=size,
        )
        while search.generation == 0 or not search.should_stop():
            units = np.array([search.ask() for _ in range(search.population_size)])
            search.tell(list(zip(units, meter(lower + units * (upper - lower)), strict=True)))
        size = 2 * search.population_size


def _niapy(algorithm: str, settings: dict[str, Any], meter: Meter, seed: int) -> None:
    class Wrapped(require("niapy.problems").Problem):  # type: ignore[misc]
        def _evaluate(self, x: Array) -> float:
            return float(meter(x[None])[0])

    problem = Wrapped(meter.problem.dimension, *meter.problem.bounds.T)
    # Some of these pace themselves by iterations, so they need that limit too.
    task = require("niapy.task").Task(problem, max_evals=meter.budget, max_iters=meter.budget // 15)
    kind = getattr(require("niapy.algorithms.basic"), algorithm)
    search = kind(population_size=30, seed=seed, **settings)
    search.run(task)
    if search.bad_run():  # outside the main process, NiaPy keeps an error to itself
        raise search.exception


RIVALS: dict[str, Callable[[Meter, int], None]] = {
    "random": _random_search,
    "de": _differential_evolution,
    "cmaes": _cma_es,
    "gwo": partial(_niapy, "GreyWolfOptimizer", {}),
    "sca": partial(_niapy, "SineCosineAlgorithm", {"a": 2}),
    "pso": partial(_niapy, "ParticleSwarmAlgorithm", {}),
    "mbo": partial(_niapy, "MonarchButterflyOptimization", {}),
}
LIBRARIES = {"cmaes": "cmaes", "gwo": "niapy", "sca": "niapy", "pso": "niapy", "mbo": "niapy"}


def run_rival(name: str, problem: Problem, budget: int, seed: int) -> Meter:
    meter = Meter(problem, budget)
    with contextlib.suppress(BudgetSpent), np.errstate(all="ignore"):
        RIVALS[name](meter, seed)
    return meter
