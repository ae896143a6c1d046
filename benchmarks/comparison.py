"""Algorithms side by side on test functions, at equal evaluations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from woatune.arrays import Array
from woatune.minimize import minimize
from woatune.variants import ABLATIONS, VARIANTS, Unbiased, Variant

from .extras import require
from .problems import get_problem
from .report import Cell, Curves, Report, Table
from .rivals import LIBRARIES, RIVALS, run_rival
from .runner import Result
from .statistics import friedman, rank_sum_signs

OURS: dict[str, str | Variant] = {name: name for name in (*VARIANTS, *ABLATIONS)} | {
    "unbiased-no-spiral": Unbiased(),  # released names, of parts that `unbiased` no longer has
    "unbiased-no-rotate": Unbiased(),
    "unbiased-no-shrink": Unbiased(shrink=False),
}
_CURVE_POINTS = 50


@dataclass(frozen=True)
class FunctionRun:
    algorithm: str
    problem: str
    dimension: int
    evaluations: int
    seed: int

    def run(self) -> Result:
        """The best feasible value along the way; infinite until there is one."""
        problem = get_problem(self.problem, self.dimension, self.seed)
        if self.algorithm in RIVALS:
            found = run_rival(self.algorithm, problem, self.evaluations, self.seed).improvements
        else:
            found = []
            result = minimize(
                problem.function,
                problem.bounds,
                variant=OURS[self.algorithm],
                max_evaluations=self.evaluations,
                constraints=problem.constraints,
                callback=lambda r: None if r.constr_violation else found.append((r.nfev, r.fun)),
                vectorized=True,
                seed=self.seed,
            )
            found += [(result.nfev, result.fun)] if result.success else []
        counts, values = np.array([(0, np.inf), *found]).T
        at_steps = np.searchsorted(counts, _steps(self.evaluations), side="right") - 1
        return {"curve": values[at_steps].tolist()}


@dataclass(frozen=True)
class Comparison:
    """The first algorithm is the one that the others are tested against."""

    algorithms: Sequence[str]
    problems: Sequence[str]
    dimension: int
    evaluations: int
    runs: int
    seed: int = 0

    def jobs(self) -> list[FunctionRun]:
        for name in self.algorithms:
            if name not in (known := [*OURS, *RIVALS]):
                raise ValueError(f"Unknown algorithm {name!r}. Choose from {', '.join(known)}.")
            if name in LIBRARIES:
                require(LIBRARIES[name])
        dimensions = {name: get_problem(name, self.dimension).dimension for name in self.problems}
        seeds = range(self.seed, self.seed + self.runs)
        return [
            FunctionRun(algorithm, problem, dimensions[problem], self.evaluations, seed)
            for problem, algorithm, seed in product(self.problems, self.algorithms, seeds)
        ]

    def report(self, results: Sequence[Result]) -> Report:
        shape = len(self.problems), len(self.algorithms), self.runs, -1
        curves = np.reshape([result["curve"] for result in results], shape)
        optima = np.array([get_problem(name, self.dimension).optimum for name in self.problems])
        panels = [
            Curves(
                name,
                "evaluations",
                "median error",
                _steps(self.evaluations),
                dict(zip(self.algorithms, np.median(runs, axis=1) - optimum, strict=True)),
            )
            for name, runs, optimum in zip(self.problems, curves, optima, strict=True)
        ]
        return Report(self._tables(curves[..., -1], optima), panels)

    def _tables(self, finals: Array, optima: Array) -> list[Table]:
        # Where the optimum is not zero, errors below 1e-8 are rounding, as in CEC's own rules.
        floors = np.where(optima == 0, -np.inf, optima + 1e-8)
        rows: list[list[Cell]] = []
        signs = []
        for name, values, floor in zip(self.problems, finals, floors, strict=True):
            reference, *others = np.maximum(values, floor)
            tests = rank_sum_signs(reference, others)
            signs.append([""] + [sign for sign, _ in tests])
            verdicts: list[tuple[Cell, Cell]] = [("", ""), *tests]
            for algorithm, sample, test in zip(self.algorithms, values, verdicts, strict=True):
                with np.errstate(invalid="ignore", over="ignore"):  # a run may end at infinity
                    spread = sample.std(ddof=1) if len(sample) > 1 else np.nan
                    figures = sample.min(), np.median(sample), sample.mean(), spread
                rows.append([name, algorithm, *map(float, figures), *test])

        medians = np.maximum(np.median(finals, axis=2), floors[:, None])
        ranks, p = friedman(medians)
        first = self.algorithms[0]
        summary: list[list[Cell]] = [
            [
                algorithm,
                float(ranks[i]),
                "/".join(str([row[i] for row in signs].count(s)) for s in "+=-") if i else "",
                f"{(medians[:, 0] <= medians[:, i]).sum()} of {len(medians)}" if i else "",
            ]
            for i, algorithm in enumerate(self.algorithms)
        ]
        return [
            Table(
                "results",
                f"{self.runs} runs of {self.evaluations:,} evaluations. + means that {first} is "
                "better, by a rank-sum test with Holm's correction within the problem.",
                ["problem", "algorithm", "best", "median", "mean", "std", "test", "p"],
                rows,
            ),
            Table(
                "summary",
                "Friedman ranks of the medians" + ("." if np.isnan(p) else f" (p = {p:.2g})."),
                ["algorithm", "mean rank", "+/=/-", f"median of {first} no worse"],
                summary,
            ),
        ]


def _steps(evaluations: int) -> Array:
    return np.unique(np.ceil(np.linspace(0, evaluations, _CURVE_POINTS + 1)[1:]))
