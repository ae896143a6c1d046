"""Warm starts, rules and importances, in the estimator's names and values."""

from pathlib import Path

import numpy as np
import pytest
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GridSearchCV

from woatune import Float
from woatune.integrations.sklearn import WhaleSearchCV

X, y = np.zeros((4, 1)), np.arange(4.0)
WIDTHS = [8 * n for n in range(1, 41)]
SPACE = {"width": WIDTHS, "rate": stats.norm(5, 2)}


class Bowl(BaseEstimator):
    def __init__(self, width=8, rate=0.0, idle=0.0):
        self.width, self.rate, self.idle = width, rate, idle

    def fit(self, X, y):
        return self

    def score(self, X, y):
        return -(((self.width - 280) / 100) ** 2) - ((self.rate - 3) / 4) ** 2


def search(space=SPACE, **options):
    return WhaleSearchCV(Bowl(), space, **{"cv": 2, "n_iter": 2, "random_state": 1} | options)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    path = tmp_path_factory.mktemp("earlier") / "search.json"
    return search(n_iter=20, random_state=0, checkpoint=path).fit(X, y)


@pytest.mark.parametrize(
    "space", [SPACE, [{"idle": [1, 2]}, {"width": WIDTHS[1::3], "rate": Float(0, 9)}]]
)
def test_every_kind_of_source_leads_to_the_best_values(earlier, space):
    grid = GridSearchCV(Bowl(), {"width": [10, 100, 283], "rate": [3, 8]}, cv=2).fit(X, y)
    assert search(space).fit(X, y).best_score_ < -0.1
    for source in (earlier, earlier.checkpoint, [grid]):
        assert clone(search(space, warm_start=source)).fit(X, y).best_score_ > -0.05


def test_a_useless_source_is_refused_and_a_resumed_search_needs_none(earlier):
    with pytest.raises(ValueError, match="shares no parameter"):
        search({"idle": Float(0, 1)}, warm_start=earlier).fit(X, y)
    (source := Path("source.json")).write_bytes(earlier.checkpoint.read_bytes())
    whole = search(n_iter=4, warm_start=source).fit(X, y)
    search(warm_start=source, checkpoint="search.json").fit(X, y)
    source.unlink()
    resumed = search(n_iter=4, warm_start=source, checkpoint="search.json").fit(X, y)
    assert resumed.optimizer_.sources == whole.optimizer_.sources == ("source.json",)


def test_a_rule_sees_the_estimators_values():
    space = [{"idle": [1, 2, 3]}, SPACE]
    tuned = search(space, n_iter=12, allowed=lambda p: p["width"] % 64 == 0).fit(X, y)
    widths = [params["width"] for params in tuned.cv_results_["params"] if "width" in params]
    assert widths and all(width % 64 == 0 for width in widths)
    with pytest.raises(ValueError, match="widht"):
        search(allowed=lambda p: p["widht"] > 8).fit(X, y)


def test_importances():
    tuned = search({"idle": Float(0, 1), "width": WIDTHS}, n_iter=15)
    assert not hasattr(tuned, "importances_")
    shares = tuned.fit(X, y).importances_
    assert list(shares) == ["width", "idle"] and sum(shares.values()) == pytest.approx(1)
