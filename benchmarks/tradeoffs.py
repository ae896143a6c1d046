"""Two objectives, and constraints, at 100 trials beside TPE and NSGA-II: medians of ten seeds."""

from collections.abc import Callable
from typing import Any

import numpy as np
import optuna
from joblib import Parallel, delayed

from woatune import WhaleSampler
from woatune.arrays import Array

from .problems import get_problem

SAMPLERS: dict[str, Callable[..., optuna.samplers.BaseSampler]] = {
    "woatune": WhaleSampler,
    "TPE": optuna.samplers.TPESampler,
    "NSGA-II": optuna.samplers.NSGAIISampler,
}


def zdt(shape: Callable[[float, float], float]) -> Callable[[Array], Any]:
    def objectives(x: Array) -> Any:
        # The usual optimum at a bound is moved inside, where clipping cannot find it.
        g = 1 + 9 * np.abs(x[1:] - 0.3).mean()
        return x[0], g * shape(x[0], x[0] / g)

    return objectives


def dtlz2(x: Array) -> Any:
    return (1 + ((x[1:] - 0.6) ** 2).sum()) * np.array(
        [np.cos(x[0] * np.pi / 2), np.sin(x[0] * np.pi / 2)]
    )


def kursawe(x: Array) -> Any:
    return (-10 * np.exp(-0.2 * np.hypot(x[:-1], x[1:]))).sum(), (
        abs(x) ** 0.8 + 5 * np.sin(x**3)
    ).sum()


def fonseca(x: Array) -> Any:
    return [1 - np.exp(-((x + sign / len(x) ** 0.5) ** 2).sum()) for sign in (1, -1)]


# Name: the objectives, the bounds, and the reference point of the hypervolume.
FRONTS: dict[str, Any] = {
    "zdt1": (zdt(lambda f, r: 1 - r**0.5), [(0, 1)] * 5, (1.1, 3)),
    "zdt2": (zdt(lambda f, r: 1 - r**2), [(0, 1)] * 5, (1.1, 3)),
    "zdt3": (zdt(lambda f, r: 1 - r**0.5 - r * np.sin(10 * np.pi * f)), [(0, 1)] * 5, (1.1, 3)),
    "dtlz2": (dtlz2, [(0, 1)] * 6, (1.2, 1.2)),
    "kursawe": (kursawe, [(-5, 5)] * 3, (-10, 5)),
    "fonseca": (fonseca, [(-2, 3)] * 3, (1, 1)),
    "binh-korn": (lambda x: (4 * x @ x, ((x - 5) ** 2).sum()), [(0, 5), (0, 3)], (140, 55)),
}


def engineering(name: str) -> tuple[Callable[[Array], Any], Any]:
    problem = get_problem(name)
    function, constraints = problem.function, problem.constraints
    assert constraints is not None
    return lambda x: (function(x[None])[0], *constraints(x[None])[0]), problem.bounds


def g08(x: Array) -> Any:
    value = -(np.sin(2 * np.pi * x[0]) ** 3) * np.sin(2 * np.pi * x[1]) / (x[0] ** 3 * x.sum())
    return value, x[0] ** 2 - x[1] + 1, 1 - x[0] + (x[1] - 4) ** 2


def g24(x: Array) -> Any:
    first, second = np.polyval([-2, 8, -8, 0, -2], x[0]), np.polyval([-4, 32, -88, 96, -36], x[0])
    return -x.sum(), first + x[1], second + x[1]


def gramacy(x: Array) -> Any:
    return (
        x.sum(),
        1.5 - x[0] - 2 * x[1] - np.sin(2 * np.pi * (x[0] ** 2 - 2 * x[1])) / 2,
        x @ x - 1.5,
    )


def gardner(x: Array) -> Any:
    return np.cos(2 * x[0]) * np.cos(x[1]) + np.sin(x[0]), np.cos(x.sum()) - 0.5


# Name: a function that gives the value and then the constraints, and the bounds.
CONSTRAINED: dict[str, Any] = {
    "pressure vessel": engineering("pressure_vessel"),
    "spring": engineering("spring"),
    "g08": (g08, [(0.01, 10)] * 2),
    "g24": (g24, [(0, 3), (0, 4)]),
    "gramacy": (gramacy, [(0, 1)] * 2),
    "gardner": (gardner, [(0, 6)] * 2),
    "ball": (lambda x: (x.sum(), ((x - 1) ** 2).sum() - 9), [(-3, 4)] * 6),
}


def run(problem: str, sampler: str, seed: int) -> Any:
    function, bounds, *reference = (FRONTS | CONSTRAINED)[problem]

    def objective(trial: optuna.Trial) -> list[float]:
        values = function(
            np.array([trial.suggest_float(f"x{i}", *b) for i, b in enumerate(bounds)])
        )
        for i, value in enumerate([] if reference else values[1:]):
            trial.set_constraint(str(i), float(value))
        return list(values[: 1 + len(reference)])

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(
        directions=["minimize"] * (1 + len(reference)), sampler=SAMPLERS[sampler](seed=seed)
    )
    study.optimize(objective, 100)
    points = [t.values for t in study.trials if all(c <= 0 for c in t.constraints.values())]
    if not reference:
        return np.min(points, initial=np.inf)
    first, second = np.minimum(sorted(points), reference[0]).T
    return np.diff(first, append=reference[0][0]) @ (
        reference[0][1] - np.minimum.accumulate(second)
    )


def main() -> None:
    """Hypervolumes and best feasible values at 100 trials, as medians of ten seeds."""
    for title, problems in (
        ("hypervolume (higher is better)", FRONTS),
        ("best feasible value", CONSTRAINED),
    ):
        print(f"| {title} | {' | '.join(SAMPLERS)} |")
        for problem in problems:
            results = Parallel(-1)(
                delayed(run)(problem, s, seed) for s in SAMPLERS for seed in range(10)
            )
            medians = np.median(np.reshape(results, (len(SAMPLERS), -1)), axis=1)
            print(f"| {problem} | {' | '.join(f'{m:.5g}' for m in medians)} |", flush=True)
