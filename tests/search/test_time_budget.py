"""`WhaleSearchCV(time_budget=)`."""

import os
import time
from pathlib import Path

import numpy as np
import pytest
from sklearn.base import BaseEstimator, clone
from sklearn.exceptions import FitFailedWarning

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

X, y = np.zeros((12, 1)), np.arange(12.0)


class Waiter(BaseEstimator):
    """Its fits hang, die, raise, or wait for a file that another's fit makes."""

    def __init__(self, x=0.0, does="nothing"):
        self.x, self.does = x, does

    def fit(self, X, y):
        if self.does == "raise":
            raise KeyError("the estimator's own")
        if self.does == "die":
            os._exit(1)
        if self.does == "release":
            Path("released").touch()
        while self.does == "hang" or (self.does == "wait" and not Path("released").exists()):
            time.sleep(0.01)
        return self

    def score(self, X, y):
        return -abs(self.x - 0.3)


def search(*deeds, **options):
    space = {"x": Float(0, 1), "does": sorted(set(deeds)) or ["nothing"]}
    points = [{"x": i / 10, "does": deed} for i, deed in enumerate(deeds)]
    options = {"time_budget": 3600, "cv": 2, "n_iter": len(deeds)} | options
    return WhaleSearchCV(Waiter(), space, starting_points=points, random_state=0, **options)


def test_only_a_given_n_iter_limits_the_candidates():
    def count(**options):
        tuned = WhaleSearchCV(Waiter(), {"x": list(range(12))}, cv=2, **options)
        return len(clone(tuned).fit(X, y).cv_results_["params"])

    assert (count(), count(time_budget=3600), count(time_budget=3600, n_iter=10)) == (10, 12, 10)


def test_a_fit_that_hangs_is_stopped_and_the_best_is_refitted():
    tuned = search("nothing", "hang", time_budget=3).fit(X, y)
    assert tuned.best_estimator_.does == "nothing"
    assert np.isfinite(tuned.cv_results_["mean_test_score"]).sum() == 1


def test_a_budget_too_short_says_so():
    with pytest.raises(ValueError, match="too short for any candidate"):
        search("hang", time_budget=0.3).fit(X, y)


def test_no_worker_waits_for_a_slow_fit():
    tuned = search("wait", "nothing", "nothing", "release", n_jobs=3, trial_timeout=100).fit(X, y)
    assert list(tuned.cv_results_["mean_test_score"]) == pytest.approx([-0.3, -0.2, -0.1, 0])


@pytest.mark.filterwarnings("ignore:One or more")
def test_failures_and_crashes():
    with pytest.warns(FitFailedWarning):
        assert search("die", "raise", "nothing").fit(X, y).best_index_ == 2
    with pytest.raises(KeyError, match="own"):
        search("raise", error_score="raise").fit(X, y)


def test_resuming_and_pruning():
    options = {"checkpoint": "search.json", "prune": True, "cv": 4}
    first = search(n_iter=6, **options).fit(X, y).cv_results_
    again = search(n_iter=12, **options).fit(X, y).cv_results_
    assert again["params"][:6] == first["params"] and len(again["params"]) == 12
    assert again["dropped"].any()
