import numpy as np
import pandas as pd
import pytest
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.metrics import get_scorer

from woatune.benchmarks.command.gain import CASES, coverage
from woatune.integrations.workflow.gain import gain_interval

ERROR = get_scorer("neg_mean_absolute_error")


class Echo(RegressorMixin, BaseEstimator):
    """Predicts its first column, and counts how often."""

    calls = 0

    def predict(self, X):
        self.calls += 1
        return np.asarray(X)[:, 0]


class Chances(ClassifierMixin, BaseEstimator):
    """Its features are its probabilities."""

    def __init__(self, classes_):
        self.classes_ = classes_

    def predict_proba(self, X):
        return X

    def predict(self, X):
        return self.classes_[X.argmax(axis=1)]


def interval_of(gains, scorer=ERROR, **more):
    """Of two models whose absolute errors differ by `gains`, row by row."""
    default = np.full((len(gains), 1), 100.0)
    models = (Echo(), default - gains[:, None]), (Echo(), default)
    return gain_interval(scorer, *models, np.zeros(len(gains)), **more)


@pytest.mark.parametrize("n_rows", [100, 200_000])
def test_for_a_mean_it_is_the_interval_of_the_textbooks(n_rows):
    gains = np.random.default_rng(0).normal(1, 2, n_rows)
    low, high = interval_of(gains)
    assert (low + high) / 2 == pytest.approx(gains.mean())
    assert (high - low) / 2 == pytest.approx(1.96 * gains.std() / n_rows**0.5, rel=0.25)


@pytest.mark.parametrize("by", ["groups", "times"])
def test_copies_of_a_row_tell_no_more_than_the_row(by):
    gains = np.random.default_rng(0).normal(size=8)
    units = np.tile(pd.date_range("2024", periods=8), 60)
    together = interval_of(np.tile(gains, 60), **{by: units})
    assert together == pytest.approx(interval_of(gains))


def test_rows_without_weight_do_not_count():
    gains = np.resize([1.0, -50.0], 40)
    assert interval_of(gains, weights=gains > 0) == pytest.approx((1, 1))


def test_a_scorer_of_ones_own_gets_matching_rows_and_each_model_predicts_once():
    y = pd.Series(np.arange(30.0), index=np.arange(30)[::-1])
    X, tuned = pd.DataFrame({"guess": y, "price": 2 * y}), Echo()

    def profit(model, X, y):
        assert X["price"].equals(2 * y)
        return -np.abs(model.predict(X) - y).mean()

    default = Echo(), X.assign(guess=y + 3)
    assert gain_interval(profit, (tuned, X), default, y) == pytest.approx((3, 3))
    assert tuned.calls == 1


def test_classes_that_most_resamples_would_lose_still_give_an_interval():
    rng, classes = np.random.default_rng(0), np.array([*"abcdefgh"], dtype=object)
    codes = np.array([0, 1] * 30 + [2, 3, 4, 5, 6, 7])
    blind = rng.dirichlet(np.ones(8), len(codes))
    models = [(Chances(classes), each) for each in ((blind + np.eye(8)[codes]) / 2, blind)]
    low, high = gain_interval(get_scorer("neg_log_loss"), *models, classes[codes])
    assert 0 < low < high


def test_a_few_rows_in_favour_are_no_clear_gain():
    codes = np.resize([0, 1], 60)
    wrong_twice = np.eye(2)[np.where(np.arange(60) < 2, 1 - codes, codes)]
    models = [(Chances(np.arange(2)), each) for each in (np.eye(2)[codes], wrong_twice)]
    low, high = gain_interval(get_scorer("accuracy"), *models, codes)
    assert low < 0 < 2 / 60 < high


def test_a_holdout_that_cannot_tell_gives_none():
    gains = np.arange(9.0)
    assert interval_of(gains[:1]) is None
    assert interval_of(gains, groups=["one"] * 9) is None
    assert interval_of(gains, scorer=lambda *_: np.nan) is None
    model = Chances(np.arange(2)), np.full((9, 2), 0.5)
    assert gain_interval(get_scorer("roc_auc"), model, model, gains == 0) is None


@pytest.mark.slow
def test_it_covers_the_true_gain_of_grouped_rows():
    covered, n_without = coverage(CASES["30 groups, r2"], range(200))
    assert 0.9 <= covered <= 0.99
    assert n_without == 0
