"""The space of a define-by-run study, worked out from its trials.

The result depends only on which trials were seen, so a new process learns the same space.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence
from typing import Any

from optuna.distributions import BaseDistribution, CategoricalDistribution, IntDistribution
from optuna.trial import FrozenTrial, TrialState

from ..space import MAX_NESTING, Categorical, Int, Parameter, Space
from .convert import to_parameter

_RECENT = 10  # trials whose ranges count, so that a range which was narrowed is followed


class LearntSpace:
    """`space` covers each parameter's recent ranges, under a condition that fits every trial."""

    def __init__(self) -> None:
        self.space: Space | None = None
        self.distributions: dict[str, BaseDistribution] = {}
        self.disputed: set[str] = set()
        """Names whose choices, kind or scale differ among the trials, as added trials can make."""
        self._recent: dict[str, list[BaseDistribution]] = {}
        self._trials: list[FrozenTrial] = []
        self._conditions: dict[str, dict[str, Any]] = {}
        self._unexplained: set[str] = set()

    def update(self, finished: Sequence[FrozenTrial]) -> bool:
        """Take in new trials, and say whether the space changed."""
        self._trials += finished
        changed = {name for trial in finished for name in self._note_ranges(trial)}
        hulls = {name: _hull(recent) for name, recent in self._recent.items() if name in changed}
        reshaped = any(hull != self.distributions.get(name) for name, hull in hulls.items())
        self.distributions |= hulls
        if not self.distributions or not (reshaped or any(map(self._contradicts, finished))):
            return False

        parameters: dict[str, Parameter] = {}
        depths: dict[str, int] = {}
        self._unexplained = set()
        for name, distribution in self.distributions.items():
            # Only earlier parameters can be parents, which rules out circles.
            parents = {n: p for n, p in parameters.items() if depths[n] < MAX_NESTING}
            when = self._explain(name, parents)
            depths[name] = max((depths[parent] + 1 for parent in when), default=0)
            parameters[name] = to_parameter(distribution, when)
        previous, self.space = self.space, Space(parameters)
        return self.space != previous

    def _note_ranges(self, trial: FrozenTrial) -> list[str]:
        """The names whose recent ranges are no longer what they were."""
        changed = []
        for name, distribution in trial.distributions.items():
            if name not in self._recent and distribution.single():
                continue
            recent = self._recent.setdefault(name, [])
            if recent and _form(recent[-1]) != _form(distribution):
                self.disputed.add(name)
                recent.clear()
            if not recent or recent[-1] != distribution or recent[0] != distribution:
                changed.append(name)
            recent[:] = [*recent[1 - _RECENT :], distribution]
        return changed

    def _contradicts(self, trial: FrozenTrial) -> bool:
        # A trial that ended early proves nothing by lacking a parameter.
        complete = trial.state == TrialState.COMPLETE
        return self.space is None or any(
            not active if name in trial.params else active and complete
            for name in self.space.keys() - self._unexplained
            for active in [self.space.is_active(name, trial.params)]
        )

    def _explain(self, name: str, parents: dict[str, Parameter]) -> dict[str, Any]:
        """The simplest condition that tells the trials with `name` from those without."""
        complete = (t.params for t in self._trials if t.state == TrialState.COMPLETE)
        without = [params for params in complete if name not in params]
        if not without:
            return {}
        having = [t.params for t in self._trials if name in t.params]
        for parent, parameter in sorted(parents.items(), key=lambda item: item[1].n_values):
            if all(parent in params for params in having):
                on = [params[parent] for params in having]
                off = [params[parent] for params in without if parent in params]
                if allowed := _separate(parameter, on, off):
                    return {parent: allowed}
        self._unexplained.add(name)
        return {}


def _separate(parent: Parameter, on: list[Any], off: list[Any]) -> Sequence[Any]:
    """The parent's values that may switch the child on; none if it cannot be the parent."""
    if isinstance(parent, Int):
        low, high = int(parent.low), int(parent.high)
        if not all(low <= value <= high for value in on):
            return ()
        if not off or min(on) > max(off):
            return range(max([low, *(int(value) + 1 for value in off)]), high + 1)
        if max(on) < min(off):
            return range(low, min(int(min(off)), high + 1))
    elif isinstance(parent, Categorical):
        closed = set(map(parent.index, off))
        if closed.isdisjoint(map(parent.index, on)):
            return [choice for i, choice in enumerate(parent.choices) if i not in closed]
    return ()


def _form(distribution: Any) -> Any:
    """What Optuna does not let change within a study."""
    is_choice = isinstance(distribution, CategoricalDistribution)
    return distribution if is_choice else (type(distribution), distribution.log)


def _hull(recent: list[Any]) -> BaseDistribution:
    """The latest distribution, widened to cover the others."""
    latest: BaseDistribution = recent[-1]
    if isinstance(latest, CategoricalDistribution) or all(each == latest for each in recent):
        return latest
    hull: Any = copy.copy(latest)
    hull.low, hull.high = min(each.low for each in recent), max(each.high for each in recent)
    if any(each.step != hull.step or (each.low - hull.low) % (hull.step or 1) for each in recent):
        hull.step = 1 if isinstance(hull, IntDistribution) else None
    return type(hull)(hull.low, hull.high, log=hull.log, step=hull.step)  # type: ignore[no-any-return]
