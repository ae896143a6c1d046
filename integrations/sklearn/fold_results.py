"""A candidate's results by fold, for the optimiser, the tracker and `cv_results_`."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from woatune import Trial

Fold = dict[str, Any]
"""One fit's `test_scores`, `train_scores`, `fit_time`, `score_time` and `fit_error`."""


@dataclass
class FoldResults:
    """The folds that a configuration has run. `value` is the optimiser's score."""

    params: dict[str, Any]
    folds: list[Fold] = field(default_factory=list)
    dropped: bool = False
    value: float = math.nan
    repeat: int = 0

    @classmethod
    def of(cls, trial: Trial, params: dict[str, Any]) -> FoldResults:
        """Those of a trial that was told."""
        is_dropped = trial.state == "pruned"
        return cls(params, trial.details["_folds"], is_dropped, trial.value, trial.repeat)

    @property
    def error(self) -> str | None:
        return next((fold["fit_error"] for fold in self.folds if fold["fit_error"]), None)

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


def stopped_fold(cause: str, score: float, seconds: float) -> Fold:
    """For a fit whose process was ended."""
    return {
        "fit_error": f"{cause}\n",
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
