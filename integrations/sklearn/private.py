"""The only use of scikit-learn's private interface.

Its search base class gives the delegation, the metadata routing and the layout of `cv_results_`.
Its `fit` is not used: it keeps results in a closure, so it cannot drop a candidate or resume.
"""

from __future__ import annotations

import itertools
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sklearn.base import clone, is_classifier
from sklearn.callback._callback_support import callback_management_context
from sklearn.model_selection import check_cv
from sklearn.model_selection._search import BaseSearchCV
from sklearn.model_selection._validation import (
    _fit_and_score,
    _insert_error_scores,
    _warn_or_raise_about_fit_failures,
)
from sklearn.utils import _safe_indexing, indexable
from sklearn.utils.validation import _check_method_params, _num_samples

Fold = dict[str, Any]
"""One fit's `test_scores`, `train_scores`, `fit_time`, `score_time` and `fit_error`."""


@dataclass(frozen=True, eq=False)
class Workload:
    """All that stays the same from fit to fit, so that a cluster can receive it once."""

    estimator: Any
    X: Any
    y: Any
    splits: list[tuple[Any, Any]]
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    options: dict[str, Any]

    def fit_fold(self, params: dict[str, Any], fold: int, context: Any = None) -> Fold:
        train, test = self.splits[fold]
        result: Fold = _fit_and_score(
            clone(self.estimator),
            self.X,
            self.y,
            train=train,
            test=test,
            parameters=params,
            scorer=self.scorer,
            fit_params=self.fit_params,
            score_params=self.score_params,
            split_progress=(fold, len(self.splits)),
            return_times=True,
            caller=None if context is None else context[0],
            callback_ctx=None if context is None else context[1],
            **self.options,
        )
        return result

    def report_end(self, context: Any) -> None:
        """Tell the callbacks of a fit that was stopped before it could tell them."""
        if context is not None:
            context[1].call_on_fit_task_end(estimator=context[0])

    @property
    def n_rows(self) -> int:
        return int(_num_samples(self.X))

    def first_rows(self, n: int) -> Any:
        return _safe_indexing(self.X, list(range(min(n, self.n_rows))))


class SearchBase(BaseSearchCV):
    """Names for the steps of `BaseSearchCV.fit` that our own `fit` shares."""

    def _prepare(self, X: Any, y: Any, params: dict[str, Any]) -> Workload:
        self._validate_params()
        scorer, _ = self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(_check_method_params(X, params=params))
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        # Drawn once: an unseeded splitter would give each trial other folds.
        splits = list(cv.split(X, y, **routed.splitter.split))
        if not splits:
            raise ValueError("cv gave no splits. A generator is used up by one fit; pass a list.")
        self.n_splits_ = len(splits)
        self.scorer_ = getattr(scorer, "_scorers", scorer)
        names = ("return_train_score", "error_score", "verbose")
        options = {name: getattr(self, name) for name in names}
        fit_params, score_params = dict(routed.estimator.fit), dict(routed.scorer.score)
        return Workload(
            clone(self.estimator), X, y, splits, scorer, fit_params, score_params, options
        )

    @contextmanager
    def _callback_root(self, workload: Workload) -> Iterator[Any]:
        """The three `_callback` methods report to `sklearn.callback`, as its own searches do."""
        with callback_management_context(self):
            root = self._init_callback_context(max_subtasks=1 + bool(self.refit))
            with _task(root, estimator=self, X=workload.X, y=workload.y):
                yield root

    @contextmanager
    def _callback_folds(self, root: Any, n_fits: int | None) -> Iterator[Callable[[], Any]]:
        search = root.subcontext(task_name="search", max_subtasks=n_fits, sequential_subtasks=False)
        ids = itertools.count()

        def new_context() -> Any:
            if not getattr(self, "_skl_callbacks", None):  # spare the workers a copy of the search
                return None
            name = "candidate-split-evaluation"
            return self, search.subcontext(task_name=name, task_id=next(ids))

        with _task(search, estimator=self):
            yield new_context

    @contextmanager
    def _callback_refit(self, root: Any, model: Any, workload: Workload) -> Iterator[None]:
        refit = root.subcontext(task_name="refit-with-best-params")
        with refit.propagate_callback_context(model):  # noqa: SIM117
            with _task(refit, estimator=self, X=workload.X, y=workload.y):
                yield

    def _tabulate(self, candidates: list[dict[str, Any]], folds: list[Fold]) -> dict[str, Any]:
        """`cv_results_`. Warns once of failed fits, and raises if none succeeded."""
        _warn_or_raise_about_fit_failures(
            [f for f in folds if "skipped" not in f], self.error_score
        )
        _insert_error_scores(folds, self.error_score)
        self.multimetric_ = isinstance(folds[0]["test_scores"], dict)
        if self.multimetric_:
            self._check_refit_for_multimetric(folds[0]["test_scores"])
        keys = ["test_scores", "fit_time", "score_time"] + [
            "train_scores"
        ] * self.return_train_score
        with warnings.catch_warnings():
            if any("skipped" in fold for fold in folds):
                warnings.filterwarnings("ignore", "One or more of the")
            tidy = [{key: fold[key] for key in keys} for fold in folds]
            results: dict[str, Any] = self._format_results(candidates, self.n_splits_, tidy)
        return results

    def _best_index(self, metric: str) -> Any:
        return self._select_best_index(self.refit, metric, self.cv_results_)


def settings_beside_params(estimator: Any) -> dict[str, str]:
    """What `set_output` and the `set_*_request` methods have set."""
    attributes = getattr(estimator, "__dict__", {})
    names = ("_sklearn_output_config", "_metadata_request")
    return {name: str(attributes[name]) for name in names if name in attributes}


@contextmanager
def _task(context: Any, **about: Any) -> Iterator[None]:
    context.call_on_fit_task_begin(**about)
    yield
    context.call_on_fit_task_end(**about)
