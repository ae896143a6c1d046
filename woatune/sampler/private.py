"""All that relies on Optuna's private interface, or on behaviour that it does not document."""

from __future__ import annotations

from datetime import datetime
from typing import Any

import optuna
from optuna import Study
from optuna.storages import BaseStorage
from optuna.trial import FrozenTrial

_WORKING_VERSIONS = "optuna>=5.0,<5.2"


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, by number.

    Hyperband hands a sampler a subclass that shows one bracket only, so this asks the base class.
    """
    trials = Study.get_trials(study, deepcopy=False)
    if trials and trials[-1].number != len(trials) - 1:
        raise RuntimeError(
            f"Optuna {optuna.__version__} shows woatune only some of the study's trials. "
            f"Use another pruner than HyperbandPruner, or install '{_WORKING_VERSIONS}'."
        )
    return trials


def set_system_attr(study: Study, trial: FrozenTrial, key: str, value: Any) -> None:
    """Write where Optuna's own samplers keep their state, which has no public writer."""
    try:
        write, trial_id = study._storage.set_trial_system_attr, trial._trial_id
    except AttributeError as error:
        raise RuntimeError(
            f"confirm cannot mark its repeats in Optuna {optuna.__version__} ({error}). "
            f"Install '{_WORKING_VERSIONS}', or leave confirm out."
        ) from None
    write(trial_id, key, value)


def stored_start(study: Study, number: int) -> datetime | None:
    """When a trial began, past the cache, which does not notice that a study was deleted."""
    try:
        cached, study_id = study._storage, study._study_id
    except AttributeError:  # the public way, which may go on showing a deleted study
        starts = {each.number: each.datetime_start for each in study.get_trials(deepcopy=False)}
        return starts[number]
    backend = getattr(cached, "_backend", None)
    storage = backend if isinstance(backend, BaseStorage) else cached
    trial_id = storage.get_trial_id_from_study_id_trial_number(study_id, number)
    return storage.get_trial(trial_id).datetime_start
