"""`bench breadth` and `bench search-speed`."""

import math

import optuna
import pytest

from woatune.benchmarks.speed.search import WhaleRun
from woatune.benchmarks.tuning.breadth import BreadthRun, ratios
from woatune.benchmarks.tuning.shapes import SHAPES


def test_ratios_compare_paired_runs():
    ours = [{"curve": [4, 2, 1, 1], "test": 3, "cpu": 1}]
    theirs = [{"curve": [8, 8, 4, 2], "test": 2, "cpu": 4}]
    expected = {"early": 0.25, "final": 0.5, "test": 1.5, "+-": 0, "trials": 0.5, "cpu": 0.25}
    assert ratios(ours, theirs) == pytest.approx(expected)
    assert ratios(theirs, ours)["trials"] == math.inf


@pytest.mark.parametrize("name", SHAPES)
def test_a_pick_is_judged_on_other_rows(name, monkeypatch):
    shape = SHAPES[name]._replace(trials=3)
    monkeypatch.setitem(SHAPES, name, shape)
    result = BreadthRun("random", name, shape.tables[0], 0).run()

    task = shape.task(shape.tables[0], 0)
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(seed=0))
    best = min((task.suggest(study.ask()) for _ in range(3)), key=task.validation_loss)
    assert result["curve"][-1] == task.validation_loss(best) != result["test"]
    assert result["test"] == task.test_loss(best)


def test_the_timed_search_ends_at_its_target():
    result = WhaleRun("svr/diabetes", 0, False, target=-math.inf).run()
    assert result["trials"] == 1
    assert 0 < result["seconds"] < math.inf
