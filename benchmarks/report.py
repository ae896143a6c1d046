"""What a benchmark produces, in a form that any output can show."""

from __future__ import annotations

from dataclasses import dataclass, field

from woatune.arrays import Array

Cell = str | int | float


@dataclass(frozen=True)
class Table:
    name: str
    caption: str
    columns: list[str]
    rows: list[list[Cell]]

    def text_rows(self) -> list[list[str]]:
        return [[f"{c:.4g}" if isinstance(c, float) else str(c) for c in row] for row in self.rows]

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.text_rows()]
        return "\n".join([self.caption, "", *(f"| {' | '.join(line)} |" for line in lines)])


@dataclass(frozen=True)
class Curves:
    """One panel of a convergence plot: a curve an algorithm, over the same steps."""

    title: str
    x_label: str
    y_label: str
    steps: Array
    values: dict[str, Array]


@dataclass(frozen=True)
class Report:
    tables: list[Table]
    curves: list[Curves] = field(default_factory=list)
