"""What a user reports and tells, checked and put into a trial."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .checks import finite_number
from .trial import Trial

Numbers = float | Sequence[float]


def with_result(
    trial: Trial,
    n_objectives: int,
    value: Numbers | None,
    constraints: Numbers,
    pruned: bool = False,
    details: Mapping[str, Any] | None = None,
) -> Trial:
    """The trial as finished now. One NaN or None stands for the failure of every objective."""
    values, limits = _floats("value", value), _floats("constraints", constraints)
    if len(values) <= 1 and (value is None or any(map(math.isnan, values))):
        values = (math.nan,) * n_objectives
    if len(values) != n_objectives:
        raise ValueError(
            f"value must hold {n_objectives} number(s), one a direction; got {value!r}."
        )
    failed = any(map(math.isnan, values + limits))
    return replace(
        trial,
        state="pruned" if pruned else "failed" if failed else "complete",
        values=values,
        constraints=limits,
        details=dict(details or {}),
        finished=time.time(),
    )


def with_report(trial: Trial, value: float, step: float) -> Trial:
    """The trial with one more point on its curve, in place of any at the same step."""
    if len(values := _floats("value", value)) != 1:
        raise ValueError(f"value must be one number; got {value!r}.")
    step = finite_number("step", step, low=0)
    curve = dict(trial.curve) | {int(step) if step.is_integer() else step: values[0]}
    return replace(trial, curve=tuple(sorted(curve.items())))


def _floats(name: str, numbers: Any) -> tuple[float, ...]:
    try:
        if isinstance(numbers, str | bytes):
            raise TypeError
        return () if numbers is None else tuple(np.asarray(numbers, dtype=float).ravel().tolist())
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a number or a list of them; got {numbers!r}.") from None
