"""Rare classes, folds without a score, many labels, weights, and what `tune` says of them."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import balanced_accuracy_score, r2_score

TIMED = "--time-budget 1h"
BUDGETS = pytest.mark.parametrize("budget", ["", TIMED], ids=["trials", "seconds"])


@pytest.fixture
def run(woatune):
    """The summary, with all that was printed under `said`."""

    def tune(table, flags, trials=1, status=0):
        table.to_csv("data.csv", index=False)
        common = f"tune data.csv --target y --out out --overwrite --no-tracking --trials {trials}"
        done = woatune(*f"{common} {flags}".split(), status=status)
        summary = {} if status else json.loads(Path("out/summary.json").read_text())
        return summary | {"said": done.output}

    return tune


@pytest.fixture
def predict(woatune):
    def predictions(table, *flags):
        table.to_csv("new.csv", index=False)
        done = woatune("predict", "out", "new.csv", "--out", "guess.csv", "--overwrite", *flags)
        guess = pd.read_csv("guess.csv")
        guess.attrs["said"] = done.output
        return guess

    return predictions


def normal(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame(rng.normal(size=(n_rows, 2)).round(3)).add_prefix("x"), rng


def frauds(n_rows, seed=0, shift=1.25):
    """One row in fifty. At the usual shift, the best balanced accuracy is 0.81."""
    table, is_fraud = normal(n_rows, seed)[0], np.arange(n_rows) % 50 == 0
    table.loc[is_fraud] += shift
    return table.assign(y=np.where(is_fraud, "fraud", "fine"))


@BUDGETS
@pytest.mark.parametrize("model", ["linear", "svc"])
def test_the_threshold_suits_the_score_and_predict_applies_it(run, predict, budget, model):
    result = run(
        frauds(2000, shift=1.8), f"--model {model} --scoring balanced_accuracy --cv 3 {budget}"
    )
    new = frauds(5000, 1, shift=1.8)
    guess = predict(new, "--probabilities")
    assert balanced_accuracy_score(new.y, guess.prediction) > {"linear": 0.85, "svc": 0.7}[model]
    assert (guess.prediction.eq("fraud") == (guess.probability_fraud >= result["threshold"])).all()
    for text in (result["said"], " ".join(result["notes"]), Path("out/report.html").read_text()):
        assert "threshold" in text.lower()


@BUDGETS
def test_a_given_threshold_stays(run, predict, budget):
    assert run(frauds(1000), f"--model linear --threshold 0.1 --cv 3 {budget}")["threshold"] == 0.1
    guess = predict(frauds(1000), "--probabilities")
    assert (guess.prediction.eq("fraud") == (guess.probability_fraud >= 0.1)).all()
    assert guess.probability_fraud.between(0.1, 0.5).any()


def test_rare_classes_among_several_get_weights(run, predict):
    table = frauds(2000).pipe(lambda t: t.assign(y=t.y.where(t.x0 > -0.5, "low")))
    result = run(table, "--model linear --scoring balanced_accuracy --cv 3")
    assert result["class_weights"]["fraud"] > 5 and "class weights" in result["said"]
    assert predict(table).prediction[table.y == "fraud"].eq("fraud").mean() > 0.5


@BUDGETS
def test_a_model_that_never_predicts_a_class_is_warned_of(run, budget):
    result = run(frauds(1000, shift=0.3), f"--model linear --cv 3 {budget}")
    assert re.search(r"never predicts .*'fraud'.*balanced_accuracy", result["said"])
    assert "no better than a constant" in result["warnings"][-1]


@BUDGETS
@pytest.mark.parametrize(
    ("scoring", "floor", "note"),
    [("neg_log_loss", -0.5, ""), ("roc_auc_ovr", 0.7, "folds have no row of the class 'ferret'")],
)
def test_a_class_of_four_rows(run, budget, scoring, floor, note):
    table = normal(300)[0].pipe(lambda t: t.assign(y=np.where(t.x0 > 0, "cat", "dog")))
    table.loc[:3, "y"] = "ferret"
    result = run(table, f"--model linear --scoring {scoring} --cv 7 {budget}", trials=2)
    assert result["best_score"] > floor and not result["n_failed"] and note in result["said"]


@BUDGETS
def test_a_period_without_an_event_is_left_out(run, budget):
    table, rng = normal(600)
    table.loc[220:339, "x0"] -= 6
    table = table.assign(day=range(600), y=np.where(table.x0 + rng.normal(0, 0.5, 600) > 1, 1, 0))
    result = run(table, f"--model linear --scoring roc_auc --time-column day --cv 5 {budget}")
    assert result["best_score"] > 0.8 and result["folds"] == "4 time-ordered"
    assert "Left out 1 of the 5 folds" in result["said"]


def test_a_score_that_no_fold_can_give_is_refused_before_the_search(run):
    table = normal(300)[0].assign(day=range(300), y=[1, 0] * 10 + [0] * 280)
    said = run(table, "--scoring roc_auc --time-column day", status=1)["said"]
    assert "no row of the class" in said and not Path("out").exists()


def shops(n_rows, names):
    table, rng = normal(n_rows)
    shop = rng.integers(200, size=n_rows)
    return table.assign(
        shop=names(shop), y=rng.normal(size=200)[shop] + rng.normal(0, 0.55, n_rows)
    )


@pytest.mark.parametrize(
    ("flags", "names"),
    [
        ("--model lightgbm", lambda shop: [f"shop {each}" for each in shop]),
        ("--model linear", lambda shop: shop),
        (f"--model lightgbm {TIMED}", lambda shop: shop),
        (f"--model mlp {TIMED}", lambda shop: [f"s{each}" for each in shop]),
    ],
)
def test_many_labels_do_nearly_as_well_as_their_means(run, predict, flags, names):
    table = shops(2600, names)
    old, new = table[:2000], table[2000:]
    assert run(old, f"{flags} --cv 3 --holdout 0")["best_params"]["label_encoding"] == "target"
    means = new.shop.map(old.groupby("shop").y.mean()).fillna(old.y.mean())
    assert r2_score(new.y, predict(new).prediction) > r2_score(new.y, means) - 0.1
    assert abs(predict(new.assign(shop=names([999])[0])).prediction.mean()) < 0.4


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--model linear", f"--model mlp {TIMED}"])
def test_coin_flips_score_as_such(run, flags):
    """Beside a column of identifiers, which target encoding could learn by heart."""
    scores = []
    for seed in range(8):
        table, rng = normal(200, seed)
        table = table.assign(id=[f"row {i}" for i in range(200)], y=rng.integers(2, size=200))
        scores.append(run(table, f"{flags} --keep id --scoring roc_auc --cv 10")["best_score"])
    assert np.mean(scores) < 0.53


@BUDGETS
@pytest.mark.parametrize("model", ["lightgbm", "mlp", "svr"])
def test_weights_count_in_fits_and_scores_and_are_no_feature(run, predict, budget, model):
    table = normal(400)[0].assign(w=[1000, 1, 0, 1] * 100)
    table["y"] = table.x0 * np.where(table.w > 1, 1, -1)
    result = run(table, f"--model {model} --weight w --cv 3 {budget}")
    assert result["best_score"] > 0.6 and result["holdout_score"] > 0.6
    assert r2_score(table.x0, predict(table[["x0", "x1"]]).prediction) > 0.6


@pytest.mark.parametrize(
    ("flags", "weights", "message"),
    [
        ("--weight w", [1, -2], "has -2 in line 3"),
        ("--weight w", [1, None], "has none in line 3"),
        ("--weight w", ["heavy", "light"], "needs numbers"),
        ("--weight y", [1, 2], "also the target"),
        ("--weight w --model knn", [1, 2], "takes no sample_weight"),
        ("--weight w --scoring neg_max_error", [1, 2], "cannot weigh rows"),
        ("--threshold 0.3", [1, 2], "two classes"),
        ("--threshold 3", [1, 2], "between 0 and 1"),
        ("--scoring nowhere:score", [1, 2], "cannot be imported"),
        ("--scoring sklearn.metrics:r2_score", [1, 2], "make_scorer"),
        ("--confirm 0.2 --time-column x0", [1, 2], "cannot be reshuffled"),
    ],
)
def test_bad_flags_are_refused_before_the_search(run, flags, weights, message):
    table = normal(40)[0].pipe(lambda t: t.assign(w=weights * 20, y=t.x0))
    assert message in run(table, flags, trials=5, status=1)["said"]
    assert not Path("out").exists()


@BUDGETS
def test_the_users_own_scorer_sees_the_rows_and_moves_the_threshold(run, predict, budget):
    Path("profits.py").write_text(
        "def profit(model, X, y):\n"
        "    flagged = model.predict(X) == 'fraud'\n"
        "    return (flagged * ((y == 'fraud') * X['amount'] - 1)).mean()\n"
    )
    table = frauds(2000).assign(amount=np.arange(2000) % 7 + 37)
    result = run(table, f"--model linear --scoring profits:profit --cv 3 {budget}")
    rows = table[predict(table).prediction == "fraud"]
    assert (rows.amount * rows.y.eq("fraud") - 1).sum() / 2000 > 0.25
    assert result["threshold"] < 0.2 and result["best_score"] > 0.2


def test_capping_is_said_and_can_be_turned_off(run, predict):
    table = normal(300)[0].pipe(lambda t: t.assign(y=t.x0 + t.x1))
    far = table[:3].assign(x0=100, x1=100)
    assert "capped" in run(table, f"--cv 2 {TIMED}", trials=3)["said"]
    capped = predict(far)
    assert "Capped 3 of 3" in capped.attrs["said"] and capped.prediction.max() < 10
    assert predict(far, "--extrapolate").prediction.min() > 1.3 * capped.prediction.max()
    assert "capped" not in run(table, f"--cv 2 {TIMED} --extrapolate", trials=3)["said"]
    assert "Capped" not in (free := predict(far)).attrs["said"]
    assert free.prediction.min() > 1.3 * capped.prediction.max()


def test_a_model_that_saw_only_a_sample_says_so(run):
    Path("hungry.py").write_text(
        "import os\nfrom sklearn.linear_model import Ridge\n"
        "class Hungry(Ridge):\n"
        "    def fit(self, X, y):\n"
        "        return os._exit(9) if len(y) > 1500 else super().fit(X, y)\n"
    )
    Path("space.json").write_text('{"alpha": [1]}')
    table = normal(8000)[0].pipe(lambda t: t.assign(y=t.x0))
    result = run(table, f"--estimator hungry.Hungry --space space.json {TIMED}")
    assert result["n_fitted_rows"] <= 1500 and "saw only a sample" in result["said"]
    assert "saw only a sample" in Path("out/report.html").read_text()


@BUDGETS
def test_a_gain_is_claimed_only_if_its_interval_is_above_zero(run, budget):
    table, rng = normal(300)
    Path("space.json").write_text('{"n_neighbors": [60]}')
    flags = f"--model knn --space space.json --cv 3 {budget}"
    noisy = run(table.assign(y=table.x0 + rng.normal(size=300)), flags)
    low, high = noisy["gain_interval"]
    assert low < 0 < high and "no clear gain" in noisy["said"]
    exact = run(table.assign(y=table.x0), flags)
    assert exact["gain_interval"][1] < 0 and "did not beat" in exact["said"]


@BUDGETS
def test_the_confirmed_winner_is_saved_with_its_estimate(run, woatune, predict, budget):
    table, rng = normal(120)
    table = table.assign(person=np.arange(120) // 3, y=table.x0 + rng.normal(size=120))
    flags = f"--model knn --group person --cv 3 --confirm 4 {budget}"
    result, trials = run(table, flags, trials=8), pd.read_csv("out/trials.csv")
    repeats = trials[trials.repeat > 0]
    assert len(repeats) == 4 and set(repeats.score).isdisjoint(trials.score[:4])
    assert result["best_params"]["n_neighbors"] in set(repeats.param_n_neighbors)
    assert result["estimate"]["low"] < result["estimate"]["mean"] < result["estimate"]["high"]
    assert "The winner on new folds" in result["said"]
    guess = predict(table)
    resume = f"tune data.csv --target y --out out --resume --no-tracking --trials 8 {flags} --json"
    again = json.loads(woatune(*resume.split()).stdout)
    assert (again["best_params"], again["estimate"]) == (result["best_params"], result["estimate"])
    assert predict(table).equals(guess)


def test_no_prune_is_read_under_a_time_budget(run):
    table = normal(200)[0].pipe(lambda t: t.assign(y=t.x0))
    flags = f"--model linear --no-blend --cv 3 {TIMED}"
    assert run(table, flags, trials=6)["n_pruned"] > 0
    assert run(table, f"{flags} --no-prune", trials=6)["n_pruned"] == 0


def test_the_logged_model_has_the_threshold_and_the_encoding(woatune, predict, store):
    import mlflow

    table = shops(600, lambda shop: [f"shop {each % 60}" for each in shop])
    table.assign(y=np.where(table.y + table.x0 > 2, "yes", "no")).to_csv("data.csv", index=False)
    flags = "--model lightgbm --threshold 0.02 --trials 1 --cv 2 --out out"
    woatune("tune", "data.csv", *flags.split())
    (parent,), guess = store.parents(), predict(table, "--probabilities")
    assert parent.data.metrics["threshold"] == 0.02
    assert guess.probability_yes.between(0.02, 0.5).any()
    logged = store.client.get_logged_model(parent.data.tags["model_uri"].split("/")[-1])
    model = mlflow.pyfunc.load_model(logged.artifact_location)
    assert list(model.predict(table.drop(columns="y"))) == list(guess.prediction)
