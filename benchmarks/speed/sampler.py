"""CPU time of a study with a free objective of ten parameters, beside TPE's."""

import time

import numpy as np
import optuna

from woatune import WhaleSampler


def objective(trial: optuna.Trial) -> float:
    return sum((trial.suggest_float(f"x{i}", -5, 5) - i / 4) ** 2 for i in range(10))


def clock(sampler: optuna.samplers.BaseSampler, n_trials: int) -> list[float]:
    """The CPU time used by the end of each trial."""
    times, started = list[float](), time.process_time()
    note = [lambda *_: times.append(time.process_time() - started)]
    optuna.create_study(sampler=sampler).optimize(objective, n_trials, callbacks=note)
    return times


def main() -> None:
    """CPU time at 100, 1,000 and 10,000 trials."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    samplers = WhaleSampler, optuna.samplers.TPESampler
    for n_trials, seeds in ((100, 7), (1000, 1)):
        ours, tpe = np.median(
            [[clock(make(seed=s), n_trials)[-1] for make in samplers] for s in range(seeds)], axis=0
        )
        print(f"{n_trials} trials: {ours:.2f} s, TPE {tpe:.2f} s, ratio {ours / tpe:.2f}")

    times = clock(WhaleSampler(seed=0), 10_000)
    early, late = ((times[n - 1] - times[n - 201]) / 200 for n in (1000, 10_000))
    print(f"a trial: {1000 * early:.1f} ms at 1,000; {late / early:.2f} times that at 10,000")
