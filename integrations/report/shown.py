"""What a report shows of a search, whichever part of woatune ran it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from woatune import Optimizer, Trial
from woatune.parameters import Parameter
from woatune.trial import Direction, pareto_front

from .holdout import HoldoutPredictions


@dataclass(frozen=True)
class Objective:
    """`index` is its place in a trial's values."""

    name: str
    index: int
    higher_is_better: bool

    def of(self, trial: Trial) -> float:
        return trial.values[self.index]

    def loss(self, trial: Trial) -> float:
        return -self.of(trial) if self.higher_is_better else self.of(trial)


@dataclass(frozen=True, kw_only=True)
class ShownSearch:
    """Only the trials, the space and the directions are needed, and no trial need be complete.

    Args:
        names: One for each objective. Without them, the summary's `scoring` or "score".
        summary: The content of summary.json. docs/report.md lists the keys that are shown.
        importances, effects: As `Optimizer` gives them.
        title: The heading. Without it, the summary's model and target.
        cost_unit: What the trials' costs count.
    """

    trials: Sequence[Trial]
    space: Mapping[str, Parameter]
    directions: Sequence[Direction]
    names: Sequence[str] = ()
    summary: Mapping[str, Any] = field(default_factory=dict)
    importances: Mapping[str, float] = field(default_factory=dict)
    effects: Mapping[str, tuple[Sequence[Any], Sequence[float]]] = field(default_factory=dict)
    holdout: HoldoutPredictions | None = None
    title: str = ""
    cost_unit: str = "seconds"

    @classmethod
    def of(
        cls, optimizer: Optimizer, summary: Mapping[str, Any] | None = None, **more: Any
    ) -> ShownSearch:
        """The trials that were told, with what the optimiser has learnt from them."""
        try:
            importances, effects = optimizer.importances(), optimizer.effects()
        except ValueError:  # too few trials
            importances, effects = {}, {}
        return cls(
            trials=optimizer.history,
            space=optimizer.space,
            directions=optimizer.directions,
            summary=summary or {},
            importances=importances,
            effects=effects,
            **more,
        )

    @cached_property
    def objectives(self) -> list[Objective]:
        count = len(self.directions)
        numbered = [f"objective {i}" for i in range(1, count + 1)]
        names = self.names or (numbered if count > 1 else [self.summary.get("scoring", "score")])
        pairs = enumerate(zip(names, self.directions, strict=True))
        return [Objective(name, i, direction == "maximize") for i, (name, direction) in pairs]

    @cached_property
    def scored(self) -> list[Trial]:
        """The complete, feasible trials with finite values."""
        return [trial for trial in self.trials if trial.can_be_best]

    @cached_property
    def front(self) -> list[Trial]:
        """The trials that no other beats, the best in the first objective first."""
        return sorted(pareto_front(self.scored, self.directions), key=self.objectives[0].loss)

    @cached_property
    def ranked(self) -> list[Trial]:
        """All trials: the front, the others by their first objective, then those without one."""
        on_front, loss = {trial.number for trial in self.front}, self.objectives[0].loss
        scored = sorted(self.scored, key=lambda trial: (trial.number not in on_front, loss(trial)))
        return scored + [trial for trial in self.trials if not trial.can_be_best]

    @property
    def best_params(self) -> Mapping[str, Any]:
        """The summary's winner, which need not have had the best value, or else the best trial."""
        if len(self.directions) > 1:
            return {}
        return self.summary.get("best_params") or (self.front[0].params if self.front else {})
