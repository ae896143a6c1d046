import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from woatune import Float, Optimizer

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


def test_a_diverged_training_is_stopped():
    optimizer, _ = search(2)
    optimizer.n_trials = 3
    assert train(optimizer, optimizer.ask(), lambda p, step: math.nan) == 1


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
