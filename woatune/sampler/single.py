"""One parameter's value, for a trial whose other parameters are not all known yet."""

from __future__ import annotations

import contextlib
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np
from optuna import TrialPruned

from ..rule import Allowed, nothing_allowed, obeys
from ..space import Categorical, Parameter, Space

_ALTERNATIVES = 256  # evenly spaced values that are offered to a rule in place of a forbidden one
_DRAWS = 20_000  # random configurations that a rule must refuse before it is said to allow none
# Stand-ins for a parameter whose range is not known yet: common rates, counts and divisors.
_TYPICAL = (0.001, 0.1, 0.5, 1, 2, 3, 4, 6, 8, 12, 16, 64, 1000)


def nearest_value(parameter: Parameter, value: Any, otherwise: Any) -> Any:
    """`value` if the parameter has it, else the closest number that it has, else `otherwise`."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool) and value == value
    if value in parameter and parameter.n_values == np.inf:
        return float(value)
    if value in parameter or (is_number and not isinstance(parameter, Categorical)):
        return parameter.from_unit(parameter.to_unit(value))
    return otherwise


def allowed_value(
    allowed: Allowed,
    space: Mapping[str, Parameter],
    name: str,
    preferred: Any,
    drawn: Mapping[str, Any],
    planned: Mapping[str, Any] | None,
) -> Any:
    """The value nearest to `preferred` that the rule allows beside those already `drawn`.

    `space` has those parameters and this one. `planned` has the values that are to follow, and is
    None until a trial has shown what follows.
    """
    parameter = space[name]
    units = np.linspace(0, 1, _ALTERNATIVES)
    units = units[np.argsort(np.abs(units - parameter.to_unit(preferred)))]

    def options() -> Any:
        yield preferred
        yield from map(parameter.from_unit, units)

    for later in (planned, {}) if planned else ({},):
        for value in options():
            if obeys(allowed, {**later, **drawn, name: value}):
                if planned is not None:
                    return value
                return max([value, *options()], key=lambda v: _room(allowed, {**drawn, name: v}))

    whole = Space(space)
    points = np.random.default_rng(0).random((_DRAWS, len(whole)))
    if not any(obeys(allowed, whole.decode(point)) for point in points):
        raise nothing_allowed(int(min(_DRAWS, whole.size)))
    raise TrialPruned(f"allowed leaves no value of {name!r} for {dict(drawn)}.")


def _room(allowed: Allowed, params: dict[str, Any]) -> int:
    """For how many typical numbers the rule holds, in place of a parameter that is yet to come.

    Optuna shows a range only when it is drawn. This keeps a first trial out of dead ends, such as
    a prime width that no number of heads divides.
    """
    try:
        return len(_TYPICAL) * bool(allowed(dict(params)))
    except KeyError as error:
        count = 0
        for number in _TYPICAL:
            with contextlib.suppress(Exception):  # the parameter may be no number at all
                count += bool(allowed(params | {error.args[0]: number}))
        return count
