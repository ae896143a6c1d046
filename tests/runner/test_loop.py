"""The loop and its budgets, with an evaluation of one piece."""

import json
import math
import time
from pathlib import Path

import pytest
from joblib import Parallel

from woatune import Float, Optimizer, Trial
from woatune.integrations.runner.budget import Budget
from woatune.integrations.runner.checkpoint import Checkpoint, Fingerprint
from woatune.integrations.runner.joblib_executor import JoblibExecutor
from woatune.integrations.runner.loop import SearchLoop
from woatune.integrations.runner.work import Evaluation, Evaluator, Result, Work
from woatune.integrations.runner.workers import Workers


class OneCall(Evaluation):
    def __init__(self, trial):
        self._due, self._answer = Work(lambda function, t: function(t), (trial,)), None

    def next_work(self):
        work, self._due = self._due, None
        return work

    def receive(self, answer):
        self._answer = answer

    @property
    def is_over(self):
        return self._answer is not None

    def conclude(self):
        answer = self._answer
        return None if answer.error else Result(answer.value, answer.seconds)


class Calls(Evaluator):
    def begin(self, trial):
        return OneCall(trial)


def search(function, budget, n_trials=30, confirm=0, workers=0, **options):
    optimizer = Optimizer({"x": Float(0, 1)}, n_trials, seed=0, confirm=confirm)
    with (
        Workers(function, workers) if workers else JoblibExecutor(function, Parallel()) as executor
    ):
        options.setdefault("batch_size", None if workers else 1)
        list(SearchLoop(optimizer, Calls(), executor, budget, **options).run())
    return optimizer


@pytest.mark.parametrize(
    ("limits", "value", "expected"),
    [
        ({"trials": 4, "patience": 9}, 1.0, 4),
        ({"trials": 9, "patience": 3}, 1.0, 4),
        ({"failures": 5}, math.nan, 5),
        ({"timeout": 1e-9}, 1.0, 1),
    ],
)
def test_the_first_limit_that_is_reached_ends_the_search(limits, value, expected):
    assert len(search(lambda _: value, Budget(**limits)).history) == expected


def test_when_patience_runs_out_the_finalists_are_still_repeated():
    optimizer = search(lambda trial: float(trial.number), Budget(patience=3), confirm=4)
    assert [bool(trial.repeat) for trial in optimizer.history] == [False] * 4 + [True] * 4


def test_with_several_objectives_a_gain_is_a_new_point_of_the_front():
    values = [(1, 5), (2, 6), (5, 1), (5, 1), (6, 6)]
    trials = [Trial(i, {}, "complete", each) for i, each in enumerate(values)]
    stalled = [Budget(patience=n).has_stalled(trials, ["minimize"] * 2) for n in (2, 3)]
    assert stalled == [True, False]


def test_batches_give_the_same_trials_on_any_executor():
    def uneven(trial):
        time.sleep(0.02 * (trial.number % 3 == 0))
        return (trial.params["x"] - 0.3) ** 2

    runs = [search(uneven, Budget(), 12, workers=n, batch_size=3).history for n in (0, 2)]
    assert runs[0] == runs[1]


def test_work_at_the_end_is_stopped_and_its_trial_stays_pending():
    def second_hangs(trial):
        if trial.number:
            Path("hangs").touch()
            time.sleep(3600)
        return 1.0

    budget = Budget(end=lambda: 0 if Path("hangs").exists() else math.inf)
    search(second_hangs, budget, workers=1, checkpoint=Checkpoint("saved.json", {}))
    saved = Optimizer.from_dict(Checkpoint("saved.json", {}).load()["optimizer"])
    assert ([t.number for t in saved.history], [t.number for t in saved.pending]) == ([0], [1])


def test_another_python_compares_the_portable_fingerprints():
    def load(*fingerprint):
        return Checkpoint("saved.json", {"scorer": Fingerprint(*fingerprint)}).load()

    optimizer, path = Optimizer({"x": Float(0, 1)}), Path("saved.json")
    Checkpoint(path, {"scorer": Fingerprint("bytes", "source")}).save(optimizer, {})
    with pytest.raises(ValueError, match="the scorer changed"):
        load("other bytes", "source")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"python": "cpython 2.7"}))
    assert load("other bytes", "source")
    with pytest.raises(ValueError, match="the scorer changed"):
        load("bytes", "other source")
