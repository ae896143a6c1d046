"""The service's only use of Optuna's private interface: trials' ids, and a database's tables."""

from __future__ import annotations

import copy
import json
from typing import NamedTuple

import sqlalchemy
from optuna.distributions import distribution_to_json
from optuna.storages import BaseStorage, RDBStorage
from optuna.storages._rdb import models
from optuna.trial import FrozenTrial
from sqlalchemy.orm import Session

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
    """By number: the trials from `first` on, the trial `also`, and the unfinished ones.

    Optuna's own way to find what changed reads each running trial in full, and misses a deletion.
    """
    if isinstance(storage, RDBStorage):
        with storage.engine.connect() as connection:
            arguments = {"study_id": study_id, "name": name, "first": first, "also": also}
            return {row[0]: TrialHead(*row[1:]) for row in connection.execute(_HEADS, arguments)}
    return {
        trial.number: TrialHead(trial_id(trial), trial.state.name, trial.datetime_start)
        for trial in storage.get_all_trials(study_id, deepcopy=False)
        if trial.number >= first or trial.number == also or not trial.state.is_finished()
    }


def add_running_trial(storage: BaseStorage, study_id: int, trial: FrozenTrial) -> FrozenTrial:
    """Write a trial's parameters and user attributes in one transaction. Returns it as stored.

    In a database, `create_new_trial` would run three statements for each parameter.
    """
    if not isinstance(storage, RDBStorage):
        return storage.get_trial(storage.create_new_trial(study_id, trial))
    stored, ranges = copy.copy(trial), trial.distributions
    numbers = {name: ranges[name].to_internal_repr(value) for name, value in trial.params.items()}
    stored.params = {name: ranges[name].to_external_repr(each) for name, each in numbers.items()}
    with Session(storage.engine) as session, session.begin():
        # As in Optuna, the lock on the study keeps two trials from getting one number.
        models.StudyModel.find_or_raise_by_id(study_id, session, for_update=True)
        row = models.TrialModel(
            study_id=study_id, state=trial.state, datetime_start=trial.datetime_start
        )
        session.add(row)
        session.flush()
        stored._trial_id = row.trial_id
        stored.number = row.number = row.count_past_trials(session)
        params = [
            {
                "param_name": n,
                "param_value": v,
                "distribution_json": distribution_to_json(ranges[n]),
            }
            for n, v in numbers.items()
        ]
        attributes = [{"key": k, "value_json": json.dumps(v)} for k, v in trial.user_attrs.items()]
        for table, rows in (
            (models.TrialParamModel, params),
            (models.TrialUserAttributeModel, attributes),
        ):
            insert = sqlalchemy.insert(table).values(trial_id=row.trial_id)
            session.connection().execute(insert, rows)
    return stored
