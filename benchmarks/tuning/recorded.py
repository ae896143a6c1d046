"""Samplers on recorded trainings, whose scores are noisy and whose costs differ widely.

The tables are from HPOBench (Eggensperger and others, 2021), HPOLib (Klein and Hutter, 2019) and
NAS-Bench-201 (Dong and Yang, 2020), through the package simple-hpo-bench.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from typing import Annotated, Any, Literal

import numpy as np
import optuna
import typer

from woatune import Categorical, Int, Optimizer, Space, WhaleSampler
from woatune.arrays import Array
from woatune.confirmation import check_confirm
from woatune.sampler.convert import suggest

from ..extras import require
from ..output import show
from ..report import Cell, Report, Table
from ..runner import Result
from .comparison import OURS
from .contest import Jobs, Out, Runs, Seed, mean_regrets, show_ratios
from .private import recorded_rows

TABLES = (
    "car,phoneme,vehicle,australian,kc1,"
    "naval_propulsion,protein_structure,slice_localization,cifar10,imagenet"
)
_TRIALS, _MOST_TRIALS = (25, 50, 100), 1000
_TRAININGS = 25  # the cost budget, in trainings of mean length
_TPE_CONFIRMED = "tpe with the same repeats"
_ROUNDING = 1e-9  # where all seeds score alike, an interval has no width


class RecordedTable:
    """Every configuration of one network on one data set, each trained with several seeds."""

    def __init__(self, name: str) -> None:
        package = require("hpo_benchmarks", "bench-data")
        families = package.HPOBench, package.HPOLib, package.NASBench201
        known = {each: family for family in families for each in family.available_dataset_names}
        if name not in known:
            raise ValueError(f"Unknown table {name!r}. Choose from {', '.join(known)}.")
        self._space, rows = known[name].search_space, recorded_rows(known[name](name))
        self.losses = {
            key: np.log(row["val_loss"]) if "val_loss" in row else -np.array(row["val_acc"])
            for key, row in rows.items()
        }
        self.seconds = {key: float(np.mean(row["train_time"])) for key, row in rows.items()}
        self.budget = _TRAININGS * float(np.mean(list(self.seconds.values())))
        means = [losses.mean() for losses in self.losses.values()]
        self._best, self._median = min(means), np.median(means)

    @cached_property
    def space(self) -> Space:
        """A number is its position among the recorded ones."""
        return Space(
            {
                name: Categorical(values) if isinstance(values[0], str) else Int(0, len(values) - 1)
                for name, values in self._space.items()
            }
        )

    def key(self, params: Mapping[str, Any]) -> str:
        """A digit for each value's position."""
        positions = (
            values.index(params[name]) if isinstance(values[0], str) else params[name]
            for name, values in self._space.items()
        )
        return "".join(map(str, positions))

    def regret(self, key: str) -> float:
        """Free of noise: of the mean over the configuration's seeds."""
        return self.scaled(self.losses[key].mean() - self._best)

    def scaled(self, difference: float) -> float:
        """As a share of the way from the best configuration to the median one."""
        return float(difference / (self._median - self._best))


_load = lru_cache(maxsize=1)(RecordedTable)


@dataclass(frozen=True)
class RecordedRun:
    table: str
    sampler: str
    seed: int
    by: str

    def run(self) -> Result:
        """The regret of the trial that a user would pick at each mark, then of the best seen."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        table, by_cost = _load(self.table), self.by == "cost"
        sampler: Any = optuna.samplers.TPESampler(seed=self.seed)
        if self.sampler != "tpe":
            plan: Any = {"cost_budget": table.budget} if by_cost else {"n_trials": _TRIALS[-1]}
            sampler = WhaleSampler(OURS[self.sampler], seed=self.seed, **plan)
        study, rng = optuna.create_study(sampler=sampler), np.random.default_rng(self.seed)
        keys, picks, spent = list[str](), list[tuple[int, int]](), 0.0

        def pick() -> tuple[int, int]:
            best = study.best_trial
            return (best if self.sampler == "tpe" else sampler.recommend(study)).number, best.number

        while len(keys) < (_MOST_TRIALS if by_cost else _TRIALS[-1]):
            trial = study.ask()
            key = table.key(suggest(trial, table.space))
            spent += table.seconds[key]
            if by_cost and spent > table.budget and keys:
                break
            keys.append(key)
            trial.set_user_attr("cost", table.seconds[key])
            study.tell(trial, float(rng.choice(table.losses[key])))
            if not by_cost and len(keys) in _TRIALS:
                picks.append(pick())
        return {"regrets": [table.regret(keys[n]) for n in np.ravel(picks or [pick()], order="F")]}


@dataclass(frozen=True)
class ConfirmedRun:
    table: str
    sampler: str
    seed: int
    confirm: int

    def run(self) -> Result:
        """The winner's regret, whether its interval covers its mean, and two flatteries."""
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        table, rng, n_trials = _load(self.table), np.random.default_rng(self.seed), _TRIALS[-1]

        def train(params: Mapping[str, Any]) -> float:
            return float(rng.choice(table.losses[table.key(params)]))

        def search(sampler: Any, n: int) -> optuna.Study:
            study = optuna.create_study(sampler=sampler)
            study.optimize(lambda trial: train(suggest(trial, table.space)), n)
            return study

        if self.sampler in OURS:
            sampler = WhaleSampler(OURS[self.sampler], n_trials, self.seed, confirm=self.confirm)
            study = search(sampler, n_trials)
            params, estimate = sampler.recommend(study).params, sampler.estimate(study)
        else:  # TPE searches, and our engine repeats its finalists
            study = search(optuna.samplers.TPESampler(seed=self.seed), n_trials - self.confirm)
            optimizer = Optimizer(table.space, n_trials, confirm=self.confirm, seed=self.seed)
            for trial in study.trials:
                optimizer.add(trial.params, trial.values)
            optimizer.search_ended = True
            while not optimizer.done:
                optimizer.tell(repeat := optimizer.ask(), train(repeat.params))
            params, estimate = optimizer.recommended.params, optimizer.estimate
        truth = table.losses[key := table.key(params)].mean()
        assert estimate is not None
        flattery = table.scaled(truth - estimate.mean), table.scaled(truth - study.best_value)
        covers = estimate.low - _ROUNDING <= truth <= estimate.high + _ROUNDING
        return {"regrets": [table.regret(key), float(covers), *flattery]}


def _show_confirmed(figures: dict[str, Array], tpe: Array, tables: list[str]) -> None:
    regrets = {name: each[:, :1] for name, each in figures.items()} | {"tpe": tpe}
    show_ratios(regrets, ["tpe", _TPE_CONFIRMED], tables, [f"{_TRIALS[-1]} trials"])
    rows: list[list[Cell]] = [
        [name, *each.mean(axis=0).round(3).tolist()] for name, each in figures.items()
    ]
    columns = ["contender", "regret", "coverage", "estimate flatters", "best value flatters"]
    caption = "Means over the tables. Flattery is on the scale of regret."
    show(Report([Table("estimates", caption, columns, rows)]))


def main(
    by: Annotated[Literal["trials", "cost"], typer.Option(help="What is limited.")] = "trials",
    algorithms: Annotated[str, typer.Option(help="Our variants, with commas between.")] = "auto",
    problems: Annotated[str, typer.Option(help="Tables, with commas between.")] = TABLES,
    confirm: Annotated[int, typer.Option(min=0, help="Of 100 trials, how many repeat.")] = 0,
    runs: Runs = 20,
    seed: Seed = 0,
    jobs: Jobs = -1,
    out: Out = None,
) -> None:
    """Regret beside TPE on recorded, noisy trainings, for a number of trials or for a cost."""
    tables, names = problems.split(","), algorithms.split(",")
    if unknown := [name for name in names if name not in OURS]:
        raise ValueError(f"Unknown sampler {unknown[0]!r}. Choose from {', '.join(OURS)}.")
    if check_confirm(confirm, _TRIALS[-1]) and by == "cost":
        raise ValueError("--confirm counts trials. Leave out --by cost.")
    _load(tables[0])
    seeds = range(seed, seed + runs)
    if confirm:
        tpe = mean_regrets(partial(RecordedRun, by=by), tables, ["tpe"], seeds, jobs, out)["tpe"]
        confirmed = partial(ConfirmedRun, confirm=confirm)
        figures = mean_regrets(confirmed, tables, [*names, _TPE_CONFIRMED], seeds, jobs, out)
        _show_confirmed(figures, tpe[:, -1:], tables)
        return
    regrets = mean_regrets(partial(RecordedRun, by=by), tables, [*names, "tpe"], seeds, jobs, out)
    picked = {}
    for name, each in regrets.items():
        picked[name], seen = np.hsplit(each, 2)
        if name != "tpe":
            picked[f"{name}, best value seen"] = seen
    marks = [f"{_TRAININGS} trainings"] if by == "cost" else [f"{n} trials" for n in _TRIALS]
    show_ratios(picked, ["tpe"], tables, marks)
