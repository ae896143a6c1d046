"""Spaces, results and trials as the service's JSON, and back."""

from __future__ import annotations

import json
import math
import sys
import time
from collections.abc import Mapping
from itertools import filterfalse
from typing import Any

import numpy as np

from woatune import Categorical, Estimate, Space, Trial
from woatune.stored import describe

from ..limits import MAX_DETAILS, MAX_NAME, MAX_REASON, MAX_TEXT, MAX_WHOLE


def dump_space(space: Space) -> Any:
    """A tuple travels as a list."""

    def plain(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        raise ValueError(f"{describe(value)} is not JSON")

    try:
        return json.loads(json.dumps(space.to_dict(), default=plain, allow_nan=False))
    except (ValueError, TypeError) as error:
        raise ValueError(
            f"The space cannot be sent to a server: {error}. List names as choices, "
            "and look the objects up in the worker."
        ) from None


def load_params(params: Mapping[str, Any], space: Space, sent: Space) -> dict[str, Any]:
    """With the choices of the user's own `space`, which the server knows as `sent`."""
    loaded = dict(params)
    for name in params.keys() & space.keys():
        own, theirs = space[name], sent[name]
        if isinstance(own, Categorical) and isinstance(theirs, Categorical):
            position = theirs.index(params[name])
            loaded[name] = params[name] if position is None else own.choices[position]
    return loaded


def load_asked(reply: Mapping[str, Any], params: dict[str, Any]) -> Trial:
    repeat, original = reply["repeat"], reply["original"]
    return Trial(reply["number"], params, started=time.time(), repeat=repeat, original=original)


def load_estimate(reply: Mapping[str, Any] | None) -> Estimate | None:
    """An interval without ends has them as null."""
    if reply is None:
        return None
    low = -math.inf if reply["low"] is None else reply["low"]
    high = math.inf if reply["high"] is None else reply["high"]
    return Estimate(reply["mean"], low, high, reply["n"])


def load_trial(record: Mapping[str, Any], params: dict[str, Any]) -> Trial:
    """A trial that has ended. Only a Python worker on the storage can leave numbers as null."""
    value = record["value"]
    return Trial(
        record["number"],
        params,
        record["state"],
        tuple(map(_nan_for_null, value if isinstance(value, list) else [value])),
        tuple(-math.inf if limit is None else limit for limit in record["constraints"]),
        record["details"],
        record["started"],
        record["finished"],
        record["cost"],
        tuple((step, _nan_for_null(each)) for step, each in record["curve"]),
        record["repeat"],
        record["original"],
    )


def dump_result(told: Trial) -> tuple[str, dict[str, Any]]:
    """The route and the body. No detail may be the reason that a result is refused."""
    named = ((_name(key), value) for key, value in told.details.items())
    details = {name: _detail(value) for name, value in [*named][:MAX_DETAILS]}
    body: dict[str, Any] = {"cost": told.cost, "details": details}
    if told.state == "failed":
        return "/fail", body | {"reason": _text(told.details.get("error") or "", MAX_REASON)}
    largest, limits = sys.float_info.max, filterfalse(math.isnan, told.constraints)
    return "/tell", body | {
        "value": list(told.values) if all(map(math.isfinite, told.values)) else None,
        "pruned": told.state == "pruned",
        "constraints": [min(max(limit, -largest), largest) for limit in limits],
    }


def _nan_for_null(value: float | None) -> float:
    return math.nan if value is None else value


def _detail(value: Any) -> Any:
    value = value.tolist() if isinstance(value, np.generic | np.ndarray) else value
    if (
        isinstance(value, list | tuple)
        and len(value) <= MAX_DETAILS
        and all(map(_is_number, value))
    ):
        return list(value)
    return value if value is None or _is_number(value) else _text(value, MAX_TEXT)


def _is_number(value: Any) -> bool:
    if isinstance(value, int):
        return abs(value) <= MAX_WHOLE
    return isinstance(value, float) and math.isfinite(value)


def _text(value: Any, most: int) -> str:
    return str(value)[:most].encode(errors="replace").decode()


def _name(key: Any) -> str:
    return "".join(each if each.isprintable() else " " for each in _text(key, MAX_NAME)) or " "
