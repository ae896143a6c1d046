"""`WhaleSearchCV`."""

from __future__ import annotations

import contextlib
import math
import os
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel

from woatune import Optimizer, Trial
from woatune.checks import finite_number, whole_number
from woatune.stored import describe
from woatune.tracking import SearchInfo, Status, TrackedSearch, Tracker
from woatune.variants import Variant, resolve_variant

from ..mlflow import MLflowTracker
from ..mlflow.private import autolog_paused
from ..progress import progress_bar
from .checkpoint import Checkpoint, fingerprint
from .cluster import shared
from .distributions import SearchSpace
from .evaluation import Candidate, Evaluator, choose_metric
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
        starting_points: Dicts of parameter values to try first; they may be partial.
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
        mlflow = self.tracker if isinstance(self.tracker, MLflowTracker) else None

        with contextlib.ExitStack() as stack:
            if mlflow is not None:
                stack.enter_context(mlflow)  # the run stays open for the model
                stack.enter_context(autolog_paused())
            context = stack.enter_context(self._callback_root(workload))
            with autolog_paused():
                candidates, run = self._search(space, workload, context)
            folds = [fold for c in candidates for fold in c.all_folds(self.n_splits_)]
            self.cv_results_ = self._tabulate([c.params for c in candidates], folds)
            if self.prune:
                self.cv_results_["dropped"] = np.array([c.dropped for c in candidates])
            self._select_and_refit(workload, context)
            if mlflow is not None:
                self._log_outcome(run, workload)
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
        self, space: SearchSpace, workload: Workload, root: Any
    ) -> tuple[list[Candidate], Any]:
        """The ask/tell loop. Returns the candidates, and the tracker's run if there is one."""
        deadline = time.monotonic() + (self.timeout or math.inf)
        checkpoint = self.checkpoint and Checkpoint(self.checkpoint, workload, self._comparable())
        tracker = _InEstimatorTerms(self.tracker, space.to_estimator) if self.tracker else None
        self.optimizer_ = optimizer = self._make_optimizer(space, checkpoint or None, tracker)
        candidates = [
            Candidate(space.to_estimator(t.params), t.details["_folds"], t.state == "pruned")
            for t in optimizer.history
        ]
        total = len(candidates) + int(optimizer.remaining)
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
            while not self._should_stop(optimizer, deadline):
                trials, race = optimizer.ask(batch_size), self._race(candidates)
                batch = [Candidate(space.to_estimator(trial.params)) for trial in trials]
                evaluator.run(batch, race)
                for trial, candidate in zip(trials, batch, strict=True):
                    scores, dropped = candidate.scores(self._metric), candidate.dropped
                    value = race.estimate(scores) if dropped else sum(scores) / len(scores)
                    optimizer.tell(trial, value, pruned=dropped, details=candidate.details())
                candidates += batch
                if checkpoint:
                    checkpoint.save(optimizer)
                best = _best_so_far(optimizer)
                show(len(candidates), f"best {best.value:.5g}" if best else "")
        return candidates, tracker and tracker.run

    def _comparable(self) -> dict[str, Any]:
        """What must not change between a checkpoint and its resumption."""
        given = self.param_distributions
        branches = [given] if isinstance(given, Mapping) else given
        return {
            "scoring": (self.scoring, self._metric, self.return_train_score),
            "space": [{k: _spell_out(v) for k, v in branch.items()} for branch in branches],
            "variant": resolve_variant(self.variant),
        }

    def _make_optimizer(
        self, space: SearchSpace, checkpoint: Checkpoint | None, tracker: Tracker | None
    ) -> Optimizer:
        variant = resolve_variant(self.variant)
        if checkpoint and (saved := checkpoint.load(space.space)):
            saved["n_trials"] = self.n_iter
            return Optimizer.from_dict(saved, space=space.space, variant=variant, tracker=tracker)
        seed = self.random_state
        if not isinstance(seed, int | np.integer | np.random.Generator | None):
            seed = check_random_state(seed)
        points = self.starting_points or ()
        return Optimizer(
            space.space,
            self.n_iter,
            variant=variant,
            direction="maximize",
            seed=seed,
            tracker=tracker,
            starting_points=[
                space.from_estimator(p)
                for p in ([points] if isinstance(points, Mapping) else points)
            ],
        )

    def _should_stop(self, optimizer: Optimizer, deadline: float) -> bool:
        told, best = len(optimizer.history), _best_so_far(optimizer)
        stalled = best is not None and told - best.number > (self.patience or math.inf)
        return optimizer.done or stalled or (told > 0 and time.monotonic() >= deadline)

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

    def _log_outcome(self, run: Any, workload: Workload) -> None:
        run.log(
            params={
                "estimator": " ".join(str(self.estimator).split()),
                "scoring": self._metric or _name_of(self.scoring),
                "n_splits": self.n_splits_,
            },
            tags={"data_fingerprint": fingerprint(workload.X, workload.y)},
        )
        if self.refit:
            run.log_model(self.best_estimator_, workload.first_rows(1000))


@dataclass
class _InEstimatorTerms:
    """Shows a tracker the values that the estimator got, not positions in lists."""

    tracker: Tracker
    translate: Callable[[Mapping[str, Any]], dict[str, Any]]

    def start(self, search: SearchInfo) -> TrackedSearch:
        self.run = self.tracker.start(search)
        return self

    def record(self, trial: Trial) -> None:
        self.run.record(replace(trial, params=self.translate(trial.params)))

    def finish(self, status: Status = "finished") -> None:
        self.run.finish(status)


def _name_of(scoring: Any) -> str:
    return ", ".join(scoring) if isinstance(scoring, Mapping) else describe(scoring).strip("'")


def _best_so_far(optimizer: Optimizer) -> Trial | None:
    with contextlib.suppress(ValueError):
        return optimizer.best
    return None


def _spell_out(distribution: Any) -> Any:
    """The repr of a SciPy distribution hides its arguments, and that of an array its middle."""
    if hasattr(distribution, "dist"):
        return distribution.dist.name, distribution.args, distribution.kwds
    return distribution.tolist() if isinstance(distribution, np.ndarray) else distribution
