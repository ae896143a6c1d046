"""What a tracker must offer. The engine's side of the MLflow integration."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol, Self, runtime_checkable

from .space import Space
from .trial import Direction, Estimate, Trial

Status = Literal["finished", "failed", "killed"]


@dataclass(frozen=True)
class SearchInfo:
    """A search's settings. `search_id` stays the same when it is saved and resumed.

    `sources` names the earlier searches that it was warm-started from.
    """

    search_id: str
    space: Space | None
    directions: tuple[Direction, ...]
    variant: str
    n_trials: int | None
    seed: int | None
    cost_budget: float | None = None
    sources: tuple[str, ...] = ()
    confirm: float = 0


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """What is known only after the last trial.

    `best_trial` is the number of the trial that was chosen, which need not have the best value.
    `example` is some of the input of `model`, a fitted scikit-learn estimator.
    """

    best_trial: int | None = None
    params: Mapping[str, Any] = field(default_factory=dict)
    metrics: Mapping[str, float] = field(default_factory=dict)
    tags: Mapping[str, Any] = field(default_factory=dict)
    files: Sequence[str | os.PathLike[str]] = ()
    model: Any = None
    example: Any = None


class TrackedSearch(Protocol):
    """It may also have `log_outcome(outcome)`, which is then called before `finish`."""

    def record(self, trial: Trial) -> None:
        """Take a finished trial. A resumed search offers its earlier ones again."""

    def finish(self, status: Status = "finished") -> None:
        """End the search."""


@runtime_checkable
class Tracker(Protocol):
    def start(self, search: SearchInfo) -> TrackedSearch:
        """Begin a search, or go on with one whose id is known."""


class HeldOpen:
    """A tracker for one search, which ends with the `with` block rather than with its last trial.

    That leaves time to refit and to log the outcome. Around None, it tracks nothing.
    """

    def __init__(self, tracker: Tracker | None) -> None:
        if not isinstance(tracker, Tracker | None):
            raise ValueError(f"tracker must be a tracker such as MLflowTracker(); got {tracker!r}.")
        self._tracker = tracker
        self._search: TrackedSearch | None = None
        self._status: Status = "finished"
        self._is_held = False

    def start(self, search: SearchInfo) -> Self:
        if self._search is None and self._tracker is not None:
            self._search = self._tracker.start(search)
        return self

    def record(self, trial: Trial) -> None:
        if self._search is not None:
            self._search.record(trial)

    def log_outcome(self, outcome: Outcome) -> None:
        if log_outcome := getattr(self._search, "log_outcome", None):
            log_outcome(outcome)

    def finish(self, status: Status = "finished") -> None:
        self._status = status
        if not self._is_held and self._search is not None:
            search, self._search = self._search, None
            search.finish(status)

    def __enter__(self) -> Self:
        self._is_held = True
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        self._is_held = False
        self.finish(status_after(error) if error else self._status)


def log_winner(search: TrackedSearch, number: int, estimate: Estimate) -> None:
    """Tell a tracker that takes outcomes which trial won the repeats, and what it is worth."""
    if log_outcome := getattr(search, "log_outcome", None):
        metrics = {f"estimate_{name}": value for name, value in vars(estimate).items()}
        log_outcome(Outcome(best_trial=number, metrics=metrics))


def status_after(error: type[BaseException] | None) -> Status:
    """How a search ended that `error` left. Ctrl-C and an exit are not failures."""
    if error is None:
        return "finished"
    return "failed" if issubclass(error, Exception) else "killed"
