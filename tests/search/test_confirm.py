"""`WhaleSearchCV(confirm=)`."""

import numpy as np
import pytest
from sklearn.base import BaseEstimator
from sklearn.model_selection import GroupKFold, TimeSeriesSplit

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

ROWS = np.arange(60.0)
X, GROUPS = ROWS[:, None], ROWS // 5


class Lucky(BaseEstimator):
    """`a` is truly best, but `b` wins on unshuffled folds. It fails if a group is on both sides."""

    def __init__(self, kind="a", x=0.0):
        self.kind, self.x = kind, x

    def fit(self, X, y):
        self.groups_ = set(X[:, 0] // 5)
        return self

    def score(self, X, y):
        tested = X[:, 0] // 5
        assert self.groups_.isdisjoint(tested)
        luck = 2 * (self.kind == "b" and len(set(tested % 3)) == 1)
        return {"a": 1, "b": 0, "c": -1}[self.kind] + luck + 0.01 * np.sin(tested.sum() + self.x)


def search(**options):
    options = {"n_iter": 12, "confirm": 9, "cv": GroupKFold(3), "random_state": 0} | options
    space = options.pop("space", {"kind": list("abc")})
    return WhaleSearchCV(Lucky(), space, error_score="raise", **options).fit(X, ROWS, groups=GROUPS)


@pytest.mark.parametrize("options", [{}, {"time_budget": 3600}, {"batch_size": 3, "prune": True}])
def test_the_winner_of_new_folds_is_refitted(options):
    assert search(confirm=0).best_params_ == {"kind": "b"}
    tuned = search(**options)
    assert tuned.best_params_ == {"kind": "a"} and tuned.best_estimator_.kind == "a"
    assert list(tuned.cv_results_["repeat"] > 0) == [False] * 3 + [True] * 9
    assert tuned.best_index_ < 3
    assert tuned.estimate_.mean == pytest.approx(1, abs=0.05)


def test_a_resumed_search_makes_the_same_repeats():
    options = {"space": {"x": Float(0, 6)}, "confirm": 4, "checkpoint": "search.json"}
    search(timeout=0.001, **options)
    resumed, whole = search(**options), search(**options | {"checkpoint": None})
    np.testing.assert_equal(*(s.cv_results_["mean_test_score"] for s in (resumed, whole)))


@pytest.mark.parametrize("cv", [TimeSeriesSplit(3), [(np.arange(30), np.arange(30, 60))]])
@pytest.mark.filterwarnings("ignore:The groups parameter")
def test_folds_that_cannot_be_reshuffled_are_refused(cv):
    with pytest.raises(ValueError, match="cannot be reshuffled"):
        search(cv=cv)
