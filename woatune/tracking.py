"""What a tracker must offer. The engine's side of the MLflow integration."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, Protocol, runtime_checkable

from .space import Space
from .trial import Direction, Trial

Status = Literal["finished", "failed", "killed"]


@dataclass(frozen=True)
class SearchInfo:
    """A search's settings. `search_id` stays the same when it is saved and resumed."""

    search_id: str
    space: Space | None
    directions: tuple[Direction, ...]
    variant: str
    n_trials: int | None
    seed: int | None


class TrackedSearch(Protocol):
    def record(self, trial: Trial) -> None:
        """Take a finished trial. A resumed search offers its earlier ones again."""

    def finish(self, status: Status = "finished") -> None:
        """End the search."""


@runtime_checkable
class Tracker(Protocol):
    def start(self, search: SearchInfo) -> TrackedSearch:
        """Begin a search, or go on with one whose id is known."""


def status_after(error: type[BaseException] | None) -> Status:
    """How a search ended that `error` left. Ctrl-C and an exit are not failures."""
    if error is None:
        return "finished"
    return "failed" if issubclass(error, Exception) else "killed"
