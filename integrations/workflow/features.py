"""Which columns a model should not get."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from ..sklearn.presets import Task
from ..tables import Column

_IDENTIFIER = re.compile(
    r"(?i:(^|[\W_])(id|uuid|guid|key|no|nr|number|index|idx|row|rownames?)\.?$|^id[\W_]|^unnamed)"
    r"|[a-z](Id|ID)$"
)
_MAYBE_COUNTER = re.compile(
    r"(?i)(id|no|nr|num|#)$|^(id|n$)|serial|sample|seq|record|specimen|subject|patient$|case$|obs"
    r"|counter|instance|entry|accession|ticket|code$|编号|序号|番号|번호"
)
_CALENDAR = re.compile(r"(?i)year|month|week|day|time|date")
_FEW_LABELS = 20

FREE_TEXT, COUNTERS = "free text", "counters that give the target away"


def why_useless(column: Column) -> str | None:
    """What a column is, if a model could learn nothing from it or only the rows by heart."""
    # As an array, since each call to pandas costs as much as thousands of cells.
    values = column.values.to_numpy()
    values = values[~pd.isna(values)]
    n_distinct = len(pd.unique(values))
    if n_distinct == 0:
        return "empty"
    if n_distinct == 1 and len(values) == len(column.values):
        return "constant"
    if column.kind == "category" and n_distinct > max(
        len(values) / 2, min(_FEW_LABELS, len(column.values) - 1)
    ):
        texts = values[:200]
        # Chinese and Japanese have no spaces, and about two characters a word.
        words = [len(t.split()) + len(re.findall("[\u3040-\u9fff]", t)) / 2 for t in texts]
        return FREE_TEXT if np.mean(words) >= 4 else "identifiers"
    if (
        column.kind == "number"
        and n_distinct > 0.95 * len(column.values)
        and (values % 1 == 0).all()
    ):
        return "identifiers" if _IDENTIFIER.search(column.name) else None
    return None


def is_pandas_index(column: Column) -> bool:
    """Its numbers repeat if the frame was put together from several."""
    is_unnamed = re.fullmatch(r"unnamed_1|Unnamed: 0(\.\d+)?", column.name) is not None
    return is_unnamed and column.values.dtype.kind == "i"


def is_leaking_counter(column: Column, y: pd.Series, task: Task) -> bool:
    """Whether a column numbers the rows of a file that was sorted by the target.

    A measurement can order the classes too. So the less a column looks like a counter, the more
    perfect its order must be.
    """
    if column.kind != "number":
        return False
    present = ~np.isnan(column.values.to_numpy())
    numbers = column.values.to_numpy()[present]
    if present.mean() < 0.9 or (numbers % 1 != 0).any():
        return False
    is_named = bool(_IDENTIFIER.search(column.name) or _MAYBE_COUNTER.search(column.name))
    steps = np.diff(numbers)
    is_running = max((steps >= 0).mean(), (steps <= 0).mean()) >= 0.9
    if not (is_running or is_named):
        return False
    n_distinct = len(pd.unique(numbers))
    # Under a telling name, a number may also stand for several rows in turn, as a patient's does.
    least = max(0.1 * len(numbers), _FEW_LABELS / 2) if is_named and is_running else 0.9 * len(y)
    if n_distinct < least:
        return False
    is_even = is_running and pd.Series(steps).value_counts(normalize=True).iloc[0] >= 0.8
    ordered = y.to_numpy()[present][np.argsort(numbers, kind="stable")]
    if task == "regression":
        moves = np.sign(np.diff(ordered))
        is_sorted = abs(moves.sum()) >= max(0.95 * np.count_nonzero(moves), 3)
        return is_sorted and (is_named or is_even) and not _CALENDAR.search(column.name)
    shares = y.value_counts(normalize=True).to_numpy()
    changes, by_chance = (ordered[1:] != ordered[:-1]).sum(), len(y) * (1 - (shares**2).sum())
    if by_chance < 6:  # a few rows of a rare class can lie together by luck
        return False
    is_plain = (is_even and not _CALENDAR.search(column.name)) or (is_named and is_running)
    return bool(changes <= min(by_chance / 2, np.inf if is_plain else 2 * (len(shares) - 1)))
