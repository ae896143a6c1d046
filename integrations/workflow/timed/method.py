"""The method for a time budget: candidates on growing samples, and a blend of their folds' models.

For a resumed search, the saved model holds the blend's members, and a file of arrays their
predictions. So they can enter later blends without a new fit.
"""

from __future__ import annotations

import io
import math
import zipfile
from types import SimpleNamespace
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from woatune import Optimizer
from woatune.files import write_atomically
from woatune.variants import resolve_variant

from ...runner.budget import Budget, Clock
from ...runner.checkpoint import Checkpoint, Document, Fingerprint
from ...runner.work import Evaluator, Executor
from ...runner.workers import Workers
from ...sklearn.fingerprints import fingerprint, setting_fingerprint
from ..folder import OutputFolder
from ..job import Job
from ..method import ChosenModel, Method, as_json
from .evaluator import SampleEvaluator
from .pool import Blend, Finished, Fitted
from .portfolio import prediction_limits
from .trainer import Trainer

# Below these, a second fit uses a core better than a second thread, and there is memory for it.
_ROWS_A_THREAD, _CELLS_A_THREAD = 200_000, 2e7
_ARRAYS = ("predictions", "holdout", "size")


class GrowingSamples(Method):
    def __init__(self, job: Job, folder: OutputFolder, clock: Clock) -> None:
        self._job, self._folder, self._clock = job, folder, clock
        self._found: SampleEvaluator | None = None
        self._saved: list[Finished] = []
        self._limits = prediction_limits(
            job.recipe,
            job.dataset.y.iloc[job.folds.search_rows],
            job.scoring.name,
            has_trend=job.dataset.times is not None,
            extrapolates=job.settings.extrapolate,
        )
        self.starting_points = job.recipe.starting_points[:1]
        self.checkpoint = Checkpoint(folder.checkpoint, _fingerprints(job))

    def executor(self) -> Executor:
        job, n_cores = self._job, effective_n_jobs(self._job.settings.n_jobs)
        X = job.dataset.X
        n_threads = max(int(max(len(X) / _ROWS_A_THREAD, X.size / _CELLS_A_THREAD)), 1)
        n_workers = max(n_cores // n_threads, 1)
        trainer = Trainer(job.recipe, job.scorer, self._limits, n_cores // n_workers)
        return Workers(trainer, n_workers, warm_up=Trainer.warm_up, start_method=job.start_method)

    def evaluator(
        self, optimizer: Optimizer, budget: Budget, n_workers: int, saved: Document | None
    ) -> Evaluator:
        with self.checkpoint.reading():
            found = SampleEvaluator(
                self._job, optimizer, budget, self._clock, n_workers, saved or {}
            )
        if saved:
            self._restore_models(found)
        self._found = found
        return found

    @property
    def size(self) -> float:
        found = self._found
        if found is None:
            return 0
        pool, others = found.shared.pool, [found.stopgap, *found.repeated.values()]
        return max([pool.size if pool else 0, *(each.fitted.size for each in others if each)])

    def finish(self, executor: Executor) -> ChosenModel | None:
        return self.so_far()

    def so_far(self) -> ChosenModel | None:
        job, found = self._job, self._found
        if found is None or (best := self._best(found)) is None:
            return None
        trials = {t.number: t for t in (*found.optimizer.history, *found.optimizer.pending)}
        trial, pool = trials[best.trial], found.shared.pool
        alone = Blend(job.scorer.of_repeat(trial.repeat), {best: 1.0})
        blend = pool.blend if pool and best is pool.best else alone
        self._saved, all_rows = list(blend.weights), found.shared.sizes.all_rows
        members = [
            {
                "trial": member.trial,
                "weight": weight,
                "score": member.score,
                "params": as_json(trials[member.trial].params),
                "sample": member.fitted.n_rows if member.fitted.n_rows < all_rows else None,
            }
            for member, weight in blend.weights.items()
        ]
        more = {
            "time_budget": self._clock.budget,
            "blend": members,
            "blend_score": blend.scored.score,
            "single_holdout_score": alone.scored.holdout_score,
        }
        if any(map(math.isfinite, self._limits)):
            more["prediction_limits"] = [x if math.isfinite(x) else None for x in self._limits]
        most_rows = max(member.fitted.n_rows for member in blend.weights)
        first = trial if trial.original is None else trials[trial.original]
        return ChosenModel(
            model=blend.model(self._limits),
            trial=first,
            best_score=first.value if trial.repeat else best.score,
            scored=blend.scored,
            default=found.default,
            n_folds=len(blend.scored.fold_scores),
            holdout_chances=blend.scored.holdout,
            fitted_rows=most_rows if most_rows < all_rows else None,
            more=more,
        )

    def after_saving(self) -> None:
        arrays: dict[str, Any] = {
            f"{name}_{member.trial}": getattr(member.fitted, name)
            for member in self._saved
            for name in _ARRAYS
        }
        if default := self._found and self._found.default_models:
            arrays |= {f"{name}_default": getattr(default, name) for name in _ARRAYS[:2]}
        np.savez(content := io.BytesIO(), **arrays)
        write_atomically(self._folder.predictions, content.getvalue())

    def _best(self, found: SampleEvaluator) -> Finished | None:
        """The winner of any repeats. If its first models are gone, a repeat's are as good."""
        pool = found.shared.pool
        best = pool.best if pool else found.stopgap
        winner = found.optimizer.recommended.number if found.repeated else None
        return (
            best
            if winner is None or (best and best.trial == winner)
            else found.repeated.get(winner, best)
        )

    def _restore_models(self, found: SampleEvaluator) -> None:
        """Those that are whole. The search fits its best candidate again if that is missing."""
        try:
            model = self._folder.load_model(self._job.model.own_types)
            with np.load(self._folder.predictions, allow_pickle=False) as file:
                arrays = dict(file)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return
        sizes, trials = found.shared.sizes, {t.number: t for t in found.optimizer.history}

        def is_whole(name: object, repeat: int) -> bool:
            n_tested = self._job.scorer.of_repeat(repeat).n_tested(sizes.timings.n_folds or 0)
            return 0 < n_tested == len(arrays.get(f"predictions_{name}", ()))

        if is_whole("default", 0):
            found.keep_default(SimpleNamespace(**{n: arrays[f"{n}_default"] for n in _ARRAYS[:2]}))
        for member in getattr(model, "members", ()):
            trial = trials.get(member.trial)
            if trial and trial.can_be_best and is_whole(trial.number, trial.repeat):
                n_rows = trial.details.get("rows", sizes.trained)
                fitted = Fitted(
                    factor=member.factor,
                    parts=member.parts,
                    preparations={name: model.preparations[name] for name in member.parts},
                    n_rows=n_rows if n_rows < sizes.trained else sizes.all_rows,
                    **{name: arrays[f"{name}_{trial.number}"] for name in _ARRAYS},
                )
                found.keep(trial, Finished(trial.number, trial.value, fitted))


def _fingerprints(job: Job) -> dict[str, str | Fingerprint]:
    scoring, settings, tests = job.scoring, job.settings, (test for _, test in job.folds.splits)
    presets = job.recipe.presets.values()
    is_plain = not scoring.is_own and settings.threshold is None
    return {
        "data": job.data_fingerprint,
        "folds": fingerprint(job.folds.holdout_rows, *tests, settings.cv),
        "estimator": setting_fingerprint([(each.estimator, each.fixed) for each in presets]),
        "scoring": fingerprint(scoring.name)
        if is_plain
        else setting_fingerprint((scoring.scorer, settings.threshold)),
        "space": setting_fingerprint(job.recipe.space),
        "variant": setting_fingerprint(resolve_variant(settings.variant)),
    }
