"""A scikit-learn that lacks a private name."""

import numpy as np
import pytest
from sklearn.datasets import load_iris
from sklearn.model_selection import _search, _validation
from sklearn.svm import SVC

from woatune.integrations.sklearn import WhaleSearchCV

X, y = load_iris(return_X_y=True)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kernel", ["rbf", "precomputed"])
def test_fits_take_a_public_way_to_the_same_scores(monkeypatch, kernel):
    def scores():
        options = {"scoring": ["accuracy", "f1_macro"], "refit": "accuracy", "random_state": 0}
        search = WhaleSearchCV(
            SVC(kernel=kernel), {"C": [-1, 0.01, 1]}, cv=2, return_train_score=True, **options
        )
        search.fit(X if kernel == "rbf" else X @ X.T, y, sample_weight=np.arange(150) % 3 + 1.0)
        return {
            name: each
            for name, each in search.cv_results_.items()
            if "_t" in name and "time" not in name
        }

    expected = scores()
    monkeypatch.delattr(_validation, "_fit_and_score")
    np.testing.assert_equal(scores(), expected)


@pytest.mark.parametrize(
    ("owner", "name"),
    [(_validation, "_insert_error_scores"), (_search.BaseSearchCV, "_format_results")],
)
def test_without_a_public_way_the_versions_that_work_are_named(monkeypatch, owner, name):
    monkeypatch.delattr(owner, name)
    with pytest.raises(ImportError, match=f"{name}.*Install scikit-learn>=1.9"):
        WhaleSearchCV(SVC(), {"C": [1, 2]}).fit(X, y)
