"""How often `gain_interval` covers the true gain, on simulated tables."""

import time
from dataclasses import dataclass
from statistics import NormalDist
from typing import Annotated, Any

import numpy as np
import typer
from scipy.signal import lfilter
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.metrics import get_scorer

from woatune.integrations.workflow.gain import gain_interval

_TRAINING_ROWS, _TRUTH_ROWS = 1000, 200_000
_SLOPES = np.array([1.0, 0.7, 0.5, 0.5])
_PERSISTENCE = 0.8  # of a series, from one row to the next


@dataclass(frozen=True)
class Case:
    """`positives` is the share of the second class; without it, the target is a number."""

    scoring: str
    n_rows: int
    positives: float | None = None
    group_size: int = 1
    is_series: bool = False
    is_weighted: bool = False


CASES = {
    "r2": Case("r2", 88),
    "accuracy": Case("accuracy", 88, 0.4),
    "log loss": Case("neg_log_loss", 200, 0.4),
    "weighted": Case("neg_mean_absolute_error", 200, is_weighted=True),
    "rare, AUC": Case("roc_auc", 400, 0.02),
    "rare, balanced accuracy": Case("balanced_accuracy", 400, 0.02),
    "30 groups, r2": Case("r2", 300, group_size=10),
    "30 groups, accuracy": Case("accuracy", 300, 0.4, group_size=10),
    "6 groups, error": Case("neg_mean_absolute_error", 240, group_size=40),
    "time": Case("neg_mean_absolute_error", 400, is_series=True),
    "large, AUC": Case("roc_auc", 20_000, 0.02),
}


def main(
    tables: Annotated[int, typer.Option(min=1, help="For each case.")] = 200,
    first_seed: Annotated[int, typer.Option(min=0)] = 0,
    only: Annotated[str, typer.Option(help="Only cases with this in their name.")] = "",
) -> None:
    """The share of holdouts whose 95% interval covers the gain on 200,000 other rows."""
    for name, case in CASES.items():
        if only in name:
            started = time.process_time()
            covered, n_without = coverage(case, range(first_seed, first_seed + tables))
            seconds = (time.process_time() - started) / tables
            print(
                f"{name}, {case.n_rows:,} rows: covers {covered:.1%}; {n_without} without an "
                f"interval; {seconds:.2f} s each",
                flush=True,
            )


def coverage(case: Case, seeds: range) -> tuple[float, int]:
    """The share of the intervals that cover the true gain, and how many holdouts gave none."""
    rng, scorer = np.random.default_rng([seeds.start, 1]), get_scorer(case.scoring)
    X, y, _ = _table(case, _TRAINING_ROWS, rng)
    model = Ridge if case.positives is None else lambda: LogisticRegression(class_weight="balanced")
    # The default lacks the last column.
    tuned, default = model().fit(X, y), model().fit(X[:, :-1], y)
    X, y, weights = _table(case, _TRUTH_ROWS, rng)
    truth = scorer(tuned, X, y, sample_weight=weights)
    truth -= scorer(default, X[:, :-1], y, sample_weight=weights)

    positions, hits = np.arange(case.n_rows), []
    for seed in seeds:
        X, y, weights = _table(case, case.n_rows, np.random.default_rng(seed))
        interval = gain_interval(
            scorer,
            (tuned, X),
            (default, X[:, :-1]),
            y,
            weights=weights,
            groups=positions // case.group_size if case.group_size > 1 else None,
            times=positions if case.is_series else None,
            seed=seed,
        )
        if interval is not None:
            hits.append(interval[0] <= truth <= interval[1])
    return float(np.mean(hits)), len(seeds) - len(hits)


def _table(case: Case, n_rows: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
    """Features, target and weights. Rows of a group, or near in time, share features and noise."""
    draws = rng.normal(size=(n_rows, len(_SLOPES) + 1))
    if case.group_size > 1:
        shared = rng.normal(size=draws.shape)[np.arange(n_rows) // case.group_size]
        draws = 0.6 * draws + 0.8 * shared
    if case.is_series:
        draws = lfilter([np.sqrt(1 - _PERSISTENCE**2)], [1, -_PERSISTENCE], draws, axis=0)
    X, y = draws[:, :-1], draws[:, :-1] @ _SLOPES + draws[:, -1]
    if case.positives is not None:
        spread = np.sqrt(_SLOPES @ _SLOPES + 1)
        y = (y > NormalDist(0, spread).inv_cdf(1 - case.positives)).astype(int)
    return X, y, rng.exponential(size=n_rows) if case.is_weighted else None
