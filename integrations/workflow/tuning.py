"""One run of `woatune tune`, from the data set to the files and the tracked run."""

from __future__ import annotations

import contextlib
import json
import math
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.parallel import Parallel, delayed

from woatune import Optimizer

from ..mlflow import MLflowTracker
from ..sklearn import WhaleSearchCV
from ..sklearn.checkpoint import fingerprint
from ..sklearn.cluster import staying_on_worker
from ..sklearn.presets import ONE_TASK_ONLY, SLOW_FOR_SVM, Problem
from ..sklearn.time_limit import call_within
from .dataset import Dataset
from .folder import OutputFolder
from .folds import make_folds
from .models import ModelChoice
from .recipe import Recipe, RecipeEstimator, encoded_width
from .scoring import choose_scorer
from .settings import SearchSettings
from .trial_files import write_report, write_trials


class Tuning:
    """The constructor checks what is left to check; nothing is fitted or written before `run`."""

    def __init__(
        self,
        dataset: Dataset,
        model: ModelChoice,
        settings: SearchSettings,
        notes: list[str],
    ) -> None:
        self._dataset, self._settings, self._notes = dataset, settings, notes
        self.model_name = model.name(dataset.task)
        self.folds = make_folds(dataset, settings.cv, settings.holdout, settings.seed)
        n_rows = min(len(train) for train, _ in self.folds.splits)
        problem = Problem(dataset.task, n_rows, max(encoded_width(dataset.X), 1))
        self._recipe = Recipe(model.presets(problem), dataset.task, settings.seed)
        self.scoring, self._scorer = choose_scorer(settings.scoring, dataset, self._recipe, notes)
        if self.model_name in ONE_TASK_ONLY and n_rows > SLOW_FOR_SVM:
            notes.append(
                f"{self.model_name} is slow on this many rows. Consider --model gradient-boosting, "
                "or --trial-timeout."
            )

    def run(self, folder: OutputFolder, tracker: MLflowTracker | None) -> dict[str, Any]:
        """Search, test the best candidate on the holdout, fit it on all rows, and sum up."""
        dataset = self._dataset
        with tracker or contextlib.nullcontext():
            optimizer = self._search(folder, tracker)
            best = optimizer.best
            holdout = [(self.folds.search_rows, self.folds.holdout_rows)]
            scores = {
                "best_score": best.value,
                "default_score": self._score({}, self.folds.splits, self._settings.trial_timeout),
                "holdout_score": self._score(best.params, holdout, None),
                "default_holdout_score": self._score({}, holdout, self._settings.trial_timeout),
            }
            model = self._recipe.fit(best.params, dataset.X, dataset.y)
            summary = self._summary(optimizer) | scores
            summary |= {
                "tracking_uri": tracker and tracker.tracking_uri,
                "run_id": tracker and tracker.run_id,
            }
            saved = folder.save(model, summary, dataset)
            pictures = write_report(folder, optimizer, summary)
            if tracker is None:
                return summary

            tracker.run.log(
                params={
                    key: summary[key] for key in ("model", "target", "task", "n_rows", "folds")
                },
                metrics={name: score for name, score in scores.items() if score is not None},
            )
            tracker.run.log_files(folder.summary, folder.trials, *pictures)
            tracker.run.log_model(model, saved)
        return summary | {"run_id": tracker.run_id}

    def _search(self, folder: OutputFolder, tracker: MLflowTracker | None) -> Optimizer:
        settings = self._settings
        search = WhaleSearchCV(
            RecipeEstimator(self._recipe),
            self._recipe.space,
            n_iter=settings.trials,
            scoring={self.scoring: self._scorer},
            n_jobs=settings.jobs,
            refit=False,
            cv=self.folds.splits,
            random_state=settings.seed,
            variant=settings.variant,
            batch_size=settings.batch_size,
            prune=settings.prune,
            timeout=settings.timeout,
            trial_timeout=settings.trial_timeout,
            patience=settings.patience,
            starting_points=self._recipe.starting_points[: settings.trials],
            checkpoint=folder.checkpoint,
            progress=True,
            tracker=tracker,
        )
        try:
            with (
                warnings.catch_warnings()
            ):  # the summary counts failures, and trials.csv has their causes
                warnings.simplefilter("ignore", FitFailedWarning)
                warnings.filterwarnings("ignore", module="sklearn")
                search.fit(self._dataset.X, self._dataset.y)
        except ValueError:
            if not (hasattr(search, "optimizer_") and search.optimizer_.history):
                raise
        finally:
            if hasattr(search, "optimizer_"):
                write_trials(folder, search.optimizer_.history, self._recipe.space)
        trials = search.optimizer_.history
        if not any(trial.can_be_best for trial in trials):
            cause = trials[0].details.get(
                "error", f"{self.scoring} could not be computed on a fold"
            )
            raise ValueError(
                f"All {len(trials)} trials failed; see {folder.trials}. The first: {cause}"
            )
        return search.optimizer_

    def _score(
        self, params: dict[str, Any], splits: list[Any], limit: float | None
    ) -> float | None:
        """The mean score, or None if there is none to be had."""
        if not len(splits[0][1]):
            return None
        X, y = self._dataset.X, self._dataset.y
        jobs = (
            delayed(_score_split)(self._recipe, params, self._scorer, X, y, split, limit)
            for split in splits
        )
        mean = float(np.mean(Parallel(self._settings.jobs)(jobs)))
        return mean if math.isfinite(mean) else None

    def _summary(self, optimizer: Optimizer) -> dict[str, Any]:
        dataset, states = self._dataset, [trial.state for trial in optimizer.history]
        return {
            "n_rows": len(dataset.y),
            "n_holdout_rows": len(self.folds.holdout_rows),
            "target": dataset.y.name,
            "task": dataset.task,
            "model": self.model_name,
            "scoring": self.scoring,
            "folds": f"{len(self.folds.splits)} {self.folds.method}",
            "seed": self._settings.seed,
            "n_trials": len(states),
            "n_failed": states.count("failed"),
            "n_pruned": states.count("pruned"),
            "best_params": json.loads(
                json.dumps(optimizer.best.params, default=str), parse_constant=str
            ),
            "data_fingerprint": fingerprint(dataset.X, dataset.y),
            "notes": list(self._notes),
        }


def _score_split(
    recipe: Recipe,
    params: dict[str, Any],
    scorer: Any,
    X: Any,
    y: Any,
    split: Any,
    limit: float | None,
) -> float:
    train, test = split
    try:
        if limit is not None:
            return float(
                call_within(limit, _score_split, recipe, params, scorer, X, y, split, None)
            )
        with staying_on_worker(), warnings.catch_warnings(action="ignore"):
            model = RecipeEstimator(recipe, params).fit(X.iloc[train], y.iloc[train])
            return float(scorer(model, X.iloc[test], y.iloc[test]))
    except Exception:  # a baseline that fails must not cost the tuned model
        return math.nan
