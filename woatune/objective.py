"""A function and its constraints, in any of SciPy's forms, as one call on a batch of points."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .arrays import HUGE, Array

MapLike = Callable[[Callable[[Array], Any], Iterable[Array]], Iterable[Any]]


def read_bounds(bounds: Any) -> tuple[Array, Array]:
    """Lower and upper corners from pairs or from SciPy's `Bounds`."""
    try:
        if hasattr(bounds, "lb"):
            bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
        lower, upper = np.array(bounds, dtype=float, ndmin=2).T
        if lower.ndim != 1 or not len(lower):
            raise ValueError
    except (TypeError, ValueError):
        raise ValueError(
            f"bounds must be (low, high) pairs, one a variable, or a Bounds; got {bounds!r:.80}."
        ) from None
    if not (np.abs([lower, upper]) < HUGE).all():
        raise ValueError("bounds must be finite: whales start all over the box. Give wide ones.")
    if (lower > upper).any():
        i = (lower > upper).argmax()
        raise ValueError(f"bounds[{i}] is empty: {lower[i]} exceeds {upper[i]}. Swap them.")
    return lower.copy(), upper.copy()


@dataclass(frozen=True)
class _Call:
    """A function with its extra arguments, which a process pool can pickle."""

    function: Callable[..., Any]
    args: tuple[Any, ...]

    def __call__(self, x: Array) -> Any:
        return self.function(x, *self.args)


@dataclass(frozen=True)
class _Constraint:
    """low <= function(x) <= high."""

    function: Callable[[Array], Any]
    low: Any
    high: Any
    vectorized: bool

    def __call__(self, points: Array) -> Array:
        """One column a finite limit; at most zero where it is met."""
        rows = self.function(points) if self.vectorized else [self.function(x) for x in points]
        values = np.array(rows, dtype=float)
        if values.shape[:1] != (len(points),):
            raise ValueError(
                f"A vectorized constraint must return one row a point, shape ({len(points)}, m); "
                f"got {values.shape}."
            )
        values = values.reshape(len(points), -1)
        low, high = (np.broadcast_to(limit, values.shape[1:]) for limit in (self.low, self.high))
        below, above = np.isfinite(low), np.isfinite(high)
        return np.hstack([low[below] - values[:, below], values[:, above] - high[above]])


def _read_constraint(given: Any, vectorized: bool) -> _Constraint:
    if isinstance(given, Mapping) and given.get("type") == "ineq" and "fun" in given:
        return _Constraint(_Call(given["fun"], tuple(given.get("args", ()))), 0, np.inf, vectorized)
    if hasattr(given, "lb") and not np.any(np.asarray(given.lb) >= given.ub):
        if hasattr(given, "fun"):
            return _Constraint(given.fun, given.lb, given.ub, vectorized)
        if hasattr(given, "A"):
            return _Constraint(lambda points: points @ given.A.T, given.lb, given.ub, True)
        return _Constraint(np.asarray, given.lb, given.ub, True)
    if callable(given):
        return _Constraint(given, -np.inf, 0, vectorized)
    raise ValueError(
        "A constraint must be an inequality: a function that is at most zero where it is met, "
        "a NonlinearConstraint, a LinearConstraint or {'type': 'ineq', 'fun': ...}. "
        f"Give an equality a tolerance. Got {given!r}."
    )


class Objective:
    def __init__(
        self,
        fun: Callable[..., Any],
        args: Any,
        constraints: Any,
        vectorized: bool,
        map_points: MapLike,
    ) -> None:
        if not callable(fun):
            raise ValueError(f"fun must be a function; got {fun!r}.")
        args = args if isinstance(args, tuple) else (args,)
        self._fun = _Call(fun, args) if args else fun
        self._vectorized, self._map = vectorized, map_points
        several = isinstance(constraints, list | tuple)
        given = constraints if several else [] if constraints is None else [constraints]
        self._constraints = [_read_constraint(each, vectorized) for each in given]

    def __call__(self, points: Array) -> tuple[Array, Array | None]:
        """The values, and the constraints' columns. Functions get copies, which they may change."""
        copy = points.copy()
        raw = self._fun(copy) if self._vectorized else list(self._map(self._fun, copy))
        values = np.array(raw, dtype=float)
        if values.size != len(points):
            raise ValueError(
                f"fun must return one number a point; for {len(points)} points it gave the shape "
                f"{values.shape}. With vectorized=True it receives an (n, d) array."
            )
        limits = [constraint(points.copy()) for constraint in self._constraints]
        return values.reshape(-1), np.hstack(limits) if limits else None
