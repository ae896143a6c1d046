"""`minimize`: any variant behind a call in SciPy's style."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .callbacks import convergence, read_callback
from .checks import resolve_seed, whole_number
from .engine import check_variant
from .history import rank_fitness
from .objective import MapLike, Objective, read_bounds
from .optimizer import Optimizer
from .space import Float
from .variants import Auto, Hunt, PodVariant, Unbiased, Variant, resolve_variant

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_POD_EVALUATIONS, _GUIDED_EVALUATIONS = 15_000, 200  # default budgets; guided is for dear calls
_POINTS_FOR_A_MAP = 4  # a map does not tell how many workers it has
_MIN_RECENT = 10  # values from which a callback's `convergence` is worked out


def minimize(
    fun: Callable[..., Any],
    bounds: Any,
    *,
    variant: str | Variant = "auto",
    x0: Any = None,
    args: Any = (),
    population_size: int | None = None,
    max_iterations: int | None = None,
    max_evaluations: int | None = None,
    constraints: Any = (),
    callback: Callable[..., Any] | None = None,
    workers: int | MapLike = 1,
    vectorized: bool = False,
    seed: int | np.random.Generator | None = None,
    rng: int | np.random.Generator | None = None,
) -> OptimizeResult:
    """Find the lowest value of `fun(x, *args)` within `bounds`.

    Args:
        fun: The objective. NaN and infinity count as failures.
        bounds: One (low, high) pair a variable, or a `scipy.optimize.Bounds`.
        variant: A variant's name, or a configured variant.
        x0: A point, or rows of points, to evaluate first.
        args: More arguments for `fun`.
        population_size: The number of whales; by default the variant's own.
        max_iterations: Stop after this many iterations.
        max_evaluations: Stop after this many calls of any kind. With neither limit it is 15,000,
            or 200 for `guided`.
        constraints: Functions that are at most zero where they are met, or SciPy's inequality
            constraints. Feasible points rank first, and the rest by their total violation.
        callback: Called after each iteration with the result so far, or with its `x` if the
            parameter is named `x` or `xk`, or as `callback(x, convergence)`. It stops the search
            by returning True or by raising `StopIteration`.
        workers: The number of processes, -1 for all cores, or a function like `map`.
        vectorized: `fun` and the constraints take an (n, d) array and return one row a point.
        seed: Makes the search repeatable.
        rng: SciPy's name for `seed`.

    Returns:
        `x`, `fun`, `nfev`, `nit`, `success`, `message`, and the largest violation of a
        constraint as `constr_violation` and `maxcv`. `history` has the best point's value after
        the start and each iteration, and `history_nfev` the evaluations used by then.
    """
    lower, upper = read_bounds(bounds)
    starts = _read_starts(x0, lower, upper)
    if max_iterations is not None:
        max_iterations = whole_number("max_iterations", max_iterations, 1)
    if max_evaluations is not None:
        max_evaluations = whole_number("max_evaluations", max_evaluations, 1)
    if vectorized and workers != 1:
        raise ValueError("vectorized=True makes one call a batch, so it needs workers=1.")
    if seed is not None and rng is not None:
        raise ValueError("seed and rng mean the same. Pass one of them.")
    seed = resolve_seed(seed if rng is None else rng)
    should_stop = None if callback is None else read_callback(callback)
    chosen = _configure(variant, population_size, max_iterations, max_evaluations, len(lower))
    if max_iterations is None and max_evaluations is None:
        is_pod = isinstance(chosen, PodVariant)
        max_evaluations = _POD_EVALUATIONS if is_pod else _GUIDED_EVALUATIONS
    check_variant(chosen, 1, max_evaluations)

    with _mapper(workers) as (map_points, n_workers):
        run = _Run(Objective(fun, args, constraints, vectorized, map_points), len(lower))
        if isinstance(chosen, PodVariant):
            size = chosen.population_size or chosen.size_for_function(max_evaluations, len(lower))
            hunt = Hunt(
                lower, upper, size, np.random.default_rng(seed),
                max_evaluations=max_evaluations, max_iterations=max_iterations,
            )  # fmt: skip
            iterations = _pod_iterations(chosen, hunt, run, starts)
        else:
            budget = min(max_evaluations or math.inf, (max_iterations or math.inf) * n_workers)
            space = {str(i): Float(*pair) for i, pair in enumerate(zip(lower, upper, strict=True))}
            points = [dict(zip(space, start, strict=True)) for start in starts]
            optimizer = Optimizer(
                space, int(budget), variant=chosen, seed=seed, starting_points=points
            )
            iterations = _trial_iterations(optimizer, run, n_workers)

        for iteration in iterations:
            run.end_iteration(iteration)
            if should_stop is not None and iteration and should_stop(run.progress()):
                return run.result(stopped=True)
    return run.result(stopped=False)


class _Run:
    """Evaluates batches, and keeps the best point and the convergence history."""

    def __init__(self, objective: Objective, dimension: int) -> None:
        self._objective = objective
        self._x = np.full(dimension, np.nan)
        self._value = self._fitness = self._violation = math.inf
        self._history: list[float] = []
        self._history_nfev: list[int] = []
        self._iterations = self.evaluations = 0
        self._recent: Array = np.empty(0)

    def evaluate(self, points: Array) -> tuple[Array, Array, Array | None]:
        """Fitness, values and constraints."""
        values, limits = self._objective(points)
        violations = None if limits is None else np.maximum(limits, 0).sum(axis=1)
        fitness = rank_fitness(values, violations)
        best = fitness.argmin()
        if fitness[best] < self._fitness:
            self._x, self._value = points[best].copy(), float(values[best])
            self._fitness = fitness[best]
            self._violation = 0.0 if limits is None else float(limits[best].max(initial=0))
        self.evaluations += len(points)
        self._recent = np.concatenate([self._recent, values])[-max(len(values), _MIN_RECENT) :]
        return fitness, values, limits

    def end_iteration(self, iteration: int) -> None:
        self._iterations = iteration
        self._history.append(self._value)
        self._history_nfev.append(self.evaluations)

    def summary(self) -> OptimizeResult:
        from scipy.optimize import OptimizeResult

        return OptimizeResult(
            x=self._x.copy(),
            fun=self._value,
            nfev=self.evaluations,
            nit=self._iterations,
            constr_violation=self._violation,
            maxcv=self._violation,
        )

    def progress(self) -> OptimizeResult:
        result = self.summary()
        result.convergence = convergence(self._recent)
        return result

    def result(self, *, stopped: bool) -> OptimizeResult:
        problem = None
        if self._fitness == math.inf:
            problem = "The function returned no finite value."
        elif self._violation > 0:
            problem = (
                f"No feasible point was found; the best violates a limit by {self._violation:g}."
            )
        elif stopped:
            problem = "The callback stopped the search."
        result = self.summary()
        result.update(
            success=problem is None,
            message=problem or "The budget is used up.",
            history=np.array(self._history),
            history_nfev=np.array(self._history_nfev),
        )
        return result


def _pod_iterations(variant: PodVariant, hunt: Hunt, run: _Run, starts: Array) -> Iterator[int]:
    """Drive the variant, and yield the number of each iteration as it ends; 0 is the start."""
    steps = variant.steps(hunt)
    batch = next(steps)
    if len(starts) > len(batch):
        raise ValueError(f"x0 has {len(starts)} points for {len(batch)} whales. Pass fewer.")
    batch[: len(starts)] = starts
    iteration = 0
    while True:
        room = (
            len(batch) if hunt.max_evaluations is None else hunt.max_evaluations - run.evaluations
        )
        fitness = run.evaluate(batch[:room])[0]
        if run.evaluations == hunt.max_evaluations:
            break
        try:
            batch = steps.send((batch, fitness))
        except StopIteration:
            break
        if hunt.iterations == iteration:  # the next batch opens another iteration
            yield iteration
            iteration += 1
    yield iteration


def _trial_iterations(optimizer: Optimizer, run: _Run, batch_size: int) -> Iterator[int]:
    """An iteration is one trial a worker."""
    iteration = 0
    while trials := optimizer.ask(batch_size):
        _, values, limits = run.evaluate(np.array([list(t.params.values()) for t in trials]))
        for row, trial in enumerate(trials):
            optimizer.tell(trial, values[row], constraints=() if limits is None else limits[row])
        iteration += 1
        yield iteration


def _configure(
    variant: str | Variant,
    size: int | None,
    max_iterations: int | None,
    max_evaluations: int | None,
    dimension: int,
) -> Variant:
    chosen = resolve_variant(variant)
    if isinstance(chosen, Auto):
        asks_for_pod = size is not None or max_iterations is not None or max_evaluations is None
        chosen = Unbiased() if asks_for_pod else chosen.choose(max_evaluations, dimension)
    if size is None:
        return chosen
    if not isinstance(chosen, PodVariant):
        raise ValueError(f"{chosen.name!r} has no population_size. Drop it, or use 'unbiased'.")
    return replace(chosen, population_size=size)


def _read_starts(x0: Any, lower: Array, upper: Array) -> Array:
    starts = np.empty((0, len(lower))) if x0 is None else np.array(x0, dtype=float, ndmin=2)
    if starts.shape[1:] != lower.shape:
        raise ValueError(f"x0 must have {len(lower)} values a point; got the shape {np.shape(x0)}.")
    if not ((lower <= starts) & (starts <= upper)).all():
        raise ValueError("x0 lies outside the bounds. Move it, or widen them.")
    return starts


@contextlib.contextmanager
def _mapper(workers: int | MapLike) -> Iterator[tuple[MapLike, int]]:
    if callable(workers):
        yield workers, 1 if workers is map else _POINTS_FOR_A_MAP
        return
    n = (os.cpu_count() or 1) if workers == -1 else whole_number("workers (or -1)", workers, 1)
    if n == 1:
        yield map, 1
        return
    with ProcessPoolExecutor(n) as pool:
        yield pool.map, n
