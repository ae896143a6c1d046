import math
import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from woatune import Categorical, Float, Optimizer, SearchFinishedError
from woatune.confirmation import check_confirm

SPACE = {"x": Float(0, 1)}


def truth(params):
    return (params["x"] - 0.3) ** 2


def noisy(trial, noise=0.05):
    """As a user would seed it: the same configuration and repeat give the same value."""
    rng = np.random.default_rng([int(trial.params["x"] * 1e12), trial.repeat])
    return truth(trial.params) + noise * rng.normal()


def run(optimizer, score=noisy, at_once=1, cost=lambda trial: 1, stop=math.inf):
    while len(optimizer.history) < stop and (trials := optimizer.ask(at_once)):
        for trial in reversed(trials):
            optimizer.tell(trial, score(trial), cost=cost(trial))
    return optimizer


def repeats(optimizer):
    return [trial for trial in optimizer.history if trial.repeat]


def with_finalists(values, n_repeats, **options):
    """An optimiser that has only repeats left, of configurations with these first values."""
    space = {"name": Categorical(list(values))}
    optimizer = Optimizer(space, n_repeats + 1, confirm=n_repeats, seed=0, **options)
    for name, value in values.items():
        optimizer.add({"name": name}, value)
    return optimizer


@pytest.mark.parametrize("variant", ["auto", "woa"])
@pytest.mark.parametrize(("confirm", "at_once"), [(8, 1), (0.32, 1), (8, 6)])
def test_the_last_trials_repeat_finalists(variant, confirm, at_once):
    optimizer = run(Optimizer(SPACE, 25, confirm=confirm, variant=variant, seed=0), noisy, at_once)
    history = optimizer.history
    assert optimizer.done
    assert [trial.number for trial in repeats(optimizer)] == list(range(17, 25))
    assert all(trial.original is None for trial in history[:17])
    assert all(trial.params == history[trial.original].params for trial in history[17:])
    for original, count in Counter(trial.original for trial in history[17:]).items():
        assert [t.repeat for t in history if t.original == original] == [*range(1, count + 1)]
    winner, estimate = optimizer.recommended, optimizer.estimate
    assert estimate.n == sum(trial.original == winner.number for trial in history)
    assert estimate.low < estimate.mean < estimate.high
    assert optimizer.best.value == min(trial.value for trial in history)


def test_repeats_that_all_run_at_once_are_spread_over_rivals():
    optimizer = Optimizer(SPACE, 27, confirm=12, seed=0)
    run(optimizer, lambda trial: truth(trial.params), stop=15)
    counts = Counter(trial.original for trial in optimizer.ask(12))
    assert len(counts) >= 3 and max(counts.values()) >= 2


def test_nothing_repeats_unless_asked():
    optimizer = run(Optimizer(SPACE, 10, seed=0))
    assert (repeats(optimizer), optimizer.estimate) == ([], None)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_lucky_value_loses_and_a_hopeless_trial_is_left_alone(sign):
    means = {"lucky": 1.0, "good": 0.7, "close": 0.8, "poor": 9.0}
    firsts = {name: sign * value for name, value in (means | {"lucky": 0.5}).items()}
    optimizer = with_finalists(firsts, 14, direction="minimize" if sign > 0 else "maximize")
    rng = np.random.default_rng(0)
    run(optimizer, lambda trial: sign * (means[trial.params["name"]] + 0.08 * rng.normal()))
    counts = Counter(trial.params["name"] for trial in repeats(optimizer))
    assert (optimizer.best.params["name"], optimizer.recommended.params["name"]) == (
        "lucky",
        "good",
    )
    assert counts["good"] > counts["lucky"] > counts["poor"] == 0
    assert optimizer.estimate.low < sign * 0.7 < optimizer.estimate.high


def test_the_estimate_is_not_flattered_by_the_choice():
    """Every configuration has the mean 0, so all that a winner has is luck."""
    estimates, rng = [], np.random.default_rng(0)
    for _ in range(40):
        optimizer = with_finalists(dict(enumerate(rng.normal(size=12))), 12)
        estimates.append(run(optimizer, lambda trial: rng.normal()).estimate)
    assert abs(np.mean([each.mean for each in estimates])) < 0.25
    assert np.mean([each.low < 0 < each.high for each in estimates]) >= 0.85


def test_without_noise_the_budget_goes_back_to_searching():
    optimizer = run(Optimizer(SPACE, 25, confirm=12, seed=0), lambda trial: truth(trial.params))
    assert [trial.number for trial in repeats(optimizer)] == [13, 14, 15]
    assert (len(optimizer.history), optimizer.recommended) == (25, optimizer.best)
    assert optimizer.estimate.low == optimizer.estimate.high == optimizer.best.value


def test_on_a_plateau_a_few_equal_repeats_prove_nothing():
    optimizer = with_finalists(dict.fromkeys("abcd", 0.0), 12)
    assert len(repeats(run(optimizer, lambda trial: 0.0))) == 8


@pytest.mark.parametrize("at_once", [1, 4])
@pytest.mark.parametrize("confirm", [0.25, 6])
def test_a_cost_budget_keeps_its_last_part(confirm, at_once):
    optimizer = Optimizer(SPACE, cost_budget=48, confirm=confirm, seed=0)
    run(optimizer, noisy, at_once, cost=lambda trial: 2)
    assert [trial.number for trial in repeats(optimizer)] == list(range(18, 24))
    assert (optimizer.spent, optimizer.done) == (48, True)


def test_running_trials_count_against_a_cost_budget():
    optimizer = run(Optimizer(SPACE, cost_budget=10, seed=0), stop=7)
    running = optimizer.ask(50)
    assert (len(running), optimizer.remaining, optimizer.done) == (3, 0, False)
    optimizer.tell(running[0], 1.0, cost=0)
    assert optimizer.remaining
    assert len([optimizer.ask() for _ in range(3)]) == 3  # one who insists is served


@pytest.mark.parametrize(
    "plan", [{"n_trials": 100, "confirm": 4}, {"cost_budget": 1e3, "confirm": 0.25}]
)
def test_ending_the_search_leaves_the_repeats(plan):
    optimizer = run(Optimizer(SPACE, seed=0, **plan), stop=12)
    optimizer.search_ended = True
    assert optimizer.remaining == 4
    optimizer = run(pickle.loads(pickle.dumps(run(optimizer, stop=14))))
    assert [trial.number for trial in repeats(optimizer)] == [12, 13, 14, 15]
    with pytest.raises(SearchFinishedError):
        optimizer.ask()


def test_a_small_space_is_confirmed_once_it_is_used_up():
    optimizer = run(Optimizer({"x": Float(0, 1, step=0.25)}, 100, confirm=6, seed=0))
    assert [bool(trial.repeat) for trial in optimizer.history] == [False] * 5 + [True] * 6
    assert optimizer.done


def test_a_raised_budget_searches_and_confirms_again():
    optimizer = run(Optimizer(SPACE, 12, confirm=4, seed=0))
    optimizer.n_trials = 22
    assert [trial.number for trial in repeats(run(optimizer))] == [8, 9, 10, 11, 18, 19, 20, 21]


def test_added_results_do_not_enlarge_the_share():
    optimizer = Optimizer(SPACE, 10, confirm=0.2, seed=0)
    for x in np.linspace(0, 1, 30):
        optimizer.add({"x": x}, x)
    assert len(repeats(run(optimizer))) == 2


@pytest.mark.parametrize("stop", [9, 14])
def test_a_saved_search_goes_on_alike(stop):
    whole = run(Optimizer(SPACE, 18, confirm=6, seed=0))
    first = run(Optimizer(SPACE, 18, confirm=6, seed=0), stop=stop)
    outstanding = first.ask()
    first.save("search.json")
    resumed = Optimizer.load("search.json")
    assert resumed.pending == [outstanding]
    resumed.tell(outstanding, noisy(outstanding))
    assert (run(resumed).history, resumed.estimate) == (whole.history, whole.estimate)


@pytest.mark.parametrize("fault", [{"value": None}, {"value": math.inf}, {"constraints": [1]}])
def test_a_finalist_that_breaks_on_new_seeds_loses(fault):
    optimizer = with_finalists({"brittle": 0.0, "sound": 1.0, "poor": 5.0}, 8)
    while not optimizer.done:
        trial = optimizer.ask()
        name = trial.params["name"]
        result = {"value": {"brittle": 0, "sound": 1, "poor": 5}[name] + 0.01 * trial.repeat}
        optimizer.tell(trial, **result | (fault if name == "brittle" else {}))
    assert optimizer.recommended.params["name"] == "sound"
    assert sum(trial.params["name"] == "brittle" for trial in repeats(optimizer)) <= 2
    assert optimizer.estimate.mean == pytest.approx(1, abs=0.1)


def test_without_a_finalist_the_search_goes_on():
    optimizer = run(Optimizer(SPACE, 8, confirm=4, seed=0), lambda trial: None)
    assert (len(optimizer.history), repeats(optimizer), optimizer.estimate) == (8, [], None)


def test_trials_that_are_all_asked_for_at_once_repeat_nothing():
    optimizer = Optimizer(SPACE, 8, confirm=4, seed=0)
    assert [trial.repeat for trial in optimizer.ask(9)] == [0] * 8


def test_a_repeat_is_never_pruned():
    optimizer = Optimizer(SPACE, 9, confirm=1, seed=0)
    for _ in range(8):
        trial = optimizer.ask()
        for step in range(1, 11):
            optimizer.report(trial, truth(trial.params) + 1 / step, step)
        optimizer.tell(trial, truth(trial.params) + 0.1)
    repeat = optimizer.ask()
    for step in range(1, 11):
        optimizer.report(repeat, 100.0, step)
        assert repeat.repeat and not optimizer.should_prune(repeat)


def test_a_warm_start_takes_a_configuration_once_with_its_mean():
    optimizer = run(Optimizer(SPACE, 14, confirm=5, seed=0))
    (source,) = optimizer.earlier_searches()
    winner = optimizer.recommended
    values = [trial.value for trial in optimizer.history if trial.params == winner.params]
    assert len(source.params) == 9
    assert source.losses[winner.number] == pytest.approx(np.mean(values))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({"n_trials": 9, "confirm": bad}, "confirm must")
            for bad in (-1, 2.5, "3", True, math.nan)
        ),
        ({"n_trials": 9, "confirm": 9}, "leaves none"),
        ({"confirm": 3}, "there is none"),
        ({"n_trials": 9, "confirm": 3, "direction": ["minimize"] * 2}, "one objective"),
    ],
)
def test_a_bad_confirm_is_refused(options, message):
    with pytest.raises(ValueError, match=message):
        Optimizer(SPACE, **options)


def test_confirm_is_a_count_or_a_share():
    assert [repr(check_confirm(each)) for each in (None, 0.0, 0.2, 20.0)] == ["0", "0", "0.2", "20"]


@given(
    st.lists(st.floats() | st.sampled_from([0.0, 1.0]), min_size=9, max_size=9), st.integers(1, 3)
)
def test_any_values_leave_the_search_working(values, at_once):
    optimizer = Optimizer(SPACE, 9, confirm=5, variant="unbiased", seed=0)
    run(optimizer, lambda trial: values[trial.number], at_once)
    assert len(optimizer.history) == 9
    if estimate := optimizer.estimate:
        assert estimate.low <= estimate.mean <= estimate.high
        assert optimizer.recommended.can_be_best
