"""Processes that share a seed and a storage, and nothing else."""

import signal
import subprocess
import sys

import optuna
import pytest
from optuna.storages.journal import JournalFileBackend, JournalStorage

WORKER = """
import os, signal, sys, optuna, woatune
from optuna.storages.journal import JournalFileBackend, JournalStorage

storage, variant, dies = sys.argv[1:]
storage = storage if "://" in storage else JournalStorage(JournalFileBackend(storage))
sampler = woatune.WhaleSampler(variant, 200, seed=0)
study = optuna.load_study(study_name="s", storage=storage, sampler=sampler)

def objective(trial):
    value = sum((trial.suggest_float(name, -5, 5) - 1) ** 2 for name in "xyz")
    if dies == "True" and trial.number >= 100:
        os.kill(os.getpid(), signal.SIGKILL)
    return value

def acknowledge(study, trial):
    print(trial.number, trial.value, flush=True)

optuna.logging.set_verbosity(optuna.logging.ERROR)
stop = [] if dies == "True" else [optuna.study.MaxTrialsCallback(200)]
study.optimize(objective, callbacks=[acknowledge, *stop])
"""


@pytest.fixture(params=["journal", pytest.param("postgres", marks=pytest.mark.postgres)])
def storage(request):
    return request.getfixturevalue("postgres_url") if request.param == "postgres" else "journal.log"


@pytest.mark.parametrize("variant", ["auto", "drqwoa"])
def test_four_workers_outlive_the_death_of_one(storage, variant):
    opened = storage if "://" in storage else JournalStorage(JournalFileBackend(storage))
    study = optuna.create_study(study_name="s", storage=opened)
    workers = [
        subprocess.Popen(
            [sys.executable, "-c", WORKER, storage, variant, str(i == 0)], stdout=subprocess.PIPE
        )
        for i in range(4)
    ]
    lines = [line.split() for worker in workers for line in worker.communicate()[0].splitlines()]

    assert [worker.returncode for worker in workers] == [-signal.SIGKILL, 0, 0, 0]
    stored = {trial.number: trial.value for trial in study.trials if trial.value is not None}
    assert stored == {int(number): float(value) for number, value in lines}
    assert len(stored) == len(study.trials) - 1 >= 200
    if variant == "auto":
        assert len({str(trial.params) for trial in study.trials}) == len(study.trials)
        assert study.best_value < 0.01
