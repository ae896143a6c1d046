"""The method for a number of trials: whole folds, and then a refit of the winner on all rows."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import sklearn
from sklearn.utils.parallel import Parallel

from woatune import Optimizer
from woatune.variants import resolve_variant

from ..estimators.blend import BlendClassifier, Member, Part
from ..runner.budget import Budget
from ..runner.checkpoint import Document
from ..runner.work import Evaluator, Executor, Work
from ..sklearn.checkpoint import search_checkpoint
from ..sklearn.cross_validation import CrossValidation, default_batch_size, fit_fold, fold_executor
from ..sklearn.distributions import SearchSpace
from ..sklearn.fold_results import Fold
from .fold_outputs import HOLDOUT, OUTPUT, RecipeWorkload, needs_probabilities
from .folder import OutputFolder
from .job import Job
from .method import ChosenModel, Method
from .recipe import RecipeEstimator


class WholeFolds(Method):
    def __init__(self, job: Job, folder: OutputFolder) -> None:
        settings, recipe, scoring = job.settings, job.recipe, job.scoring
        assert settings.n_trials is not None
        self._job, self._workload = job, RecipeWorkload(recipe, job.scorer)
        self._best: tuple[float, Any, Mapping[int, Fold]] = -math.inf, None, {}
        self.batch_size = settings.batch_size or default_batch_size(settings.n_trials)
        # Earlier results are better first trials than the defaults.
        self.starting_points = [] if job.earlier else recipe.starting_points[: settings.n_trials]
        self.checkpoint = search_checkpoint(
            folder.checkpoint,
            data=job.data,
            splits=job.folds.splits,
            estimator=RecipeEstimator(recipe),
            scoring=({scoring.name: scoring.scorer}, settings.threshold, False),
            space=SearchSpace(recipe.space),
            variant=resolve_variant(settings.variant),
            baselines=[],
        )

    def executor(self) -> Executor:
        settings, method = self._job.settings, self._job.start_method
        parallel, stops_fits = Parallel(settings.n_jobs), bool(settings.trial_timeout)
        return fold_executor(self._workload, parallel, stops_fits=stops_fits, start_method=method)

    def evaluator(
        self, optimizer: Optimizer, budget: Budget, n_workers: int, saved: Document | None
    ) -> Evaluator:
        self._optimizer = optimizer
        return CrossValidation(
            workload=self._workload,
            budget=budget,
            n_workers=n_workers,
            told=optimizer.history,
            batch_size=self.batch_size,
            prunes=self._job.settings.prunes,
            trial_timeout=self._job.settings.trial_timeout,
            score_folds=self._score_folds,
        )

    def finish(self, executor: Executor) -> ChosenModel | None:
        job, optimizer = self._job, self._optimizer
        if not any(trial.can_be_best for trial in optimizer.history):
            return None
        best = optimizer.recommended if job.settings.confirm else optimizer.best
        known = self._best[2] if self._best[1] == best.params else {}
        folds = self._run(executor, best.params, known, None)
        if failed := [
            fold["fit_error"] for i, fold in folds.items() if i >= 0 and fold["fit_error"]
        ]:
            raise ValueError(
                f"The best candidate, trial {best.number}, failed when it was fitted again "
                f"({failed[0]}). Mend the cause, and pass --resume."
            )
        scored, factor, shift = self._workload.score(folds, 0)
        # A baseline that fails must not cost the tuned model.
        untuned = self._run(executor, {}, {}, job.settings.trial_timeout)
        has_default = all(OUTPUT in fold for i, fold in untuned.items() if i >= 0)

        model = job.recipe.fit(best.params, job.dataset, np.arange(len(job.dataset.y)))
        needs_chances = needs_probabilities(job.scorer) and not hasattr(model, "predict_proba")
        if job.scorer.rule.applies or needs_chances:
            member = Member(best.number, 1.0, factor, {"all": Part(model[-1], shift)})
            model = BlendClassifier(
                {"all": model[:-1]}, [member], job.scoring.classes, scored.emphasis
            )
        return ChosenModel(
            model=model,
            trial=best,
            best_score=best.value,
            scored=scored,
            default=self._workload.score(untuned, 0)[0] if has_default else None,
            n_folds=len(job.folds.splits),
            holdout_chances=folds.get(HOLDOUT, {}).get("chances"),
        )

    def _run(
        self, executor: Executor, params: Any, known: Mapping[int, Fold], seconds: float | None
    ) -> dict[int, Fold]:
        """All folds and the holdout."""
        due = [fold for fold in range(self._workload.n_splits) if fold not in known]
        due += [HOLDOUT] * bool(len(self._job.folds.holdout_rows))
        config, limit = sklearn.get_config(), seconds or math.inf
        pieces = [Work(fit_fold, (config, math.inf, params, fold, 0, None), limit) for fold in due]
        answers = zip(due, executor.run_all(pieces), strict=True)
        return {**known, **{i: a.value or {"fit_error": repr(a.error)} for i, a in answers}}

    def _score_folds(self, params: Any, folds: Mapping[int, Fold], repeat: int) -> list[Fold]:
        scoring, fitted = self._job.scoring, sorted(i for i in folds if OUTPUT in folds[i])
        is_whole = len(fitted) == self._workload.n_splits
        listed = {i: {k: v for k, v in folds[i].items() if k != OUTPUT} for i in sorted(folds)}
        if fitted:
            scored = self._workload.score(folds, repeat)[0]
            for i, score in zip(fitted, scored.fold_scores, strict=True):
                listed[i]["test_scores"] = {scoring.name: score}
                if math.isnan(score) and is_whole:
                    listed[i]["fit_error"] = scoring.latest_error
            if is_whole and not repeat and scored.score > self._best[0]:
                self._best = scored.score, params, folds
        return list(listed.values())
