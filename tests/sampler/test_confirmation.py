import pickle

import numpy as np
import optuna
import pytest

from woatune import WhalePruner, WhaleSampler


def noisy(trial):
    repeat = trial.study.sampler.repeat(trial)  # before any parameter is drawn
    trial.set_user_attr("repeat", repeat)
    trial.set_user_attr("cost", 2)
    x = trial.suggest_float("x", 1e-3, 1, log=True)
    if trial.suggest_categorical("shape", ["bowl", "steps"]) == "steps":
        x += trial.suggest_int("steps", 0, 5) / 50
    return abs(x - 0.1) + 0.05 * np.random.default_rng([int(x * 1e12), repeat]).normal()


def repeats(study):
    return [trial for trial in study.trials if study.sampler.repeat(trial)]


@pytest.mark.parametrize(
    "plan",
    [
        {"n_trials": 20, "confirm": 6},
        {"cost_budget": 40, "confirm": 0.3},
        {"n_trials": 20, "confirm": 6, "allowed": lambda p: p["x"] < 0.9},
    ],
)
def test_the_last_trials_repeat_finalists(plan):
    study = optuna.create_study(sampler=(sampler := WhaleSampler(seed=0, **plan)))
    study.optimize(noisy, 14)
    assert sampler.estimate(study) is None
    study.optimize(noisy, 6)
    assert [trial.number for trial in repeats(study)] == list(range(14, 20))
    for trial in study.trials:
        earlier = sum(other.params == trial.params for other in study.trials[: trial.number])
        assert trial.user_attrs["repeat"] == sampler.repeat(trial) == earlier
    winner, estimate = sampler.recommend(study), sampler.estimate(study)
    assert estimate.n == sum(trial.params == winner.params for trial in repeats(study))
    assert estimate.low < estimate.mean < estimate.high


def test_another_process_goes_on_alike():
    sampler = WhaleSampler(n_trials=16, confirm=6, seed=0)
    whole = optuna.create_study(sampler=sampler)
    whole.optimize(noisy, 16)
    for n_trials in (12, 4):
        copy = pickle.loads(pickle.dumps(sampler))
        resumed = optuna.create_study(
            storage="sqlite:///s.db", study_name="s", sampler=copy, load_if_exists=True
        )
        resumed.optimize(noisy, n_trials)
    assert [t.value for t in resumed.trials] == [t.value for t in whole.trials]
    assert copy.estimate(resumed) == sampler.estimate(whole)


def test_workers_that_claim_in_the_same_moment_get_different_seeds(monkeypatch):
    storage = optuna.storages.InMemoryStorage()
    first, second = (
        optuna.create_study(
            storage=storage,
            study_name="s",
            sampler=WhaleSampler(n_trials=14, confirm=4, seed=0),
            load_if_exists=True,
        )
        for _ in range(2)
    )
    first.optimize(noisy, 10)
    write, running = storage.set_trial_system_attr, []

    def overtaken(*arguments):
        monkeypatch.undo()
        running.append(second.ask())
        write(*arguments)

    monkeypatch.setattr(storage, "set_trial_system_attr", overtaken)
    running.append(first.ask())
    assert len({noisy(trial) for trial in running}) == 2
    assert all(trial.user_attrs["repeat"] for trial in running)


def test_an_enqueued_trial_is_no_repeat():
    study = optuna.create_study(sampler=WhaleSampler(n_trials=10, confirm=4, seed=0))
    study.optimize(noisy, 7)
    study.enqueue_trial({"x": 0.5, "shape": "bowl"})
    study.optimize(noisy, 3)
    assert [trial.number for trial in repeats(study)] == [6, 8, 9]
    assert study.sampler.repeat(optuna.trial.FixedTrial({})) == 0


def test_the_pruner_spares_repeats():
    def train(trial):
        x, is_repeat = trial.suggest_float("x", 0, 1), trial.study.sampler.repeat(trial)
        for step in range(1, 11):
            trial.report(loss := x + 1 / step + is_repeat, step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return loss

    sampler = WhaleSampler(n_trials=14, confirm=4, seed=0)
    study = optuna.create_study(sampler=sampler, pruner=WhalePruner())
    study.optimize(train, 14)
    assert [trial.state.name for trial in repeats(study)] == ["COMPLETE"] * 4
    assert "PRUNED" in [trial.state.name for trial in study.trials]


def test_confirm_needs_a_budget_and_one_objective():
    with pytest.raises(ValueError, match="n_trials or cost_budget"):
        WhaleSampler(confirm=5)
    sampler = WhaleSampler(n_trials=9, confirm=3)
    with pytest.raises(ValueError, match="one objective"):
        optuna.create_study(directions=["minimize"] * 2, sampler=sampler).optimize(noisy, 1)
