"""`auto`, the default: whichever of our two variants suits the budget and the dimension."""

from __future__ import annotations

from dataclasses import dataclass

from ..history import History
from .base import Proposer, Variant
from .guided import Guided
from .unbiased import Unbiased


@dataclass(frozen=True, kw_only=True)
class Auto(Variant):
    """`guided` while trials are scarce, and `unbiased` when a pod has enough to converge."""

    name = "auto"
    multi_objective = True

    def choose(self, budget: int | None, dimension: int, n_objectives: int = 1) -> Variant:
        scarce = budget is None or budget <= max(1000, 100 * dimension)
        return Guided() if n_objectives > 1 or (scarce and dimension <= 100) else Unbiased()

    def proposer(self, history: History, seed: int, budget: int | None) -> Proposer:
        # Under a cost budget, the number of trials is only a ceiling.
        expected = None if history.cost_budget else budget
        chosen = self.choose(expected, len(history.space), len(history.directions))
        return chosen.proposer(history, seed, budget)
