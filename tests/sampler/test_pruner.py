"""With the same number of trials, pruning must find about as good a loss as no pruning."""

import numpy as np
import pytest

from woatune.benchmarks.tuning.curve_shapes import SHAPES, ShapeRun

QUICK = ("late_first_value", "tuned_epochs", "constrained")


@pytest.mark.parametrize(
    "shape", [s if s in QUICK else pytest.param(s, marks=pytest.mark.slow) for s in SHAPES]
)
def test_pruning_saves_steps_and_keeps_the_optimum(shape):
    runs = [ShapeRun(shape, "WhalePruner", seed).run()["regrets"] for seed in range(3)]
    loss, share = np.median(runs, axis=0)
    assert loss < 0.18  # unpruned searches end between 0.07 and 0.13
    # Under the constraint, nearly every trial leads or lies at the optimum, so few can be stopped.
    assert share < (0.98 if shape == "constrained" else 0.9)
