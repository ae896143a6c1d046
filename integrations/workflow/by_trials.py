"""The method for a number of trials: whole folds, and then a refit of the winner on all rows."""

from __future__ import annotations

import math
import time
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import sklearn
from scipy.optimize import minimize
from scipy.special import log_softmax, softmax
from sklearn.utils.parallel import Parallel

from woatune import Optimizer
from woatune.arrays import Array
from woatune.variants import resolve_variant

from ..estimators.blend import BlendClassifier, Member, Part
from ..runner.budget import Budget
from ..runner.checkpoint import Document
from ..runner.work import Evaluator, Executor, Work
from ..sklearn.checkpoint import search_checkpoint
from ..sklearn.cross_validation import CrossValidation, default_batch_size, fit_fold, fold_executor
from ..sklearn.distributions import SearchSpace
from ..sklearn.fold_results import Fold
from .fold_scorer import FoldScorer, Scored
from .folder import OutputFolder
from .job import Job
from .method import ChosenModel, Method
from .recipe import Recipe, RecipeEstimator

_HOLDOUT = -1
"""In the place of a fold: fit on all rows of the search, and predict the holdout."""

_OUTPUT = "output"
_LOG_FACTORS = (-3, 3)  # within which margins keep their order, and probabilities are no ties


@dataclass(frozen=True)
class _Output:
    """For a fold's test rows: predictions, or margins that must still become probabilities."""

    values: Array
    are_margins: bool = False


@dataclass(frozen=True)
class _Workload:
    recipe: Recipe
    scorer: FoldScorer

    @property
    def n_splits(self) -> int:
        return len(self.scorer.folds.splits)

    def warm_up(self) -> None:
        self.recipe.import_libraries()

    def fit_fold(self, params: dict[str, Any], fold: int, repeat: int, context: Any) -> Fold:
        """It gives its output and no score, which may rest on the other folds too."""
        dataset, folds = self.scorer.scoring.dataset, self.scorer.of_repeat(repeat).folds
        train, test = [*folds.splits, (folds.search_rows, folds.holdout_rows)][fold]
        started = time.monotonic()
        result: Fold = {"test_scores": math.nan, "fit_error": None}
        try:
            model = self.recipe.fit(params, dataset, train)
            result["fit_time"] = time.monotonic() - started
            with warnings.catch_warnings(action="ignore"):
                result[_OUTPUT] = self._output(model, dataset.X.iloc[test])
                if fold == _HOLDOUT and (classes := self.scorer.scoring.classes) is not None:
                    logits = Part(model).output(dataset.X.iloc[test], classes)
                    result["chances"] = softmax(logits, axis=1)
        except Exception as error:
            result["fit_error"] = " ".join(f"{type(error).__name__}: {error}".split())
        seconds = time.monotonic() - started
        return result | {"score_time": seconds - result.setdefault("fit_time", seconds)}

    def _output(self, model: Any, X: Any) -> _Output:
        classes = self.scorer.scoring.classes
        if classes is None:
            return _Output(np.ravel(model.predict(X)))
        if self.scorer.rule.applies or "chances" in self.scorer.scoring.uses:
            if not hasattr(model, "predict_proba"):
                return _Output(Part(model).output(X, classes), are_margins=True)
            chances = np.zeros((len(X), len(classes)))  # the training rows may have lacked a class
            chances[:, np.searchsorted(classes, model.classes_)] = model.predict_proba(X)
            return _Output(chances)
        return _Output((np.reshape(model.predict(X), (-1, 1)) == classes).astype(np.float32))


class WholeFolds(Method):
    def __init__(self, job: Job, folder: OutputFolder) -> None:
        settings, recipe, scoring = job.settings, job.recipe, job.scoring
        assert settings.n_trials is not None
        self._job, self._workload = job, _Workload(recipe, job.scorer)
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
        scored, factor, shift = self._score(folds, 0)
        # A baseline that fails must not cost the tuned model.
        untuned = self._run(executor, {}, {}, job.settings.trial_timeout)
        has_default = all(_OUTPUT in fold for i, fold in untuned.items() if i >= 0)

        model = job.recipe.fit(best.params, job.dataset, np.arange(len(job.dataset.y)))
        needs_chances = "chances" in job.scoring.uses and not hasattr(model, "predict_proba")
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
            default=self._score(untuned, 0)[0] if has_default else None,
            n_folds=len(job.folds.splits),
            holdout_chances=folds.get(_HOLDOUT, {}).get("chances"),
        )

    def _run(
        self, executor: Executor, params: Any, known: Mapping[int, Fold], seconds: float | None
    ) -> dict[int, Fold]:
        """All folds and the holdout."""
        due = [fold for fold in range(self._workload.n_splits) if fold not in known]
        due += [_HOLDOUT] * bool(len(self._job.folds.holdout_rows))
        config, limit = sklearn.get_config(), seconds or math.inf
        pieces = [Work(fit_fold, (config, math.inf, params, fold, 0, None), limit) for fold in due]
        answers = zip(due, executor.run_all(pieces), strict=True)
        return {**known, **{i: a.value or {"fit_error": repr(a.error)} for i, a in answers}}

    def _score_folds(self, params: Any, folds: Mapping[int, Fold], repeat: int) -> list[Fold]:
        scoring, fitted = self._job.scoring, sorted(i for i in folds if _OUTPUT in folds[i])
        is_whole = len(fitted) == self._workload.n_splits
        listed = {i: {k: v for k, v in folds[i].items() if k != _OUTPUT} for i in sorted(folds)}
        if fitted:
            scored = self._score(folds, repeat)[0]
            for i, score in zip(fitted, scored.fold_scores, strict=True):
                listed[i]["test_scores"] = {scoring.name: score}
                if math.isnan(score) and is_whole:
                    listed[i]["fit_error"] = scoring.latest_error
            if is_whole and not repeat and scored.score > self._best[0]:
                self._best = scored.score, params, folds
        return list(listed.values())

    def _score(self, folds: Mapping[int, Fold], repeat: int) -> tuple[Scored, float, float]:
        """And the factor and the shift that turn the model's margins into probabilities."""
        scorer = self._job.scorer.of_repeat(repeat)
        outputs = {i: fold[_OUTPUT] for i, fold in sorted(folds.items()) if _OUTPUT in fold}
        factor, shift, which = 1.0, 0.0, [i for i in outputs if i != _HOLDOUT]
        if outputs[which[0]].are_margins:
            rows = np.concatenate([scorer.folds.splits[i][1] for i in which])
            margins = np.concatenate([outputs[i].values for i in which])
            weights = scorer.scoring.dataset.weights_of(rows)
            factor, shift = _calibration(margins, scorer.scoring.codes[rows], weights)
            outputs = {
                i: replace(each, values=softmax(_logits(each.values, factor, shift), axis=1))
                for i, each in outputs.items()
            }
        predictions = np.concatenate([outputs[i].values for i in which])
        holdout = outputs[_HOLDOUT].values if _HOLDOUT in outputs else None
        return scorer.score(predictions, holdout, which), factor, shift


def _logits(margins: Array, factor: float, shift: float) -> Array:
    return factor * (margins + np.array([-shift, shift]) if margins.shape[1] == 2 else margins)


def _calibration(margins: Array, codes: Any, weights: Array | None) -> tuple[float, float]:
    """Platt's scaling. The pull towards the start matters where all rows are told apart."""

    def loss(guess: Array) -> float:
        chances = log_softmax(_logits(margins, math.exp(guess[0]), guess[1]), axis=1)
        own = chances[np.arange(len(codes)), codes]
        return float(guess @ guess / len(codes) / 4 - np.average(own, weights=weights))

    log_factor, shift = minimize(loss, [0, 0], bounds=[_LOG_FACTORS, (None, None)]).x
    return math.exp(log_factor), float(shift) * (margins.shape[1] == 2)
