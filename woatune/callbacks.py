"""The forms of callback that SciPy's optimisers take, for `minimize`."""

from __future__ import annotations

import contextlib
import inspect
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import HUGE, Array

if TYPE_CHECKING:
    from scipy.optimize import OptimizeResult

_TOLERANCE = 0.01  # the default `tol` of SciPy's differential evolution


def convergence(values: Array) -> float:
    """As in differential evolution: above 1 once the values hardly differ."""
    if len(values) < 2 or not (np.abs(values) < HUGE).all():
        return 0.0
    tiny = np.finfo(float).eps
    return float(_TOLERANCE / (values.std() / (abs(values.mean()) + tiny) + tiny))


def read_callback(callback: Callable[..., Any]) -> Callable[[OptimizeResult], bool]:
    """A function that calls back with the result so far, and tells whether to stop."""
    if not callable(callback):
        raise ValueError(f"callback must be a function; got {callback!r}.")
    call = _in_its_form(callback)

    def should_stop(result: OptimizeResult) -> bool:
        try:
            return bool(call(result))
        except StopIteration:
            return True

    return should_stop


def _in_its_form(callback: Callable[..., Any]) -> Callable[[OptimizeResult], Any]:
    parameters: list[inspect.Parameter] = []
    with contextlib.suppress(ValueError):  # some built-ins have no signature
        parameters = list(inspect.signature(callback).parameters.values())
    names = [each.name for each in parameters]
    required = [
        each.name
        for each in parameters
        if each.default is each.empty and each.kind <= each.POSITIONAL_OR_KEYWORD
    ]
    if names == ["intermediate_result"]:
        return lambda result: callback(intermediate_result=result)
    if required[1:] == ["state"]:  # as for trust-constr
        return lambda result: callback(result.x, result)
    if len(required) == 2:
        return lambda result: callback(result.x, result.convergence)
    if "convergence" in names[1:]:
        return lambda result: callback(result.x, convergence=result.convergence)
    if names[:1] in (["x"], ["xk"]):
        return lambda result: callback(result.x)
    return callback
