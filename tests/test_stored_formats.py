"""What earlier releases stored must keep opening. Never regenerate a fixture; add one."""

import json
import runpy
import shutil
import time
from pathlib import Path

import optuna
import pandas as pd
import pytest
from fastapi.testclient import TestClient

from woatune import Optimizer
from woatune.benchmarks.runner import read_journal
from woatune.integrations.service import create_app
from woatune.variants import ADSWOA


def test_optimizer_version_1(fixtures):
    optimizer = Optimizer.load(fixtures / "optimizer-v1.json")
    assert [t.state for t in optimizer.history] == [
        "complete",
        "complete",
        "failed",
        "pruned",
        "complete",
    ]
    assert optimizer.best.params == {"rate": 0.5, "layers": None, "width": 4}
    assert optimizer.history[1].details == {"note": "first"}
    assert optimizer.space["layers"].choices[1] == (8, 4)
    assert (optimizer.variant, optimizer.remaining, len(optimizer.pending)) == (ADSWOA(k=0.3), 3, 1)
    assert optimizer.ask().params["rate"] == 0.25


def test_optimizer_version_2(fixtures):
    optimizer = Optimizer.load(fixtures / "optimizer-v2.json", allowed=lambda p: p["n"] % 2 == 0)
    assert (optimizer.cost_budget, optimizer.spent, optimizer.sources) == (100, 7, ("earlier",))
    assert optimizer.space.guesses == {"rate": 0.01}
    assert [(t.state, t.cost, t.curve) for t in optimizer.history] == [
        ("complete", 5, ((1, 0.9), (2, 0.5))),
        ("pruned", 2, ((1, 3.0),)),
    ]
    assert optimizer.pending[0].curve == ((1, 0.8),)
    assert optimizer.ask().params["n"] % 2 == 0


def test_optimizer_version_3(fixtures):
    optimizer = Optimizer.load(fixtures / "optimizer-v3.json")
    assert (optimizer.confirm, optimizer.remaining, optimizer.search_ended) == (4, 1, False)
    assert [(t.repeat, t.original) for t in optimizer.history[2:]] == [(0, None), (1, 0), (2, 0)]
    assert optimizer.pending[0].repeat
    assert (optimizer.recommended.number, optimizer.estimate.n) == (0, 2)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_model_version_1(fixtures, woatune):
    lines = woatune("predict", fixtures / "model-v1", fixtures / "plants.csv").stdout.split()
    assert (lines[1], lines[-1], len(lines)) == ("bean", "corn", 15)


def test_search_version_1(fixtures, woatune):
    def trials(folder):
        saved = json.loads((folder / "checkpoint.json").read_text())["optimizer"]["trials"]
        return [{k: v for k, v in trial.items() if k not in ("cost", "curve")} for trial in saved]

    shutil.copytree(fixtures / "model-v1", "out")
    woatune(
        "tune",
        fixtures / "plants.csv",
        "--model",
        "linear",
        "--trials",
        4,
        "--cv",
        2,
        "--out",
        "out",
        "--resume",
    )
    assert trials(Path("out"))[:-1] == trials(fixtures / "model-v1")


def test_outbox_version_1(fixtures, woatune, store, tmp_path):
    log = shutil.copytree(fixtures / "outbox-v1", tmp_path / "outbox") / "search" / "events.jsonl"
    log.write_text(log.read_text().replace("ARTIFACT_ROOT", tmp_path.as_posix()))
    woatune("sync", "outbox", "--tracking-uri", store.uri)
    (parent,) = store.parents()
    assert store.curve(parent, "best_value") == [(0, 3), (1, 3), (2, 1)]
    assert [child.info.status for child in store.children(parent)] == [
        "FINISHED",
        "FAILED",
        "FINISHED",
    ]


def test_study_version_1(fixtures, monkeypatch):
    """The tables are Optuna's. The fixture has the attributes that the service keeps in them."""
    saved = json.loads((fixtures / "study-v1.json").read_text())
    study = optuna.create_study(storage="sqlite:///s.db", study_name="s", direction="maximize")
    study.set_user_attr("woatune", saved["user_attrs"]["woatune"])
    distributions = {"x": optuna.distributions.FloatDistribution(0, 1)}
    for trial in saved["trials"]:
        state = optuna.trial.TrialState["RUNNING" if trial["value"] is None else "COMPLETE"]
        study.add_trial(
            optuna.trial.create_trial(state=state, distributions=distributions, **trial)
        )
    monkeypatch.setattr(time, "time", lambda: trial["user_attrs"]["woatune_lease"]["until"] + 1)

    client = TestClient(create_app("sqlite:///s.db"), base_url="http://127.0.0.1")
    found = client.get("/studies/s").json()
    assert (found["n_trials"], found["best_value"], found["n_expired"]) == (3, 0.5, 1)
    assert client.post("/studies/s/ask").json()["number"] == 2


def test_benchmark_version_1(fixtures):
    results = read_journal(fixtures / "benchmark-v1.jsonl")
    assert [len(result["curve"]) for result in results.values()] == [50, 50]


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("name", ["of_the_search", "of_the_command"])
def test_a_published_variant_makes_the_trials_that_it_made(fixtures, name, n_jobs):
    expected = json.loads((fixtures / "released_trials.json").read_text())[name]
    found = runpy.run_path(str(fixtures / "released_trials.py"))[name]("drqwoa", n_jobs)
    assert found == [pytest.approx(trial) for trial in expected]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_model_and_checkpoint_version_3(fixtures, woatune):
    """A blend with weights, a moved threshold and target encoding."""
    shutil.copytree(fixtures / "model-v3", "out")
    woatune("predict", "out", "out/rows.csv", "--probabilities", "--out", "found.csv")
    pd.testing.assert_frame_equal(pd.read_csv("found.csv"), pd.read_csv("out/expected.csv"))
    before = json.loads(Path("out/summary.json").read_text())
    flags = "--weight w --scoring f1 --time-budget 1h --trials 3 --cv 2 --no-tracking --out out"
    after = json.loads(woatune("tune", "out/rows.csv", *flags.split(), "--resume", "--json").stdout)
    for name in ("blend_score", "threshold"):
        assert after[name] == pytest.approx(before[name])
    assert sum(after["gain_interval"]) == pytest.approx(sum(before["gain_interval"]))


def test_version_2_of_the_commands_checkpoint_goes_on_in_its_own_space(fixtures, woatune):
    """Its table has many labels, for which a new search would have one more parameter."""
    shutil.copytree(fixtures / "tune-v2", "out")
    before = json.loads(Path("out/checkpoint.json").read_text())["optimizer"]
    flags = "--model lightgbm --scoring f1 --cv 2 --no-tracking --out out --resume --trials"
    for n_trials in (3, 4):
        woatune("tune", fixtures / "model-v3/rows.csv", *flags.split(), n_trials)
    after = json.loads(Path("out/checkpoint.json").read_text())["optimizer"]
    assert (after["space"], after["trials"][:2]) == (before["space"], before["trials"])
    assert [trial["state"] for trial in after["trials"]] == ["complete"] * 4
