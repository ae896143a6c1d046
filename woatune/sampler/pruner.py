"""The pruner's one hook."""

from __future__ import annotations

import threading
from typing import Any

from optuna import Study
from optuna.pruners import BasePruner
from optuna.trial import FrozenTrial

from ..variants import Auto
from .mirror import Mirrors, Settings
from .sampler import WhaleSampler


class WhalePruner(BasePruner):
    """Stops a trial whose predicted final value has too little chance to be the best.

    It works with any sampler and needs no settings: the length of a training, and how curves go
    on, are learnt from the study. It stops nothing until one trial is complete.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._mirrors = Mirrors(Settings(Auto(), seed=0))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), ()

    def prune(self, study: Study, trial: FrozenTrial) -> bool:
        with self._lock:
            engine = self._mirrors.refreshed(study).engine
            if engine is None:
                return False
            if isinstance(sampler := study.sampler, WhaleSampler):
                engine.plan(sampler.n_trials, sampler.cost_budget)
            return engine.should_prune(trial.number)
