"""How many rows, folds and seconds a candidate gets, from the times measured so far."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from woatune.arrays import Array, Indices

from ..folds import Folds

_FEWEST_ROWS = 700  # fewer take no less time to fit
TELLING_ROWS = 5000  # on which a family shows whether it suits the table
_ENOUGH_TESTED = 3000  # rows, to tell candidates apart
_ROWS_OF_EACH_CLASS = 5
# Shares of the search's time.
_SMALL_FIT = 1 / 30  # the default model, such that many candidates can follow
_LARGE_FIT = 1 / 9  # the default model, where more folds matter more than more candidates
_CANDIDATE, _ON_ONE_SPLIT = 1 / 4, 2 / 5


@dataclass
class Timings:
    """What a resumed search remembers. The pilot is the first candidate, on ever more rows."""

    n_folds: int | None = None
    pilot: list[tuple[int, float]] = field(default_factory=list)
    latest: dict[str, tuple[int, float]] = field(default_factory=dict)
    """The rows and seconds of each family's latest fit."""


class FitSizes:
    """`seconds` is what the search has on each worker. With `all_folds`, only rows are saved on."""

    def __init__(
        self,
        folds: Folds,
        timings: Timings,
        seconds: float,
        n_workers: int,
        *,
        refits: bool,
        all_folds: bool,
    ) -> None:
        self.timings, self.seconds, self._n_workers = timings, seconds, n_workers
        self._splits, self.refits, self._all_folds = folds.splits, refits, all_folds
        self.all_rows = len(folds.search_rows)
        self.trained = len(folds.splits[0][0])
        # Few distinct sizes, so that candidates share prepared samples.
        n_halvings = int(math.log2(max(self.trained / _FEWEST_ROWS, 1)))
        self.sizes = [self.trained >> n for n in range(n_halvings, 0, -1)] + [self.all_rows]

    @property
    def is_planned(self) -> bool:
        """Whether the pilot has measured enough to settle the number of folds."""
        return self.timings.n_folds is not None

    @property
    def n_fits(self) -> int:
        n_folds = self.timings.n_folds or (len(self._splits) if self._all_folds else 1)
        return n_folds + self.refits

    @property
    def allowance(self) -> float:
        """The seconds for one candidate."""
        return self.seconds * (_CANDIDATE if self.n_fits > 1 else _ON_ONE_SPLIT)

    @property
    def screening_rows(self) -> int:
        """The sample on which a candidate has to prove itself before it gets more rows."""
        if self.pilot_seconds(self.all_rows) <= _SMALL_FIT * self.seconds:
            return self.all_rows
        quick = [rows for rows, took in self.timings.pilot if took <= _SMALL_FIT * self.seconds]
        return max(quick, default=self.timings.pilot[0][0])

    @property
    def rival_screening_rows(self) -> int:
        """The same for the other families, which are slower and less often of use."""
        samples = [rows for rows, _ in self.timings.pilot if rows >= TELLING_ROWS]
        return min([*samples, self.screening_rows])

    @property
    def most_rows(self) -> int:
        """For a model that can be cut short, and so needs no more time than the default."""
        return max(self.affordable(self.timings.pilot[-1], self.allowance), self.screening_rows)

    @property
    def room(self) -> float:
        """How many times the default model's work a candidate may do."""
        return self.allowance / self.n_fits / self.pilot_seconds(self.most_rows)

    def pilot_seconds(self, n_rows: int) -> float:
        rows, took = min(self.timings.pilot, key=lambda timing: abs(math.log(timing[0] / n_rows)))
        return took * min(n_rows, self.trained) / min(rows, self.trained)

    def affordable(self, timing: tuple[int, float], seconds: float, power: float = 1) -> int:
        """The most rows for each fit, if a fit's time grows as their number to `power`."""
        rows, took = timing
        most = min(rows, self.trained) * (max(seconds, 0) / self.n_fits / max(took, 1e-3)) ** (
            1 / power
        )
        return max((n for n in self.sizes if min(n, self.trained) <= most), default=self.sizes[0])

    def choose_folds(self) -> None:
        """Once the pilot has its first fold."""
        took, n_tested = max(self.timings.pilot[-1][1], 1e-3), len(self._splits[0][1])
        cheap = _SMALL_FIT * self.seconds * math.sqrt(self._n_workers) / took
        needed = min(math.ceil(_ENOUGH_TESTED / n_tested), _LARGE_FIT * self.seconds / took)
        wanted = math.inf if self._all_folds else max(cheap, needed, 1)
        self.timings.n_folds = int(min(wanted, len(self._splits)))


def sample(rows: Indices, n_rows: int, order: Array, classes: Indices | None) -> Indices:
    """The `n_rows` that come last in `order`, and a few of each class."""
    if n_rows >= len(rows):
        return rows
    ranked = rows[np.argsort(-order[rows], kind="stable")]
    taken = np.arange(len(ranked)) < n_rows
    if classes is not None:
        taken |= pd.Series(ranked).groupby(classes[ranked]).cumcount() < _ROWS_OF_EACH_CLASS
    return np.sort(ranked[taken])
