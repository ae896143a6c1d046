"""New folds for each repeat of a finalist, of the kind that the search's own are."""

from __future__ import annotations

import copy
import inspect
from typing import Any

_FIRST_SEED = 2**31  # far from the seeds that people choose


def repeat_seed(repeat: int) -> int:
    """The same for every finalist, so that their repeats compare on the same folds."""
    return _FIRST_SEED + repeat


def check_reshuffles(cv: Any) -> None:
    if "random_state" not in inspect.signature(type(cv)).parameters:
        raise ValueError(
            "confirm repeats finalists on newly shuffled folds, and these folds cannot be "
            f"reshuffled: cv is {repr(cv)[:60]}. Pass a number or a splitter with a random_state, "
            "such as KFold or GroupKFold, or leave out confirm."
        )


def reshuffled(cv: Any, repeat: int) -> Any:
    twin = copy.copy(cv)
    twin.random_state = repeat_seed(repeat)
    if hasattr(twin, "shuffle"):
        twin.shuffle = True
    return twin
