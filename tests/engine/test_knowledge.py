"""Warm starts, guesses and rules."""

import math
import pickle
from pathlib import Path

import pytest

from woatune import Categorical, Float, Int, Optimizer, Space
from woatune.earlier import EarlierSearch
from woatune.variants import VARIANTS

SPACE = {"x": Float(0, 1), "y": Float(0, 1), "rate": Float(1e-5, 1, log=True)}


def loss(p, shift=0):
    return (p["x"] - 0.8 - shift) ** 2 + (p["y"] - 0.2) ** 2 + (math.log10(p["rate"]) + 4) ** 2 / 25


def search(space=SPACE, objective=loss, n=30, seed=0, **options):
    optimizer = Optimizer(space, n, seed=seed, **options)
    while not optimizer.done:
        trial = optimizer.ask()
        optimizer.tell(trial, objective(trial.params))
    return optimizer


@pytest.fixture(scope="module")
def earlier():
    """On another scale, and in the other direction."""
    return search(objective=lambda p: 7 - 1000 * loss(p, 0.03), seed=1, direction="maximize")


@pytest.mark.parametrize("variant", ["auto", "woa"])
def test_an_earlier_search_chooses_the_first_trial(earlier, variant):
    warm = search(n=4, warm_start=[earlier], variant=variant)
    assert len(warm.history) == 4
    assert warm.history[0].value < 0.01 < search(n=4, variant=variant).best.value
    assert warm.best in warm.history


def test_a_saved_file_serves_and_is_not_needed_to_resume(earlier):
    earlier.save("earlier.json")
    whole = search(n=10, warm_start=earlier)
    search(n=5, warm_start="earlier.json").save("part.json")
    Path("earlier.json").unlink()
    resumed = Optimizer.load("part.json")
    resumed.n_trials = 10
    while not resumed.done:
        trial = resumed.ask()
        resumed.tell(trial, loss(trial.params))
    assert resumed.history == whole.history
    assert resumed.sources == ("earlier.json",)


def test_released_files_serve(fixtures):
    optimizer = Optimizer({"rate": Float(0.1, 1)}, warm_start=fixtures / "optimizer-v1.json")
    assert optimizer.ask().params["rate"] == pytest.approx(0.5)
    space = {"C": Float(1e-9, 1e9, log=True)}
    assert Optimizer(space, warm_start=fixtures / "model-v1").sources


def test_the_space_may_gain_lose_and_resize_parameters(earlier):
    space = {"x": Float(0, 0.5), "rate": Float(1e-8, 1e-2, log=True), "new": Categorical([1, 2])}
    warm = search(space, lambda p: loss(p | {"y": 0.2}) + p["new"], n=12, warm_start=earlier)
    first = warm.history[0].params
    assert first["x"] == 0.5
    assert 3e-5 < first["rate"] < 3e-4
    assert warm.best.params["new"] == 1


def test_choices_match_by_their_text():
    source = EarlierSearch(
        "log", [{"layers": "(8, 4)"}, {"layers": "None"}, {"layers": 5}], [1, 2, 3]
    )
    space = {"layers": Categorical([None, (8,), (8, 4)])}
    assert Optimizer(space, warm_start=source).ask().params == {"layers": (8, 4)}


def test_misleading_sources_are_outvoted_by_the_trials(earlier):
    wrong = [search(objective=lambda p: -loss(p), n=15, seed=seed) for seed in (2, 3)]
    assert search(n=25, warm_start=wrong).best.value < 0.005
    assert search(n=8, warm_start=[*wrong, earlier]).best.value < 0.01


def test_useless_sources_are_named(earlier):
    other = search({"z": Float(0, 1)}, lambda p: p["z"], n=3)
    Path("other.json").write_text("[1]")
    for source, message in [
        (other, "shares no parameter"),
        ("gone.json", "gone.json does not exist"),
        ("other.json", "not a woatune optimizer file"),
        (Optimizer(SPACE), "no complete trial"),
        (3, "warm_start takes"),
    ]:
        with pytest.raises(ValueError, match=message):
            Optimizer(SPACE, warm_start=source)
    with pytest.warns(UserWarning, match="left out"):
        assert len(Optimizer(SPACE, warm_start=[other, earlier]).sources) == 1


def guessing(x, y, rate):
    guesses = {"x": x, "y": y, "rate": rate}
    return {n: Float(p.low, p.high, log=p.log, guess=guesses[n]) for n, p in SPACE.items()}


@pytest.mark.parametrize("variant", ["auto", "woa"])
def test_the_first_trials_lie_near_a_guess(variant):
    first, *others = search(guessing(0.7, 0.3, 3e-4), n=3, variant=variant).history
    assert first.params == {"x": 0.7, "y": 0.3, "rate": 3e-4}
    assert all(0 < abs(trial.params["x"] - 0.7) < 0.2 for trial in others)


def test_a_wrong_guess_fades():
    assert search(guessing(0.05, 0.95, 0.5), n=40).best.value < 0.005


def test_guesses_are_checked_and_stored():
    for make in (lambda: Float(0, 1, guess=2), lambda: Categorical(["a"], guess="b")):
        with pytest.raises(ValueError, match="lies outside"):
            make()
    space = Space({"n": Int(1, 9, guess=3), "c": Categorical(["a", None], guess=None)})
    for copy in (Space.from_dict(space.to_dict()), pickle.loads(pickle.dumps(space))):
        assert Optimizer(copy).ask().params == {"n": 3, "c": None}
    from_yaml = Space.from_dict({"x": {"type": "float", "low": 0, "high": 1, "guess": "3e-4"}})
    assert from_yaml.guesses == {"x": 3e-4}


LAYERS = {"width": Int(8, 200), "heads": Int(3, 12), "x": Float(0, 1)}


def divides(p):
    return p["width"] % p["heads"] == 0


@pytest.mark.parametrize("variant", VARIANTS)
def test_no_trial_breaks_the_rule(variant):
    options = {"variant": variant, "allowed": divides, "starting_points": [{"heads": 11}]}
    history = search(LAYERS, lambda p: abs(p["width"] - 101) + p["x"], 20, **options).history
    assert len(history) == 20
    assert all(divides(trial.params) for trial in history)
    assert history[0].params["heads"] == 11


def test_an_optimum_on_the_border_of_a_rule_is_found():
    best = search(allowed=lambda p: p["x"] + p["y"] <= 0.8, n=40).best
    assert best.value < 0.02 + 0.01


def test_a_small_space_ends_when_all_that_is_allowed_was_tried():
    space = {"a": Int(1, 4), "b": Int(1, 4)}
    optimizer = search(space, lambda p: p["a"], 50, allowed=lambda p: p["a"] < p["b"])
    assert len({tuple(trial.params.values()) for trial in optimizer.history}) == 6
    assert len(optimizer.history) == 6


def test_a_rule_on_an_inactive_parameter_does_not_apply():
    space = {"kind": Categorical(["a", "b"]), "n": Int(1, 3, when={"kind": ["b"]})}
    optimizer = search(space, lambda p: 0, allowed=lambda p: p["n"] > 2)
    assert sorted(map(str, (t.params for t in optimizer.history))) == [
        "{'kind': 'a'}",
        "{'kind': 'b', 'n': 3}",
    ]


def test_bad_rules_are_refused_before_work_starts():
    for options, message in [
        ({"allowed": lambda p: False}, "rejected all"),
        ({"allowed": lambda p: p["widht"] > 1}, "Did you mean 'width'"),
        ({"allowed": "width > 1"}, "must be a function"),
        ({"allowed": divides, "starting_points": [{"width": 13}]}, "allowed forbids"),
    ]:
        with pytest.raises(ValueError, match=message):
            Optimizer(LAYERS, **options)


def test_a_saved_search_asks_for_its_rule():
    Optimizer(LAYERS, allowed=divides).save("search.json")
    with pytest.raises(ValueError, match="allowed="):
        Optimizer.load("search.json")
    assert all(divides(t.params) for t in Optimizer.load("search.json", allowed=divides).ask(8))


def test_a_condition_on_a_huge_range_is_counted_and_saved():
    space = {"n": Int(1, 2**31), "m": Int(1, 3, when={"n": range(2**30 + 1, 2**31 + 1)})}
    optimizer = search(space, lambda p: p["n"], n=3)
    assert optimizer.space.size == 2**30 * 4
    optimizer.save("search.json")
    assert Optimizer.load("search.json").space == optimizer.space
