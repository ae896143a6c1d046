"""How long a worker may hold a trial without being heard of, and what happens to it then."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import MISSING, dataclass, fields
from typing import Any

from optuna.trial import FrozenTrial

LEASE = "woatune_lease"
"""The user attribute of a trial that the service gave out."""

_MOST_LOSSES = 3  # a configuration that has lost so many workers may be what kills them
_LONGEST_GRACE_SECONDS = 60  # for workers to find a server that is back


@dataclass(frozen=True)
class Lease:
    """Before version 3 of the study's format, a lease had `until`, `request_id` and `expired`."""

    until: float
    request_id: str | None
    seconds: float | None = None
    """Its length, for which each heartbeat or report renews it."""
    expired: bool = False
    replaces: int | None = None
    """The expired trial whose configuration this one has."""
    n_lost: int = 0
    """How many workers were lost while they held this configuration."""

    def to_dict(self) -> dict[str, Any]:
        values = ((each, getattr(self, each.name)) for each in fields(self))
        return {f.name: v for f, v in values if f.default is MISSING or v != f.default}

    @property
    def is_given_up(self) -> bool:
        """Whether the configuration is not to be given out again."""
        return self.n_lost >= _MOST_LOSSES

    def is_overdue(self, now: float, reachable_since: float) -> bool:
        """Nobody could renew it before the server and its storage were reachable."""
        grace = min(self.seconds or 0, _LONGEST_GRACE_SECONDS)
        return self.expired or (now > self.until and now >= reachable_since + grace)


def lease_of(trial: FrozenTrial) -> Lease | None:
    """None for a Python worker's trial."""
    stored = trial.user_attrs.get(LEASE)
    return Lease(**stored) if stored else None


class LostTrials:
    """The expired trials whose configurations are to be given out again, oldest first."""

    def __init__(self) -> None:
        self._waiting: dict[int, tuple[FrozenTrial, Lease]] = {}

    def record(self, trials: Iterable[FrozenTrial]) -> None:
        for trial in trials:
            if (lease := lease_of(trial)) is None or lease.seconds is None:
                continue  # the releases that kept no length noted no replacement either
            if lease.replaces is not None:
                self._waiting.pop(lease.replaces, None)
            if lease.expired and trial.state.is_finished() and not lease.is_given_up:
                self._waiting[trial.number] = trial, lease

    def oldest_first(self) -> list[tuple[FrozenTrial, Lease]]:
        return list(self._waiting.values())
