import json
import math
import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from woatune import Categorical, Float, Int, Optimizer, SearchFinishedError
from woatune.variants import VARIANTS, WOA

every_variant = pytest.mark.parametrize("variant", VARIANTS)

SPACE = {
    "rate": Float(1e-4, 1, log=True),
    "depth": Int(1, 20),
    "share": Float(0, 1, step=0.05),
    "kind": Categorical(["a", "b", "c"]),
    "extra": Float(-1, 1, when={"kind": ["b"]}),
}


def loss(rate, depth, share, kind, extra=1.0):
    return (
        (math.log10(rate) + 3) ** 2 + (depth - 15) ** 2 / 30 + 4 * (share - 0.2) ** 2 + extra**2 - 5
    )


def run(optimizer, n=None, objective=loss):
    for _ in range(n or int(optimizer.remaining)):
        trial = optimizer.ask()
        optimizer.tell(trial, objective(**trial.params))
    return optimizer


def tried(optimizer):
    return [trial.params for trial in optimizer.history]


@every_variant
def test_a_small_space_is_tried_once_and_then_the_search_stops(variant):
    optimizer = Optimizer(
        {"a": Int(1, 4), "b": Categorical(list("xyz"))}, 50, variant=variant, seed=0
    )
    while not optimizer.done:
        run(optimizer, 1, lambda a, b: a)
    assert len(tried(optimizer)) == len({tuple(p.values()) for p in tried(optimizer)}) == 12
    with pytest.raises(SearchFinishedError):
        optimizer.ask()


@every_variant
def test_maximising_mirrors_minimising(variant):
    down = run(Optimizer(SPACE, 30, variant=variant, seed=1))
    up = Optimizer(SPACE, 30, variant=variant, seed=1, direction="maximize")
    assert tried(run(up, objective=lambda **p: -loss(**p))) == tried(down)
    assert up.best.value == -down.best.value


@every_variant
def test_seed_zero_is_honoured_and_global_state_is_untouched(variant):
    def global_state():
        return random.getstate(), str(np.random.get_state())  # noqa: NPY002

    before = global_state()
    first, second, other = (
        tried(run(Optimizer(SPACE, 15, variant=variant, seed=s))) for s in (0, 0, 1)
    )
    assert first == second != other
    assert global_state() == before


@every_variant
def test_saving_and_loading_changes_nothing(variant):
    optimizer = Optimizer(SPACE, 45, variant=variant, seed=3)
    for n in (3, 19, 23):
        run(optimizer, n).save("search.json")
        optimizer = Optimizer.load("search.json")
    assert optimizer.done
    assert optimizer.history == run(Optimizer(SPACE, 45, variant=variant, seed=3)).history


@every_variant
def test_outstanding_trials_survive_a_save(variant):
    optimizer = run(Optimizer(SPACE, 30, variant=variant, seed=3), 12)
    outstanding = optimizer.ask(3)
    optimizer.save("search.json")
    loaded = Optimizer.load("search.json")
    assert loaded.pending == outstanding
    for each in (optimizer, loaded):
        for trial in reversed(outstanding):
            each.tell(trial.number, loss(**trial.params))
    assert run(loaded).history == run(optimizer).history


@every_variant
def test_asking_without_telling_never_blocks_or_repeats(variant):
    optimizer = run(Optimizer(SPACE, 60, variant=variant, seed=0), 10)
    asked = [json.dumps(trial.params) for trial in optimizer.ask(50) + optimizer.history]
    assert len(set(asked)) == 60


def test_the_budget_need_not_be_a_multiple_of_the_population():
    assert len(run(Optimizer(SPACE, 23, variant=WOA(population_size=10))).history) == 23
    with pytest.warns(UserWarning, match="random search"):
        Optimizer(SPACE, 23, variant=WOA(population_size=23))


@every_variant
def test_a_search_goes_on_past_its_plan(variant):
    optimizer = run(Optimizer(SPACE, 15, variant=variant, seed=0))
    optimizer.n_trials = 40
    assert len(run(optimizer).history) == 40


def test_failures_and_infinities_are_never_the_best():
    optimizer = Optimizer(SPACE, 4)
    for trial, value in zip(optimizer.ask(4), [math.nan, -math.inf, None, 7], strict=True):
        optimizer.tell(trial, value)
    assert optimizer.best.value == 7
    assert [t.state for t in optimizer.history] == ["failed", "complete", "failed", "complete"]


def test_starting_points_come_first_and_earlier_results_are_free():
    optimizer = Optimizer(SPACE, 2, starting_points=[{"depth": 15, "kind": "b"}])
    optimizer.add({"rate": 1e-3, "depth": 1, "share": 0.5, "kind": "a"}, -100)
    run(optimizer)
    assert len(optimizer.history) == 3
    assert optimizer.best.value == -100
    assert tried(optimizer)[1].items() >= {"depth": 15, "kind": "b"}.items()


def test_threads_share_an_optimizer():
    optimizer = Optimizer(SPACE, 40, seed=0)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: run(optimizer, 10), range(4)))
    assert [trial.number for trial in optimizer.history] == list(range(40))


def test_misuse_is_explained():
    with pytest.raises(ValueError, match="Choose from woa, cpwoa"):
        Optimizer(SPACE, variant="orca")
    with pytest.raises(ValueError, match="'minimize' or 'maximize'"):
        Optimizer(SPACE, direction="max")
    with pytest.raises(ValueError, match="Use variant='auto'"):
        Optimizer(SPACE, direction=["minimize"] * 2, variant="woa")
    optimizer = run(Optimizer(SPACE, 5), 1)
    with pytest.raises(ValueError, match="already told"):
        optimizer.tell(0, 1.0)
    with pytest.raises(ValueError, match="not asked for"):
        optimizer.tell(3, 1.0)
    with pytest.raises(ValueError, match="must be a number"):
        optimizer.tell(optimizer.ask(), "0.5")
    assert len(optimizer.pending) == 1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[:200], "cut short"),
        (lambda text: '{"name": "other"}', "not a woatune optimizer file"),
        (lambda text: text.replace('"version": 3', '"version": 99'), "Upgrade woatune"),
        (lambda text: text.replace('"trials"', '"trails"'), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_alone(tmp_path, spoil, message):
    path = tmp_path / "search.json"
    run(Optimizer(SPACE, 5)).save(path)
    path.write_text(spoilt := spoil(path.read_text()))
    with pytest.raises(ValueError, match=message):
        Optimizer.load(path)
    assert path.read_text() == spoilt


def test_choices_that_json_cannot_hold_need_the_space_again():
    space = {"f": Categorical([min, max, (1, 2)])}
    run(Optimizer(space, 2, seed=0), objective=lambda f: 1).save("search.json")
    with pytest.raises(ValueError, match="space="):
        Optimizer.load("search.json")
    assert all(
        p["f"] in (min, max, (1, 2)) for p in tried(Optimizer.load("search.json", space=space))
    )


def test_importing_woatune_loads_no_heavy_library():
    code = (
        "import sys, woatune; print({'optuna', 'sklearn', 'pandas', 'mlflow'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"
