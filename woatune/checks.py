"""Argument checks shared by the public classes, so that their messages agree."""

from __future__ import annotations

import difflib
import math
import numbers
import secrets
from collections.abc import Iterable
from typing import Any

import numpy as np

_LARGEST = 1e308  # a larger whole number may not fit in a float


def whole_number(name: str, value: Any, minimum: int | None = None) -> int:
    """Return `value` as an int; 1e3 passes, 2.5 and True do not."""
    is_whole = isinstance(value, numbers.Integral) or (
        isinstance(value, numbers.Real) and float(value).is_integer()
    )
    if isinstance(value, bool) or not is_whole:
        raise ValueError(f"{name} must be a whole number; got {value!r}.")
    if minimum is not None and value < minimum:
        raise ValueError(f"{name} must be at least {minimum}; got {value!r}.")
    return int(value)


def finite_number(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a float within [low, high]."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if not (is_number and abs(value) < _LARGEST):
        raise ValueError(f"{name} must be a finite number; got {value!r}.")
    if not low <= float(value) <= high:
        raise ValueError(f"{name} must lie between {low:g} and {high:g}; got {value!r}.")
    return float(value)


def check_cost(name: str, value: Any) -> float:
    if finite_number(name, value) < 0:
        raise ValueError(f"{name} must not be negative; got {value!r}.")
    return float(value)


def check_cost_budget(value: Any) -> float | None:
    if value is not None and finite_number("cost_budget", value) <= 0:
        raise ValueError(f"cost_budget must be above zero, or None for no limit; got {value!r}.")
    return None if value is None else float(value)


def hint(name: str, known: Iterable[str]) -> str:
    """A sentence to append that names the likeliest of `known`, or nothing."""
    close = difflib.get_close_matches(name, list(known), n=1)
    return f" Did you mean {close[0]!r}?" if close else ""


def resolve_seed(seed: Any) -> int:
    """Turn any of NumPy's ways to seed into one integer, which can be stored and shown."""
    if seed is None:
        return secrets.randbits(32)
    if isinstance(seed, np.random.Generator):
        return int(seed.integers(2**32))
    if isinstance(seed, np.random.RandomState):
        return int(seed.randint(2**31))
    return whole_number("seed", seed, minimum=0)
