"""The service's only use of Optuna's private interface: trials' ids, and a database's tables.

Both only save time. With an Optuna that lacks them, its public calls do the same work.
"""

from __future__ import annotations

import contextlib
import copy
import importlib
import json
from typing import Any, NamedTuple

import sqlalchemy
from optuna.distributions import distribution_to_json
from optuna.storages import BaseStorage, RDBStorage
from optuna.trial import FrozenTrial, TrialState
from sqlalchemy.orm import Session

_MODELS_MODULE = "optuna.storages._rdb.models"
_USED_MEMBERS = {
    "StudyModel": ("study_id", "study_name", "find_or_raise_by_id"),
    "TrialModel": (
        "trial_id",
        "number",
        "study_id",
        "state",
        "datetime_start",
        "count_past_trials",
    ),
    "TrialParamModel": ("trial_id", "param_name", "param_value", "distribution_json"),
    "TrialUserAttributeModel": ("trial_id", "key", "value_json"),
    "TrialSystemAttributeModel": ("trial_id", "key", "value_json"),
    "TrialIntermediateValueModel": ("trial_id",),
}


class TrialHead(NamedTuple):
    """Enough to tell whether a trial has changed. `started` is only good for comparing."""

    id: int
    state: TrialState
    started: object
    n_steps: int


class TrialRows:
    """The trials of one study, in a storage."""

    def __init__(self, storage: BaseStorage, study_id: int, name: str) -> None:
        self._storage, self._study_id = storage, study_id
        self._database: sqlalchemy.Engine | None = None
        if isinstance(storage, RDBStorage):
            with contextlib.suppress(ImportError, AttributeError):
                self._models = _import_models()
                self._heads_query = _heads_query(self._models, study_id, name)
                self._database = storage.engine

    def heads(self, first: int, also: int) -> dict[int, TrialHead]:
        """By number: the trials from `first` on, the trial `also`, and the unfinished ones.

        Optuna's way to find what changed reads each running trial in full, and misses a deletion.
        """
        if self._database is not None:
            with self._database.connect() as connection:
                rows = connection.execute(self._heads_query, {"first": first, "also": also})
                return {row[0]: TrialHead(*row[1:]) for row in rows}
        return {
            t.number: TrialHead(
                self._id_of(t), t.state, t.datetime_start, len(t.intermediate_values)
            )
            for t in self._storage.get_all_trials(self._study_id, deepcopy=False)
            if t.number >= first or t.number == also or not t.state.is_finished()
        }

    def add_running(self, trial: FrozenTrial) -> FrozenTrial:
        """Write a trial's parameters and attributes in one transaction. Returns it as stored.

        In a database, `create_new_trial` would run three statements for each parameter.
        """
        if self._database is None:
            return self._storage.get_trial(self._storage.create_new_trial(self._study_id, trial))
        models, stored, ranges = self._models, copy.copy(trial), trial.distributions
        numbers = {name: ranges[name].to_internal_repr(v) for name, v in trial.params.items()}
        stored.params = {name: ranges[name].to_external_repr(v) for name, v in numbers.items()}
        params = [
            {
                "param_name": n,
                "param_value": v,
                "distribution_json": distribution_to_json(ranges[n]),
            }
            for n, v in numbers.items()
        ]
        with Session(self._database) as session, session.begin():
            # As in Optuna, the lock on the study keeps two trials from getting one number.
            models.StudyModel.find_or_raise_by_id(self._study_id, session, for_update=True)
            row = models.TrialModel(
                study_id=self._study_id, state=trial.state, datetime_start=trial.datetime_start
            )
            session.add(row)
            session.flush()
            stored.number = row.number = row.count_past_trials(session)
            for table, rows in (
                (models.TrialParamModel, params),
                (models.TrialUserAttributeModel, _attribute_rows(trial.user_attrs)),
                (models.TrialSystemAttributeModel, _attribute_rows(trial.system_attrs)),
            ):
                if rows:
                    insert = sqlalchemy.insert(table).values(trial_id=row.trial_id)
                    session.connection().execute(insert, rows)
        return stored

    def _id_of(self, trial: FrozenTrial) -> int:
        if hasattr(trial, "_trial_id"):
            return trial._trial_id
        return self._storage.get_trial_id_from_study_id_trial_number(self._study_id, trial.number)


def _attribute_rows(attributes: dict[str, Any]) -> list[dict[str, Any]]:
    return [{"key": key, "value_json": json.dumps(value)} for key, value in attributes.items()]


def _import_models() -> Any:
    """Raises now for a name that is missing, where a request would otherwise fail later."""
    models = importlib.import_module(_MODELS_MODULE)
    for model, members in _USED_MEMBERS.items():
        for member in members:
            getattr(getattr(models, model), member)
    return models


def _heads_query(models: Any, study_id: int, name: str) -> sqlalchemy.Executable:
    studies, trials = models.StudyModel.__table__.c, models.TrialModel.__table__.c
    steps = models.TrialIntermediateValueModel.__table__.c
    n_steps = sqlalchemy.select(sqlalchemy.func.count()).where(steps.trial_id == trials.trial_id)
    return sqlalchemy.select(
        trials.number,
        trials.trial_id,
        trials.state,
        trials.datetime_start,
        n_steps.scalar_subquery(),
    ).where(
        trials.study_id == study_id,
        studies.study_id == trials.study_id,
        studies.study_name == name,
        (trials.number >= sqlalchemy.bindparam("first"))
        | (trials.number == sqlalchemy.bindparam("also"))
        | (trials.state == TrialState.RUNNING)
        | (trials.state == TrialState.WAITING),
    )
