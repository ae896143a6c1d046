"""The sampler under an Optuna that lacks the private names of today's."""

import sys

import optuna
import pytest

from woatune import WhaleSampler
from woatune.sampler.private import stored_start


def parabola(trial):
    return (trial.suggest_float("x", 0, 1) - 0.3) ** 2


@pytest.fixture
def renamed(monkeypatch):
    """Only Optuna's own code can still read `_storage` and `_study_id`."""

    def lookup(study, name):
        caller = sys._getframe(1).f_globals["__name__"]
        if name in ("_storage", "_study_id") and not caller.startswith("optuna"):
            raise AttributeError(name)
        return object.__getattribute__(study, name)

    monkeypatch.setattr(optuna.Study, "__getattribute__", lookup)


def test_the_sampler_needs_no_private_name(renamed):
    study = optuna.create_study(sampler=WhaleSampler(seed=0))
    study.optimize(parabola, 15)
    assert not hasattr(study, "_storage")
    assert study.best_value < 1e-3
    assert stored_start(study, 3) == study.trials[3].datetime_start
    with pytest.raises(KeyError):
        stored_start(study, 15)


def test_a_partial_view_of_the_study_names_the_versions_that_work(monkeypatch):
    study = optuna.create_study(sampler=WhaleSampler(seed=0))
    study.optimize(parabola, 3)
    whole = optuna.Study.get_trials
    monkeypatch.setattr(optuna.Study, "get_trials", lambda *a, **k: whole(*a, **k)[1:])
    with pytest.raises(RuntimeError, match=r"install 'optuna>=5\.0"):
        study.optimize(parabola, 1)


def test_confirm_names_the_versions_that_work(renamed):
    study = optuna.create_study(sampler=WhaleSampler(n_trials=4, confirm=2, seed=0))
    with pytest.raises(RuntimeError, match=r"Install 'optuna>=5\.0"):
        study.optimize(parabola, 4)
