"""The only use of scikit-learn's private interface.

Its search base class gives the delegation, the metadata routing and the layout of `cv_results_`.
Its `fit` is not used: it keeps results in a closure, so it cannot drop a candidate or resume.
"""

from __future__ import annotations

import itertools
import pkgutil
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import Any

import sklearn
from sklearn.base import clone, is_classifier
from sklearn.model_selection import GridSearchCV, check_cv
from sklearn.utils import _safe_indexing, get_tags, indexable  # documented, despite the name

from .fold_results import Fold
from .reshuffling import reshuffled

_WORKING_VERSIONS = "scikit-learn>=1.9,<1.11"
_FIT_AND_SCORE = "sklearn.model_selection._validation:_fit_and_score"
_INSERT_ERROR_SCORES = "sklearn.model_selection._validation:_insert_error_scores"
_REPORT_FAILURES = "sklearn.model_selection._validation:_warn_or_raise_about_fit_failures"
_BASE_METHODS = (
    "_check_refit_for_multimetric",
    "_format_results",
    "_get_routed_params_for_fit",
    "_get_scorers",
    "_init_callback_context",
    "_select_best_index",
    "_validate_params",
)

BaseSearchCV: Any = GridSearchCV.__base__  # wherever it lives, and by whichever name


def _find(name: str) -> Any:
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError):
        return None


def _check_interface() -> None:
    """For what has no public way, so that a search fails before its work and not after."""
    missing = [name for name in _BASE_METHODS if not hasattr(BaseSearchCV, name)]
    missing += [name for name in (_INSERT_ERROR_SCORES, _REPORT_FAILURES) if not _find(name)]
    if missing:
        raise ImportError(
            f"WhaleSearchCV needs {missing[0]}, which scikit-learn {sklearn.__version__} lacks. "
            f"Install {_WORKING_VERSIONS}, or upgrade woatune."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Workload:
    """All that stays the same from fit to fit, so that a cluster can receive it once.

    `splits` has the search's own folds under 0, and gains those of each repeat. `cv` and
    `split_params` are there only if repeats need them.
    """

    estimator: Any
    X: Any
    y: Any
    splits: dict[int, list[tuple[Any, Any]]]
    scorer: Any
    fit_params: dict[str, Any]
    score_params: dict[str, Any]
    options: dict[str, Any]
    cv: Any = None
    split_params: dict[str, Any] = field(default_factory=dict)

    @property
    def n_splits(self) -> int:
        return len(self.splits[0])

    @property
    def n_rows(self) -> int:
        return _length(self.X)

    def first_rows(self, n: int) -> Any:
        return _safe_indexing(self.X, list(range(min(n, self.n_rows))))

    def warm_up(self) -> None:
        with suppress(Exception):  # the fit reports what is wrong with the data
            _safe_indexing(self.X, self.splits[0][0][1])

    def fit_fold(self, params: dict[str, Any], fold: int, repeat: int, context: Any) -> Fold:
        if repeat not in self.splits:
            splits = reshuffled(self.cv, repeat).split(self.X, self.y, **self.split_params)
            self.splits[repeat] = list(splits)
        train, test = self.splits[repeat][fold]
        if (fit_and_score := _find(_FIT_AND_SCORE)) is None:
            return self._fit_fold_publicly(params, train, test)
        result: Fold = fit_and_score(
            clone(self.estimator),
            self.X,
            self.y,
            train=train,
            test=test,
            parameters=params,
            scorer=self.scorer,
            fit_params=self.fit_params,
            score_params=self.score_params,
            split_progress=(fold, self.n_splits),
            return_times=True,
            caller=None if context is None else context[0],
            callback_ctx=None if context is None else context[1],
            **self.options,
        )
        return result

    def _fit_fold_publicly(self, params: dict[str, Any], train: Any, test: Any) -> Fold:
        """It prints nothing, and callbacks do not hear of it."""
        model = clone(self.estimator).set_params(**clone(params, safe=False))

        def call(function: Any, rows: Any, named: dict[str, Any], *first: Any) -> Any:
            X = _safe_indexing(self.X, rows)
            X = _safe_indexing(X, train, axis=1) if get_tags(model).input_tags.pairwise else X
            y = () if self.y is None else (_safe_indexing(self.y, rows),)
            by_row = {n: _safe_indexing(v, rows) for n, v in named.items() if self._is_by_row(v)}
            return function(*first, X, *y, **named | by_row)

        started, error_score = time.monotonic(), self.options["error_score"]
        fold: Fold = dict.fromkeys(("test_scores", "train_scores"), error_score) | {
            "fit_error": None
        }
        try:
            call(model.fit, train, self.fit_params)
            fold["fit_time"] = time.monotonic() - started
            fold["test_scores"] = call(self.scorer, test, self.score_params, model)
            if self.options["return_train_score"]:
                fold["train_scores"] = call(self.scorer, train, self.score_params, model)
        except Exception:
            if error_score == "raise":
                raise
            fold["fit_error"] = traceback.format_exc()
        seconds = time.monotonic() - started
        return fold | {"score_time": seconds - fold.setdefault("fit_time", seconds)}

    def _is_by_row(self, value: Any) -> bool:
        is_array = isinstance(value, list | tuple) or bool(getattr(value, "shape", ()))
        return is_array and _length(value) == self.n_rows


def _length(rows: Any) -> int:
    return int(rows.shape[0] if hasattr(rows, "shape") else len(rows))


def report_end(context: Any) -> None:
    """Tell the callbacks of a fit that was stopped before it could tell them."""
    if context is not None:
        context[1].call_on_fit_task_end(estimator=context[0])


class SearchBase(BaseSearchCV):
    """Names for the steps of `BaseSearchCV.fit` that our own `fit` shares."""

    def _prepare(self, X: Any, y: Any, params: dict[str, Any], *, repeats: bool) -> Workload:
        _check_interface()
        self._validate_params()
        scorer, _ = self._get_scorers()
        X, y = indexable(X, y)
        routed = self._get_routed_params_for_fit(params)
        cv = check_cv(self.cv, y, classifier=is_classifier(self.estimator))
        # Drawn once: an unseeded splitter would give each trial other folds.
        splits = list(cv.split(X, y, **routed.splitter.split))
        if not splits:
            raise ValueError("cv gave no splits. A generator is used up by one fit; pass a list.")
        self.n_splits_ = len(splits)
        self.scorer_ = getattr(scorer, "_scorers", scorer)
        names = ("return_train_score", "error_score", "verbose")
        return Workload(
            estimator=clone(self.estimator),
            X=X,
            y=y,
            splits={0: splits},
            scorer=scorer,
            fit_params=dict(routed.estimator.fit),
            score_params=dict(routed.scorer.score),
            options={name: getattr(self, name) for name in names},
            cv=cv if repeats else None,
            split_params=dict(routed.splitter.split) if repeats else {},
        )

    @contextmanager
    def _callback_root(self, workload: Workload) -> Iterator[Any]:
        """The three `_callback` methods report to `sklearn.callback`, as its own searches do."""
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
        _find(_REPORT_FAILURES)([f for f in folds if "skipped" not in f], self.error_score)
        _find(_INSERT_ERROR_SCORES)(folds, self.error_score)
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
