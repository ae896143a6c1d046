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

from woatune import Trial

from .cluster import staying_on_worker
from .private import Fold, Workload
from .racing import Race
from .time_limit import call_within

CHECKS = (1, 2)  # after this many folds, a candidate may be dropped


@dataclass
class Candidate:
    """One configuration, and the folds that it has run. `value` is the optimiser's score."""

    params: dict[str, Any]
    folds: list[Fold] = field(default_factory=list)
    dropped: bool = False
    value: float = math.nan
    seconds: float = 0.0

    @classmethod
    def of(cls, trial: Trial, params: dict[str, Any]) -> Candidate:
        """The candidate of a trial that a checkpoint kept."""
        return cls(params, trial.details["_folds"], trial.state == "pruned", trial.value)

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

    def run(
        self, points: Sequence[dict[str, Any]], race: Race, deadline: float, at_least: int = 0
    ) -> list[Candidate]:
        """Evaluate the first points: `at_least` so many, and those that start by `deadline`.

        The deadline is in seconds since the epoch, as workers in other processes have to read it.
        """
        checks = [n for n in CHECKS if race.is_on and n < self._n_splits]
        running = candidates = [Candidate(params) for params in points]
        done = 0
        while running and done < self._n_splits:
            end = min([self._n_splits, *(n for n in checks if n > done)])
            if self._time_limit is not None:  # no fold waits its turn behind one that overran
                workers = effective_n_jobs(self._parallel.n_jobs)
                end = min(end, done + math.ceil(workers / len(running)))
            self._run_folds(running, range(done, end), math.inf if done else deadline, at_least)
            done, running = end, [c for c in running if c.folds]
            for candidate in running:
                scores = candidate.scores(self._metric)
                candidate.dropped = done in checks and race.is_lost(scores)
                mean = sum(scores) / len(scores)
                candidate.value = race.estimate(scores) if candidate.dropped else mean
            running = [c for c in running if not (c.dropped or c.timed_out)]
        return [candidate for candidate in candidates if candidate.folds]

    def _run_folds(
        self, candidates: Sequence[Candidate], folds: range, deadline: float, at_least: int
    ) -> None:
        """Fits that find the deadline passed run in a second call, if their candidate has begun."""
        limit = self._time_limit
        contexts = {(i, f): self._new_context() for i in range(len(candidates)) for f in folds}

        def fit(tasks: list[tuple[int, int]], n_exempt: int) -> dict[tuple[int, int], Fold]:
            results = self._parallel(
                delayed(_fit_fold)(
                    self._fetch,
                    candidates[i].params,
                    fold,
                    limit and limit - candidates[i].seconds,
                    math.inf if i < n_exempt else deadline,
                    contexts[i, fold],
                )
                for i, fold in tasks
            )
            return {task: each for task, each in zip(tasks, results, strict=True) if each}

        results = fit(list(contexts), at_least)
        n_begun = max((i + 1 for i, _ in results), default=0)
        if late := [task for task in contexts if task[0] < n_begun and task not in results]:
            results |= fit(late, n_begun)
        for i, candidate in enumerate(candidates[:n_begun]):
            mine = [results[i, fold] for fold in folds]
            candidate.folds += mine
            candidate.seconds += max(fold["fit_time"] + fold["score_time"] for fold in mine)


def _fit_fold(
    fetch: Callable[[], Workload],
    params: dict[str, Any],
    fold: int,
    seconds: float | None,
    deadline: float,
    context: Any,
) -> Fold | None:
    if time.time() >= deadline:
        return None
    workload = fetch()
    if seconds is None:
        with staying_on_worker():
            return workload.fit_fold(params, fold, context)
    started = time.monotonic()
    try:
        result: Fold = call_within(seconds, workload.fit_fold, params, fold, context)
    except TimeoutError:
        workload.report_end(context)
        return stopped_fold(workload, time.monotonic() - started)
    return result


def stopped_fold(workload: Workload, seconds: float) -> Fold:
    error_score = workload.options["error_score"]
    score = math.nan if error_score == "raise" else error_score
    return {
        "fit_error": "TimeoutError: the trial passed its time limit, or its process crashed.\n",
        "timed_out": True,
        "test_scores": score,
        "train_scores": score,
        "fit_time": seconds,
        "score_time": 0.0,
    }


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
