"""Learning curves that mislead a pruner: what pruning costs for a fixed number of trials.

Each shape draws its parameters and yields (step, loss). The best final loss is about 0.1.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Annotated

import numpy as np
import optuna
import typer
from optuna import Trial
from optuna.pruners import MedianPruner, NopPruner

from woatune import WhalePruner, WhaleSampler

from ..output import show
from ..report import Cell, Report, Table
from ..runner import Result
from .contest import Jobs, Out, Runs, Seed, mean_regrets

Curve = Iterator[tuple[int, float]]

_TRIALS, _EPOCHS = 30, 30
_STEPS = range(1, _EPOCHS + 1)
_PRUNERS = {"WhalePruner": WhalePruner, "MedianPruner": MedianPruner, "no pruner": NopPruner}


def _floor(trial: Trial) -> float:
    """What a training could reach with this learning rate."""
    return 0.05 + 0.1 * (math.log10(trial.suggest_float("rate", 1e-4, 1, log=True)) + 2.7) ** 2


def _cosine(progress: float) -> float:
    return 0.2 * (1 + math.cos(math.pi * progress))


def plain(trial: Trial) -> Curve:
    floor = _floor(trial) + (trial.suggest_float("dropout", 0, 1) - 0.3) ** 2
    return ((step, floor + 1.5 / step) for step in _STEPS)


def jitter(trial: Trial) -> Curve:
    """The noise fades as a training settles."""
    rng = np.random.default_rng(trial.number)
    return ((step, loss + 0.3 * rng.normal() * (1 - step / _EPOCHS)) for step, loss in plain(trial))


def late_first_value(trial: Trial) -> Curve:
    """The best configurations wait longest for their first value."""
    floor, wait = _floor(trial), trial.suggest_float("wait", 0, 4)
    loss = floor + 0.1 * (4 - wait)
    return ((step, loss + 1.5 / step if step > wait else math.inf) for step in range(_EPOCHS + 1))


def gaps(trial: Trial) -> Curve:
    """Only every third epoch is validated."""
    return ((step, math.nan if step % 3 else loss) for step, loss in plain(trial))


def tuned_epochs(trial: Trial) -> Curve:
    """Under a cosine schedule, long trainings trail short ones at every step, and end best."""
    floor, n = _floor(trial), trial.suggest_int("epochs", 5, 100, log=True)
    return ((step, floor + 5 / (step + 5) + _cosine(step / n)) for step in range(1, n + 1))


def tuned_batches(trial: Trial) -> Curve:
    """Steps count batches, and a schedule spans the tuned epochs."""
    floor, n = _floor(trial), trial.suggest_categorical("epochs", [6, 12, 24, 48])
    batches = 4096 // trial.suggest_categorical("batch", [32, 64, 128])
    return ((i * batches, floor + 2.5 / (i + 2) + 0.6 * (1 - i / n)) for i in range(1, n + 1))


def named_length(trial: Trial) -> Curve:
    """No number among the parameters gives the length away."""
    floor = _floor(trial)
    n = {"short": 8, "medium": 20, "long": 60}[trial.suggest_categorical("plan", _PLANS)]
    return ((step, floor + 3 / (step + 3) + _cosine(step / n)) for step in range(1, n + 1))


_PLANS = ("short", "medium", "long")


def overfitting(trial: Trial) -> Curve:
    """Here the short trainings end best."""
    floor, n = _floor(trial), trial.suggest_int("epochs", 5, 100, log=True)
    return ((step, floor + 2 * math.exp(-step / 2) + step / 200) for step in range(1, n + 1))


def early_stopping(trial: Trial) -> Curve:
    """As in boosting: a low rate needs many rounds, ends lower, and stops by itself."""
    rate = trial.suggest_float("rate", 0.04, 1, log=True)
    floor = 0.05 + 0.6 * rate + (trial.suggest_float("depth", 0, 1) - 0.6) ** 2
    return ((step, floor + math.exp(-rate * step)) for step in range(1, round(4 / rate**0.9) + 2))


def warm_up(trial: Trial) -> Curve:
    """A long warm-up starts late, and ends best."""
    floor, wait = _floor(trial), trial.suggest_float("warm_up", 0, 12)
    floor += 0.03 * (12 - wait)
    return ((step, floor + (2 - floor) * math.exp(-max(step - wait, 0) / 4)) for step in _STEPS)


def slow_start(trial: Trial) -> Curve:
    floor, x = _floor(trial), trial.suggest_float("width", 0, 1)
    return ((s, floor + 0.6 * (1 - x) + (0.2 + 3 * x) * math.exp(-s / 7)) for s in _STEPS)


def late_bloom(trial: Trial) -> Curve:
    """Strong regularisation trails until the rate is cut, at two thirds of the training."""
    floor, x = _floor(trial), trial.suggest_float("decay", 0, 1)
    return ((s, floor + 1.5 / s + (0.4 + 0.4 * x if s < 20 else 0.4 * (1 - x))) for s in _STEPS)


def constrained(trial: Trial) -> Curve:
    """The lowest losses are those of models that are too large."""
    floor, size = _floor(trial), trial.suggest_float("size", 0, 1)
    trial.set_constraint("size", size - 0.4)
    return ((step, floor + 0.4 - size + 1.5 / step) for step in _STEPS)


SHAPES: dict[str, Callable[[Trial], Curve]] = {
    shape.__name__: shape
    for shape in (
        plain,
        jitter,
        late_first_value,
        gaps,
        tuned_epochs,
        tuned_batches,
        named_length,
        overfitting,
        early_stopping,
        warm_up,
        slow_start,
        late_bloom,
        constrained,
    )
}


@dataclass(frozen=True)
class ShapeRun:
    shape: str
    pruner: str
    seed: int

    def run(self) -> Result:
        """The best feasible loss, and the share of the trials' steps that were trained."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        trained = planned = 0

        def train(trial: Trial) -> float:
            nonlocal trained, planned
            curve = list(SHAPES[self.shape](trial))
            planned += len(curve)
            for step, loss in curve:
                trained += 1
                trial.report(loss, step)
                if step < curve[-1][0] and trial.should_prune():
                    raise optuna.TrialPruned
            return loss

        sampler = WhaleSampler(n_trials=_TRIALS, seed=self.seed)
        study = optuna.create_study(sampler=sampler, pruner=_PRUNERS[self.pruner]())
        study.optimize(train, _TRIALS)
        best = min((trial.values[0] for trial in study.best_trials), default=math.inf)
        return {"regrets": [best, trained / planned]}


def main(
    problems: Annotated[str, typer.Option(help="Shapes, with commas between.")] = ",".join(SHAPES),
    runs: Runs = 10,
    seed: Seed = 0,
    jobs: Jobs = -1,
    out: Out = None,
) -> None:
    """The best loss of 30 trials with and without pruning, on curves that mislead a pruner."""
    shapes = problems.split(",")
    if unknown := [shape for shape in shapes if shape not in SHAPES]:
        raise ValueError(f"Unknown shape {unknown[0]!r}. Choose from {', '.join(SHAPES)}.")
    means = mean_regrets(ShapeRun, shapes, list(_PRUNERS), range(seed, seed + runs), jobs, out)
    tables = []
    for column, (name, caption) in enumerate(
        [("losses", "The mean best loss."), ("steps", "The share of the steps that were trained.")]
    ):
        rows: list[list[Cell]] = [
            [shape, *(round(float(each[i, column]), 3) for each in means.values())]
            for i, shape in enumerate(shapes)
        ]
        tables.append(Table(name, caption, ["shape", *means], rows))
    show(Report(tables))
