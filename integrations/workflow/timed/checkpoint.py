"""What `--resume` needs of a search under a time budget.

The checkpoint holds the trials. The saved model holds the blend's members, and a file of arrays
their predictions, so that they can enter later blends without a new fit.
"""

from __future__ import annotations

import dataclasses
import io
import json
import zipfile
from typing import Any

import numpy as np

from woatune import Optimizer, stored
from woatune.files import write_atomically
from woatune.tracking import Tracker
from woatune.variants import resolve_variant

from ...sklearn.fingerprints import deep_fingerprint, fingerprint
from ..folder import OutputFolder
from ..job import TIMED_FORMAT, Job
from .judge import Judge
from .pace import Timings
from .search import Progress
from .standings import Candidate, Fitted, Standings

FORMAT_VERSION = 1
_ARRAYS = ("predictions", "holdout", "size")


class TimedCheckpoint:
    def __init__(self, folder: OutputFolder, job: Job) -> None:
        self._folder, self._job = folder, job
        tests = (test for _, test in job.folds.splits)
        presets = job.recipe.presets.values()
        self._fingerprints = {
            "data": job.data_fingerprint,
            "folds": fingerprint(job.folds.holdout_rows, *tests, job.settings.cv),
            "estimator": deep_fingerprint([(each.estimator, each.fixed) for each in presets]),
            "scoring": fingerprint(job.scoring),
            "space": deep_fingerprint(job.recipe.space),
            "variant": deep_fingerprint(resolve_variant(job.settings.variant)),
        }

    def save(self, optimizer: Optimizer, progress: Progress) -> None:
        document = {
            "format": TIMED_FORMAT,
            "version": FORMAT_VERSION,
            "fingerprints": self._fingerprints,
            "timings": dataclasses.asdict(progress.timings),
            "n_listed": progress.n_listed,
            "default": progress.default,
            "optimizer": optimizer.to_dict(),
        }
        write_atomically(self._folder.checkpoint, json.dumps(document))

    def save_predictions(self, standings: Standings) -> None:
        arrays: dict[str, Any] = {
            f"{name}_{member.trial}": getattr(member.fitted, name)
            for member in standings.blend.weights
            for name in _ARRAYS
        }
        np.savez(content := io.BytesIO(), **arrays)
        write_atomically(self._folder.predictions, content.getvalue())

    def load(self, judge: Judge, tracker: Tracker) -> tuple[Optimizer, Progress]:
        path = self._folder.checkpoint
        document = stored.read_document(path, TIMED_FORMAT, FORMAT_VERSION)
        try:
            saved = document["fingerprints"]
            if changed := [name for name, now in self._fingerprints.items() if saved[name] != now]:
                raise ValueError(
                    f"Cannot resume from {path}: the {' and the '.join(changed)} changed. "
                    "Restore the earlier settings, or start a new search elsewhere."
                )
            progress = Progress(
                Timings(**document["timings"]), document["n_listed"], document["default"]
            )
            # The budgets are those of this run, and a spent one would end it at once.
            trials = document["optimizer"] | {"n_trials": None, "cost_budget": None}
        except (LookupError, TypeError):
            raise ValueError(f"{path} is damaged. Restore it from a copy.") from None
        optimizer = Optimizer.from_dict(trials, space=self._job.recipe.space, tracker=tracker)
        if members := self._members(optimizer, judge.n_tested(progress.timings.n_folds or 0)):
            progress.standings = Standings(judge, members, blends=self._job.settings.blend)
        return optimizer, progress

    def _members(self, optimizer: Optimizer, n_tested: int) -> list[Candidate]:
        """Those that are whole. The search fits its best candidate again if that is missing."""
        try:
            model = self._folder.load_model(self._job.model.own_types)
            with np.load(self._folder.predictions, allow_pickle=False) as file:
                arrays = dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return []
        scores = {trial.number: trial.value for trial in optimizer.history if trial.can_be_best}
        return [
            Candidate(
                member.trial,
                scores[member.trial],
                Fitted(
                    factor=member.factor,
                    parts=member.parts,
                    preparations={name: model.preparations[name] for name in member.parts},
                    **{name: arrays[f"{name}_{member.trial}"] for name in _ARRAYS},
                ),
            )
            for member in getattr(model, "members", ())
            if member.trial in scores
            and len(arrays.get(f"predictions_{member.trial}", ())) == n_tested
        ]
