import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from woatune import Float, Int, Optimizer

SPACE = {"x": Float(0, 1), "y": Float(0, 1)}
EPOCHS = range(1, 31)


def final(p):
    return 3 * ((p["x"] - 0.3) ** 2 + (p["y"] - 0.7) ** 2)


def falling(p, step):
    return final(p) + 1 / step


def train(optimizer, trial, curve=falling, steps=EPOCHS, sign=1):
    """Returns how many steps were run."""
    for n, step in enumerate(steps, 1):
        optimizer.report(trial, value := sign * curve(trial.params, step), step)
        if n < len(steps) and optimizer.should_prune(trial):
            optimizer.tell(trial, pruned=True)
            return n
    optimizer.tell(trial, value)
    return n


def search(n=30, direction="minimize", **options):
    optimizer = Optimizer(SPACE, n, seed=0, direction=direction)
    sign = -1 if direction == "maximize" else 1
    return optimizer, [train(optimizer, optimizer.ask(), sign=sign, **options) for _ in range(n)]


@pytest.mark.parametrize("steps", [EPOCHS, [1, 2, 3, 5, 9, 10, 20, 50, 300, 1000], [1.5, 2, 4, 8]])
def test_poor_trainings_are_stopped_and_still_teach(steps):
    optimizer, lengths = search(steps=steps)
    assert lengths[0] == len(steps)
    assert sum(n < len(steps) for n in lengths) >= 10
    assert final(optimizer.best.params) < 0.02


def test_both_directions_are_alike():
    assert search(15)[1] == search(15, "maximize")[1]


def test_a_pruned_trial_keeps_its_last_value_and_is_never_the_best():
    optimizer, _ = search(12)
    pruned = [trial for trial in optimizer.history if trial.state == "pruned"]
    assert pruned and all(trial.value == trial.curve[-1][1] for trial in pruned)
    assert optimizer.best.state == optimizer.recommended.state == "complete"


def test_the_leader_is_never_stopped():
    optimizer = Optimizer(SPACE, seed=0)
    for level in np.linspace(1, 0.99, 8):
        assert train(optimizer, optimizer.ask(), lambda p, step, at=level: at + 1 / step) == 30


def test_slow_starters_win_once_some_were_seen_to():
    def curve(p, step):  # the larger x, the worse the start and the better the end
        return 1 - 0.8 * p["x"] + (0.2 + 2 * p["x"]) * math.exp(-step / 6)

    optimizer, _ = search(40, curve=curve)
    assert optimizer.best.params["x"] > 0.85


@pytest.mark.parametrize("lost", [math.nan, math.inf])
def test_a_diverged_training_is_stopped(lost):
    optimizer, _ = search(2)
    optimizer.n_trials = 4
    assert train(optimizer, optimizer.ask(), lambda p, step: lost if step > 1 else 0) == 3
    assert train(optimizer, optimizer.ask(), lambda p, step: lost) == 7  # it may be slow to begin


@pytest.mark.parametrize(("n_trials", "checks"), [(100, [4, 9, 15]), (None, [13, 34])])
def test_a_doomed_training_is_now_and_then_run_to_its_end(n_trials, checks):
    optimizer = Optimizer(SPACE, n_trials, seed=0, variant="unbiased")
    lengths = [
        train(optimizer, optimizer.ask(), lambda p, step, n=n: 9 * (n > 0) + 1 / step)
        for n in range(checks[-1] + 1)
    ]
    assert [n for n, length in enumerate(lengths) if length == 30] == [0, *checks]


def test_only_one_of_the_trials_that_run_at_once_is_a_check():
    optimizer = Optimizer(SPACE, 100, seed=0)
    for n in range(4):
        train(optimizer, optimizer.ask(), lambda p, step, n=n: 9 * (n > 0) + 1 / step)
    running = optimizer.ask(3)
    for trial, step in itertools.product(running, range(1, 11)):
        optimizer.report(trial, 9 + 1 / step, step)
    assert list(map(optimizer.should_prune, running)) == [False, True, True]


@pytest.mark.parametrize("n_trials", [30, None])
def test_an_infeasible_leader_stops_no_feasible_trial(n_trials):
    optimizer = Optimizer(SPACE, n_trials, seed=0)
    for level, constraint in [(0, 1), (5, -1), (4, -1), (3, -1)]:
        trial = optimizer.ask()
        for step in EPOCHS:
            optimizer.report(trial, level + 1 / step, step)
            assert not optimizer.should_prune(trial)
        optimizer.tell(trial, level + 1 / step, constraints=[constraint])
    assert train(optimizer, optimizer.ask(), lambda p, step: 9 + 1 / step) < 10


@pytest.mark.parametrize("per_epoch", [1, 16])
@pytest.mark.parametrize("start", [0, 1])
def test_a_short_first_training_does_not_doom_the_long_ones(per_epoch, start):
    space = {"epochs": Int(5, 100), "x": Float(0, 1)}
    points = [{"epochs": 10, "x": 0}, {"epochs": 60, "x": 0}, {"epochs": 40, "x": 1}]
    optimizer, lengths = Optimizer(space, starting_points=points, seed=0), []

    def cosine(p, step):
        epoch = (step + 1 - start) / per_epoch
        return 3 * p["x"] + 5 / (epoch + 5) + 0.2 * math.cos(math.pi * epoch / p["epochs"])

    for point in points:
        steps = range(start, point["epochs"] * per_epoch + start)
        lengths.append(train(optimizer, optimizer.ask(), cosine, steps) / per_epoch)
    assert lengths[:2] == [10, 60] and lengths[2] < 20


def test_workers_report_in_turns():
    optimizer, n_steps = Optimizer(SPACE, 32, seed=0), 0
    while running := optimizer.ask(4):
        for step in EPOCHS:
            for trial in list(running):
                n_steps += 1
                optimizer.report(trial, value := falling(trial.params, step), step)
                if step == 30 or optimizer.should_prune(trial):
                    optimizer.tell(trial, value, pruned=step < 30)
                    running.remove(trial)
    assert n_steps < 0.7 * 32 * 30
    assert final(optimizer.best.params) < 0.03


def test_asking_only_now_and_then_still_prunes():
    optimizer, _ = search(6)
    optimizer.n_trials = 7
    trial = optimizer.ask()
    for step in range(1, 13):
        optimizer.report(trial, 50 + 1 / step, step)
    assert optimizer.should_prune(trial)


def test_a_saved_search_keeps_its_curves():
    whole, _ = search(14)
    search(8)[0].save("search.json")
    resumed = Optimizer.load("search.json")
    resumed.n_trials = 14
    while not resumed.done:
        train(resumed, resumed.ask())
    assert resumed.history == whole.history


def test_bad_reports_change_nothing():
    optimizer = Optimizer(SPACE)
    told, running = optimizer.ask(2)
    optimizer.tell(told, 1)
    for arguments, message in [
        ((told, 1, 1), "already told"),
        ((7, 1, 1), "not asked for"),
        ((running, "low", 1), "value must"),
        ((running, None, 1), "value must"),
        ((running, 1, -1), "step must"),
        ((running, 1, math.nan), "step must"),
    ]:
        with pytest.raises(ValueError, match=message):
            optimizer.report(*arguments)
    assert [trial.curve for trial in optimizer.history + optimizer.pending] == [(), ()]
    assert not optimizer.should_prune(running)
    several = Optimizer(SPACE, direction=["minimize"] * 2)
    with pytest.raises(ValueError, match="one objective"):
        several.report(several.ask(), 1, 1)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    st.lists(
        st.tuples(st.dictionaries(st.integers(0, 12), st.floats(), max_size=5), st.booleans()),
        max_size=9,
    )
)
def test_any_curves_leave_the_search_working(trainings):
    optimizer = Optimizer(SPACE, seed=0, cost_budget=100)
    for curve, pruned in trainings:
        trial, value = optimizer.ask(), 1.0
        for step, value in curve.items():
            optimizer.report(trial, value, step)
            assert optimizer.should_prune(trial) in (True, False)
        optimizer.tell(trial, value, pruned=pruned, cost=len(curve))
    assert all(0 <= value <= 1 for value in optimizer.ask().params.values())
