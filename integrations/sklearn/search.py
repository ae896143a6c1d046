"""`WhaleSearchCV`."""

from __future__ import annotations

import contextlib
import copy
import math
import os
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Self

import numpy as np
from sklearn.base import clone
from sklearn.callback import with_callbacks
from sklearn.utils import check_random_state
from sklearn.utils.parallel import Parallel
from sklearn.utils.validation import check_is_fitted

from woatune import Estimate, Optimizer
from woatune.checks import finite_number, whole_number
from woatune.confirmation import check_confirm
from woatune.stored import describe
from woatune.tracking import HeldOpen, Outcome, Tracker
from woatune.variants import Variant, resolve_variant

from ..mlflow.private import autolog_paused
from ..runner.budget import Budget
from ..runner.checkpoint import Checkpoint
from ..runner.joblib_executor import is_on_cluster
from ..runner.loop import SearchLoop
from ..runner.progress import progress_bar
from .baselines import AfterBaselines, Baselines, split_starting_points
from .checkpoint import search_checkpoint
from .cross_validation import CrossValidation, default_batch_size, fold_executor
from .distributions import SearchSpace
from .fingerprints import fingerprint
from .fold_results import FoldResults, choose_metric
from .private import SearchBase, Workload, report_end
from .reshuffling import check_reshuffles

_TRACKER_SHARE = 0.25  # of a time budget, at most, for each of the run's start and end
_LOGGING_SECONDS, _SUMMING_UP_SHARE = 2.5, 0.02
_REFIT_POWER, _REFIT_CAUTION = 1.5, 1.25  # a fit's time grows faster than its rows


class _Unchosen(int):
    """The default of `n_iter`: ten to every reader, but no limit under a time budget."""

    def __call__(self) -> None:
        """scikit-learn's checks let a default have a type of its own only if it is callable."""


_TEN = _Unchosen(10)


class WhaleSearchCV(SearchBase):
    """A replacement for `RandomizedSearchCV` that learns from each candidate.

    It takes that class's arguments and has its fitted attributes, plus `optimizer_`,
    `importances_` and `estimate_`. `param_distributions` may also hold Optuna's distributions and
    ours.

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
        confirm: How many of the last candidates repeat finalists on newly shuffled folds; below 1,
            a share of the budget. `best_params_` is then their winner's.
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
        confirm: float = 0,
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
        self.confirm = confirm

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"confirm": 0} | state)  # which an earlier release's pickle lacks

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

    @property
    def estimate_(self) -> Estimate | None:
        """The winner's score on repeats that did not choose it, with an interval. See `confirm`."""
        check_is_fitted(self, "optimizer_")
        return self.optimizer_.estimate

    @with_callbacks  # type: ignore[untyped-decorator]
    def fit(self, X: Any, y: Any = None, **params: Any) -> Self:
        """Search, then refit the best candidate. `params` are routed as in `RandomizedSearchCV`."""
        self._check_options()
        end = time.monotonic() + (1 - _SUMMING_UP_SHARE) * (self.time_budget or math.inf)
        space = SearchSpace(self.param_distributions)
        workload = self._prepare(X, y, params, repeats=bool(self.confirm))
        if self.confirm:
            check_reshuffles(workload.cv)
        if isinstance(self.scorer_, dict):
            choose_metric(list(self.scorer_), self._metric)

        with contextlib.ExitStack() as stack:
            stack.enter_context(self._tracker_waiting_until(end))
            tracker = stack.enter_context(HeldOpen(self.tracker))
            if self.tracker is not None:  # or the refit would get a second run
                stack.enter_context(autolog_paused())
            context = stack.enter_context(self._callback_root(workload))
            with autolog_paused():
                by_number, winner = self._search(space, workload, context, tracker, end)
            numbers = sorted(by_number)
            candidates = [by_number[number] for number in numbers]
            folds = [fold for c in candidates for fold in c.all_folds(self.n_splits_)]
            self.cv_results_ = self._tabulate([c.params for c in candidates], folds)
            if self.prune or self.time_budget:
                self.cv_results_["dropped"] = np.array([c.dropped for c in candidates])
            if self.confirm:
                self.cv_results_["repeat"] = np.array([c.repeat for c in candidates])
            self._select_and_refit(
                workload, context, None if winner is None else numbers.index(winner)
            )
            if self.tracker is not None:
                tracker.log_outcome(self._outcome(workload, numbers))
        return self

    @property
    def _metric(self) -> str | None:
        return self.objective or (self.refit if isinstance(self.refit, str) else None)

    @property
    def _most_candidates(self) -> int | None:
        return None if self.time_budget and isinstance(self.n_iter, _Unchosen) else self.n_iter

    def _check_options(self) -> None:
        whole_number("n_iter", self.n_iter, 1)
        check_confirm(self.confirm, self._most_candidates)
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
    ) -> tuple[dict[int, FoldResults], int | None]:
        """Returns the candidates by their numbers, and the number of a confirmed winner."""
        seconds, most = self.time_budget, self._most_candidates
        budget = Budget(trials=most, timeout=self.timeout, patience=self.patience)
        with self._tracker_waiting_until(time.monotonic() + _TRACKER_SHARE * (seconds or math.inf)):
            baselines, checkpoint = self._open_optimizer(space, workload, tracker)
        optimizer = self.optimizer_
        n_known = len(baselines.points) + len(optimizer.history) + len(optimizer.pending)
        total = min(n_known + optimizer.remaining, most or math.inf)
        n_fits = int(total) * self.n_splits_ if math.isfinite(total) else None
        if self.verbose:
            limit = f"up to {total:.0f}" if n_fits else "as many as time allows"
            print(f"Fitting {self.n_splits_} folds for each of {limit} candidates")

        batch_size = None if seconds else self.batch_size or default_batch_size(self.n_iter)
        parallel = Parallel(n_jobs=self.n_jobs, pre_dispatch=self.pre_dispatch)
        stops_fits, started = bool(seconds or self.trial_timeout), time.monotonic()
        with (
            optimizer,
            progress_bar(math.ceil(seconds or total), shown=self.progress) as show,
            self._callback_folds(root, n_fits) as new_context,
            fold_executor(workload, parallel, stops_fits=stops_fits) as executor,
        ):
            folds = CrossValidation(
                workload=workload,
                budget=budget,
                n_workers=executor.n_workers,
                told=optimizer.history,
                batch_size=batch_size,
                prunes=self.prune,
                trial_timeout=self.trial_timeout,
                baselines=baselines,
                translate=space.to_estimator,
                metric=self._metric,
                stopped_score=math.nan if self.error_score == "raise" else self.error_score,
                refit_factor=_refit_factor(workload) * bool(self.refit),
                new_context=new_context,
                report_end=report_end,
            )
            budget.end = lambda: end - self._tracker_seconds() - folds.refit_seconds()
            loop = SearchLoop(
                optimizer,
                folds,
                executor,
                budget,
                batch_size=batch_size,
                weighs_seconds=bool(seconds),
                checkpoint=checkpoint,
            )
            with contextlib.closing(loop.run()) as steps:
                for _ in steps:
                    done = time.monotonic() - started if seconds else len(folds.results)
                    show(int(done), "" if folds.best is None else f"best {folds.best.value:.5g}")
        if seconds and all(candidate.dropped for candidate in folds.results.values()):
            raise ValueError(
                f"time_budget={seconds:g} is too short for any candidate. It needs the time of "
                f"{self.n_splits_ + bool(self.refit)} fits, which is more than that. Raise it, to "
                f"{math.ceil(seconds * (self.n_splits_ + 1))} for a start, or use fewer rows."
            )
        return folds.results, self._confirmed_winner(folds)

    def _confirmed_winner(self, folds: CrossValidation) -> int | None:
        """A baseline is never repeated, so it wins by beating all that were."""
        if not (self.confirm and any(trial.can_be_best for trial in self.optimizer_.history)):
            return None
        baselines = folds.baselines.trials
        if leaders := [t.number for t in baselines if folds.results[t.number] is folds.best]:
            return leaders[0]
        return len(baselines) + self.optimizer_.recommended.number

    def _tracker_seconds(self) -> float:
        """What the tracker will still need after the last candidate."""
        if self.tracker is None or not self.time_budget:
            return 0
        backlog = float(getattr(self.tracker, "backlog_seconds", lambda: 0)())
        return min(_LOGGING_SECONDS * bool(self.refit) + backlog, _TRACKER_SHARE * self.time_budget)

    def _open_optimizer(
        self, space: SearchSpace, workload: Workload, tracker: HeldOpen
    ) -> tuple[Baselines, Checkpoint | None]:
        points, outside = split_starting_points(self.starting_points, space, self.estimator)
        baselines, variant = Baselines(outside, tracker), resolve_variant(self.variant)
        checkpoint = None
        if self.checkpoint:
            fit_params = (each for pair in sorted(workload.fit_params.items()) for each in pair)
            checkpoint = search_checkpoint(
                self.checkpoint,
                data=(workload.X, workload.y, *fit_params),
                splits=workload.splits[0],
                estimator=workload.estimator,
                scoring=(self.scoring, self._metric, self.return_train_score),
                space=space,
                variant=variant,
                baselines=outside,
            )
        n_trials = self._most_candidates and max(self._most_candidates - len(outside), 1)
        given: dict[str, Any] = {
            "variant": variant,
            "tracker": AfterBaselines(tracker, baselines, space.to_estimator),
            "allowed": self.allowed and partial(_is_allowed, self.allowed, space),
        }
        if checkpoint and (saved := checkpoint.load(n_trials, self.confirm)):
            with checkpoint.reading():
                baselines.restore(saved.get("baselines", []))
            self.optimizer_ = Optimizer.from_dict(saved["optimizer"], space=space.space, **given)
            return baselines, checkpoint
        seed = self.random_state
        if not isinstance(seed, int | np.integer | np.random.Generator | None):
            seed = check_random_state(seed)
        self.optimizer_ = Optimizer(
            space.space,
            n_trials,
            direction="maximize",
            seed=seed,
            starting_points=points,
            warm_start=space.read_earlier(None if self.warm_start is False else self.warm_start),
            cost_budget=self.time_budget if self.confirm else None,
            confirm=self.confirm,
            **given,
        )
        return baselines, checkpoint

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

    def _select_and_refit(self, workload: Workload, root: Any, winner: int | None) -> None:
        if self.multimetric_ and not self.refit:
            return
        metric = self.refit if self.multimetric_ else "score"
        # A `refit` that chooses by a rule or a score of its own has the last word.
        is_confirmed = winner is not None and not callable(self.refit)
        is_confirmed &= not self.multimetric_ or metric == self._metric
        self.best_index_: Any = winner if is_confirmed else self._best_index(metric)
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

    def _outcome(self, workload: Workload, numbers: list[int]) -> Outcome:
        has_best = bool(self.refit) or not self.multimetric_
        return Outcome(
            best_trial=numbers[int(self.best_index_)] if has_best else None,
            params={
                "estimator": " ".join(str(self.estimator).split()),
                "scoring": self._metric or _name_of(self.scoring),
                "n_splits": self.n_splits_,
            },
            tags={"data_fingerprint": fingerprint(workload.X, workload.y)},
            model=self.best_estimator_ if self.refit else None,
            example=workload.first_rows(1000) if self.refit else None,
        )


def _refit_factor(workload: Workload) -> float:
    growth = workload.n_rows / max(len(train) for train, _ in workload.splits[0])
    return float(_REFIT_CAUTION * max(growth, 1) ** _REFIT_POWER)


def _name_of(scoring: Any) -> str:
    return ", ".join(scoring) if isinstance(scoring, Mapping) else describe(scoring).strip("'")


def _is_allowed(rule: Callable[..., bool], space: SearchSpace, params: Mapping[str, Any]) -> bool:
    try:
        return rule(space.to_estimator(params))
    except KeyError as error:  # the engine lets a rule pass that reads an inactive parameter
        if error.args and error.args[0] in space.names:
            return True
        raise
