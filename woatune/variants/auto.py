"""`auto`, the default: whichever of our two variants suits the budget and the dimension."""

from __future__ import annotations

from dataclasses import dataclass

from ..history import History
from .base import Proposer, Variant
from .guided import Guided
from .unbiased import Unbiased

# A pod needs about this many trials to converge: in all, and for each parameter.
_POD_TRIALS, _POD_TRIALS_EACH = 1000, 100
_MOST_GUIDED_PARAMETERS = 100  # the surrogate's sample is too small to learn more


@dataclass(frozen=True, kw_only=True)
class Auto(Variant):
    """`guided` while trials are scarce, and `unbiased` when a pod has enough to converge."""

    name = "auto"
    multi_objective = True

    def choose(self, budget: int | None, dimension: int, n_objectives: int = 1) -> Variant:
        scarce = budget is None or budget <= max(_POD_TRIALS, _POD_TRIALS_EACH * dimension)
        is_guided = n_objectives > 1 or (scarce and dimension <= _MOST_GUIDED_PARAMETERS)
        return Guided() if is_guided else Unbiased()

    def proposer(self, history: History, seed: int, budget: int | None) -> Proposer:
        # Under a cost budget, the number of trials is only a ceiling.
        expected = None if history.cost_budget else budget
        chosen = self.choose(expected, len(history.space), len(history.directions))
        return chosen.proposer(history, seed, budget)
