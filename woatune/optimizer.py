"""The ask/tell loop."""

from __future__ import annotations

import json
import math
import os
import threading
import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, overload

import numpy as np

from . import stored
from .checks import check_cost, check_cost_budget, resolve_seed, whole_number
from .confirmation import check_confirm, reaches
from .earlier import EarlierSearch
from .engine import Engine, Knowledge, check_variant
from .files import write_atomically
from .results import Numbers, with_report, with_result
from .rule import Allowed, check_names, check_rule
from .sources import read_sources, sharing_parameters
from .space import Parameter, Space
from .tracking import SearchInfo, Status, TrackedSearch, Tracker, log_winner, status_after
from .trial import Estimate, Trial, pareto_front, read_directions
from .trial_log import TrialLog
from .variants import Variant, dump_variant, load_variant, resolve_variant

FORMAT, FORMAT_VERSION = stored.OPTIMIZER_FORMAT


class SearchFinishedError(RuntimeError):
    """`ask` has nothing left to hand out."""


class Optimizer:
    """Hands out configurations of `space` and learns from their scores. Threads may share it.

    Args:
        space: Parameters by name.
        n_trials: The budget; None for a search without a planned end.
        variant: A variant's name, or a configured variant.
        direction: "minimize" or "maximize", or a list with one of them an objective.
        seed: Makes the search repeatable. Without one, `seed` shows the one drawn.
        tracker: Receives every result, as `MLflowTracker` does.
        starting_points: Configurations to try first; they may be partial.
        cost_budget: The search seeks improvement per cost, and ends when the costs told reach this.
        warm_start: Earlier searches to learn from: optimisers, studies, fitted searches or paths.
        allowed: A function of the parameters that is false for configurations never to try.
        confirm: How many of the last trials repeat finalists; below 1, a share of the budget.
    """

    def __init__(
        self,
        space: Mapping[str, Parameter],
        n_trials: int | None = None,
        *,
        variant: str | Variant = "auto",
        direction: str | Sequence[str] = "minimize",
        seed: int | np.random.Generator | None = None,
        tracker: Tracker | None = None,
        starting_points: Iterable[Mapping[str, Any]] = (),
        cost_budget: float | None = None,
        warm_start: Any = None,
        allowed: Allowed | None = None,
        confirm: float = 0,
    ) -> None:
        self.space = space if isinstance(space, Space) else Space(space)
        self.variant = resolve_variant(variant)
        self.directions = read_directions(direction)
        self.seed = resolve_seed(seed)
        self.search_id = uuid.uuid4().hex
        self._n_trials = None if n_trials is None else whole_number("n_trials", n_trials, 1)
        check_variant(self.variant, len(self.directions), self._n_trials)
        self._cost_budget = check_cost_budget(cost_budget)
        earlier = sharing_parameters(read_sources(warm_start), self.space)
        self._knowledge = Knowledge(earlier, self.space.guesses, check_rule(allowed))
        settings = self.variant, self.seed, self._n_trials, self._cost_budget, self._knowledge
        self._engine = Engine(self.space, self.directions, *settings, self._checked(confirm))
        if allowed is not None:
            check_names(allowed, self.space)
        self._size = self._engine.count_configurations()
        self._lock = threading.RLock()
        self._trials = TrialLog(self._engine.history)
        self._n_added = 0
        self._search_ended = False
        self._tracked: TrackedSearch | None = None
        points = [starting_points] if isinstance(starting_points, Mapping) else starting_points
        self._queue = [self._engine.check_point(point) for point in points]
        self._attach(tracker)

    @property
    def n_trials(self) -> int | None:
        """The budget. Raise it to go on with a search that is done."""
        return self._n_trials

    @n_trials.setter
    def n_trials(self, n_trials: int | None) -> None:
        with self._lock:
            self._n_trials = None if n_trials is None else whole_number("n_trials", n_trials, 1)
            self._plan()

    @property
    def cost_budget(self) -> float | None:
        """The total cost to spend. Raise it to go on with a search that is done."""
        return self._cost_budget

    @cost_budget.setter
    def cost_budget(self, cost_budget: float | None) -> None:
        with self._lock:
            self._cost_budget = check_cost_budget(cost_budget)
            self._plan()

    @property
    def confirm(self) -> float:
        """How many of the last trials repeat finalists; below 1, a share of the budget."""
        return self._engine.confirm

    @confirm.setter
    def confirm(self, confirm: float) -> None:
        with self._lock:
            self._engine.confirm = self._checked(confirm)
            self._plan()

    @property
    def search_ended(self) -> bool:
        """Set it to try nothing new: only the repeats that `confirm` asks for then remain."""
        return self._search_ended

    @search_ended.setter
    def search_ended(self, ended: bool) -> None:
        with self._lock:
            self._search_ended = bool(ended)
            if self.done:
                self.close()

    @property
    def spent(self) -> float:
        """The sum of the costs told."""
        with self._lock:
            return self._engine.history.spent

    @property
    def sources(self) -> tuple[str, ...]:
        """The names of the earlier searches that this one learns from."""
        return tuple(search.name for search in self._knowledge.earlier)

    @property
    def remaining(self) -> float:
        """How many trials `ask` can still hand out; may be infinite.

        It is 0 while the running trials are expected to use up the cost budget.
        """
        with self._lock:
            return 0 if self._engine.is_cost_committed() else self._n_unused()

    @property
    def done(self) -> bool:
        """Whether the budget or the space is used up, and every result is told."""
        with self._lock:
            return not self.remaining and not self._trials.pending

    @property
    def history(self) -> list[Trial]:
        """The trials that were told, by number."""
        with self._lock:
            return [trial for trial in self._trials if trial.state != "pending"]

    @property
    def pending(self) -> list[Trial]:
        """The trials that were asked for and not yet told."""
        with self._lock:
            return [self._trials[number] for number in sorted(self._trials.pending)]

    @property
    def best(self) -> Trial:
        """The best complete, feasible trial with a finite value; the earliest among equals."""
        if len(self.directions) > 1:
            raise ValueError("With several objectives no trial is the best. Read pareto_front.")
        if self._trials.best is None:
            raise ValueError(
                f"There is no best trial: none of the {len(self.history)} told so far is "
                "complete and feasible with a finite value."
            )
        return self._trials.best

    @property
    def recommended(self) -> Trial:
        """The trial that is best once the noise is taken out; the winner, if there were repeats."""
        with self._lock:
            best, number = self.best, self._engine.recommend()
            return best if number is None else self._trials[number]

    @property
    def estimate(self) -> Estimate | None:
        """The mean value of the recommended configuration; None until it has been repeated."""
        with self._lock:
            return self._engine.estimate()

    @property
    def pareto_front(self) -> list[Trial]:
        """The feasible trials that no other beats in one objective and matches in the rest."""
        return pareto_front(self.history, self.directions)

    def importances(self) -> dict[str, float]:
        """Each parameter's share in the variation of the score, largest first; they sum to 1."""
        with self._lock:
            return self._engine.explain().importances()

    def effects(self) -> dict[str, tuple[list[Any], list[float]]]:
        """Some values of each parameter, and their predicted scores with the others at best."""
        with self._lock:
            return self._engine.explain().effects()

    def earlier_searches(self) -> list[EarlierSearch]:
        """This search as a source for the `warm_start` of another."""
        name = f"optimizer {self.search_id}"
        return [EarlierSearch.from_trials(name, self.history, self.directions)]

    @overload
    def ask(self) -> Trial: ...

    @overload
    def ask(self, n: int) -> list[Trial]: ...

    def ask(self, n: int | None = None) -> Trial | list[Trial]:
        """The next trial, or a list of up to `n`. It never waits for outstanding results."""
        with self._lock:
            if n is not None:
                n, trials = whole_number("n", n, 0), list[Trial]()
                while len(trials) < n and (self.remaining or self._trials.orphans):
                    trials.append(self.ask())
                return trials
            # A caller who insists gets a trial until the costs that were told use up the budget.
            if self.remaining or (not self._trials.orphans and self._n_unused()):
                trial = replace(self._next_trial(), started=time.time())
                self._trials.store(trial)
            elif self._trials.orphans:
                trial = self._trials.adopt_orphan()
            else:
                raise SearchFinishedError(
                    f"All {len(self._trials)} trials that the budget and the space allow were "
                    f"handed out, and {len(self._trials.pending)} await their results. "
                    "Check `remaining` before asking, or raise `n_trials` or `cost_budget`."
                )
            return replace(trial, params=dict(trial.params))  # the caller may change theirs

    def tell(
        self,
        trial: Trial | int,
        value: Numbers | None = None,
        *,
        constraints: Numbers = (),
        pruned: bool = False,
        details: Mapping[str, Any] | None = None,
        cost: float | None = None,
    ) -> Trial:
        """Report a result, and return the finished trial.

        Args:
            trial: What `ask` returned, or its number.
            value: The score, or one an objective. NaN or None marks a failure.
            constraints: Values that must be at most zero for the trial to be feasible.
            pruned: The trial was stopped early, and `value` is its last score, if any.
            details: Anything else to keep with the trial and to track.
            cost: What the trial cost, in the unit of `cost_budget`; by default seconds since `ask`.
        """
        with self._lock:
            asked = self._trials.outstanding(trial)
            if pruned and value is None and asked.curve:
                value = asked.curve[-1][1]
            told = with_result(asked, len(self.directions), value, constraints, pruned, details)
            seconds = max(time.time() - (told.started or math.inf), 0)
            cost = seconds if cost is None else check_cost("cost", cost)
            return self._announce(replace(told, cost=cost))

    def report(self, trial: Trial | int, value: float, step: float) -> None:
        """Note the score of a running trial after `step` epochs, or any other unit of progress."""
        with self._lock:
            running = self._trials.outstanding(trial)
            if len(self.directions) > 1:
                raise ValueError("report and should_prune need a search with one objective.")
            self._trials.store(with_report(running, value, step))

    def should_prune(self, trial: Trial | int) -> bool:
        """Whether the values reported so far make it unlikely that the trial becomes the best."""
        with self._lock:
            return self._engine.should_prune(self._trials.outstanding(trial).number)

    def enqueue(self, params: Mapping[str, Any]) -> None:
        """Try a configuration next. The variant fills in the parameters left out."""
        with self._lock:
            self._queue.append(self._engine.check_point(params))

    def add(self, params: Mapping[str, Any], value: Numbers, *, constraints: Numbers = ()) -> Trial:
        """Learn from a result obtained elsewhere. It does not count against the budget."""
        with self._lock:
            trial = Trial(len(self._trials), self.space.check(params), started=time.time())
            trial = with_result(trial, len(self.directions), value, constraints)
            self._n_added += 1
            allows = self._engine.history.allows
            if allows and not allows(trial.params) and trial.params not in self._engine.history:
                self._size += 1  # it counts as tried, and was not counted as allowed
            self._plan()
            return self._announce(trial)

    def close(self, status: Status = "finished") -> None:
        """End the tracker's run. This happens by itself when the search is done."""
        with self._lock:
            tracked, self._tracked = self._tracked, None
        if tracked is not None:
            if estimate := self.estimate:
                log_winner(tracked, self.recommended.number, estimate)
            tracked.finish(status)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        self.close(status_after(kind))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the whole search, outstanding trials too, as JSON in one atomic step."""
        with self._lock:
            write_atomically(path, json.dumps(self.to_dict(), allow_nan=False))

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        space: Mapping[str, Parameter] | None = None,
        variant: Variant | None = None,
        tracker: Tracker | None = None,
        allowed: Allowed | None = None,
    ) -> Self:
        """Go on with a saved search.

        Pass `space` if it has choices that JSON cannot hold, `variant` if it is your own, and
        `allowed` if it had one. Trials that were outstanding can still be told. If they are not,
        `ask` hands them out again once the rest of the budget is used.
        """
        document = stored.read_document(path, FORMAT, FORMAT_VERSION)
        return cls.from_dict(
            document, space=space, variant=variant, tracker=tracker, allowed=allowed
        )

    def to_dict(self) -> dict[str, Any]:
        """What `save` writes."""
        with self._lock:
            return {
                "format": FORMAT,
                "version": FORMAT_VERSION,
                "search_id": self.search_id,
                "space": stored.to_json(self.space.to_dict()),
                "variant": dump_variant(self.variant),
                "directions": list(self.directions),
                "seed": self.seed,
                "n_trials": self._n_trials,
                "cost_budget": self._cost_budget,
                "confirm": self.confirm,
                "search_ended": self._search_ended,
                "has_rule": self._knowledge.allowed is not None,
                "earlier": [search.to_dict() for search in self._knowledge.earlier],
                "n_added": self._n_added,
                "queue": [stored.dump_params(params, self.space) for params in self._queue],
                "trials": [stored.dump_trial(trial, self.space) for trial in self._trials],
            }

    @classmethod
    def from_dict(
        cls,
        document: dict[str, Any],
        *,
        space: Mapping[str, Parameter] | None = None,
        variant: Variant | None = None,
        tracker: Tracker | None = None,
        allowed: Allowed | None = None,
    ) -> Self:
        """Undo `to_dict`; see `load`."""
        stored.check_document(document, FORMAT, FORMAT_VERSION, "The saved search")
        if document.get("has_rule") and allowed is None:
            raise ValueError(
                "The saved search had a rule, which JSON cannot hold. Pass it again as allowed=."
            )
        try:
            self = cls(
                stored.load_space(document["space"], space),
                document["n_trials"],
                variant=variant or load_variant(document["variant"]),
                direction=document["directions"],
                seed=document["seed"],
                cost_budget=document.get("cost_budget"),
                warm_start=[EarlierSearch.from_dict(each) for each in document.get("earlier", ())],
                allowed=allowed,
            )
            self.search_id, self._n_added = str(document["search_id"]), int(document["n_added"])
            self._engine.confirm = check_confirm(document.get("confirm"))
            self._search_ended = bool(document.get("search_ended"))
            self._queue = [stored.load_params(params, self.space) for params in document["queue"]]
            for number, entry in enumerate(document["trials"]):
                trial = stored.load_trial(entry, self.space)
                if trial.number != number:
                    raise IndexError(f"trial {number} is missing")
                self._trials.store(trial)
        except (LookupError, TypeError, AttributeError) as error:
            raise ValueError(
                f"The saved search is damaged ({error!r}). Restore it from a copy."
            ) from None
        self._trials.orphans = set(self._trials.pending)
        self._plan()
        self._attach(tracker)
        return self

    def __getstate__(self) -> dict[str, Any]:
        objects = {"variant": self.variant, "allowed": self._knowledge.allowed}
        return {"document": self.to_dict(), "space": dict(self.space), **objects}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(self.from_dict(**state)))

    def _plan(self) -> None:
        budget = self._n_trials and self._n_trials + self._n_added
        self._engine.plan(budget, self._cost_budget, self._n_added)

    def _checked(self, confirm: float) -> float:
        has_budget = bool(self._n_trials or self._cost_budget)
        return check_confirm(
            confirm, self._n_trials, has_budget=has_budget, n_objectives=len(self.directions)
        )

    def _n_untried(self) -> float:
        return 0 if self._search_ended else max(self._size - self._engine.history.n_distinct, 0)

    def _n_unused(self) -> float:
        """The trials that the space and the budgets have room for, by the costs told so far."""
        if self._cost_budget and reaches(self.spent, self._cost_budget):
            return 0
        budget = max((self._n_trials or math.inf) + self._n_added - len(self._trials), 0)
        untried = self._n_untried()
        return budget if untried >= budget else min(budget, untried + self._engine.n_repeats_left())

    def _next_trial(self) -> Trial:
        engine, number, search_is_over = self._engine, len(self._trials), not self._n_untried()
        while self._queue and not search_is_over:
            params = engine.complete(number, self._queue.pop(0))
            if engine.history.is_open(params):
                return Trial(number, params)
        if repeat := engine.next_repeat(number, search_is_over=search_is_over):
            params = dict(self._trials[repeat.original].params)
            return Trial(number, params, repeat=repeat.ordinal, original=repeat.original)
        return Trial(number, engine.propose(number))

    def _announce(self, trial: Trial) -> Trial:
        self._trials.store(trial)
        if self._tracked is None:
            self._attach(self._tracker)  # a search that goes on after it was closed
        else:
            self._tracked.record(trial)
            if self.done:
                self.close()
        return trial

    def _attach(self, tracker: Tracker | None) -> None:
        if not isinstance(tracker, Tracker | None):
            raise ValueError(f"tracker must be a tracker such as MLflowTracker(); got {tracker!r}.")
        self._tracker = tracker
        if tracker is not None:
            settings = self.directions, self.variant.name, self._n_trials, self.seed
            info = SearchInfo(
                self.search_id, self.space, *settings, self._cost_budget, self.sources, self.confirm
            )
            self._tracked = tracker.start(info)
            for trial in self.history:
                self._tracked.record(trial)
            if self.done:
                self.close()
