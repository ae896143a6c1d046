import lightgbm
import numpy as np
import pytest
import xgboost
from sklearn.base import clone
from sklearn.linear_model import Ridge
from sklearn.metrics import roc_auc_score

from woatune import Categorical, Float
from woatune.integrations.estimators.booster_names import check_booster_names
from woatune.integrations.estimators.boosting import (
    LightGBMClassifier,
    LightGBMRegressor,
    XGBoostClassifier,
    XGBoostRegressor,
)
from woatune.integrations.estimators.private import lightgbm_main_names
from woatune.integrations.sklearn.presets import PRESETS, TableShape

X = np.random.default_rng(0).normal(size=(600, 4))
Y = X.sum(axis=1)
TRAIN, WATCH = slice(400), slice(400, None)
REGRESSORS = LightGBMRegressor, XGBoostRegressor


def watched(model, y, **more):
    return model.fit(X[TRAIN], y[TRAIN], watch=(X[WATCH], y[WATCH]), **more)


def check(kind, given, n_classes=0):
    """A list is searched, and a single value is fixed."""
    space = {name: Categorical(each) for name, each in given.items() if isinstance(each, list)}
    fixed = {name: each for name, each in given.items() if name not in space}
    check_booster_names(kind(), space, fixed, n_classes)


@pytest.mark.parametrize(
    ("kind", "given", "message"),
    [
        (LightGBMRegressor, {"num_leafs": [2, 9]}, "'num_leafs'.*num_leaves"),
        (LightGBMRegressor, {"min_child_samples": [2, 9], "min_data": 5}, "one parameter"),
        (LightGBMRegressor, {"num_round": [2, 9], "n_estimators": 5}, "one parameter"),
        (LightGBMRegressor, {"weight_column": 1}, "ignore 'weight_column'"),
        (LightGBMRegressor, {"rate_drop": [0.1, 0.2]}, "'rate_drop'.*boosting: dart"),
        (LightGBMRegressor, {"alpha": [0.1, 9]}, "objective: huber"),
        (LightGBMRegressor, {"subsample": [0.5, 1], "bagging_freq": 0}, "subsample_freq"),
        (LightGBMRegressor, {"is_unbalance": True}, "two classes"),
        (XGBoostRegressor, {"num_leaves": [2, 9]}, "'num_leaves'.*max_leaves"),
        (XGBoostRegressor, {"eta": [0.1, 0.2], "learning_rate": 0.1}, "one parameter"),
        (XGBoostRegressor, {"huber_slope": [0.1, 0.2]}, "ignore 'huber_slope'"),
        (XGBoostRegressor, {"objective": "l2"}, "refuses.*Unknown objective"),
        (XGBoostRegressor, {"booster": "gblinear"}, "--model linear"),
        (lightgbm.LGBMRegressor, {"num_leafs": [2, 9]}, "'num_leafs'"),
        (lightgbm.LGBMRegressor, {"eta": [0.1, 0.2]}, "'learning_rate' could outrank"),
        (lightgbm.LGBMRegressor, {"subsample": [0.5, 1]}, "subsample_freq"),
        (xgboost.XGBRegressor, {"max_dept": [2, 9]}, "max_depth"),
        (xgboost.XGBRegressor, {"num_boost_round": [2, 9]}, "'n_estimators' could outrank"),
    ],
)
def test_a_name_without_effect_is_refused(kind, given, message):
    with pytest.raises(ValueError, match=message):
        check(kind, given)


@pytest.mark.parametrize(
    ("kind", "fixed", "name", "values"),
    [
        (LightGBMRegressor, {}, "num_iterations", [2, 9]),
        (LightGBMRegressor, {}, "loss", ["l1", "l2"]),
        (LightGBMRegressor, {"subsample": 0.5}, "subsample_freq", [1, 5]),
        (LightGBMRegressor, {"subsample": 0.5}, "random_seed", [1, 2]),
        (LightGBMRegressor, {"boosting_type": "dart"}, "drop_rate", [0.1, 0.9]),
        (LightGBMRegressor, {"force_row_wise": True}, "eta", [0.1, 0.2]),
        (LightGBMRegressor, {"eta": 1.5}, "early_stopping_rounds", [1, 0]),
        (XGBoostRegressor, {}, "num_boost_round", [2, 9]),
        (XGBoostRegressor, {"eval_metric": "mae", "n_jobs": 1}, "lambda", [0, 9]),
        (XGBoostRegressor, {"booster": "dart"}, "rate_drop", [0.1, 0.9]),
        (XGBoostRegressor, {"objective": "reg:quantileerror"}, "quantile_alpha", [0.1, 0.9]),
    ],
)
def test_a_name_that_is_accepted_has_an_effect(kind, fixed, name, values):
    check(kind, fixed | {name: values})
    models = [clone(kind(20, **fixed)).set_params(**{name: value}) for value in values]
    first, second = ((*watched(m, Y).predict(X), len(m.losses_)) for m in models)
    assert first != second


def test_presets_and_other_models_pass():
    for family in ("lightgbm", "xgboost"):
        for n_classes in (0, 2, 3):
            task = "classification" if n_classes else "regression"
            preset = PRESETS[family](TableShape(task, 100, 3, has_labels=True))
            check_booster_names(preset.estimator(), preset.space, preset.fixed, n_classes)
    check(lightgbm.LGBMClassifier, {"class_weight": None, "min_data_in_leaf": [2, 9]}, 2)
    check(xgboost.XGBClassifier, {"scale_pos_weight": [1, 9], "eta": 0.1, "missing": 0}, 2)
    check_booster_names(Ridge(), {"num_leafs": Float(0, 1)}, {}, 0)


def test_without_lightgbms_list_of_aliases_its_main_names_work(monkeypatch):
    monkeypatch.delattr(lightgbm.basic._ConfigAliases, "_get_all_param_aliases")
    monkeypatch.setattr(lightgbm.basic._ConfigAliases, "aliases", {})
    lightgbm_main_names.cache_clear()
    try:
        check(LightGBMRegressor, {"num_leaves": [2, 9], "num_iterations": 5, "objective": "l1"})
        assert LightGBMRegressor(30).fit(X, Y).score(X, Y) > 0.8
        with pytest.raises(ValueError, match="num_leafs"):
            check(LightGBMRegressor, {"num_leafs": [2, 9]})
    finally:
        lightgbm_main_names.cache_clear()


@pytest.mark.parametrize(
    "model",
    [XGBoostClassifier(max_depth=2, eval_metric=m) for m in ("auc", "aucpr", "error@0.6", "mape")]
    + [XGBoostClassifier(max_depth=2, eval_metric=["logloss", "auc"], objective="binary:logitraw")]
    + [LightGBMClassifier(num_leaves=3, metric=m) for m in ("auc", "average_precision", "None")],
)
def test_early_stopping_knows_which_way_is_better(model):
    chances = watched(model, Y > 0).predict_proba(X[WATCH])[:, 1]
    assert roc_auc_score(Y[WATCH] > 0, chances) > 0.95
    assert 0 <= chances.min() <= chances.max() <= 1


@pytest.mark.filterwarnings("ignore:.*only contains pos or neg")
@pytest.mark.parametrize(
    "model", [XGBoostClassifier(20, eval_metric="auc"), LightGBMClassifier(20, metric="auc")]
)
def test_a_score_that_the_watched_rows_cannot_give_stops_nothing(model):
    model.fit(X, Y > 0, watch=(X[Y < 0], Y[Y < 0] > 0))
    assert model.n_rounds_ == 20


@pytest.mark.parametrize(
    "model",
    [
        LightGBMRegressor(40),
        LightGBMRegressor(40, objective="huber"),
        XGBoostRegressor(20),
        XGBoostRegressor(20, objective="reg:tweedie"),
    ],
)
def test_the_targets_unit_does_not_matter(model):
    y = Y + 10
    usual = watched(model, y).predict(X)
    for unit in (1e-6, 1e-60, 1e4, 1e60):
        assert np.abs(watched(model, y * unit).predict(X) / unit - usual).mean() < 0.2


@pytest.mark.parametrize("kind", REGRESSORS)
def test_a_target_far_from_zero_keeps_its_digits(kind):
    assert kind(40).fit(X, Y + 1e10).score(X, Y + 1e10) > 0.9


@pytest.mark.parametrize("kind", REGRESSORS)
def test_weights_reach_the_fit_and_early_stopping_in_any_unit(kind):
    weights = np.resize([1e-9, 0], len(Y))
    y = np.where(weights > 0, Y, -Y)
    model = kind(60).fit(
        X[TRAIN], y[TRAIN], weights[TRAIN], watch=(X[WATCH], y[WATCH], weights[WATCH])
    )
    assert model.score(X, Y) > 0.75
    assert watched(kind(60), y, sample_weight=weights[TRAIN]).n_rounds_ < model.n_rounds_ / 3
