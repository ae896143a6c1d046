"""Best values at the end of their range, beyond which there may be better ones."""

from __future__ import annotations

import json
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from woatune import Int
from woatune.parameters import Numeric, Parameter

_NEAR = 0.05  # of the range
_SHARE = re.compile(r"ratio|fraction|sample|max_features")


@dataclass(frozen=True)
class Edge:
    """`low` and `high` are the range to try next."""

    name: str
    value: float
    side: str
    parameter: Numeric
    low: float
    high: float

    @property
    def space_entry(self) -> str:
        """The suggestion as a space file has it."""
        entry = self.parameter.to_dict() | {"low": self.low, "high": self.high}
        kept = ("type", "low", "high", "log", "step")
        return json.dumps({k: entry[k] for k in kept if k in ("low", "high") or entry.get(k)})


def find_edges(best: Mapping[str, Any], space: Mapping[str, Parameter]) -> list[Edge]:
    edges = []
    for name, value in best.items():
        parameter = space.get(name)
        if not isinstance(parameter, Numeric) or parameter.n_values < 3 or value not in parameter:
            continue
        low, high, place = parameter.low, parameter.high, parameter.to_unit(value)
        # Where a range plainly cannot grow, its end is an answer like any other.
        least = 1 if isinstance(parameter, Int) and low > 0 else 0 if low >= 0 else -math.inf
        most = 1 if _SHARE.search(name) and 0 <= low < high <= 1 else math.inf
        if (value == high or place >= 1 - _NEAR) and high < most:
            start, end = _at(parameter, 0.5), min(_at(parameter, 1.5), most)
            edges.append(Edge(name, value, "upper", parameter, start, end))
        elif (value == low or place <= _NEAR) and low > least:
            start = _at(parameter, -0.5)
            if start <= least:
                start = low / 10 if least == 0 and parameter.step is None else least
            edges.append(Edge(name, value, "lower", parameter, start, _at(parameter, 0.5)))
    return edges


def _at(parameter: Numeric, share: float) -> float:
    """A round value that far along the range, or beyond it."""
    low, high, step = parameter.low, parameter.high, parameter.step
    if parameter.log:
        value = float(f"{low * (high / low) ** share:.{2 if high > 2 * low else 6}g}")
        return round(value) if isinstance(parameter, Int) else value
    if step:
        return round(low + round(share * (high - low) / step) * step, 12)
    return round(low + share * (high - low), 1 - math.floor(math.log10(high - low)))
