"""Scripts that log to MLflow themselves. Each pays for its import, so most tests are slow."""

import json
import math
import signal
import sqlite3
from pathlib import Path
from types import SimpleNamespace

import pytest

from woatune import Float, Optimizer
from woatune.integrations.mlflow import MLflowTracker, earlier_runs
from woatune.integrations.mlflow.scripts.private import lacks_tag
from woatune.integrations.mlflow.scripts.reader import read_metrics
from woatune.integrations.program.steps import ScoreSource, StepFollower
from woatune.integrations.program.supervisor import Stop

PRELUDE = """import os, sys, time, mlflow
x, number = float(sys.argv[1]), int(os.environ["WOATUNE_TRIAL_NUMBER"])
"""


class Script:
    """Makes runs as a script does that has a trial's environment."""

    def __init__(self, store, environment):
        self.client, self.tags = store.client, json.loads(environment["MLFLOW_RUN_CONTEXT"])
        self.key = self.tags["woatune.script_of"]

    def run(self, experiment, start, losses=(), within=None):
        nesting = {"mlflow.parentRunId": within} if within else {}
        run_id = self.client.create_run(experiment, start, self.tags | nesting).info.run_id
        for moment, (step, loss) in enumerate(losses):
            self.client.log_metric(run_id, "loss", loss, timestamp=moment, step=step)
        return run_id


def test_of_a_scripts_runs_one_becomes_the_trials(store):
    tracker, own = MLflowTracker(), store.client.create_experiment("its own")
    with Optimizer({"x": Float(0, 1)}, 3, tracker=tracker) as optimizer:
        runs, (trial, plain, abandoned) = (
            tracker.script_runs(["loss"], tracker.run_id),
            optimizer.ask(3),
        )
        script = Script(store, runs.environment(trial.number))
        killed = script.run(own, 1, [(0, 9)])
        whole = script.run(own, 2, [(1, 3), (2, 2), (0, 1)])
        fold, plots = script.run(own, 3, [(0, 7)], within=whole), script.run("0", 4)
        store.client.log_param(whole, "x", "rounded")
        store.client.log_metric(whole, "value", 77)
        left = Script(store, runs.environment(abandoned.number)).run(own, 5)
        logged = read_metrics(store.uri, script.key, ["loss"], tracker.run_id)
        assert logged == {"loss": [3, 2, 1], "value": []}
        optimizer.tell(trial, 1)
        optimizer.tell(plain, 2)

    found = {run.info.run_id: run for run in store.runs()}
    parents = {key: run.data.tags.get("mlflow.parentRunId") for key, run in found.items()}
    assert len(found) == 7 and parents[whole] == tracker.run_id
    assert parents[killed] == parents[fold] == parents[plots] == whole
    assert found[whole].data.metrics["value"] == 77 and found[whole].info.status == "FINISHED"
    assert found[killed].info.status == found[left].info.status == "KILLED"
    (search,) = earlier_runs(run_id=tracker.run_id)
    assert search.params == [trial.params, plain.params] and search.losses == [1, 2]


def test_a_scripts_environment_keeps_the_users_tags_and_drops_an_outer_run(store, monkeypatch):
    monkeypatch.setenv("MLFLOW_RUN_CONTEXT", '{"team": "a"}')
    monkeypatch.setenv("MLFLOW_RUN_ID", "outer")
    environment = MLflowTracker("mine").script_runs(["loss"], "parent").environment(0)
    assert Script(store, environment).tags["team"] == "a" and "MLFLOW_RUN_ID" not in environment
    assert environment["MLFLOW_EXPERIMENT_NAME"] == "mine"


def test_the_quick_look_at_a_database_gives_way_if_its_tables_change(store):
    store.client.create_run("0", tags={"a": "b"})
    database = Path("mlflow.db").resolve()
    assert lacks_tag(database, "a", "c") and not lacks_tag(database, "a", "b")
    (connection := sqlite3.connect(database)).execute("ALTER TABLE tags RENAME TO labels")
    connection.close()
    assert not lacks_tag(database, "a", "c")


def test_a_program_that_knows_no_mlflow_is_tracked(programs, store):
    result = programs.run("echo loss=2; echo loss=$1", "--trials 2 --tracked")
    (parent,) = store.parents()
    assert parent.info.run_id == result["run_id"] and parent.info.status == "FINISHED"
    assert [len(store.curve(child, "curve")) for child in store.children(parent)] == [2, 2]
    assert store.artifact(parent, "report.html").exists()
    assert parent.data.params["command"] == "sh train.sh '{x}'"


@pytest.mark.slow
def test_an_unchanged_script_is_scored_and_pruned_by_what_it_logs(programs, store):
    script = f"""{PRELUDE}
mlflow.set_experiment("its own")
with mlflow.start_run():
    mlflow.log_param("x", round(x))
    mlflow.log_text("weights", "model.txt")
    for epoch in range(1, 13):
        mlflow.log_metric("loss", 1 / epoch + 100 * number, step=epoch)
        print(f"loss: {{1 / epoch:.1f}}")
        time.sleep(300 if number and epoch == 6 else 0)
"""
    result = programs.run(script, "--trials 2 --prune --tracked")
    assert (result["best_score"], result["n_pruned"]) == (1 / 12, 1)
    children = store.children(*store.parents())
    assert len(store.runs()) == 3 and [run.info.status for run in children] == ["FINISHED"] * 2
    assert all(store.artifact(run, "model.txt").exists() for run in children)
    assert store.curve(children[0], "curve") == [(n, 1 / n) for n in range(1, 13)]


@pytest.mark.slow
def test_autologging_scores_a_script(programs, store):
    script = f"""{PRELUDE}
from sklearn.linear_model import Ridge
mlflow.sklearn.autolog(log_models=False, log_datasets=False)
Ridge(alpha=abs(x)).fit([[0], [1], [2]], [0, 1, 2])
"""
    result = programs.run(script, "--trials 1 --maximize training_r2_score --tracked")
    (child,) = store.children(*store.parents())
    assert len(store.runs()) == 2 and "alpha" in child.data.params
    assert child.data.metrics["training_r2_score"] == result["best_score"]


@pytest.mark.slow
def test_without_tracking_the_names_that_a_script_logs_are_read_too(programs):
    with pytest.warns(UserWarning, match="Trial 0 failed"):
        error = programs.error(f"{PRELUDE}mlflow.log_metric('val_loss', x)", "--trials 1")
    assert "It logged these names: val_loss" in error


@pytest.mark.slow
def test_no_run_stays_running_after_a_search_is_ended(programs, store, wait_until):
    script = f"{PRELUDE}mlflow.log_metric('loss', x); open('waiting', 'w'); time.sleep(300)"
    search = programs.start(script, "--trials 1 --tracked")
    wait_until(Path("waiting").exists)
    search.send_signal(signal.SIGTERM)
    search.wait(120)
    assert [run.info.status for run in store.runs()] == ["KILLED"] * 2


def test_a_brief_outage_does_not_cost_a_logged_score():
    class Flaky:
        error = None

        def read(self, number, deadline):
            self.error = None if self.error else "cannot be reached."
            return None if self.error else {"loss": [0.5]}

    (source := ScoreSource(Flaky(), "loss")).makes_runs = True
    assert source.read_last(0, True, Stop(math.inf, math.inf)) == {"loss": [0.5]}


@pytest.mark.parametrize(
    ("printed", "logged", "curve"),
    [(["3", "2"], [3.1, 2.1], [3.1, 2.1]), (["3", "2"], [2.1], [3, 2]), ([], [2.1], [2.1])],
)
def test_the_curve_is_the_logged_one_unless_that_is_only_a_final_score(printed, logged, curve):
    source = ScoreSource(SimpleNamespace(read=lambda *_: {"loss": logged}, error=None), "loss")
    for number in range(2):  # the second trial knows the source from the start
        steps = []
        (follower := StepFollower(source, number, steps.append)).add_printed(printed)
        follower.finish(source.read(number))
        source.note_complete()
        assert steps == list(enumerate(curve, 1)) or (number and not printed)
