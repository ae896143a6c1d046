"""Each paper's own protocol, and our figures beside the published ones.

published.csv holds means and standard deviations from the tables of the five variants' papers,
which the variants' modules cite. Repeated cells, one unreadable cell, and the DRQWOA paper's CPWOA
column (which behaves like plain WOA) are left out.
"""

from __future__ import annotations

import csv
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from importlib import resources

import numpy as np

from woatune.minimize import minimize

from .problems import SCALABLE, Problem, get_problem, problem_stream, shifted
from .report import Cell, Report, Table
from .runner import Result

_VARIANTS = {"ADS-WOA": "adswoa", "EGolden-SWOA": "egolden"}
_CPWOA_BOXES = {"schwefel_2_21": (-10, 10), "rosenbrock": (-100, 100), "rastrigin": (-5, 5)}
_EQUAL_COORDINATES = ("rosenbrock", "offset_sphere", "penalized_1", "penalized_2")


@dataclass(frozen=True)
class Published:
    """One cell of a paper's table. `mean` is kept as printed, for the number of its digits."""

    paper: str
    table: str
    algorithm: str
    function: str
    dimension: int
    population: int
    iterations: int | None
    evaluations: int | None
    runs: int
    mean: str

    def problem(self, seed: int) -> Problem:
        if not self.function.startswith("shifted_"):
            return get_problem(self.function, self.dimension, seed)
        # The CPWOA paper does not give its shifts; see docs/validation.md for this reading.
        name, rng = self.function.removeprefix("shifted_"), problem_stream(self.function, seed)
        box = np.array(_CPWOA_BOXES.get(name, SCALABLE[name][:2]), dtype=float)
        shift = rng.uniform(0.2, 1, self.dimension) * rng.choice(box, self.dimension)
        return shifted(name, np.tile(box, (self.dimension, 1)), shift, rng)

    def is_reproduced_by(self, mean: float) -> bool:
        """Within ten times the paper's error, below 1e-8, or equal to the printed digits."""
        optimum, printed = self.problem(0).optimum, Decimal(self.mean)
        error = mean - optimum
        last_digit = 10.0 ** int(printed.as_tuple().exponent)
        same_digits = printed != 0 and abs(mean - float(printed)) <= last_digit / 2
        return error <= 10 * (float(printed) - optimum) or error < 1e-8 or same_digits

    def known_cause(self) -> str:
        """Why the cell may be out of reach, where that is known."""
        if self.function == "shifted_zakharov":
            return "the printed function gives far larger values"
        if self.function in ("pressure_vessel", "spring"):
            return "constraint handling not published"
        if self.paper == "CPWOA" and self.function.startswith("shifted_"):
            return "shift not published"
        if self.algorithm in ("EGolden-SWOA", "EWOA"):
            if self.function == "schwefel_2_26":
                return "published value impossible in the box"
            if self.function in _EQUAL_COORDINATES:
                return "diagonal artefact"
        return ""


@dataclass(frozen=True)
class PaperRun:
    cell: Published
    seed: int

    def run(self) -> Result:
        cell, problem = self.cell, self.cell.problem(self.seed)
        result = minimize(
            problem.function,
            problem.bounds,
            variant=_VARIANTS.get(cell.algorithm, cell.algorithm),
            population_size=cell.population,
            max_iterations=cell.iterations,
            max_evaluations=cell.evaluations,
            constraints=problem.constraints,
            vectorized=True,
            seed=self.seed,
        )
        return {"value": result.fun if result.success else np.inf}


def published_cells() -> list[Published]:
    lines = resources.files(__package__).joinpath("published.csv").read_text().splitlines()
    return [
        Published(
            paper=row["paper"],
            table=row["table"],
            algorithm=row["algorithm"],
            function=row["function"],
            dimension=int(row["dim"]),
            population=int(row["population"]),
            iterations=int(row["iterations"]) if row["iterations"] else None,
            evaluations=int(row["max_evaluations"]) if row["max_evaluations"] else None,
            runs=int(row["runs"]),
            mean=row["mean"],
        )
        for row in csv.DictReader(lines)
    ]


@dataclass(frozen=True)
class Validation:
    """`runs` a cell, by default the paper's number; `large_runs` for the costly cells.

    `quick` keeps the classic functions in at most 30 dimensions.
    """

    runs: int | None = None
    large_runs: int | None = None
    quick: bool = False
    algorithms: Sequence[str] = ()
    problems: Sequence[str] = ()
    seed: int = 0

    def jobs(self) -> list[PaperRun]:
        cells = published_cells()
        names = {_VARIANTS.get(cell.algorithm, cell.algorithm.lower()) for cell in cells}
        if unknown := set(self.algorithms) - names:
            raise ValueError(f"No paper covers {sorted(unknown)}. Choose from {sorted(names)}.")
        functions = {cell.function for cell in cells}
        if unknown := set(self.problems) - functions:
            raise ValueError(f"No paper has {sorted(unknown)}. Choose from {sorted(functions)}.")
        jobs = []
        for cell in cells:
            name = _VARIANTS.get(cell.algorithm, cell.algorithm.lower())
            is_cec = cell.function.startswith("cec")
            if name not in (self.algorithms or names) or cell.function not in (
                self.problems or functions
            ):
                continue
            if self.quick and (is_cec or cell.dimension > 30):
                continue
            cell.problem(self.seed)  # a missing library should show before any work
            is_large = cell.dimension >= (50 if is_cec else 500)
            runs = (is_large and self.large_runs) or self.runs or (3 if self.quick else cell.runs)
            jobs += [PaperRun(cell, self.seed + run) for run in range(runs)]
        if not jobs:
            raise ValueError("No published cell matches all of these choices. Leave one out.")
        return jobs

    def report(self, results: Sequence[Result]) -> Report:
        values: dict[Published, list[float]] = {}
        for job, result in zip(self.jobs(), results, strict=True):
            values.setdefault(job.cell, []).append(result["value"])
        rows: list[list[Cell]] = []
        misses: list[list[Cell]] = []
        for cell, sample in values.items():
            mean = float(np.mean(sample))
            row: list[Cell] = [cell.algorithm, cell.paper, cell.function, cell.dimension]
            row += [cell.mean, f"{mean:.6g}"]
            reproduced = cell.is_reproduced_by(mean)
            rows.append([*row, len(sample), "reproduced" if reproduced else "MISSED"])
            if not reproduced:
                misses.append([*row, cell.known_cause()])

        totals, missed = Counter(row[0] for row in rows), Counter(row[0] for row in misses)
        summary: list[list[Cell]] = [
            [name, n - missed[name], n, f"{1 - missed[name] / n:.0%}"] for name, n in totals.items()
        ]
        columns = ["algorithm", "paper", "function", "d", "published", "ours"]
        return Report(
            [
                Table("results", "Mean final values.", [*columns, "runs", "verdict"], rows),
                Table("misses", "Cells not reproduced.", [*columns, "known cause"], sorted(misses)),
                Table(
                    "summary",
                    "Cells within ten times the paper's error, below 1e-8, or equal as printed.",
                    ["algorithm", "reproduced", "cells", "share"],
                    summary,
                ),
            ]
        )
