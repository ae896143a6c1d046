"""The splits, the sizes of fits and the blend of a time budget, without a clock."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from woatune.integrations.estimators.boosting import LightGBMRegressor, XGBoostRegressor
from woatune.integrations.estimators.encoding import CodeEncoder, DenseEncoder
from woatune.integrations.sklearn.presets import PRESETS, TableShape
from woatune.integrations.workflow.dataset import Dataset
from woatune.integrations.workflow.fold_scorer import FoldScorer
from woatune.integrations.workflow.folds import Folds, row_order
from woatune.integrations.workflow.recipe import Recipe
from woatune.integrations.workflow.scoring import Scoring
from woatune.integrations.workflow.thresholds import ThresholdRule
from woatune.integrations.workflow.timed.losses import RowLosses
from woatune.integrations.workflow.timed.pool import MAX_MEMBERS, Finished, ModelPool, PoolRules
from woatune.integrations.workflow.timed.schedule import Schedule, Shared
from woatune.integrations.workflow.timed.sizes import FitSizes, Timings, sample
from woatune.integrations.workflow.timed.trainer import Trainer
from woatune.integrations.workflow.timed_folds import folds_for_budget


def scorer_of(dataset, folds, name):
    scoring = Scoring(name, dataset, [])
    return FoldScorer(scoring, folds, ThresholdRule(scoring, folds.search_rows, None))


def table(n, task="regression", groups=None, times=None):
    rng = np.random.default_rng(0)
    y = pd.Series(rng.normal(size=n) if task == "regression" else rng.random(n) < 0.01)
    return Dataset(pd.DataFrame(index=y.index), y, task, [], groups, times)


def folds_of(dataset):
    settings = SimpleNamespace(n_folds=None, holdout=0.2, seed=0)
    return folds_for_budget(dataset, settings, row_order(dataset, 0))


@pytest.mark.parametrize("n", [600, 30_000])
def test_every_split_keeps_groups_whole_and_the_holdout_out(n):
    groups = pd.Series(np.random.default_rng(0).integers(n // 10, size=n))
    folds = folds_of(table(n, groups=groups))
    assert set(groups[folds.search_rows]).isdisjoint(groups[folds.holdout_rows])
    for train, test in folds.splits:
        assert set(groups[train]).isdisjoint(groups[test])
        assert sorted([*train, *test]) == list(folds.search_rows)


@pytest.mark.parametrize("n", [600, 30_000])
def test_every_split_tests_on_later_rows_and_a_sample_is_the_latest(n):
    times = pd.Series(np.random.default_rng(0).integers(n // 10, size=n))
    folds, order = folds_of(dataset := table(n, times=times)), row_order(dataset, 0)
    assert times[folds.splits[0][1]].max() == times[folds.search_rows].max()
    for train, test in folds.splits:
        assert times[train].max() < times[test].min()
        assert times[test].max() < times[folds.holdout_rows].min()
        assert sorted(times[sample(train, 20, order, None)]) == sorted(times[train])[-20:]


def test_slices_and_samples_have_the_rare_class():
    dataset = table(30_000, "classification")
    train, test = folds_of(dataset).splits[0]
    assert dataset.y[test].mean() == pytest.approx(dataset.y.mean(), rel=0.1)
    rows = sample(train, 20, row_order(dataset, 0), dataset.y.to_numpy(int))
    assert dataset.y[rows].sum() == 5


def follow(evaluation, seconds_a_row, errors):
    """Answer its calls as a worker would. Returns the folds and rows of its fits."""
    calls, fits, answer = evaluation.steps(), [], None
    while True:
        try:
            call = calls.send(answer)
        except StopIteration:
            return fits
        answer = "models"
        if call.function is Trainer.fit:
            (request,) = call.args
            fits.append((request.fold, request.n_rows))
            answer = errors, seconds_a_row * request.n_rows


@pytest.mark.parametrize(("n", "n_folds", "samples"), [(1200, 10, False), (400_000, 1, True)])
def test_the_size_of_the_table_chooses_folds_or_a_split_with_samples(n, n_folds, samples):
    dataset = table(n)
    folds, shape = folds_of(dataset), TableShape("regression", n, 5)
    recipe = Recipe({"lightgbm": PRESETS["lightgbm"](shape)}, "regression", 0, None)
    sizes = FitSizes(folds, Timings(), 60, 1, refits=False, all_folds=False)
    losses = RowLosses(scorer_of(dataset, folds, "r2"))
    shared = Shared(recipe=recipe, losses=losses, sizes=sizes, width=lambda _: 5, blends=True)
    truth = dataset.y.to_numpy()[folds.splits[0][1]]

    pilot, good, poor = (
        follow(Schedule(shared, {}, 0.3, lambda: 1e12), 2e-5, truth + error)
        for error in (0.5, 0.1, 1)
    )
    assert sizes.timings.n_folds == n_folds
    assert pilot[0][1] < 2000 and pilot[-1] == good[-1] == (n_folds - 1, sizes.all_rows)
    assert (good[0][1] < sizes.all_rows) == samples
    assert poor == (good[:1] if samples else good)


@given(st.integers(0, 1000), st.integers(1, 15))
def test_a_blend_is_small_holds_the_best_and_is_never_worse(seed, n_candidates):
    dataset, rng, rows = table(60), np.random.default_rng(seed), np.arange(60)
    folds = Folds(rows, rows[:0], [(rows, rows[:30]), (rows, rows[30:])], "shuffled")
    scorer = scorer_of(dataset, folds, "neg_max_error")
    rules = PoolRules(scorer=scorer, losses=RowLosses(scorer), blends=True, has_reach=True)
    guesses = dataset.y.to_numpy() + rng.normal(size=(n_candidates, 60))
    first, *rest = (
        Finished(
            i,
            scorer.score(each).score,
            SimpleNamespace(predictions=each, holdout=each[:0], is_bounded=i % 2),
        )
        for i, each in enumerate(guesses)
    )
    pool = ModelPool(rules, [first])
    for candidate in rest:
        pool = pool.with_(candidate)
    weights = pool.blend.weights
    assert pool.best.score == max(scorer.score(each).score for each in guesses)
    assert pool.best in weights and len(weights) <= MAX_MEMBERS
    assert sum(weights.values()) == pytest.approx(1)
    assert pool.blend.scored.score >= pool.best.score


def test_the_encoders_tell_gaps_from_new_labels():
    known = pd.DataFrame({"town": ["a", "b", "b", None], "size": [1, 3, np.nan, 2]}).astype(
        {"town": object}
    )
    new = pd.DataFrame({"size": [np.nan, 2, 2], "town": ["a", "new", None]}).astype(
        {"town": object}
    )
    codes = CodeEncoder().fit(known).transform(new)
    np.testing.assert_equal(codes, [[1, np.nan], [np.nan, 2], [np.nan, 2]])
    # The size, its gap, the town's gap, b and a.
    dense = DenseEncoder().fit(known).transform(new)
    np.testing.assert_allclose(dense, [[0, 1, 0, 0, 1], [0, 0, 0, 0, 0], [0, 0, 1, 0, 0]])


@pytest.mark.parametrize("booster", [LightGBMRegressor, XGBoostRegressor])
def test_boosting_stops_on_noise_and_on_time(booster):
    X, y = np.random.default_rng(0).normal(size=(2, 200, 3)), np.arange(200.0) % 7
    assert len(booster(1000).fit(X[0], y, watch=(X[1], y)).losses_) < 100
    assert booster(1000).fit(X[0], y, seconds=0).n_rounds_ == 1
