"""WhaleSearchCV beside scikit-learn's own searches. These also guard the private interface used."""

import inspect

import numpy as np
import optuna
import pytest
import sklearn
from scipy import stats
from sklearn.base import BaseEstimator, clone
from sklearn.callback import FitCallback
from sklearn.datasets import make_classification
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import accuracy_score, make_scorer
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    RandomizedSearchCV,
    cross_val_score,
)
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.utils.estimator_checks import check_estimator

from woatune import Categorical, Float, Int
from woatune.integrations.sklearn import WhaleSearchCV

X, y = make_classification(90, 6, flip_y=0.15, random_state=0)
C = {"C": Float(1e-3, 1e2, log=True)}


class Recorder(BaseEstimator):
    def __init__(self, a=None, b=None):
        self.a, self.b = a, b

    def fit(self, X, y):
        return self

    def score(self, X, y):
        return X.sum()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("estimator", "name"), [(LogisticRegression(), "C"), (Ridge(), "alpha")])
def test_estimator_checks_pass_where_they_do_for_randomized_search(estimator, name):
    def failures(kind):
        search = kind(
            estimator, {name: [0.1, 1.0]}, n_iter=2, cv=2, random_state=0, error_score="raise"
        )
        results = check_estimator(search, on_fail=None)
        assert len(results) > 40
        return {r["check_name"]: r["exception"] for r in results if r["status"] == "failed"}

    theirs = failures(RandomizedSearchCV)
    assert {
        check: error for check, error in failures(WhaleSearchCV).items() if check not in theirs
    } == {}


def test_arguments_and_attributes_match():
    ours, theirs = (
        inspect.signature(kind).parameters for kind in (WhaleSearchCV, RandomizedSearchCV)
    )
    assert all(
        ours[n].default is p.default or ours[n].default == p.default for n, p in theirs.items()
    )
    ours, theirs = (
        kind(SVC(), {"C": stats.loguniform(0.1, 10)}, n_iter=4, return_train_score=True).fit(X, y)
        for kind in (WhaleSearchCV, RandomizedSearchCV)
    )
    assert {k: type(v) for k, v in ours.cv_results_.items()} == {
        k: type(v) for k, v in theirs.cv_results_.items()
    }
    assert {name for name in vars(theirs) if name[0] != "_"} <= set(vars(ours))
    assert (ours.predict(X) == SVC(**ours.best_params_).fit(X, y).predict(X)).all()


def test_choices_reach_the_estimator_unchanged():
    choices = [(50,), (50, 20), {0: 1, 1: 2}, None, True, 1, Ridge()]
    search = WhaleSearchCV(Recorder(), {"a": choices}, n_iter=50, cv=2).fit(X, y)
    assert sorted(id(p["a"]) for p in search.cv_results_["params"]) == sorted(map(id, choices))


def test_every_kind_of_space():
    spaces = [
        {"a": stats.norm(100, 1), "b": stats.randint(3, 6)},
        {"a": optuna.distributions.FloatDistribution(-2, -1), "b": stats.poisson(50)},
        {"a": Categorical(["on", "off"]), "b": Int(7, 9, when={"a": ["on"]})},
    ]
    tried = (
        WhaleSearchCV(Recorder(), spaces, n_iter=25, cv=2, random_state=0)
        .fit(X, y)
        .cv_results_["params"]
    )
    kinds = set()
    for params in tried:
        match params:
            case {"a": "on", "b": 7 | 8 | 9}:
                kinds.add("ours")
            case {"a": "off", **rest} if not rest:
                kinds.add("ours")
            case {"a": float(a), "b": 3 | 4 | 5} if 95 < a < 105:
                kinds.add("scipy")
            case {"a": float(a), "b": int(b)} if -2 <= a <= -1 and 20 < b < 80:
                kinds.add("optuna")
            case _:
                pytest.fail(str(params))
    assert len(kinds) == 3


def test_a_pipeline_with_estimators_as_choices():
    pipeline = Pipeline([("scale", StandardScaler()), ("model", SVC())])
    spaces = [
        {"model": [SVC()], "model__C": [0.1, 1]},
        {"model": [LogisticRegression()], "scale": ["passthrough"]},
    ]
    ours, theirs = (
        WhaleSearchCV(pipeline, spaces).fit(X, y),
        GridSearchCV(pipeline, spaces).fit(X, y),
    )
    assert sorted(ours.cv_results_["mean_test_score"]) == sorted(
        theirs.cv_results_["mean_test_score"]
    )


@pytest.mark.parametrize(
    "folds", [lambda: KFold(3, shuffle=True), lambda: KFold(3, shuffle=True).split(X)]
)
def test_every_trial_sees_the_same_folds(folds):
    search = WhaleSearchCV(Recorder(), {"a": Float(0, 1)}, n_iter=5, cv=folds()).fit(X, y)
    assert len(set(search.cv_results_["split0_test_score"])) == 1


def test_two_scorers():
    search = WhaleSearchCV(SVC(), C, scoring=["accuracy", "f1"], refit="f1", random_state=0).fit(
        X, y
    )
    assert "mean_test_accuracy" in search.cv_results_
    assert [t.value for t in search.optimizer_.history] == pytest.approx(
        search.cv_results_["mean_test_f1"]
    )
    with pytest.raises(ValueError, match="objective="):
        WhaleSearchCV(SVC(), C, scoring=["accuracy", "f1"], refit=False).fit(X, y)


def test_cloning_nesting_and_fitting_again():
    search = WhaleSearchCV(SVC(), C, n_iter=6, cv=2, random_state=0)
    first = search.fit(X, y).cv_results_["params"]
    assert (
        search.fit(X, y).cv_results_["params"]
        == clone(search).fit(X, y).cv_results_["params"]
        == first
    )
    assert cross_val_score(search, X, y, cv=2).mean() > 0.6


@pytest.mark.parametrize("routing", [False, True])
def test_weights_and_groups_score_as_in_grid_search(routing):
    extra = {"sample_weight": np.linspace(0.1, 3, len(y)), "groups": np.arange(len(y)) % 9}
    with sklearn.config_context(enable_metadata_routing=routing):
        model, scorer = SVC(), make_scorer(accuracy_score)
        if routing:
            model.set_fit_request(sample_weight=True)
            scorer.set_score_request(sample_weight=True)
        results = [
            kind(model, {"C": [0.1, 1, 10]}, cv=GroupKFold(3), scoring=scorer)
            .fit(X, y, **extra)
            .cv_results_
            for kind in (WhaleSearchCV, GridSearchCV)
        ]
    ours, theirs = (dict(zip(r["param_C"], r["mean_test_score"], strict=True)) for r in results)
    assert ours == theirs


def test_scikit_learns_callbacks_are_served():
    ended = []

    class Listener(FitCallback):
        def setup(self, estimator, context):
            ended.append([])

        def on_fit_task_begin(self, estimator, context):
            pass

        def on_fit_task_end(self, estimator, context):
            ended[-1].append(context.task_name)

        def teardown(self, estimator, context):
            pass

    for kind in (WhaleSearchCV, RandomizedSearchCV):
        kind(SVC(), {"C": [1, 2, 3]}, n_iter=3, cv=2).set_callbacks(Listener()).fit(X, y)
    assert ended[0] == ended[1] != []
