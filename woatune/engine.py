"""The one path from a history to the next configuration.

A proposal depends only on the seed, the trial's number and the history. So nothing but the
trials has to be stored, and workers that share them need no coordinator.
"""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .design import Stream, random_stream
from .history import History
from .space import Space
from .trial import Direction
from .variants import PodVariant, Variant

_NUDGES = 40


def check_variant(variant: Variant, n_objectives: int, budget: int | None) -> None:
    """Refuse what the variant cannot do, and warn of what it would do badly."""
    if n_objectives > 1 and not variant.multi_objective:
        raise ValueError(
            f"The variant {variant.name!r} handles one objective, and there are {n_objectives}. "
            "Use variant='auto' or 'guided'."
        )
    size = variant.population_size if isinstance(variant, PodVariant) else None
    if size is not None and budget is not None and size >= budget:
        warnings.warn(
            f"A population of {size} uses up the budget of {budget} before any whale moves, "
            "which is a random search. Lower population_size or raise the budget.",
            stacklevel=3,
        )


class Engine:
    """A variant and the history that it reads. Callers record trials in `history`."""

    def __init__(
        self,
        space: Space,
        directions: Sequence[Direction],
        variant: Variant,
        seed: int,
        budget: int | None,
    ) -> None:
        self.space = space
        self.history = History(space, directions)
        self._variant, self._seed = variant, seed
        self.plan(budget)

    def plan(self, budget: int | None) -> None:
        """Set the number of trials that the variant paces itself for."""
        self._proposer = self._variant.proposer(self.history, self._seed, budget)

    def propose(self, number: int, *, inactive_too: bool = False) -> dict[str, Any]:
        """The configuration for trial `number`. It repeats none while untried ones remain."""
        point = self._proposer.propose(number)
        params = self.space.decode(point)
        if params in self.history:
            point, params = self._untried_near(point, number)
        return self.space.decode(point, inactive_too=True) | params if inactive_too else params

    def _untried_near(self, point: Array, number: int) -> tuple[Array, dict[str, Any]]:
        """Change ever more coordinates by ever larger steps, then go through all that is left."""
        rng = random_stream(self._seed, Stream.NUDGE, number)
        d = len(point)
        for effort in np.linspace(0, 1, _NUDGES):
            steps = rng.normal(size=d) * 0.01 * 100**effort
            moved = np.where(self.space.categorical, rng.random(d), np.abs(point + steps))
            moved = np.abs(1 - np.abs(1 - moved % 2))  # reflect off both walls
            chosen = (rng.random(d) < effort**2) | (np.arange(d) == rng.integers(d))
            nudged = np.where(chosen, moved, point)
            if (params := self.space.decode(nudged)) not in self.history:
                return nudged, params
        if self.space.discrete.all():
            for params in self.space.configurations():
                if params not in self.history:
                    return point, params
        return point, self.space.decode(point)
