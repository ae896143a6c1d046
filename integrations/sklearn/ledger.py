"""The candidates of one `fit`: which come next, and where their results go."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from woatune import Optimizer, Trial
from woatune.tracking import HeldOpen

from .baselines import Baselines
from .checkpoint import Checkpoint
from .evaluation import Candidate


class Entry(NamedTuple):
    """A candidate that was handed out. A baseline has no trial."""

    trial: Trial | None
    params: dict[str, Any]
    started: float


class Ledger:
    """`most` limits the number of candidates, and `translate` gives the estimator's values."""

    def __init__(
        self,
        optimizer: Optimizer,
        baselines: Baselines,
        tracker: HeldOpen,
        checkpoint: Checkpoint | None,
        translate: Callable[[Mapping[str, Any]], dict[str, Any]],
        most: float,
    ) -> None:
        self._optimizer, self._baselines, self._tracker = optimizer, baselines, tracker
        self._checkpoint, self._translate = checkpoint, translate
        self._of_baselines = [Candidate.of(trial, trial.params) for trial in baselines.trials]
        self._of_trials = {
            t.number: Candidate.of(t, translate(t.params)) for t in optimizer.history
        }
        self._out: set[int | None] = set()
        left = len(baselines.waiting) + len(optimizer.pending) + optimizer.remaining
        self.total = max(min(len(self) + left, most), len(self))

    def __len__(self) -> int:
        return len(self._of_baselines) + len(self._of_trials)

    @property
    def candidates(self) -> list[Candidate]:
        """In the order of their numbers."""
        return self._of_baselines + [each for _, each in sorted(self._of_trials.items())]

    @property
    def best(self) -> Candidate | None:
        """The earliest among equals."""
        eligible = (c for c in self.candidates if not c.dropped and math.isfinite(c.value))
        return max(eligible, key=lambda candidate: candidate.value, default=None)

    @property
    def n_since_best(self) -> int:
        best = self.best
        return next((i for i, each in enumerate(reversed(self.candidates)) if each is best), 0)

    def take(self, n: int) -> list[Entry]:
        """Up to `n` candidates. Baselines come first, and one at a time."""
        room = int(min(n, self.total - len(self) - len(self._out)))
        if room <= 0 or None in self._out:
            return []
        if self._baselines.waiting:
            self._out.add(None)
            return [Entry(None, self._baselines.waiting[0], time.time())]
        # Pending trials are those that an earlier run had no time left for.
        trials = [trial for trial in self._optimizer.pending if trial.number not in self._out]
        if not trials and self._optimizer.remaining:
            trials = self._optimizer.ask(int(min(n, self._optimizer.remaining)))
        self._out.update(trial.number for trial in trials[:room])
        return [Entry(t, self._translate(t.params), time.time()) for t in trials[:room]]

    def settle(self, entry: Entry, candidate: Candidate) -> None:
        trial = entry.trial
        self._out.remove(None if trial is None else trial.number)
        if trial is None:
            self._of_baselines.append(candidate)
            self._tracker.record(self._baselines.add(candidate, entry.started, time.time()))
            return
        details = candidate.details()
        if any(trial.params.get(name, ...) is not value for name, value in entry.params.items()):
            details["_params"] = entry.params  # what a warm start reads from the checkpoint
        self._of_trials[trial.number] = candidate
        cost = sum(fold["fit_time"] + fold["score_time"] for fold in candidate.folds)
        self._optimizer.tell(
            trial, candidate.value, pruned=candidate.dropped, details=details, cost=cost
        )

    def is_before_a_result(self, entry: Entry) -> bool:
        """Whether leaving it out would shift the numbers of others."""
        return entry.trial is not None and entry.trial.number < max(self._of_trials, default=0)

    def save(self) -> None:
        if self._checkpoint:
            self._checkpoint.save(self._optimizer)
