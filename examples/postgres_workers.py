"""Several Optuna workers that share one study. Run it on as many machines as you like:

python postgres_workers.py postgresql+psycopg://USER@HOST/DATABASE
"""

import sys
from multiprocessing import get_context

import optuna

from woatune import WhaleSampler

N_TRIALS, N_WORKERS = 60, 3


def objective(trial: optuna.Trial) -> float:
    return (trial.suggest_float("x", -10, 10) - 2) ** 2 + abs(trial.suggest_int("n", 1, 20) - 7)


def open_study(url: str) -> optuna.Study:
    # With heartbeats, the trial of a worker that died is marked as failed by the others.
    storage = optuna.storages.RDBStorage(url, heartbeat_interval=30)
    sampler = WhaleSampler(n_trials=N_TRIALS, seed=0)
    return optuna.create_study(
        study_name="workers", storage=storage, sampler=sampler, load_if_exists=True
    )


def work(url: str) -> None:
    open_study(url).optimize(objective, callbacks=[optuna.study.MaxTrialsCallback(N_TRIALS)])


if __name__ == "__main__":
    study = open_study(sys.argv[1])  # before the workers, so that they find the tables
    with get_context("spawn").Pool(N_WORKERS) as pool:
        pool.map(work, [sys.argv[1]] * N_WORKERS)
    print(f"Best value {study.best_value:.3f} with {study.best_params}")
