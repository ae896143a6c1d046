"""A study's trials in memory. The storage is the truth, and other processes may write to it."""

from __future__ import annotations

import time
from collections.abc import Iterable
from typing import Any

from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from .messages import TrialReply
from .private import trial_heads, trial_id

LEASE = "woatune_lease"
"""The user attribute of a trial that the service gave out: `until`, `request_id`, `expired`."""

_FEW = 100  # more trials than this are read in one go
_STATES = {
    TrialState.WAITING: "waiting",
    TrialState.RUNNING: "running",
    TrialState.COMPLETE: "complete",
    TrialState.PRUNED: "pruned",
    TrialState.FAIL: "failed",
}


class StudyDeletedError(Exception):
    """Another study may have its name or its id by now."""


class TrialCache:
    """`all` has the trials by number, and `unfinished` those that may still change."""

    def __init__(self, storage: BaseStorage, study_id: int, name: str) -> None:
        self._storage, self._study_id, self._name = storage, study_id, name
        self.all: list[FrozenTrial] = []
        self.unfinished: dict[int, FrozenTrial] = {}
        self._witness: tuple[int, int, object] | None = None

    @property
    def detects_deletion(self) -> bool:
        """SQLite reuses ids, so a study is known by when one of its trials began."""
        return self._witness is not None

    def refresh(
        self, also: Iterable[int] = (), written: FrozenTrial | None = None
    ) -> list[FrozenTrial]:
        """Read the trials that are new, that changed their state, or are in `also`.

        `written` is a new trial that need not be read back.
        """
        known, witness = len(self.all), self._witness[0] if self._witness else -1
        try:
            heads = trial_heads(self._storage, self._study_id, self._name, known - 1, witness)
            if known and known - 1 not in heads:
                raise StudyDeletedError
            if (
                self._witness
                and (witness, heads[witness].id, heads[witness].started) != self._witness
            ):
                raise StudyDeletedError
            stale = {*also} & self.unfinished.keys() | {
                number
                for number, trial in self.unfinished.items()
                if number not in heads or heads[number].state != trial.state.name
            }
            ids = [trial_id(self.all[number]) for number in sorted(stale)]
            while known in heads:
                ids.append(heads[known].id)
                known += 1
            changed = self._read(ids, {trial_id(written): written} if written else {})
        except KeyError:
            raise StudyDeletedError from None

        started = ((n, head.id, head.started) for n, head in heads.items() if head.started)
        self._witness = self._witness or next(started, None)
        for trial in changed:
            self.all[trial.number : trial.number + 1] = [trial]
            self.unfinished[trial.number] = trial
            if trial.state.is_finished():
                del self.unfinished[trial.number]
        return changed

    def _read(self, ids: list[int], known: dict[int, FrozenTrial]) -> list[FrozenTrial]:
        if len(ids) > _FEW:
            trials = self._storage.get_all_trials(self._study_id, deepcopy=False)
            known = {trial_id(trial): trial for trial in trials}
        return [known.get(each) or self._storage.get_trial(each) for each in ids]


def lease_of(trial: FrozenTrial) -> dict[str, Any]:
    """Empty for a Python worker's trial."""
    lease: dict[str, Any] = trial.user_attrs.get(LEASE, {})
    return lease


def age_of(trial: FrozenTrial) -> float:
    return time.time() - trial.datetime_start.timestamp() if trial.datetime_start else 0.0


def state_of(trial: FrozenTrial) -> Any:
    is_expired = trial.state == TrialState.FAIL and lease_of(trial).get("expired")
    return "expired" if is_expired else _STATES[trial.state]


def to_reply(trial: FrozenTrial) -> TrialReply:
    value = trial.values and (trial.values if len(trial.values) > 1 else trial.values[0])
    return TrialReply(number=trial.number, params=trial.params, state=state_of(trial), value=value)
