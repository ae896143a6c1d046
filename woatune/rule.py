"""The user's `allowed` function, which forbids configurations."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .checks import hint
from .space import Space

Allowed = Callable[[dict[str, Any]], Any]

_PROBES = 20  # random configurations, enough to reach most branches of a rule


def nothing_allowed(n_tried: int) -> ValueError:
    return ValueError(
        f"allowed rejected all {n_tried:,} configurations that were offered to it. "
        "Loosen the rule, or narrow the space to where it holds."
    )


def check_rule(allowed: Allowed | None) -> Allowed | None:
    if allowed is None or callable(allowed):
        return allowed
    raise ValueError(
        f"allowed must be a function of the parameters, as in lambda p: p['a'] < p['b']; "
        f"got {allowed!r:.80}."
    )


def obeys(allowed: Allowed, params: Mapping[str, Any]) -> bool:
    """A rule that reads an inactive parameter does not apply."""
    try:
        return bool(allowed(dict(params)))
    except KeyError:
        return True


def check_names(allowed: Allowed, space: Space) -> None:
    """Catch a misspelt name, which `obeys` would take for an inactive parameter."""
    for point in np.random.default_rng(0).random((_PROBES, len(space))):
        try:
            allowed(space.decode(point))
        except KeyError as error:
            if (name := next(iter(error.args), None)) not in space:
                remedy = hint(str(name), space) or f" It has {list(space)}."
                message = f"allowed reads {name!r}, which is not in the space.{remedy}"
                raise ValueError(message) from None
