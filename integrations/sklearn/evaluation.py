"""Cross-validates a batch of candidates through joblib."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from joblib import effective_n_jobs
from sklearn.utils.parallel import Parallel, delayed

from .cluster import staying_on_worker
from .private import Fold, Workload
from .racing import Race
from .time_limit import call_within

_CHECKS = (1, 2)  # after this many folds, a candidate may be dropped


@dataclass
class Candidate:
    """One configuration, and the folds that it has run."""

    params: dict[str, Any]
    folds: list[Fold] = field(default_factory=list)
    dropped: bool = False
    seconds: float = 0.0

    @property
    def error(self) -> str | None:
        return next((fold["fit_error"] for fold in self.folds if fold["fit_error"]), None)

    @property
    def timed_out(self) -> bool:
        return any("timed_out" in fold for fold in self.folds)

    def scores(self, metric: str | None) -> list[float]:
        """The scores to optimise, by fold; NaN where the fit failed."""
        return [math.nan if f["fit_error"] else _pick(f["test_scores"], metric) for f in self.folds]

    def all_folds(self, n_splits: int) -> list[Fold]:
        """With NaN scores for the folds that it never ran."""
        last = self.folds[-1]
        blank = {key: _blank(last[key]) for key in ("test_scores", "train_scores") if key in last}
        skipped = last | blank | {"skipped": True}
        return [dict(f) for f in self.folds + [skipped] * (n_splits - len(self.folds))]

    def details(self) -> dict[str, Any]:
        """What a tracker shows, and under `_folds` what a checkpoint needs."""
        details: dict[str, Any] = {"_folds": self.folds}
        for i, fold in enumerate(self.folds):
            scores = fold["test_scores"]
            named = scores if isinstance(scores, dict) else {"score": scores}
            if not fold["fit_error"]:
                details |= {f"split{i}_test_{name}": float(s) for name, s in named.items()}
        for key in ("fit_time", "score_time"):
            details[key] = float(np.mean([fold[key] for fold in self.folds]))
        if self.error:
            details["error"] = self.error.strip().splitlines()[-1]
        return details


class Evaluator:
    """Which folds run depends on the scores alone, so any number of workers gives one result."""

    def __init__(
        self,
        fetch_workload: Callable[[], Workload],
        parallel: Parallel,
        metric: str | None,
        time_limit: float | None,
        new_context: Callable[[], Any],
    ) -> None:
        self._fetch, self._n_splits = fetch_workload, len(fetch_workload().splits)
        self._parallel, self._metric, self._time_limit = parallel, metric, time_limit
        self._new_context = new_context

    def run(self, candidates: Sequence[Candidate], race: Race) -> None:
        checks = [n for n in _CHECKS if race.is_on and n < self._n_splits]
        running, done = list(candidates), 0
        while running and done < self._n_splits:
            end = min([self._n_splits, *(n for n in checks if n > done)])
            if self._time_limit is not None:  # no fold waits its turn behind one that overran
                workers = effective_n_jobs(self._parallel.n_jobs)
                end = min(end, done + math.ceil(workers / len(running)))
            self._run_folds(running, range(done, end))
            done = end
            for candidate in running:
                candidate.dropped = done in checks and race.is_lost(candidate.scores(self._metric))
            running = [c for c in running if not (c.dropped or c.timed_out)]

    def _run_folds(self, candidates: Sequence[Candidate], folds: range) -> None:
        limit = self._time_limit
        results = self._parallel(
            delayed(_fit_fold)(
                self._fetch, c.params, fold, limit and limit - c.seconds, self._new_context()
            )
            for c in candidates
            for fold in folds
        )
        for i, candidate in enumerate(candidates):
            mine = results[i * len(folds) : (i + 1) * len(folds)]
            candidate.folds += mine
            candidate.seconds += max(fold["fit_time"] + fold["score_time"] for fold in mine)


def _fit_fold(
    fetch: Callable[[], Workload],
    params: dict[str, Any],
    fold: int,
    seconds: float | None,
    context: Any,
) -> Fold:
    workload = fetch()
    if seconds is None:
        with staying_on_worker():
            return workload.fit_fold(params, fold, context)
    started = time.monotonic()
    try:
        result: Fold = call_within(seconds, workload.fit_fold, params, fold)
    except TimeoutError:
        error_score = workload.options["error_score"]
        score = math.nan if error_score == "raise" else error_score
        return {
            "fit_error": "TimeoutError: the trial passed its time limit, or its process crashed.\n",
            "timed_out": True,
            "test_scores": score,
            "train_scores": score,
            "fit_time": time.monotonic() - started,
            "score_time": 0.0,
        }
    return result


def _pick(scores: Any, metric: str | None) -> float:
    if not isinstance(scores, dict):
        return float(scores)
    return float(scores[choose_metric(list(scores), metric)])


def choose_metric(names: list[str], metric: str | None) -> str:
    if metric is None and len(names) == 1:
        return names[0]
    if metric is None or metric not in names:
        raise ValueError(
            f"The search needs one of the scores {names} to optimise; got {metric!r}. "
            "Name it with refit=, or with objective= if refit is False or a function."
        )
    return metric


def _blank(scores: Any) -> Any:
    return dict.fromkeys(scores, math.nan) if isinstance(scores, dict) else math.nan
