import copy
import math
import pickle
import shutil

import optuna
import pytest
from optuna.distributions import FloatDistribution
from optuna.trial import TrialState

from woatune import WhaleSampler
from woatune.sampler import mirror
from woatune.sampler.private import all_trials
from woatune.variants import VARIANTS

every_variant = pytest.mark.parametrize("variant", VARIANTS)
pytestmark = pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")


def objective(trial):
    value = (math.log10(trial.suggest_float("rate", 1e-5, 1, log=True)) + 4) ** 2
    value += (trial.suggest_int("depth", 2, 40, step=2) - 30) ** 2 / 100
    if trial.suggest_categorical("kind", ["a", "b", None]) == "b":
        return value + (trial.suggest_float("extra", -1, 1) - 0.5) ** 2
    return value + 1


def new_study(variant="auto", n_trials=45, **options):
    return optuna.create_study(sampler=WhaleSampler(variant, n_trials, seed=0), **options)


def tried(study):
    return [trial.params for trial in study.trials]


@pytest.fixture(scope="module")
def empty_database(tmp_path_factory):
    path = tmp_path_factory.mktemp("optuna") / "empty.db"
    optuna.storages.RDBStorage(f"sqlite:///{path}")
    return path


@every_variant
def test_a_study_continues_from_its_storage_alone(variant, empty_database):
    storage = f"sqlite:///{shutil.copy(empty_database, 'study.db')}"
    for n in (3, 19, 23):
        pieces = new_study(variant, storage=storage, study_name="s", load_if_exists=True)
        pieces.optimize(objective, n)
    whole = new_study(variant)
    whole.optimize(objective, 45)
    assert tried(pieces) == tried(whole)


@every_variant
def test_maximising_mirrors_minimising(variant):
    down, up = new_study(variant), new_study(variant, direction="maximize")
    down.optimize(objective, 25)
    up.optimize(lambda trial: -objective(trial), 25)
    assert tried(up) == tried(down)


def test_a_conditional_space_is_learnt_and_steered():
    study = new_study(n_trials=None)
    study.optimize(objective, 50)
    assert study.best_value < 0.05


@every_variant
def test_a_space_that_changes(variant):
    def shifting(trial):
        n = trial.number
        value = trial.suggest_float("moving", n, n + 3) + trial.suggest_int("single", 4, 4)
        value += trial.suggest_int("late", 0, 9) if n > 12 else 0
        layers = trial.suggest_int("layers", 1, 3)
        return value + sum(trial.suggest_int(f"units{i}", 1, 10 * layers) for i in range(layers))

    study = new_study(variant)
    study.optimize(shifting, 30)
    assert all(t.number <= t.params["moving"] <= t.number + 3 for t in study.trials)
    assert len({trial.params.get("late") for trial in study.trials}) > 2


@every_variant
def test_trials_from_elsewhere(variant):
    study = optuna.create_study(sampler=optuna.samplers.RandomSampler(0))
    study.optimize(objective, 5)
    study.sampler = WhaleSampler(variant, seed=0)
    added = {"params": {"rate": 5.0}, "distributions": {"rate": FloatDistribution(1, 9, log=True)}}
    study.add_trial(optuna.trial.create_trial(value=3.0, **added))
    study.enqueue_trial({"depth": 30})
    study.optimize(objective, 10)
    abandoned = study.ask()
    study.sampler = optuna.samplers.PartialFixedSampler({"kind": "b"}, study.sampler)
    study.optimize(objective, 10)
    study.tell(abandoned, state=TrialState.FAIL)
    assert study.trials[6].params["depth"] == 30
    assert {params["kind"] for params in tried(study)[-10:]} == {"b"}
    assert len({params["rate"] for params in tried(study)[-10:]}) > 3


@pytest.mark.parametrize("variant", ["auto", "drqwoa"])
@pytest.mark.parametrize("pruner", [optuna.pruners.MedianPruner, optuna.pruners.HyperbandPruner])
def test_pruners_and_failures(variant, pruner):
    def stepwise(trial):
        value = objective(trial)
        if trial.params["depth"] < 12:
            raise RuntimeError
        for step in range(9):
            trial.report(value + 1 / (1 + step), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return value

    study = new_study(variant, 60, pruner=pruner(), study_name="brackets depend on the name")
    study.optimize(stepwise, 60, catch=RuntimeError)
    assert study.get_trials(states=[TrialState.PRUNED])
    assert study.best_value < (0.2 if variant == "auto" else 2)


def test_pruned_trials_alone_teach():
    def always_pruned(trial):
        trial.report(abs(trial.suggest_float("x", 0, 1) - 0.8), 0)
        raise optuna.TrialPruned

    study = new_study()
    study.optimize(always_pruned, 25)
    assert sum(abs(params["x"] - 0.8) < 0.05 for params in tried(study)) >= 8


def test_all_trials_sees_past_a_hyperband_bracket():
    seen = []

    class Spy(optuna.samplers.RandomSampler):
        def sample_independent(self, study, *arguments):
            seen.append((len(study.get_trials()), len(all_trials(study))))
            return super().sample_independent(study, *arguments)

    def reporting(trial):
        trial.report(trial.suggest_float("x", 0, 1), 0)
        return float(trial.should_prune())

    study = optuna.create_study(
        sampler=Spy(), pruner=optuna.pruners.HyperbandPruner(1, 27), study_name="s"
    )
    study.optimize(reporting, 30)
    assert seen[-1][0] < seen[-1][1] == 30


@pytest.mark.parametrize("variant", ["auto", "unbiased"])
def test_constraints(variant):
    def limited(trial):
        x = trial.suggest_float("x", -5, 5)
        trial.set_constraint("at least two", 2 - x)
        return x * x

    study = new_study(variant, 60)
    study.optimize(limited, 60)
    assert 2 <= study.best_params["x"] < 2.2


def test_a_published_variant_refuses_several_objectives_at_once():
    study = new_study("woa", directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="variant='auto'"):
        study.optimize(lambda trial: (objective(trial), 0), 1)


@pytest.mark.parametrize(
    "duplicate", [copy.deepcopy, lambda study: pickle.loads(pickle.dumps(study))]
)
def test_a_copy_goes_on_alike(duplicate):
    study = new_study()
    study.optimize(objective, 12)
    twin = duplicate(study)
    for each in (study, twin):
        each.optimize(objective, 5)
    assert tried(twin) == tried(study)


def test_a_small_space_has_no_repeats():
    study = new_study(n_trials=50)
    study.optimize(
        lambda t: t.suggest_int("a", 1, 4) + len(t.suggest_categorical("b", ["x", "yy", ""])), 15
    )
    assert len({str(params) for params in tried(study)[:12]}) == 12


def test_threads_get_different_candidates():
    study = new_study()
    study.optimize(objective, 40, n_jobs=4)
    assert len({str(params) for params in tried(study)}) == 40


def test_one_sampler_serves_several_studies():
    sampler = WhaleSampler(seed=0)
    studies = [optuna.create_study(sampler=sampler, study_name="same") for _ in range(2)]
    for study in studies:
        study.optimize(objective, 12)
    assert tried(studies[0]) == tried(studies[1])


def test_only_new_trials_are_read(monkeypatch):
    study = new_study("woa", 300)
    study.optimize(objective, 200)
    read, convert = [], mirror.to_trial
    monkeypatch.setattr(
        mirror, "to_trial", lambda t, names: read.append(t.number) or convert(t, names)
    )
    study.optimize(objective, 1)
    assert set(read) == {199, 200}


def test_optunas_analysis_works():
    study = new_study()
    study.optimize(objective, 30)
    assert set(optuna.importance.get_param_importances(study)) >= {"rate", "depth", "kind"}
    plots = optuna.visualization
    assert all(
        plot(study).data
        for plot in (plots.plot_optimization_history, plots.plot_slice, plots.plot_contour)
    )
