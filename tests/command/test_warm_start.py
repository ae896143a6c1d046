"""`tune --warm-start`, and guesses in a space file."""

import shutil
from pathlib import Path

import pandas as pd
import pytest


def tried(folder):
    return pd.read_csv(f"{folder}/trials.csv")


def test_a_folder_a_run_and_an_experiment_are_the_same_source(tune, store):
    common = "diabetes", "--model", "knn"
    first = tune(*common, "--out", "first", "--experiment", "past", trials=8)
    assert first["best_score"] > first["default_score"]
    for i, source in enumerate(["first", first["run_id"], "past"]):
        warm = tune(
            *common, "--warm-start", source, "--seed", 0, "--out", i, "--no-tracking", trials=2
        )
        assert warm["best_params"] == first["best_params"]

    shutil.rmtree("first")
    flags = "--warm-start", "first", "--out", 0, "--no-tracking", "--resume"
    assert tune(*common, *flags, trials=3)["n_trials"] == 3


def test_auto_and_a_single_family_start_from_each_other(tune):
    common = "diabetes", "--no-tracking"
    best = tune(*common, "--model", "knn", "--out", "knn", trials=8)["best_params"]
    tune(*common, "--model", "auto", "--warm-start", "knn", "--out", "auto", trials=2)
    assert tried("auto")["param_knn.n_neighbors"][0] == best["n_neighbors"]
    assert tune(*common, "--model", "knn", "--warm-start", "auto", trials=2)["best_params"] == best
    tune(*common, "--model", "knn", "--warm-start", "knn", "--time-budget", "1h", "--out", "timed")
    assert tried("timed").param_n_neighbors[1] == best["n_neighbors"]


@pytest.mark.parametrize(
    ("source", "message"), [("nowhere", "is no output folder"), ("plants", "shares no parameter")]
)
def test_a_useless_source_is_refused_before_any_work(woatune, fixtures, source, message):
    shutil.copytree(fixtures / "model-v1", "plants")
    flags = "--model", "knn", "--warm-start", source, "--out", "out"
    assert message in woatune("tune", "iris", *flags, status=1).stderr
    assert not Path("out").exists()


def test_a_guess_in_a_space_file_is_tried_first(tune):
    Path("space.yaml").write_text(
        "alpha: {type: float, low: 1e-6, high: 1e6, log: true, guess: 3e-5}"
    )
    flags = "--estimator", "sklearn.linear_model.Ridge", "--space", "space.yaml", "--no-tracking"
    assert tune("diabetes", *flags, trials=1)["best_params"]["alpha"] == pytest.approx(3e-5)
