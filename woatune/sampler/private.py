"""The only uses of Optuna's private interface."""

from __future__ import annotations

from datetime import datetime

from optuna import Study
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, by number. Under Hyperband the public call shows one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)


def stored_start(study: Study, number: int) -> datetime | None:
    """When a trial began, past the cache, which does not notice that a study was deleted."""
    storage = getattr(study._storage, "_backend", None)
    storage = storage if isinstance(storage, BaseStorage) else study._storage
    trial_id = storage.get_trial_id_from_study_id_trial_number(study._study_id, number)
    return storage.get_trial(trial_id).datetime_start
