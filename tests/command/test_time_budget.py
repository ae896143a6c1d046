"""`tune --time-budget`. Most runs end by --trials, so that a loaded machine gives the same."""

import json
import shutil
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import f1_score, log_loss, r2_score

from woatune.integrations.workflow.dataset import Dataset
from woatune.integrations.workflow.folds import make_folds

SLOW = """
import time
from sklearn.dummy import DummyRegressor

class Slow(DummyRegressor):
    def __init__(self, seconds=0, level=0):
        self.seconds, self.level = seconds, level
        super().__init__()

    def fit(self, X, y):
        time.sleep(self.seconds)
        return super().fit(X, y)
"""


@pytest.fixture
def timed(woatune):
    def run(*arguments, budget="1h", trials=3, tracked=False):
        flags = ["--time-budget", budget, "--json", "--out", "out"] + ["--no-tracking"] * (
            not tracked
        )
        limit = ["--trials", trials] if trials else []
        return json.loads(woatune("tune", *arguments, *flags, *limit).stdout)

    return run


@pytest.fixture
def slow():
    Path("slow_model.py").write_text(SLOW)

    def flags(**space):
        Path("space.json").write_text(json.dumps(space))
        return "diabetes", "--estimator", "slow_model.Slow", "--space", "space.json"

    return flags


def predict(woatune, data, *flags):
    woatune("predict", "out", data, "--out", "guess.csv", "--overwrite", *flags)
    return pd.read_csv("guess.csv")


def holdout_rows(y, task):
    dataset = Dataset(pd.DataFrame(index=y.index), y, task, [], None, None)
    return make_folds(dataset, 3, 0.2, 0).holdout_rows


@pytest.fixture
def mixed():
    """Half of the target is a line, and half is steps: no one family fits both."""
    rng, n = np.random.default_rng(0), 240
    frame = pd.DataFrame(rng.normal(size=(n, 6)).round(3), columns=list("abcdef"))
    frame["kind"] = rng.choice(["x", "y", "z", None], n)
    frame["y"] = (
        frame[list("abcde")].sum(axis=1) + 3 * (frame.f.abs() > 0.7) + 2 * (frame.kind == "x")
    )
    frame.loc[:5, "a"] = np.nan
    frame.to_csv("mixed.csv", index=False)
    return frame


def test_the_blend_is_saved_scored_logged_and_resumed(woatune, timed, mixed, store):
    import mlflow

    result = timed("mixed.csv", "--cv", 3, trials=4, tracked=True)
    trials = pd.read_csv("out/trials.csv")
    assert list(trials.param_model) == ["lightgbm", "lightgbm", "linear", "mlp"]
    assert len(result["blend"]) > 1
    assert sum(member["weight"] for member in result["blend"]) == pytest.approx(1)
    assert result["blend_score"] > result["best_score"] == pytest.approx(trials.score.max())
    assert result["default_score"] == pytest.approx(trials.score[0])
    assert result["single_holdout_score"] != result["holdout_score"]

    held, guess = holdout_rows(mixed.y, "regression"), predict(woatune, "mixed.csv").prediction
    assert r2_score(mixed.y[held], guess[held]) == pytest.approx(result["holdout_score"])
    (parent,) = store.parents()
    assert parent.data.metrics["blend_score"] == result["blend_score"]
    location = store.client.get_logged_model(parent.data.tags["model_uri"].split("/")[-1])
    logged = mlflow.pyfunc.load_model(location.artifact_location)
    assert np.ravel(logged.predict(pd.read_csv("mixed.csv").drop(columns="y"))) == pytest.approx(
        guess
    )

    again = timed("mixed.csv", "--cv", 3, "--resume", trials=5, tracked=True)
    assert pd.read_csv("out/trials.csv").elapsed[:4].equals(trials.elapsed)
    assert again["n_trials"] == 5 and again["run_id"] == result["run_id"]
    assert again["blend_score"] > result["best_score"]
    assert again["default_holdout_score"] == result["default_holdout_score"]


@pytest.mark.slow
def test_the_holdout_changes_nothing_that_is_saved(woatune, timed, mixed):
    first = timed("mixed.csv", "--cv", 3)
    guess = predict(woatune, "mixed.csv")
    mixed.loc[holdout_rows(mixed.y, "regression"), "y"] *= -100
    mixed.to_csv("spoilt.csv", index=False)
    second = timed("spoilt.csv", "--cv", 3, "--overwrite")
    assert second["holdout_score"] < 0 < first["holdout_score"]
    assert predict(woatune, "mixed.csv").equals(guess)


def test_a_row_unlike_any_other_does_not_lead_the_blend_astray(woatune, timed, mixed):
    result = timed("mixed.csv", "--cv", 3)
    assert {member["params"]["model"] for member in result["blend"]} == {"lightgbm", "linear"}
    mixed.assign(**dict.fromkeys("abcde", 1000)).to_csv("far.csv", index=False)
    assert predict(woatune, "far.csv").prediction.max() < 1.5 * mixed.y.max()


def test_no_blend_saves_the_best_candidate(timed, mixed):
    result = timed("mixed.csv", "--cv", 3, "--no-blend", "--jobs", 2)
    assert [member["params"] for member in result["blend"]] == [result["best_params"]]
    assert result["holdout_score"] == result["single_holdout_score"]


@pytest.mark.parametrize("model", ["lightgbm", "xgboost", "svc", "mlp"])
def test_every_classifier_gives_chances_even_if_a_fold_lacks_a_class(woatune, timed, mixed, model):
    mixed["y"] = np.where(mixed.index < 3, "rare", np.where(mixed.y > 2, "high", "low"))
    mixed.to_csv("classes.csv", index=False)
    result = timed(
        "classes.csv", "--model", model, "--cv", 3, "--scoring", "neg_log_loss", trials=1
    )
    held = holdout_rows(mixed.y, "classification")
    chances = predict(woatune, "classes.csv", "--probabilities").iloc[held, 1:]
    assert list(chances) == ["probability_high", "probability_low", "probability_rare"]
    assert -log_loss(mixed.y[held], chances) == pytest.approx(result["holdout_score"], rel=1e-4)
    assert result["holdout_score"] > -0.7


def test_f1_gets_a_threshold_that_suits_a_rare_class(woatune, timed):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=1500)})
    frame["y"] = np.where(rng.random(1500) < 0.3 * (frame.x > 1), "yes", "no")
    frame.to_csv("rare.csv", index=False)
    result = timed("rare.csv", "--scoring", "f1", "--cv", 3, trials=1)
    held, guess = holdout_rows(frame.y, "classification"), predict(woatune, "rare.csv").prediction
    assert f1_score(frame.y[held], guess[held], pos_label="yes") == result["holdout_score"] > 0.3


def test_under_time_order_the_saved_model_has_the_latest_rows(woatune, timed):
    frame = pd.DataFrame({"day": np.arange(600), "noise": np.random.default_rng(0).random(600)})
    frame.assign(y=frame.day.astype(float)).to_csv("days.csv", index=False)
    result = timed(
        "days.csv", "--time-column", "day", "--model", "lightgbm", "--holdout", 0, trials=1
    )
    assert result["best_score"] < 0  # no tree foresees a trend
    assert predict(woatune, "days.csv").prediction.iloc[-1] > 560


def test_a_fit_that_would_overrun_is_stopped(timed, slow):
    result = timed(*slow(seconds=[0, 3600]), "--trial-timeout", 5, "--jobs", 2, trials=None)
    assert result["best_params"] == {"seconds": 0} and result["default_score"] is not None
    assert "TimeoutError" in pd.read_csv("out/trials.csv").error.dropna().item()


def test_a_budget_too_short_for_any_model_says_what_it_needs(woatune, slow):
    for budget, flags in ((0.01, ["iris"]), (2, slow(seconds=3600, level=[1, 2]))):
        result = woatune("tune", *flags, "--time-budget", budget, "--no-tracking", status=1)
        assert "too short for any model" in result.stderr and "It needs about" in result.stderr


def test_when_every_trial_fails_the_cause_is_named(woatune, slow):
    flags = *slow(seconds=[-1, -2]), "--time-budget", "1h", "--no-tracking"
    assert "must be non-negative" in woatune("tune", *flags, status=1).stderr


def test_ctrl_c_leaves_a_model(woatune, start, wait_until):
    flags = "tune", "diabetes", "--time-budget", "1h", "--no-tracking", "--out", "out"
    process = start("-m", "woatune.integrations.cli", *flags, stderr=subprocess.PIPE)
    wait_until(Path("out/summary.json").exists)
    process.send_signal(signal.SIGINT)
    assert "model so far is saved" in process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert len(predict(woatune, "diabetes")) == 442


def test_resuming_after_a_kill_refits_a_lost_best_candidate(timed):
    first = timed("wine", "--model", "linear", trials=2)
    Path("out/predictions.npz").write_bytes(b"cut short")
    again = timed("wine", "--model", "linear", "--resume", trials=2)
    assert (again["n_trials"], again["best_score"]) == (2, first["best_score"])


def test_version_1_of_the_checkpoint_and_the_blend(woatune, timed, fixtures):
    shutil.copytree(fixtures / "timed-v1", "out")
    data, expected = fixtures / "timed-v1" / "rows.csv", pd.read_csv("out/expected.csv")
    pd.testing.assert_frame_equal(predict(woatune, data), expected)
    before = json.loads(Path("out/summary.json").read_text())
    result = timed(data, "--cv", 2, "--resume", trials=before["n_trials"])
    assert result["blend_score"] == pytest.approx(before["blend_score"])


def test_without_lightgbm_auto_says_so_and_goes_on(woatune, timed, monkeypatch):
    monkeypatch.setitem(sys.modules, "lightgbm", None)
    result = timed("iris", "--cv", 2, trials=1)
    assert result["best_params"]["model"] == "gradient-boosting"
    assert any("LightGBM cannot be loaded" in note for note in result["notes"])
    assert "OpenMP" in woatune("tune", "iris", "--model", "lightgbm", status=1).stderr


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--time-budget", "soon"], "5m"),
        (["--time-budget", "0"], "above zero"),
        (["--time-budget", "9", "--scheduler", "tcp://127.0.0.1:1"], "use --timeout"),
        (["--out", "out", "--resume"], "began with --time-budget"),
        (
            ["--out", "out", "--resume", "--time-budget", "1h", "--cv", 3],
            "checkpoint.json: the folds",
        ),
    ],
)
def test_bad_flags(woatune, fixtures, flags, message):
    shutil.copytree(fixtures / "timed-v1", "out")
    status = 2 if message in ("5m", "above zero") else 1
    result = woatune("tune", "out/rows.csv", "--no-tracking", *flags, status=status)
    assert message in " ".join(result.stderr.replace("│", " ").split())
