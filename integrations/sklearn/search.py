"""`WhaleSearchCV`."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel

from woatune import Optimizer
from woatune.checks import finite_number, whole_number
from woatune.stored import describe
from woatune.tracking import HeldOpen, Outcome, Tracker
from woatune.variants import Variant, resolve_variant

from ..mlflow.private import autolog_paused
from ..progress import progress_bar
from .baselines import AfterBaselines, split_starting_points
from .checkpoint import Checkpoint
from .cluster import shared
from .distributions import SearchSpace
from .evaluation import Candidate, Evaluator, choose_metric
from .fingerprints import fingerprint
from .private import SearchBase, Workload
from .racing import Race


class WhaleSearchCV(SearchBase):
    """A replacement for `RandomizedSearchCV` that learns from each candidate.

    It takes that class's arguments and has its fitted attributes, plus `optimizer_`.
    `param_distributions` may also hold Optuna's distributions and woatune's parameters.

    Args:
        variant: A variant's name, or a configured variant.
        objective: The score to optimise among several, if `refit` does not name it.
        batch_size: How many candidates are evaluated together. The result depends on it, and
            never on `n_jobs`. By default one for every 40 of `n_iter`, from 1 to 8.
        prune: Drop a candidate that is clearly losing after its first or second fold. It is marked
            in `cv_results_["dropped"]`, and its mean score is NaN.
        timeout: Start no more candidates after this many seconds.
        trial_timeout: Fail a candidate whose folds take more seconds than this.
        patience: Stop after this many candidates in a row without a better score.
        starting_points: Dicts of parameter values to try first; they may be partial, and may
            keep the estimator's own values where those lie outside the space.
        checkpoint: A file that is written after every batch. If it exists, `fit` resumes from it.
        progress: Show a progress bar.
        tracker: Logs every candidate and the best model, as `MLflowTracker` does.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = 10,
        scoring: Any = None,
        n_jobs: int | None = None,
        refit: Any = True,
        cv: Any = None,
        verbose: int = 0,
        pre_dispatch: int | str = "2*n_jobs",
        random_state: Any = None,
        error_score: float | str = np.nan,
        return_train_score: bool = False,
        variant: str | Variant = "auto",
        objective: str | None = None,
        batch_size: int | None = None,
        prune: bool = False,
        timeout: float | None = None,
        trial_timeout: float | None = None,
        patience: int | None = None,
        starting_points: Sequence[Mapping[str, Any]] | None = None,
        checkpoint: str | os.PathLike[str] | None = None,
        progress: bool = False,
        tracker: Tracker | None = None,
    ) -> None:
        super().__init__(
            estimator=estimator,
            scoring=scoring,
            n_jobs=n_jobs,
            refit=refit,
            cv=cv,
            verbose=verbose,
            pre_dispatch=pre_dispatch,
            error_score=error_score,
            return_train_score=return_train_score,
        )
        self.param_distributions = param_distributions
        self.n_iter = n_iter
        self.random_state = random_state
        self.variant = variant
        self.objective = objective
        self.batch_size = batch_size
        self.prune = prune
        self.timeout = timeout
        self.trial_timeout = trial_timeout
        self.patience = patience
        self.starting_points = starting_points
        self.checkpoint = checkpoint
        self.progress = progress
        self.tracker = tracker

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best candidate. `params` are routed as in `RandomizedSearchCV`."""
        self._check_options()
        space = SearchSpace(self.param_distributions)
        workload = self._prepare(X, y, params)
        if isinstance(self.scorer_, dict):
            choose_metric(list(self.scorer_), self._metric)

        with contextlib.ExitStack() as stack:
            tracker = stack.enter_context(HeldOpen(self.tracker))
            if self.tracker is not None:  # or the refit would get a second run
                stack.enter_context(autolog_paused())
            context = stack.enter_context(self._callback_root(workload))
            with autolog_paused():
                candidates = self._search(space, workload, context, tracker)
            folds = [fold for c in candidates for fold in c.all_folds(self.n_splits_)]
            self.cv_results_ = self._tabulate([c.params for c in candidates], folds)
            if self.prune:
                self.cv_results_["dropped"] = np.array([c.dropped for c in candidates])
            self._select_and_refit(workload, context)
            if self.tracker is not None:
                tracker.log_outcome(self._outcome(workload))
        return self

    @property
    def _metric(self) -> str | None:
        return self.objective or (self.refit if isinstance(self.refit, str) else None)

    def _check_options(self) -> None:
        whole_number("n_iter", self.n_iter, 1)
        for name in ("batch_size", "patience"):
            if getattr(self, name) is not None:
                whole_number(name, getattr(self, name), 1)
        for name in ("timeout", "trial_timeout"):
            if getattr(self, name) is not None:
                finite_number(f"{name} (in seconds)", getattr(self, name), 1e-3, 1e9)
        if not isinstance(self.tracker, Tracker | None):
            raise ValueError(f"tracker must be such as MLflowTracker(); got {self.tracker!r}.")

    def _search(
        self, space: SearchSpace, workload: Workload, root: Any, tracker: HeldOpen
    ) -> list[Candidate]:
        """The ask/tell loop. Returns the candidates, in the order of their trials' numbers."""
        deadline = time.time() + (self.timeout or math.inf)
        points, baselines = split_starting_points(self.starting_points, space, self.estimator)
        checkpoint = None
        if self.checkpoint:
            scoring = self.scoring, self._metric, self.return_train_score
            variant = resolve_variant(self.variant)
            checkpoint = Checkpoint(self.checkpoint, workload, scoring, space, variant, baselines)
        self.optimizer_ = optimizer = self._make_optimizer(
            space,
            max(self.n_iter - len(baselines.points), 1),
            points,
            checkpoint.load() if checkpoint else None,
            AfterBaselines(tracker, baselines, space.to_estimator),
        )
        candidates = [Candidate.of(trial, trial.params) for trial in baselines.trials]
        candidates += [Candidate.of(t, space.to_estimator(t.params)) for t in optimizer.history]
        left = len(baselines.waiting) + len(optimizer.pending) + int(optimizer.remaining)
        total = max(min(len(candidates) + left, self.n_iter), len(candidates))
        batch_size = self.batch_size or min(max(self.n_iter // 40, 1), 8)
        if self.verbose:
            print(f"Fitting {self.n_splits_} folds for each of up to {total} candidates")

        parallel = Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch)
        with (
            optimizer,
            shared(workload) as fetch,
            parallel,
            progress_bar(total, shown=self.progress) as show,
            self._callback_folds(root, total * self.n_splits_) as new_context,
        ):
            if checkpoint:
                checkpoint.save(optimizer)  # a kill during the first batch resumes this run too
            evaluator = Evaluator(fetch, parallel, self._metric, self.trial_timeout, new_context)
            while len(candidates) < total and not self._should_stop(candidates, deadline):
                room, at_least, started = total - len(candidates), int(not candidates), time.time()
                if baselines.waiting:
                    batch = evaluator.run(baselines.waiting[:1], Race([]), deadline, at_least)
                    for candidate in batch:
                        tracker.record(baselines.add(candidate, started, time.time()))
                else:
                    # Pending trials are those that an earlier run's timeout kept from starting.
                    trials = (optimizer.pending or optimizer.ask(batch_size))[:room]
                    asked = [space.to_estimator(trial.params) for trial in trials]
                    batch = evaluator.run(asked, self._race(candidates), deadline, at_least)
                    for trial, c in zip(trials, batch, strict=False):
                        optimizer.tell(trial, c.value, pruned=c.dropped, details=c.details())
                if not batch:
                    break
                candidates += batch
                if checkpoint:
                    checkpoint.save(optimizer)
                best = _best_index(candidates)
                show(len(candidates), "" if best is None else f"best {candidates[best].value:.5g}")
        return candidates

    def _make_optimizer(
        self,
        space: SearchSpace,
        n_trials: int,
        starting_points: list[dict[str, Any]],
        saved: dict[str, Any] | None,
        tracker: Tracker,
    ) -> Optimizer:
        variant = resolve_variant(self.variant)
        if saved:
            saved["n_trials"] = n_trials
            return Optimizer.from_dict(saved, space=space.space, variant=variant, tracker=tracker)
        seed = self.random_state
        if not isinstance(seed, int | np.integer | np.random.Generator | None):
            seed = check_random_state(seed)
        return Optimizer(
            space.space,
            n_trials,
            variant=variant,
            direction="maximize",
            seed=seed,
            tracker=tracker,
            starting_points=starting_points,
        )

    def _should_stop(self, candidates: list[Candidate], deadline: float) -> bool:
        best = _best_index(candidates)
        stalled = best is not None and len(candidates) - best > (self.patience or math.inf)
        return stalled or (bool(candidates) and time.time() >= deadline)

    def _race(self, candidates: list[Candidate]) -> Race:
        scores = [c.scores(self._metric) for c in candidates] if self.prune else []
        return Race([s for s in scores if len(s) == self.n_splits_ and math.isfinite(sum(s))])

    def _select_and_refit(self, workload: Workload, root: Any) -> None:
        if self.multimetric_ and not self.refit:
            return
        metric = self.refit if self.multimetric_ else "score"
        self.best_index_ = self._best_index(metric)
        self.best_params_ = self.cv_results_["params"][self.best_index_]
        if not callable(self.refit):
            self.best_score_ = self.cv_results_[f"mean_test_{metric}"][self.best_index_]
        if not self.refit:
            return
        model = clone(workload.estimator).set_params(**clone(self.best_params_, safe=False))
        data = (workload.X,) if workload.y is None else (workload.X, workload.y)
        with self._callback_refit(root, model, workload):
            started = time.monotonic()
            model.fit(*data, **workload.fit_params)
            self.best_estimator_, self.refit_time_ = model, time.monotonic() - started
        if hasattr(model, "feature_names_in_"):
            self.feature_names_in_ = model.feature_names_in_

    def _outcome(self, workload: Workload) -> Outcome:
        has_best = bool(self.refit) or not self.multimetric_
        return Outcome(
            best_trial=int(self.best_index_) if has_best else None,
            params={
                "estimator": " ".join(str(self.estimator).split()),
                "scoring": self._metric or _name_of(self.scoring),
                "n_splits": self.n_splits_,
            },
            tags={"data_fingerprint": fingerprint(workload.X, workload.y)},
            model=self.best_estimator_ if self.refit else None,
            example=workload.first_rows(1000) if self.refit else None,
        )


def _name_of(scoring: Any) -> str:
    return ", ".join(scoring) if isinstance(scoring, Mapping) else describe(scoring).strip("'")


def _best_index(candidates: list[Candidate]) -> int | None:
    """The earliest among equals."""
    eligible = (i for i, c in enumerate(candidates) if not c.dropped and math.isfinite(c.value))
    return max(eligible, key=lambda i: candidates[i].value, default=None)
