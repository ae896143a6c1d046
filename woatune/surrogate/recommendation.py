"""The trial that a user should pick."""

from __future__ import annotations

import numpy as np

from ..history import COMPLETE, History
from .kernel import fit_kernel
from .layout import Layout
from .process import GaussianProcess
from .sample import finished_rows, take_sample
from .threads import single_threaded
from .warp import LossWarp

_MOST_TRIALS = 200  # that the model sees, which bounds the time of a fit
# What the process calls noise includes a configuration's real quirks, so some of it is kept.
_SMOOTHING = 0.7


def recommend(history: History) -> int | None:
    """The complete, feasible trial with the lowest smoothed loss; None if there are too few."""
    if np.count_nonzero(history.status == COMPLETE) < 5:
        return None
    layout = Layout(history.space.values())
    with single_threaded():
        sample = take_sample(history, layout, finished_rows(history), _MOST_TRIALS)
        scored = sample.scored
        if not (eligible := sample.eligible[scored]).any():
            return None
        x, y = sample.x[scored], LossWarp(sample.losses[scored, 0]).values
        process = GaussianProcess(fit_kernel(x, y, layout), x, y, x[:0])
    smoothed = np.where(eligible, _SMOOTHING * process.fitted + (1 - _SMOOTHING) * y, np.inf)
    # Where scores are quiet, a gain that small is the model's error and not the scores'.
    choice, best = smoothed.argmin(), eligible.argmax()
    return int(sample.rows[scored][choice if smoothed[best] - smoothed[choice] > 0.01 else best])
