"""A study's trials in memory. The storage is the truth, and other processes may write to it."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from typing import Any

from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial, TrialState

from .attributes import with_exact_choices
from .private import TrialHead, TrialRows

_FEW = 100  # more trials than this are read in one go


class StudyDeletedError(Exception):
    """Another study may have its name or its id by now."""


class TrialCache:
    """`all` has the trials by number, `ids` their ids, and `unfinished` those that may change."""

    def __init__(self, storage: BaseStorage, study_id: int, name: str) -> None:
        self._storage, self._study_id = storage, study_id
        self.rows = TrialRows(storage, study_id, name)
        self.all: list[FrozenTrial] = []
        self.ids: dict[int, int] = {}
        self.unfinished: dict[int, FrozenTrial] = {}
        self._witness: tuple[int, int, object] | None = None

    @property
    def detects_deletion(self) -> bool:
        """SQLite reuses ids, so a study is known by when one of its trials began."""
        return self._witness is not None

    def refresh(
        self, also: Iterable[int] = (), written: FrozenTrial | None = None
    ) -> list[FrozenTrial]:
        """Read the trials that are new, that have a new state or step, or are in `also`.

        `written` is a new trial that need not be read back.
        """
        try:
            heads = self._read_heads()
            stale = {n for n, trial in self.unfinished.items() if _differs(trial, heads.get(n))}
            numbers, new = sorted(stale | {*also} & self.unfinished.keys()), len(self.all)
            while new in heads:
                numbers.append(new)
                self.ids[new] = heads[new].id
                new += 1
            changed = self._read(numbers, {written.number: written} if written else {})
        except KeyError:
            raise StudyDeletedError from None
        for trial in changed:
            self._keep(trial)
        return changed

    def set_attribute(self, number: int, key: str, value: Any) -> None:
        """Write a user attribute of an unfinished trial."""
        self._storage.set_trial_user_attr(self.ids[number], key, value)
        trial = copy.copy(self.all[number])  # other threads may hold the original
        trial.user_attrs = trial.user_attrs | {key: value}
        self._keep(trial)

    def set_step(self, number: int, step: int, value: float) -> None:
        """Write an intermediate value. Reading the trial back would cost more with each step."""
        self._storage.set_trial_intermediate_value(self.ids[number], step, value)
        trial = copy.copy(self.all[number])
        trial.intermediate_values = trial.intermediate_values | {step: value}
        self._keep(trial)

    def end(self, number: int, state: TrialState, values: list[float] | None = None) -> None:
        """Write a trial's result. The next `refresh` reads it, with the time that it was given."""
        self._storage.set_trial_state_values(self.ids[number], state, values)

    def _read_heads(self) -> dict[int, TrialHead]:
        last, witness = len(self.all) - 1, self._witness[0] if self._witness else -1
        heads = self.rows.heads(last, witness)
        if self.all and last not in heads:
            raise StudyDeletedError
        if self._witness and (witness, heads[witness].id, heads[witness].started) != self._witness:
            raise StudyDeletedError
        started = ((n, head.id, head.started) for n, head in heads.items() if head.started)
        self._witness = self._witness or next(started, None)
        return heads

    def _read(self, numbers: list[int], known: dict[int, FrozenTrial]) -> list[FrozenTrial]:
        if len(numbers) > _FEW:
            trials = self._storage.get_all_trials(self._study_id, deepcopy=False)
            known = {trial.number: trial for trial in trials}
        read = (known.get(n) or self._storage.get_trial(self.ids[n]) for n in numbers)
        return list(map(with_exact_choices, read))

    def _keep(self, trial: FrozenTrial) -> None:
        self.all[trial.number : trial.number + 1] = [trial]
        self.unfinished[trial.number] = trial
        if trial.state.is_finished():
            del self.unfinished[trial.number]


def _differs(trial: FrozenTrial, head: TrialHead | None) -> bool:
    return not head or (head.state, head.n_steps) != (trial.state, len(trial.intermediate_values))
