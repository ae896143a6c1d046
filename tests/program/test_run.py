"""`woatune run` from the outside. The scripts get the parameter x as $1."""

import csv
import json
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = pytest.mark.filterwarnings("ignore:Trial . failed")

BOWL = """echo "$1" >> notes; awk "BEGIN { print \\"loss:\\", ($1 - 1) ^ 2 }" """
FLAT = 'echo "$@" >> notes; echo loss=1'


def rows():
    return list(csv.DictReader(Path("out/trials.csv").read_text().splitlines()))


def test_a_program_is_tuned_and_its_best_command_repeats(programs):
    result = programs.run(BOWL, "--trials 20")
    assert result["n_trials"] == len(programs.notes()) == len(rows()) == 20
    assert result["best_score"] < 0.01 and result["best_params"]["x"] == pytest.approx(1, abs=0.1)
    again = subprocess.check_output(result["best_command"], text=True)
    assert float(again.split()[1]) == result["best_score"]
    assert json.loads(Path("out/summary.json").read_text())["best_score"] == result["best_score"]
    assert "loss:" in Path("out/trials/0/output.log").read_text()
    assert "train.sh" in Path("out/report.html").read_text()


def test_it_shows_progress_and_a_command_to_paste(programs):
    output = programs.output(FLAT, "--trials 1", words=["{x}"], space={"x": ["it's $(so)"]})
    assert "1/1 best loss 1 (trial 0)" in output
    assert shlex.split(output.splitlines()[-1]) == ["sh", "train.sh", "it's $(so)"]
    assert programs.notes() == ["it's $(so)"]


def test_a_trial_knows_its_facts_and_reads_no_input(programs):
    script = """
    echo "$1 $2 $3 $4" >> notes; cat "$4" > given.json; cat; echo loss=1
    echo $WOATUNE_TRIAL_NUMBER $WOATUNE_TRIAL_SEED $WOATUNE_TRIAL_DIR $WOATUNE_TRIAL_PARAMS >> same
    """
    words = ["{trial.number}", "{trial.seed}", "{trial.dir}", "{trial.params}"]
    programs.run(script, "--trials 2", words=words, space={"x": [[1], None], "epochs": 3})
    numbers, seeds, folders, _ = zip(*map(str.split, programs.notes()), strict=True)
    assert programs.notes("same") == programs.notes()
    assert numbers == ("0", "1") and len(set(seeds)) == 2
    assert folders == tuple(str(Path("out/trials", n).resolve()) for n in numbers)
    assert json.loads(Path("given.json").read_text()) in [
        {"epochs": 3, "x": x} for x in ([1], None)
    ]


def test_the_last_number_on_either_stream_is_the_score(programs):
    script = "echo loss=3; echo loss=2 >&2; echo loss=4; printf 'loss=1' >&2"
    assert programs.run(script, "--trials 1")["best_score"] == 1


@pytest.mark.parametrize(
    ("script", "n_run", "words"),
    [
        ("echo no such data: cifar11 >&2; exit 3", 5, ["exit status 3", "cifar11", "sh train.sh"]),
        ("echo val_accuracy: 0.9", 3, ["no 'loss'", "these names: val_accuracy"]),
        ("echo loss: nan", 10, ["loss is nan"]),
    ],
)
def test_a_program_that_cannot_work_ends_the_search(programs, script, n_run, words):
    error = programs.error(f"echo >> notes; {script}", "--trials 200")
    assert all(word in error for word in words) and len(programs.notes()) == n_run


def test_a_search_resumes_once_its_program_is_mended(programs):
    programs.error("exit 1", "--trials 7")
    result = programs.run(BOWL, "--trials 7 --resume")
    assert (result["n_trials"], result["n_failed"]) == (7, 5)
    assert "the command changed" in programs.error(BOWL, "--resume", words=["-x", "{x}"])
    assert programs.run(BOWL, "--trials 1 --overwrite")["n_trials"] == 1
    assert [each.name for each in Path("out/trials").iterdir()] == ["0"]


def test_a_crash_after_a_good_value_is_a_failure(programs):
    result = programs.run('echo "loss: $1"; [ $1 = 2 ]', space={"x": [1, 2]})
    assert (result["n_failed"], result["best_score"]) == (1, 2)
    assert {row["error"] for row in rows()} == {"", "exit status 1: loss: 1"}


@pytest.mark.parametrize(
    ("flags", "words", "advice"),
    [
        ("", ["{x}"], "not {y}"),
        ("--prune --minimize a --maximize b", [], "one objective"),
        ("--minimize a --maximize a", [], "twice"),
        ("--study s", [], "--server"),
        ("--out .", [], "not from a search"),
    ],
)
def test_a_mistake_is_refused_before_any_trial(programs, flags, words, advice):
    Path("trials").mkdir()
    assert advice in programs.error(FLAT, flags, words=words, space={"x": [1], "y": [2]})
    assert not programs.notes() and not Path("out").exists()


def test_pruning_stops_a_python_program_that_does_not_flush(programs, monkeypatch):
    """A trial that is not stopped in its first epochs waits, and so fails the test."""
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    script = """import os, sys, time
first = os.environ["WOATUNE_TRIAL_NUMBER"] == "0"
for epoch in range(1, 21):
    print("loss", 1 / epoch + (0 if first else 100))
    if epoch == 10 and not first:
        time.sleep(100)
"""
    result = programs.run(script, "--trials 2 --prune --trial-timeout 60")
    assert (result["n_pruned"], result["n_failed"], result["best_score"]) == (1, 0, 0.05)


def test_several_objectives_keep_their_order_and_give_a_front(programs):
    flags = "--maximize accuracy --minimize size"
    script = 'echo "size: $1 accuracy: $(($1 % 3))"'
    result = programs.run(script, flags, space={"x": [1, 2, 4]})
    assert list(result["objectives"]) == ["accuracy", "size"]
    assert [each["values"] for each in result["pareto_front"]] == [[2, 2], [1, 1]]
    assert "sh train.sh 2" in programs.output(script, f"{flags} --resume", space={"x": [1, 2, 4]})


def test_repeats_have_seeds_of_their_own_and_give_an_estimate(programs):
    script = 'echo "$@" >> notes; echo "loss: $1.$2"'
    space, words = {"x": list(range(1, 9))}, ["{x}", "{trial.seed}"]
    result = programs.run(script, "--trials 14 --confirm 6", words=words, space=space)
    assert result["best_params"] == {"x": 1} and 1 < result["estimate"]["mean"] < 2
    assert len(set(programs.notes())) == 14


def test_patience_ends_a_search_and_a_warm_start_goes_on_from_one(programs):
    assert programs.run(FLAT, "--patience 3 --out flat")["n_trials"] == 4
    programs.run(BOWL, "--trials 15 --out first")
    assert programs.run(BOWL, "--trials 1 --seed 1 --warm-start first")["best_score"] < 0.05


def test_a_stored_search_resumes(programs, fixtures):
    shutil.copytree(fixtures / "program-v1", "out")
    stored = json.loads(Path("out/summary.json").read_text())
    result = programs.run(BOWL, "--trials 4 --resume")
    assert result["n_trials"] == 4 and len(programs.notes()) == 1
    assert float(rows()[stored["best_trial"]]["score"]) == stored["best_score"]
    assert stored.keys() - {"format", "version"} <= result.keys()


def test_it_loads_no_heavy_library(programs):
    program = (
        "import sys; from woatune.integrations.cli import app; app(standalone_mode=False);"
        "assert not {'sklearn', 'pandas', 'mlflow', 'optuna', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run(
        [sys.executable, "-c", program, *programs.arguments(FLAT, "--trials 1")], check=True
    )


def test_the_example_is_tuned(woatune):
    examples = Path(__file__).parents[2] / "examples"
    flags = "--minimize val_loss --trials 2 --no-tracking --json"
    command = [sys.executable, examples / "train_network.py", "--epochs=2"]
    ran = woatune("run", "--space", examples / "train_network.yaml", *flags.split(), "--", *command)
    assert 0 < json.loads(ran.stdout)["best_score"] < 2
