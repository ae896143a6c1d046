"""Costs, pruning, warm starts, guesses and rules, as an Optuna user meets them."""

import math
import pickle

import optuna
import pytest
from optuna.samplers import RandomSampler
from optuna.trial import TrialState

from woatune import WhalePruner, WhaleSampler


def bowl(trial):
    x, rate = trial.suggest_float("x", 0, 1), trial.suggest_float("rate", 1e-5, 1, log=True)
    kind = trial.suggest_categorical("kind", ["a", "b", "c"])
    return (x - 0.8) ** 2 + (math.log10(rate) + 4) ** 2 / 25 + 0.2 * (kind != "b")


def study_of(objective, n, direction="minimize", pruner=None, **options):
    sampler = options.pop("sampler", None) or WhaleSampler(**{"seed": 0} | options)
    study = optuna.create_study(sampler=sampler, pruner=pruner, direction=direction)
    study.optimize(objective, n)
    return study


def training(trial):
    level = bowl(trial)
    for epoch in range(20):
        trial.report(score := -level - 1 / (epoch + 1), epoch)
        if trial.should_prune():
            raise optuna.TrialPruned
    return score


@pytest.mark.parametrize("sampler", [WhaleSampler, RandomSampler])
def test_the_pruner_saves_epochs_with_any_sampler(sampler):
    pruner = pickle.loads(pickle.dumps(WhalePruner()))
    study = study_of(training, 30, "maximize", pruner, sampler=sampler(seed=0))
    assert sum(len(trial.intermediate_values) for trial in study.trials) < 0.6 * 30 * 20
    levels = [bowl(optuna.trial.FixedTrial(trial.params)) for trial in study.trials]
    assert levels[study.best_trial.number] == pytest.approx(min(levels), abs=0.01)


def test_the_cost_attribute_steers_under_a_budget_only():
    def objective(trial):
        trial.set_user_attr("cost", trial.suggest_float("size", 1, 1000, log=True))
        return (trial.suggest_float("x", 0, 1) - 0.3) ** 2

    frugal, blind = (study_of(objective, 25, cost_budget=budget) for budget in (20_000, None))
    spent = [sum(t.user_attrs["cost"] for t in study.trials) for study in (frugal, blind)]
    assert spent[0] < spent[1] / 3


def test_a_bad_cost_is_named_and_the_result_is_kept():
    study = optuna.create_study(sampler=WhaleSampler(cost_budget=10))
    trial = study.ask()
    trial.set_user_attr("cost", -1)
    with pytest.raises(ValueError, match="'cost' of trial 0"):
        study.tell(trial, bowl(trial))
    study.optimize(bowl, 8)
    assert len(study.get_trials(states=[TrialState.COMPLETE])) == 9


def test_recommend_gives_a_complete_trial():
    study = study_of(bowl, 25)
    assert study.sampler.recommend(study) == study.best_trial
    assert WhaleSampler().recommend(study) == study.best_trial
    with pytest.raises(ValueError, match="No trials"):
        study.sampler.recommend(optuna.create_study())


def test_even_the_first_trials_start_warm():
    earlier = study_of(lambda trial: -50 * bowl(trial), 30, "maximize", seed=1)
    study = optuna.create_study(sampler=WhaleSampler(seed=0, warm_start=[earlier]))
    first, second = study.ask(), study.ask()
    assert bowl(first) < 0.01
    assert bowl(second) != bowl(first)
    assert study.sampler.sources == (f"study {earlier.study_name}",)


def test_a_source_with_other_names_is_refused_once_the_names_are_known():
    other = study_of(lambda trial: trial.suggest_float("z", 0, 1), 3)
    with pytest.raises(ValueError, match="shares no parameter"):
        study_of(bowl, 2, warm_start=other)


def test_a_guess_is_tried_first_and_a_misspelt_one_is_named():
    first, *others = study_of(bowl, 3, guess={"rate": 3e-4, "kind": "c"}).trials
    assert (first.params["rate"], first.params["kind"]) == (3e-4, "c")
    assert all(3e-5 < trial.params["rate"] < 3e-3 for trial in others)
    with pytest.warns(UserWarning, match="Did you mean 'rate'"):
        study_of(bowl, 2, guess={"rates": 3e-4})
    with pytest.warns(UserWarning, match="lies outside"):
        assert study_of(bowl, 1, guess={"x": 7}).trials[0].params["x"] == 1


def divides(p):
    return p["width"] % p["heads"] == 0


def layers(trial):
    width = trial.suggest_int("width", 8, 200)
    return abs(width - 101) + trial.suggest_categorical("heads", [4, 6, 8])


@pytest.mark.parametrize("variant", ["auto", "woa"])
@pytest.mark.parametrize("seed", range(3))
def test_no_trial_breaks_the_rule(variant, seed):
    study = study_of(layers, 12, variant=variant, seed=seed, allowed=divides)
    study.enqueue_trial({"width": 18})
    study.optimize(layers, 1)
    assert all(t.state == TrialState.COMPLETE and divides(t.params) for t in study.trials)
    assert len({tuple(t.params.values()) for t in study.trials[:12]}) == 12


def test_a_dead_end_is_pruned_before_training():
    study = optuna.create_study(sampler=WhaleSampler(seed=0, allowed=divides))
    study.enqueue_trial({"width": 13})
    study.optimize(layers, 3)
    assert [t.state.name for t in study.trials] == ["PRUNED", "COMPLETE", "COMPLETE"]


@pytest.mark.parametrize("allowed", [lambda p: False, lambda p: p["width"] < p["heads"]])
def test_a_rule_that_allows_nothing_ends_the_study(allowed):
    with pytest.raises(ValueError, match="rejected all"):
        study_of(layers, 3, allowed=allowed)


@pytest.mark.parametrize("n_added", [3, 12])
def test_added_trials_may_have_had_more_choices(n_added):
    def among(*choices):
        return lambda t: t.suggest_float("x", 0, 1) - ord(t.suggest_categorical("kind", choices))

    study = study_of(among("a", "b"), 4)
    study.add_trials(study_of(among("a", "b", "c"), n_added, sampler=RandomSampler(0)).trials)
    study.optimize(among("a", "b"), 10)
    assert [t.params["kind"] for t in study.trials[-5:]].count("b") >= 3


def test_a_new_process_goes_on_alike(tmp_path):
    def objective(trial):
        trial.set_user_attr("cost", 1 + trial.suggest_float("x", 0, 1))
        return training(trial)

    def run(name, *lengths):
        for n in lengths:
            sampler = WhaleSampler(seed=0, cost_budget=40, guess={"x": 0.5})
            storage = optuna.storages.JournalStorage(
                optuna.storages.journal.JournalFileBackend(str(tmp_path / name))
            )
            options = {"direction": "maximize", "load_if_exists": True, "study_name": "s"}
            study = optuna.create_study(
                storage=storage, sampler=sampler, pruner=WhalePruner(), **options
            )
            study.optimize(objective, n)
        return [(trial.params, trial.last_step) for trial in study.trials]

    assert run("parts", 9, 6) == run("whole", 15)
