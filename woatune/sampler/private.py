"""The only use of Optuna's private interface."""

from __future__ import annotations

from optuna import Study
from optuna.trial import FrozenTrial


def all_trials(study: Study) -> list[FrozenTrial]:
    """Every trial, by number. Under Hyperband the public call shows one bracket only."""
    return study._storage.get_all_trials(study._study_id, deepcopy=False)
