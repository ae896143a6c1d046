"""The one path from a history to the next configuration.

A proposal depends only on the seed, the trial's number and the history. So nothing but the
trials has to be stored, and workers that share them need no coordinator.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, islice
from typing import TYPE_CHECKING, Any

import numpy as np

from .arrays import Array
from .confirmation import Confirmation, is_exact, reaches
from .design import Stream, informed_start, random_stream
from .earlier import EarlierSearch
from .history import COMPLETE, History, Repeat
from .rule import Allowed, nothing_allowed, obeys
from .space import Space
from .trial import Direction, Estimate
from .variants import PodVariant, Variant

if TYPE_CHECKING:  # the models are imported on first use, as SciPy would slow `import woatune`
    from .surrogate.explanation import Explanation
    from .surrogate.finalists import Finalists
    from .surrogate.stopping import StoppingRule

MOST_LISTED = 100_000
"""Up to this many configurations of a discrete space are each put to `allowed`."""
# A proposal that is tried or forbidden is moved up to this often, before the search turns to a
# list or to random draws. A rule may forbid most of the space, and so gets more.
_NUDGES, _NUDGES_UNDER_A_RULE, _DRAWS_UNDER_A_RULE = 40, 400, 30_000
_DRAWS_PER_CONFIGURATION = 5  # which miss fewer than one in a hundred of a small space
_FIRST_NUDGE = 0.01  # of a range; the last is as long as the range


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


@dataclass(frozen=True)
class Knowledge:
    """What the user knows before the first trial."""

    earlier: Sequence[EarlierSearch] = ()
    guess: Mapping[str, Any] = field(default_factory=dict)
    allowed: Allowed | None = None


class Engine:
    """A variant and the history that it reads. Callers record trials in `history`."""

    def __init__(
        self,
        space: Space,
        directions: Sequence[Direction],
        variant: Variant,
        seed: int,
        budget: int | None,
        cost_budget: float | None = None,
        knowledge: Knowledge | None = None,
        confirm: float = 0,
    ) -> None:
        self.space = space
        self.history = history = History(space, directions)
        self._variant, self._seed = variant, seed
        self._paced_for: tuple[int | None, bool] | None = None
        self._ranked: tuple[int, Finalists] | None = None
        knowledge = knowledge or Knowledge()
        self._guess = knowledge.guess
        self._stopping: StoppingRule | None = None
        self._explained: tuple[int, Explanation] | None = None
        history.guess = (
            EarlierSearch("guess", [knowledge.guess], [0]).points_in(space)[0].clip(0, 1)
        )
        if knowledge.allowed is not None:
            history.allows = partial(obeys, knowledge.allowed)
        if knowledge.earlier:
            from .surrogate.transfer import EarlierModels

            history.earlier = EarlierModels(history, knowledge.earlier)
        self.confirm = confirm
        """What `check_confirm` returns. A new value takes effect with the next `plan`."""
        self.plan(budget, cost_budget)

    def plan(self, budget: int | None, cost_budget: float | None = None, n_free: int = 0) -> None:
        """Set the number of trials, and their total cost, that the search paces itself for.

        `n_free` of those trials are not paid for. A cost budget that only moves is cheap to set.
        """
        self._budget = budget
        self._cost_budget = self.history.cost_budget = cost_budget
        self.history.is_noisy = bool(self.confirm)
        self._confirmation = Confirmation(self.history, self.confirm, budget, cost_budget, n_free)
        if (pace := (self._confirmation.search_budget, cost_budget is None)) != self._paced_for:
            self._proposer = self._variant.proposer(self.history, self._seed, pace[0])
            self._paced_for = pace

    def is_cost_committed(self) -> bool:
        """Whether the costs told, and those expected of running trials, use up the cost budget."""
        budget = self._cost_budget
        return budget is not None and reaches(self.history.committed_cost(), budget)

    def next_repeat(self, number: int, *, search_is_over: bool = False) -> Repeat | None:
        """The repeat that trial `number` is to be; None if it is to try something new."""
        history = self.history
        search_is_over = search_is_over or history.n_distinct >= self.space.size
        if not (self._confirmation.is_due(number, search_is_over) and self._finalists()):
            return None
        cost_left = (self._cost_budget or math.inf) - history.committed_cost()
        original = self._finalists().next_to_repeat(cost_left)
        made = (each.ordinal for each in history.repeats.values() if each.original == original)
        return Repeat(original, max(made, default=0) + 1)

    def n_repeats_left(self) -> int:
        """How many repeats are still to come if the search for new configurations ends now."""
        n_left = self._confirmation.n_left()
        return n_left if n_left and self._finalists() else 0

    def propose(self, number: int, *, inactive_too: bool = False) -> dict[str, Any]:
        """The configuration for trial `number`. It repeats none while untried ones remain."""
        self.history.cost_budget = self._confirmation.search_cost_budget()
        point = informed_start(self.history, self._seed, number)
        if point is None:
            point = self._proposer.propose(number)
        params = self.space.decode(point)
        if number == 0:  # as the user wrote it: exp(log(x)) is not quite x
            params |= {n: v for n, v in self._guess.items() if n in params and v in self.space[n]}
            params = self.space.check(params)
        if not self.history.is_open(params):
            point, params = self._open_near(point, number)
        return self.space.decode(point, inactive_too=True) | params if inactive_too else params

    def complete(self, number: int, given: Mapping[str, Any]) -> dict[str, Any]:
        """A proposal with the values `given`, and others that make it allowed if any can."""
        params = self.propose(number, inactive_too=True)
        allows = self.history.allows
        others = self._nudges(self.space.encode(params), number) if allows else ()
        options = chain([params], (self.space.decode(each, inactive_too=True) for each in others))
        filled = (self.space.check(each | dict(given)) for each in options)
        first = next(filled)
        return next(filter(allows, chain([first], filled)), first) if allows else first

    def should_prune(self, number: int) -> bool:
        """Whether the curve of a running trial gives it too little chance to become the best."""
        from .surrogate.stopping import StoppingRule

        self._stopping = self._stopping or StoppingRule(self.history)
        return self._stopping.should_prune(number, self._budget, self._cost_budget)

    def recommend(self) -> int | None:
        """The number of the trial that is best once the noise is taken out, if there is any."""
        from .surrogate.recommendation import recommend

        if is_exact(self.history):
            return None
        return self._finalists().winner() if self._has_winner() else recommend(self.history)

    def estimate(self) -> Estimate | None:
        """The mean value of the recommended configuration; None until it has been repeated."""
        history = self.history
        found: tuple[float, float, int] | None = None
        if is_exact(history):
            row = int(history.fitness.argmin())
            n = sum(each.original == row for each in history.repeats.values())
            found = float(history.losses[row, 0]), 0.0, max(n, 1)
        elif self._has_winner():
            found = self._finalists().estimate(self._finalists().winner())
        if found is None:
            return None
        loss, margin, n = found
        mean = -loss if history.directions[0] == "maximize" else loss
        return Estimate(mean, mean - margin, mean + margin, n)

    def explain(self) -> Explanation:
        from .surrogate.explanation import Explanation

        if self._explained is None or self._explained[0] != len(self.history.changes):
            self._explained = len(self.history.changes), Explanation(self.history)
        return self._explained[1]

    def count_configurations(self) -> float:
        """How many are allowed, where they can be listed. Raises if none can be found."""
        space, allows = self.space, self.history.allows
        if allows is None:
            return space.size
        self.propose(0)
        if space.size > MOST_LISTED or not space.discrete.all():
            return space.size
        return sum(map(allows, space.configurations()))

    def check_point(self, params: Mapping[str, Any]) -> dict[str, Any]:
        """A configuration that the user wants tried, which may be partial."""
        point, allows = self.space.check(params, partial=True), self.history.allows
        if allows is not None and not allows(self.complete(0, point)):
            raise ValueError(f"allowed forbids {dict(params)!r}. Change it, or loosen the rule.")
        return point

    def _has_winner(self) -> bool:
        told = any(each.status == COMPLETE for each in self.history.repeats.values())
        return told and bool(self._finalists())

    def _finalists(self) -> Finalists:
        from .surrogate.finalists import Finalists

        if self._ranked is None or self._ranked[0] != len(self.history.changes):
            self._ranked = len(self.history.changes), Finalists(self.history)
        return self._ranked[1]

    def _open_near(self, point: Array, number: int) -> tuple[Array, dict[str, Any]]:
        """Look ever farther away, then go through all that is left, and at last repeat."""
        history, space = self.history, self.space
        nearby = ((nudged, space.decode(nudged)) for nudged in self._nudges(point, number))
        listed = space.configurations() if space.discrete.all() else ()
        if history.allows is not None:
            listed = islice(listed, MOST_LISTED)
        for candidate in chain(nearby, ((point, params) for params in listed)):
            if history.is_open(candidate[1]):
                return candidate
        tried = np.where(np.isnan(history.points), point, history.points)[: len(history)]
        for repeat in (point, *tried):
            if history.allows is None or history.allows(space.decode(repeat)):
                return repeat, space.decode(repeat)
        raise nothing_allowed(int(min(space.size, _DRAWS_UNDER_A_RULE)))

    def _nudges(self, point: Array, number: int) -> Iterator[Array]:
        """Change ever more coordinates by ever larger steps."""
        rng = random_stream(self._seed, Stream.NUDGE, number)
        d, has_rule = len(point), self.history.allows is not None
        for effort in np.linspace(0, 1, _NUDGES_UNDER_A_RULE if has_rule else _NUDGES):
            steps = rng.normal(size=d) * _FIRST_NUDGE * (1 / _FIRST_NUDGE) ** effort
            moved = np.where(self.space.categorical, rng.random(d), np.abs(point + steps))
            moved = np.abs(1 - np.abs(1 - moved % 2))  # reflect off both walls
            chosen = (rng.random(d) < effort**2) | (np.arange(d) == rng.integers(d))
            yield np.where(chosen, moved, point)
        n_draws = min(_DRAWS_UNDER_A_RULE, _DRAWS_PER_CONFIGURATION * self.space.size)
        for _ in range(int(n_draws) if has_rule else 0):
            yield rng.random(d)
