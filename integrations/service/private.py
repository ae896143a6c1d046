"""The only use of Optuna's private interface: a trial's id, and the tables of a database.

Optuna's own way to find what changed reads every running trial in full, and misses a deletion.
"""

from __future__ import annotations

from typing import NamedTuple

import sqlalchemy
from optuna.storages import BaseStorage, RDBStorage
from optuna.trial import FrozenTrial

_HEADS = sqlalchemy.text(
    "SELECT number, trial_id, state, datetime_start FROM trials JOIN studies USING (study_id) "
    "WHERE study_id = :study_id AND study_name = :name "
    "AND (number >= :first OR number = :also OR state IN ('RUNNING', 'WAITING'))"
)


class TrialHead(NamedTuple):
    """`state` is the name of a `TrialState`. `started` is only good for comparing with itself."""

    id: int
    state: str
    started: object


def trial_id(trial: FrozenTrial) -> int:
    return trial._trial_id


def trial_heads(
    storage: BaseStorage, study_id: int, name: str, first: int, also: int
) -> dict[int, TrialHead]:
    """By number: the trials from `first` on, the trial `also`, and the unfinished ones."""
    if isinstance(storage, RDBStorage):
        with storage.engine.connect() as connection:
            arguments = {"study_id": study_id, "name": name, "first": first, "also": also}
            return {row[0]: TrialHead(*row[1:]) for row in connection.execute(_HEADS, arguments)}
    return {
        trial.number: TrialHead(trial_id(trial), trial.state.name, trial.datetime_start)
        for trial in storage.get_all_trials(study_id, deepcopy=False)
        if trial.number >= first or trial.number == also or not trial.state.is_finished()
    }
