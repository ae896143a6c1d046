"""`WhaleSearchCV`."""

from __future__ import annotations

import contextlib
import copy
import math
import os
import time
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from joblib import effective_n_jobs
from sklearn.base import clone
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel
from sklearn.utils.validation import check_is_fitted

from woatune import Optimizer
from woatune.checks import finite_number, whole_number
from woatune.stored import describe
from woatune.tracking import HeldOpen, Outcome, Tracker
from woatune.variants import Variant, resolve_variant

from ..mlflow.private import autolog_paused
from ..runner.progress import progress_bar
from .baselines import AfterBaselines, split_starting_points
from .checkpoint import Checkpoint
from .cluster import is_on_cluster, shared
from .distributions import SearchSpace
from .evaluation import Candidate, Evaluator, choose_metric
from .fingerprints import fingerprint
from .ledger import Ledger
from .private import SearchBase, Workload
from .racing import Race
from .time_budget import TimedEvaluator

_TRACKER_SHARE = 0.25  # of a time budget, at most, for each of the run's start and end
_LOGGING_SECONDS, _SUMMING_UP_SHARE = 2.5, 0.02


class _Unchosen(int):
    """The default of `n_iter`: ten to every reader, but no limit under a time budget."""

    def __call__(self) -> None:
        """scikit-learn's checks let a default have a type of its own only if it is callable."""


_TEN = _Unchosen(10)


class WhaleSearchCV(SearchBase):
    """A replacement for `RandomizedSearchCV` that learns from each candidate.

    It takes that class's arguments and has its fitted attributes, plus `optimizer_` and
    `importances_`. `param_distributions` may also hold Optuna's distributions and ours.

    Args:
        variant: A variant's name, or a configured variant.
        objective: The score to optimise among several, if `refit` does not name it.
        batch_size: How many candidates are evaluated together. The result depends on it, and
            never on `n_jobs`. By default one for every 40 of `n_iter`, from 1 to 8.
        prune: Drop a candidate that is clearly losing after its first or second fold. It is marked
            in `cv_results_["dropped"]`, and its mean score is NaN.
        time_budget: The seconds for all of `fit`, the refit included. Fits that would overrun are
            stopped, and only an `n_iter` that was given limits the candidates.
        timeout: Start no more candidates after this many seconds.
        trial_timeout: Fail a candidate whose folds take more seconds than this.
        patience: Stop after this many candidates in a row without a better score.
        starting_points: Dicts of parameter values to try first; they may be partial, and may
            keep the estimator's own values where those lie outside the space.
        warm_start: Earlier searches to learn from: fitted searches, studies, optimisers, their
            files, or `earlier_runs(...)`.
        allowed: Takes a candidate's parameters, and returns whether it may be tried.
        checkpoint: A file that is written after every batch. If it exists, `fit` resumes from it.
        progress: Show a progress bar.
        tracker: Logs every candidate and the best model, as `MLflowTracker` does.
    """

    def __init__(
        self,
        estimator: Any,
        param_distributions: Any,
        *,
        n_iter: int = _TEN,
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
        time_budget: float | None = None,
        warm_start: Any = None,
        allowed: Callable[[dict[str, Any]], bool] | None = None,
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
        self.time_budget = time_budget
        self.warm_start = warm_start
        self.allowed = allowed

    def __sklearn_clone__(self) -> Self:
        """A clone of a fitted search among the sources would have forgotten its results."""
        bare = copy.copy(self)
        bare.warm_start = None
        twin: Self = super(WhaleSearchCV, bare).__sklearn_clone__()
        twin.warm_start = self.warm_start
        return twin

    @property
    def importances_(self) -> dict[str, float]:
        """Each parameter's share in the variation of the score, largest first."""
        check_is_fitted(self, "optimizer_")
        try:
            shares = self.optimizer_.importances()
        except ValueError as error:
            raise AttributeError(error) from None
        return SearchSpace(self.param_distributions).by_name(shares)

    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best candidate. `params` are routed as in `RandomizedSearchCV`."""
        self._check_options()
        end = time.monotonic() + (1 - _SUMMING_UP_SHARE) * (self.time_budget or math.inf)
        space = SearchSpace(self.param_distributions)
        workload = self._prepare(X, y, params)
        if isinstance(self.scorer_, dict):
            choose_metric(list(self.scorer_), self._metric)

        with contextlib.ExitStack() as stack:
            stack.enter_context(self._tracker_waiting_until(end))
            tracker = stack.enter_context(HeldOpen(self.tracker))
            if self.tracker is not None:  # or the refit would get a second run
                stack.enter_context(autolog_paused())
            context = stack.enter_context(self._callback_root(workload))
            with autolog_paused():
                candidates = self._search(space, workload, context, tracker, end)
            folds = [fold for c in candidates for fold in c.all_folds(self.n_splits_)]
            self.cv_results_ = self._tabulate([c.params for c in candidates], folds)
            if self.prune or self.time_budget:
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
        for name in ("timeout", "trial_timeout", "time_budget"):
            if getattr(self, name) is not None:
                finite_number(f"{name} (in seconds)", getattr(self, name), 1e-3, 1e9)
        if not (self.allowed is None or callable(self.allowed)):
            raise ValueError(f"allowed must be a function of the parameters; got {self.allowed!r}.")
        if self.time_budget and is_on_cluster():
            raise ValueError("time_budget cannot stop fits on a cluster. Use timeout there.")
        if not isinstance(self.tracker, Tracker | None):
            raise ValueError(f"tracker must be such as MLflowTracker(); got {self.tracker!r}.")

    def _search(
        self, space: SearchSpace, workload: Workload, root: Any, tracker: HeldOpen, end: float
    ) -> list[Candidate]:
        """Returns the candidates, in the order of their trials' numbers."""
        last_start = time.time() + (self.timeout or math.inf)
        waiting = _TRACKER_SHARE * (self.time_budget or math.inf)
        with self._tracker_waiting_until(time.monotonic() + waiting):
            ledger = self._open_ledger(space, workload, tracker)
        n_fits = int(ledger.total) * self.n_splits_ if math.isfinite(ledger.total) else None
        if self.verbose:
            limit = f"up to {ledger.total:.0f}" if n_fits else "as many as time allows"
            print(f"Fitting {self.n_splits_} folds for each of {limit} candidates")

        with (
            self.optimizer_,
            progress_bar(math.ceil(self.time_budget or ledger.total), shown=self.progress) as show,
            self._callback_folds(root, n_fits) as new_context,
        ):
            ledger.save()  # a kill during the first batch resumes this run too
            started, common = time.monotonic(), (workload, ledger, last_start, new_context)
            steps = (
                self._run_timed(*common, end) if self.time_budget else self._run_batches(*common)
            )
            with contextlib.closing(steps):
                for _ in steps:
                    ledger.save()
                    done, best = (
                        time.monotonic() - started if self.time_budget else len(ledger),
                        ledger.best,
                    )
                    show(int(done), "" if best is None else f"best {best.value:.5g}")
        return ledger.candidates

    def _run_batches(
        self, workload: Workload, ledger: Ledger, last_start: float, new_context: Callable[[], Any]
    ) -> Generator[None, None, None]:
        size = self.batch_size or min(max(self.n_iter // 40, 1), 8)
        parallel = Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch)
        with shared(workload) as fetch, parallel:
            evaluator = Evaluator(fetch, parallel, self._metric, self.trial_timeout, new_context)
            while self._may_start(ledger, last_start) and (entries := ledger.take(size)):
                points, race = [entry.params for entry in entries], self._race(ledger)
                batch = evaluator.run(points, race, last_start, at_least=int(not len(ledger)))
                for entry, candidate in zip(entries, batch, strict=False):
                    ledger.settle(entry, candidate)
                yield

    def _run_timed(
        self,
        workload: Workload,
        ledger: Ledger,
        last_start: float,
        new_context: Callable[[], Any],
        end: float,
    ) -> Generator[None, None, None]:
        assert self.time_budget is not None
        budget, n_workers = self.time_budget, effective_n_jobs(self.n_jobs)
        backlog = getattr(self.tracker, "backlog_seconds", lambda: 0)
        logging = _LOGGING_SECONDS if self.tracker is not None and self.refit else 0
        self.optimizer_.cost_budget = self.optimizer_.spent + n_workers * budget
        yield from TimedEvaluator(
            workload=workload,
            ledger=ledger,
            metric=self._metric,
            n_workers=n_workers,
            refits=bool(self.refit),
            trial_timeout=self.trial_timeout,
            end=lambda: end - min(logging + backlog(), _TRACKER_SHARE * budget),
            may_start=lambda: self._may_start(ledger, last_start),
            race=lambda: self._race(ledger),
            new_context=new_context,
        ).run()
        ledger.save()
        if all(candidate.dropped for candidate in ledger.candidates):
            raise ValueError(
                f"time_budget={budget:g} is too short for any candidate. It needs the time of "
                f"{self.n_splits_ + bool(self.refit)} fits, which is more than that. Raise it, to "
                f"{math.ceil(budget * (self.n_splits_ + 1))} for a start, or use fewer rows."
            )

    def _open_ledger(self, space: SearchSpace, workload: Workload, tracker: HeldOpen) -> Ledger:
        points, baselines = split_starting_points(self.starting_points, space, self.estimator)
        variant, checkpoint = resolve_variant(self.variant), None
        if self.checkpoint:
            scoring = self.scoring, self._metric, self.return_train_score
            checkpoint = Checkpoint(self.checkpoint, workload, scoring, space, variant, baselines)
        is_limited = not (self.time_budget and isinstance(self.n_iter, _Unchosen))
        n_trials = max(self.n_iter - len(baselines.points), 1) if is_limited else None
        given: dict[str, Any] = {
            "variant": variant,
            "tracker": AfterBaselines(tracker, baselines, space.to_estimator),
            "allowed": self.allowed and partial(_is_allowed, self.allowed, space),
        }
        if saved := checkpoint and checkpoint.load():
            saved |= {"n_trials": n_trials, "cost_budget": None}
            self.optimizer_ = Optimizer.from_dict(saved, space=space.space, **given)
        else:
            seed = self.random_state
            if not isinstance(seed, int | np.integer | np.random.Generator | None):
                seed = check_random_state(seed)
            sources = None if self.warm_start is False else self.warm_start
            self.optimizer_ = Optimizer(
                space.space,
                n_trials,
                direction="maximize",
                seed=seed,
                starting_points=points,
                warm_start=space.read_earlier(sources),
                **given,
            )
        most = self.n_iter if is_limited else math.inf
        return Ledger(self.optimizer_, baselines, tracker, checkpoint, space.to_estimator, most)

    @contextlib.contextmanager
    def _tracker_waiting_until(self, moment: float) -> Iterator[None]:
        tracker: Any = self.tracker
        if not (self.time_budget and hasattr(tracker, "deadline")):
            yield
            return
        before, tracker.deadline = tracker.deadline, moment
        try:
            yield
        finally:
            tracker.deadline = before

    def _may_start(self, ledger: Ledger, last_start: float) -> bool:
        stalled = self.patience is not None and ledger.n_since_best >= self.patience
        return not stalled and (not len(ledger) or time.time() < last_start)

    def _race(self, ledger: Ledger) -> Race:
        scores = [c.scores(self._metric) for c in ledger.candidates] if self.prune else []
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


def _is_allowed(rule: Callable[..., bool], space: SearchSpace, params: Mapping[str, Any]) -> bool:
    try:
        return rule(space.to_estimator(params))
    except KeyError as error:  # the engine lets a rule pass that reads an inactive parameter
        if error.args and error.args[0] in space.names:
            return True
        raise
