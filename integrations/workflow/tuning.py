"""A run of `woatune tune` for a number of trials, from the search to the files."""

from __future__ import annotations

import math
import warnings
from typing import Any

import numpy as np
from sklearn.exceptions import FitFailedWarning
from sklearn.utils.parallel import Parallel, delayed

from woatune import Optimizer
from woatune.tracking import HeldOpen, Tracker

from ..report import ShownSearch, write_report, write_trials
from ..sklearn import WhaleSearchCV
from ..sklearn.cluster import staying_on_worker
from ..sklearn.time_limit import call_within
from .folder import OutputFolder
from .job import Job, outcome, tracked_as
from .recipe import Recipe, RecipeEstimator
from .settings import DEFAULT_TRIALS


def tune_for_trials(job: Job, folder: OutputFolder, tracker: Tracker | None) -> dict[str, Any]:
    """Search, test the best candidate on the holdout, fit it on all rows, and sum up."""
    dataset, folds, limit = job.dataset, job.folds, job.settings.trial_timeout
    with HeldOpen(tracker) as run:
        optimizer = _search(job, folder, run if tracker else None)
        best, holdout = optimizer.best, [(folds.search_rows, folds.holdout_rows)]
        summary = job.summary(optimizer.history, best.params) | {
            "best_score": best.value,
            "default_score": _score(job, {}, folds.splits, limit),
            "holdout_score": _score(job, best.params, holdout, None),
            "default_holdout_score": _score(job, {}, holdout, limit),
        }
        model = job.recipe.fit(best.params, dataset.X, dataset.y)
        summary |= tracked_as(tracker)
        saved = folder.save(model, summary, dataset)
        shown = ShownSearch.of(optimizer, summary)
        files = [folder.summary, folder.trials, *write_report(folder.path, shown)]
        run.log_outcome(
            outcome(summary, best_trial=best.number, files=files, model=model, example=saved)
        )
    return summary | tracked_as(tracker)


def _search(job: Job, folder: OutputFolder, tracker: Tracker | None) -> Optimizer:
    settings, recipe = job.settings, job.recipe
    n_trials = settings.trials or DEFAULT_TRIALS
    search = WhaleSearchCV(
        RecipeEstimator(recipe),
        recipe.space,
        n_iter=n_trials,
        scoring={job.scoring: job.scorer},
        n_jobs=settings.jobs,
        refit=False,
        cv=job.folds.splits,
        random_state=settings.seed,
        variant=settings.variant,
        batch_size=settings.batch_size,
        prune=settings.prune,
        timeout=settings.timeout,
        trial_timeout=settings.trial_timeout,
        patience=settings.patience,
        # Earlier results are better first trials than the defaults.
        starting_points=[] if job.earlier else recipe.starting_points[:n_trials],
        warm_start=job.earlier,
        checkpoint=folder.checkpoint,
        progress=True,
        tracker=tracker,
    )
    try:
        # The summary counts failures, and trials.csv has their causes.
        with warnings.catch_warnings(action="ignore", category=FitFailedWarning):
            warnings.filterwarnings("ignore", module="sklearn")
            search.fit(job.dataset.X, job.dataset.y)
    except ValueError:
        if not (hasattr(search, "optimizer_") and search.optimizer_.history):
            raise
    finally:
        if hasattr(search, "optimizer_"):
            write_trials(folder.trials, search.optimizer_.history, recipe.space)
    if not any(trial.can_be_best for trial in search.optimizer_.history):
        raise job.all_failed(search.optimizer_.history, folder)
    return search.optimizer_


def _score(
    job: Job, params: dict[str, Any], splits: list[Any], limit: float | None
) -> float | None:
    """The mean score, or None if there is none to be had."""
    if not len(splits[0][1]):
        return None
    X, y = job.dataset.X, job.dataset.y
    fits = (
        delayed(_score_split)(job.recipe, params, job.scorer, X, y, split, limit)
        for split in splits
    )
    mean = float(np.mean(Parallel(job.settings.jobs)(fits)))
    return mean if math.isfinite(mean) else None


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
