import numpy as np
import pandas as pd
import pytest

from woatune.integrations.workflow.dataset import Dataset
from woatune.integrations.workflow.folds import make_folds

N = 100
KEYS = pd.Series(np.random.default_rng(0).integers(0, 20, N))


def folds_for(task, groups=None, times=None):
    y = pd.Series(
        np.arange(N) % 2 if groups is not None or times is not None else np.arange(N) // 80
    )
    folds = make_folds(
        Dataset(pd.DataFrame({"x": range(N)}), y, task, [], groups, times), 4, 0.2, 0
    )
    assert sorted([*folds.search_rows, *folds.holdout_rows]) == list(range(N))
    assert all({*train, *test} <= set(folds.search_rows) for train, test in folds.splits)
    return [*folds.splits, (folds.search_rows, folds.holdout_rows)]


def test_classes_keep_their_shares_in_a_sorted_file():
    assert [(test >= 80).mean() for _, test in folds_for("classification")] == [0.2] * 5


@pytest.mark.parametrize("task", ["regression", "classification"])
def test_no_group_is_on_both_sides(task):
    assert all(
        len(test) and not set(KEYS[train]) & set(KEYS[test])
        for train, test in folds_for(task, KEYS)
    )


def test_tests_come_after_their_training_rows():
    assert all(
        KEYS[train].max() < KEYS[test].min() for train, test in folds_for("regression", times=KEYS)
    )


@pytest.mark.parametrize(
    ("flag", "column", "method"),
    [("--group", "agent", "grouped"), ("--time-column", "sold", "time-ordered")],
)
def test_the_flags_choose_the_folds(tune, houses, flag, column, method):
    assert tune("houses.csv", flag, column)["folds"] == f"3 {method}"
