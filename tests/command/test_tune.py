import io
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import mlflow
import numpy as np
import pandas as pd
import pytest

HOUSES = "houses.csv", "--target", "price"


def predictions(woatune, *arguments):
    return pd.read_csv(io.StringIO(woatune("predict", *arguments).stdout))


def test_from_a_file_to_predictions(woatune, tune, houses, store):
    houses.assign(price=houses.price.mask(houses.index == 9)).to_csv("houses.csv", index=False)
    result = tune(*HOUSES, "--out", "out", trials=12)
    assert (result["n_rows"], result["task"], result["scoring"]) == (119, "regression", "r2")
    assert result["best_score"] > result["default_score"]
    assert result["holdout_score"] > 0.8
    for note in (
        "1 rows without",
        "identifiers: 'house_id'",
        "constant: 'country'",
        "free text: 'remark'",
    ):
        assert note in str(result["notes"]).replace("\\", "")
    trials = pd.read_csv("out/trials.csv")
    assert trials.score.max() == pytest.approx(result["best_score"])
    assert trials.loc[trials.score.idxmax(), "param_C"] == pytest.approx(result["best_params"]["C"])

    (parent,) = store.parents()
    assert parent.info.run_id == result["run_id"]
    assert parent.data.params["estimator"] == "SVR"
    assert len(store.children(parent)) == len(store.curve(parent, "best_value")) == 12
    assert store.artifact(parent, "convergence.png").read_bytes().startswith(b"\x89PNG")

    expected = predictions(woatune, "out", "houses.csv").prediction
    assert np.median(abs(expected - houses.price)) < 30_000
    other = houses.drop(columns="price").iloc[:, ::-1].assign(town=houses.town.str.upper())
    other.loc[0, "town"] = "Delft"
    other.rename(columns=str.title).to_csv("new.csv", index=False, sep=";", decimal=",")
    found = predictions(woatune, "out", "new.csv", "--include", "house_id")
    assert found.House_Id.equals(houses.house_id)
    assert found.prediction[1:].tolist() == pytest.approx(expected[1:].tolist())

    other.drop(columns="area").to_csv("new.csv", index=False)
    assert "no column 'area'" in woatune("predict", "out", "new.csv", status=1).stderr


def test_the_logged_model_takes_the_frame_that_pandas_reads(woatune, tune, houses, store):
    result = tune(
        "houses.csv",
        "--target",
        "town",
        "--drop",
        "sold",
        "--model",
        "random-forest",
        "--out",
        "out",
    )
    uri = store.client.get_run(result["run_id"]).data.tags["model_uri"]
    loaded = mlflow.pyfunc.load_model(
        store.client.get_logged_model(uri.split("/")[-1]).artifact_location
    )
    found = predictions(woatune, "out", "houses.csv", "--probabilities")
    assert list(loaded.predict(pd.read_csv("houses.csv"))) == found.prediction.tolist()
    assert set(found.prediction) == {"Aden", "Bonn", "Cork"}
    assert found.filter(like="probability_").sum(axis=1).tolist() == pytest.approx([1] * 120)


@pytest.mark.parametrize(("data", "floor"), [("wine", 0.85), ("diabetes", 0.3)])
def test_auto_starts_with_every_family(woatune, tune, data, floor):
    result = tune(data, "--model", "auto", "--out", "out", trials=7)
    trials = pd.read_csv("out/trials.csv")
    assert trials.param_model.nunique() == 6
    assert set(trials.state) == {"complete"}
    assert result["best_score"] > floor


@pytest.mark.parametrize("model", ["mlp", "gradient-boosting", "knn", "linear"])
def test_a_preset_starts_from_its_default_and_its_model_loads(woatune, tune, model):
    result = tune("iris", "--model", model, "--out", "out", trials=1)
    assert result["best_score"] == pytest.approx(result["default_score"], abs=0.02)
    assert predictions(woatune, "out", "iris").prediction[0] == "setosa"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        (
            "space.yaml",
            "alpha: {type: float, low: 1e-6, high: 1e-5, log: true}\ntol: [1e-3]\nmax_iter: 50",
        ),
        ("space.toml", 'alpha = {type = "float", low = 1e-6, high = 1e-5}\ntol = [1e-3]'),
        (
            "space.json",
            '\ufeff{"alpha": {"type": "float", "low": 1e-6, "high": 1e-5}, "tol": [1e-3]}',
        ),
    ],
)
def test_any_estimator_with_a_space_file(tune, name, content):
    Path(name).write_text(content, encoding="utf-8")
    best = tune("diabetes", "--estimator", "sklearn.linear_model.Ridge", "--space", name)[
        "best_params"
    ]
    assert 1e-6 <= best["alpha"] <= 1e-5
    assert best["tol"] == 0.001


def test_a_class_of_the_users_own_needs_trust(woatune, tune):
    Path("homemade.py").write_text(
        "from sklearn.linear_model import Ridge\nclass Mine(Ridge): pass\n"
    )
    Path("space.json").write_text('{"alpha": [1, 2]}')
    tune("diabetes", "--estimator", "homemade:Mine", "--space", "space.json", "--out", "out")
    assert "--trust homemade.Mine" in woatune("predict", "out", "diabetes", status=1).stderr
    assert len(predictions(woatune, "out", "diabetes", "--trust", "homemade.Mine")) == 442


def test_the_report_shows_a_loss_to_the_default(woatune):
    Path("space.json").write_text('{"C": [1e-6]}')
    report = woatune("tune", "diabetes", "--space", "space.json").stdout
    assert "did not beat the default model on the folds" in report
    assert "holdout of 88 rows" in report
    assert f"woatune ui --tracking-uri sqlite:///{Path.cwd()}" in report


def test_without_tracking_no_run_is_made(woatune, store):
    report = woatune("tune", "iris", "--trials", 2, "--no-tracking", "--out", "out").stdout
    assert "woatune ui" not in report
    assert not store.runs()
    assert predictions(woatune, "out", "iris").prediction[0] == "setosa"


def test_scores_with_a_positive_class(tune):
    result = tune("breast_cancer", "--scoring", "f1")
    assert "For f1, the positive class is 'malignant'." in result["notes"]
    assert result["best_score"] > 0.9


def test_an_earlier_result_is_never_overwritten_silently(woatune, tune):
    first, second = (Path(tune("iris")["out"]) for _ in range(2))
    assert (first.name, second.name) == ("woatune-iris-svc", "woatune-iris-svc-2")
    before = (first / "summary.json").read_text()
    assert "--overwrite" in woatune("tune", "wine", "--out", first, status=1).stderr
    assert (
        "data and the folds" in woatune("tune", "wine", "--out", first, "--resume", status=1).stderr
    )
    assert (first / "summary.json").read_text() == before
    assert tune("wine", "--out", first, "--overwrite")["n_rows"] == 178


@pytest.mark.parametrize(("number", "status"), [(signal.SIGKILL, -9), (signal.SIGTERM, 143)])
@pytest.mark.slow
def test_resuming_after_a_signal(tune, start, wait_until, store, number, status):
    def finished():
        return json.loads(Path("out/checkpoint.json").read_text())["optimizer"]["trials"]

    command = "tune", "diabetes", "--trials", 30, "--cv", 3, "--out", "out"
    process = start("-m", "woatune.integrations.cli", *command, stderr=subprocess.DEVNULL)
    wait_until(lambda: len(finished()) >= 4)
    os.kill(process.pid, number)
    assert process.wait() == status
    before = finished()

    resumed = tune("diabetes", "--out", "out", "--resume", trials=30)
    assert len(before) < 30
    assert finished()[: len(before)] == before  # with their times, so none ran again
    (parent,) = store.parents()
    assert parent.info.status == "FINISHED"
    assert [int(child.data.tags["woatune.trial"]) for child in store.children(parent)] == list(
        range(30)
    )
    assert len(store.curve(parent, "best_value")) == 30
    assert resumed["best_params"] == tune("diabetes", trials=30)["best_params"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nowhere.csv"], "breast_cancer, diabetes"),
        (["houses.csv", "--target", "prize"], "Did you mean 'price'?"),
        ([*HOUSES, "--model", "xgb"], "svr, svc, mlp"),
        ([*HOUSES, "--variant", "orca"], "woa, cpwoa"),
        ([*HOUSES, "--scoring", "accuracy"], "not a score for regression"),
        ([*HOUSES, "--group", "garden"], "too few groups"),
        ([*HOUSES, "--time-column", "town"], "needs dates or numbers"),
        ([*HOUSES, "--tracking-uri", "file:mlruns"], "sqlite:///mlflow.db"),
        ([*HOUSES, "--estimator", "sklearn.svm.SVR"], "needs --space"),
        ([*HOUSES, "--space", "wrong.json"], "no parameter 'depth'"),
        ([*HOUSES, "--space", "bomb.yaml"], "100,000 values"),
        (["houses.csv", "--target", "town", "--model", "svr"], "--model svc"),
        (["iris", "--scoring", "f1"], "f1_macro"),
        (["rare.csv", "--target", "town"], "class 'Delft' (1,"),
    ],
)
def test_bad_input_is_refused_before_any_work(woatune, houses, store, arguments, message):
    houses.assign(town=["Delft", *houses.town[1:]]).to_csv("rare.csv", index=False)
    Path("wrong.json").write_text('{"depth": [1, 2]}')
    Path("bomb.yaml").write_text(
        "a0: &a0 [1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i},' * 9}]\n" for i in range(12))
    )
    result = woatune("tune", *arguments, status=1)
    assert message in result.stderr
    assert not result.stdout
    assert not store.runs()
    assert not list(Path().glob("woatune-*"))


def test_when_every_trial_fails_the_cause_is_named(woatune):
    Path("space.json").write_text('{"C": [-1, -2]}')
    assert (
        "'C' parameter of SVC must be"
        in woatune("tune", "iris", "--space", "space.json", status=1).stderr
    )


def test_help_imports_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "woatune.integrations.cli", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "predict" in result.stdout
    assert {"typer", "sklearn", "mlflow", "pandas", "optuna"} & imported == {"typer"}


def test_the_ui_needs_a_store(woatune):
    assert (
        "no MLflow store" in woatune("ui", "--tracking-uri", "sqlite:///other.db", status=1).stderr
    )
