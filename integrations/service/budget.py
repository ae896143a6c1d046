"""What a study has used of its budgets, and how many trials may start."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from optuna.trial import FrozenTrial

from woatune.confirmation import reaches
from woatune.optuna_trials import to_trial

from .attributes import state_of


class StudyBudget:
    """An expired trial counts for nothing. Without a limit, `n_trials` and `cost` are infinite."""

    def __init__(self) -> None:
        self.n_trials = self.cost = math.inf
        self.ended, self.spent = Counter[str](), 0.0

    def record(self, ended: Iterable[FrozenTrial]) -> None:
        for trial in ended:
            self.ended[state := state_of(trial)] += 1
            self.spent += 0 if state == "expired" else to_trial(trial, []).cost or 0

    @property
    def n_results(self) -> int:
        return self.ended.total() - self.ended["expired"]

    def is_spent(self) -> bool:
        return reaches(self.spent, self.cost)

    def why_used_up(self) -> str | None:
        """Why no trial can ever start again, unless a budget is raised."""
        if self.n_results >= self.n_trials:
            return f"all {self.n_trials} trials have ended"
        return f"its cost_budget of {self.cost:g} is spent" if self.is_spent() else None

    def is_finished(self, n_running: int) -> bool:
        """Whether a budget is used up, and no result that counts is outstanding."""
        return self.n_results >= self.n_trials or (self.is_spent() and not n_running)

    def remaining(self, n_running: int) -> float:
        return 0 if self.is_spent() else max(self.n_trials - self.n_results - n_running, 0)
