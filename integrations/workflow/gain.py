"""The 95% interval of a tuned model's gain over the default, by a paired bootstrap of the holdout.

Both models are scored on the same resamples. The interval is the gain plus and minus Student's t
times the spread of the resamples' gains. Percentiles would need ten times as many resamples, and
are too narrow where there are few groups or few rows of a class.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import stdtrit
from sklearn import config_context
from sklearn.base import is_classifier
from sklearn.metrics import get_scorer

from woatune.arrays import Array, Indices

ModelAndRows = tuple[Any, Any]
"""A fitted model, and the holdout as that model takes it."""

_RESPONSES = ("predict", "predict_proba", "predict_log_proba", "decision_function")
_SKLEARN_SCORER = type(get_scorer("r2"))

# The work is counted in rows and not in seconds, so that the same seed gives the same interval.
_MOST_RESAMPLES, _FEWEST_RESAMPLES = 60, 20  # they tell the spread to 9% and to 16%
_ROWS_IN_ALL = 120_000  # over all resamples; scikit-learn scores them twice in about 0.2 s
_MOST_ROWS = 15_000  # in one resample
_FEWEST_UNITS = 8  # in a resample, and of the rarest class; with fewer a score is too coarse


def gain_interval(
    scorer: Any,
    tuned: ModelAndRows,
    default: ModelAndRows,
    y: ArrayLike,
    *,
    weights: ArrayLike | None = None,
    groups: ArrayLike | None = None,
    times: ArrayLike | None = None,
    gain: float | None = None,
    seed: int = 0,
) -> tuple[float, float] | None:
    """None if the holdout cannot tell, as with one group or one row of the rarer class.

    Each model predicts once. Whole `groups`, or stretches of `times`, are resampled where they are
    given; with both, the wider interval counts. `gain` saves scoring the whole holdout again.
    """
    target = pd.Series(y)
    if len(target) < 2:
        return None
    units = [] if groups is None else [pd.factorize(pd.Series(groups))[0]]
    units += [] if times is None else [_stretches(times)]
    with warnings.catch_warnings(action="ignore"), config_context(skip_parameter_validation=True):
        holdout = _PairedHoldout(scorer, tuned, default, target, weights)
        rows, rng = np.arange(len(target)), np.random.default_rng(seed)
        gain = holdout.gain(rows) if gain is None else gain
        margin = float(np.max([_margin(holdout, each, rng) for each in units or [rows]]))
    return (gain - margin, gain + margin) if math.isfinite(gain + margin) else None


def _stretches(times: ArrayLike) -> Indices:
    """Each row's stretch of time. Rows of one moment stay together."""
    rows_before = pd.Series(times).rank(method="min").to_numpy() - 1
    # The usual compromise: more rows allow both longer stretches and more of them.
    n_stretches = math.ceil(len(rows_before) ** (1 / 3))
    return np.asarray(pd.factorize(rows_before * n_stretches // len(rows_before))[0])


def _margin(holdout: _PairedHoldout, units: Indices, rng: np.random.Generator) -> float:
    """Half the interval's width, or NaN. `units` numbers the sets of rows that are drawn whole."""
    n_rows, sizes = len(units), np.bincount(units)
    n_units, n_telling = len(sizes), holdout.count_telling(units)
    if n_telling <= 1:
        return math.nan
    # A large holdout is resampled in smaller parts, whose spread is then scaled down.
    wanted_rows = max(_ROWS_IN_ALL / _MOST_RESAMPLES, _FEWEST_UNITS / holdout.rarest_share)
    share = min(wanted_rows, _MOST_ROWS, n_rows) / n_rows
    n_drawn = min(max(math.ceil(share * n_units), _FEWEST_UNITS), n_units)
    share = n_drawn / n_units
    n_resamples = np.clip(_ROWS_IN_ALL // (share * n_rows), _FEWEST_RESAMPLES, _MOST_RESAMPLES)

    by_unit, ends = np.argsort(units, kind="stable"), np.cumsum(sizes)
    gains = []
    for _ in range(int(n_resamples)):
        drawn = rng.integers(n_units, size=n_drawn)
        offsets = np.repeat(ends[drawn] - np.cumsum(sizes[drawn]), sizes[drawn])
        rows = by_unit[offsets + np.arange(len(offsets))]
        if len(rows) > _MOST_ROWS:  # a few huge groups; thinning them errs on the wide side
            rows = rng.choice(rows, _MOST_ROWS, replace=False)
        gains.append(holdout.gain_of_resample(rows, share, rng))
    finite = [gain for gain in gains if math.isfinite(gain)]
    if len(finite) < len(gains) / 2:
        return math.nan
    variance = np.var(finite, ddof=1) * share * n_telling / (n_telling - 1)
    freedom = 1 / (1 / (n_telling - 1) + 1 / (len(finite) - 1))
    return float(stdtrit(max(freedom, 1), 0.975) * math.sqrt(variance))


class _PairedHoldout:
    """Scores both models on any choice of the holdout's rows."""

    def __init__(
        self,
        scorer: Any,
        tuned: ModelAndRows,
        default: ModelAndRows,
        y: pd.Series,
        weights: ArrayLike | None,
    ) -> None:
        self._scorer, self._models = scorer, (_Replay(*tuned), _Replay(*default))
        self._weights = None if weights is None else np.asarray(weights, dtype=float)
        # A user's own scorer may look at the features, and expect a Series.
        self._is_own = not isinstance(scorer, _SKLEARN_SCORER)
        self._y, self._labels = y, _compact(y)
        self._rows_by_class: list[Indices] = []
        if is_classifier(tuned[0]):
            codes = pd.factorize(y)[0]
            by_class = np.split(np.argsort(codes, kind="stable"), np.bincount(codes).cumsum()[:-1])
            self._codes, self._rows_by_class = codes, by_class
        self._by_rarity = sorted(self._rows_by_class, key=len)
        self.rarest_share = len(self._by_rarity[0]) / len(y) if self._by_rarity else 1.0

    def count_telling(self, units: Indices) -> float:
        """How many equal units the holdout is worth.

        A few heavy ones count for less than their number, and a score of classes rests on those
        with a row outside the commonest class.
        """
        weights = np.ones(len(units)) if self._weights is None else self._weights.copy()
        if self._by_rarity:
            weights[self._by_rarity[-1]] = 0
        totals = np.bincount(units, weights)
        return float(totals.sum() ** 2 / (totals**2).sum()) if totals.any() else 0

    def gain_of_resample(self, rows: Indices, share: float, rng: np.random.Generator) -> float:
        """`share` is the resample's size beside the holdout's."""
        if not self._by_rarity:
            return self.gain(rows)
        # Many scores need every class, so one that the draw lost gets a row back.
        counts = np.bincount(self._codes[rows], minlength=len(self._rows_by_class))
        restored = [rng.choice(self._rows_by_class[code]) for code in np.flatnonzero(counts == 0)]
        # That two models agree on a few rows does not show that they always do. As in Agresti and
        # Min's interval for paired proportions, each is alone in being right on half a row more.
        disputed = rng.choice(self._by_rarity[0], rng.poisson(share))
        right, wrong = self._labels[disputed], self._labels[self._by_rarity[-1][0]]
        wins = rng.random(len(disputed)) < 0.5
        answers = np.where(wins, right, wrong), np.where(wins, wrong, right)
        return self.gain(np.concatenate([disputed, rows, np.array(restored, dtype=int)]), answers)

    def gain(self, rows: Indices, answers: tuple[Any, Any] = ((), ())) -> float:
        """NaN if these rows give no score. `answers` overrule the models for the first rows."""
        y = self._y.iloc[rows] if self._is_own else self._labels[rows]
        options = {} if self._weights is None else {"sample_weight": self._weights[rows]}
        scores = []
        for model, labels in zip(self._models, answers, strict=True):
            X = model.select(rows, labels, with_features=self._is_own)
            try:
                scores.append(float(self._scorer(model, X, y, **options)))
            except (ValueError, ArithmeticError, LookupError):
                return math.nan
        return scores[0] - scores[1]


class _Replay:
    """Stands in for a model, and answers for selected rows from one prediction of them all."""

    def __init__(self, model: Any, X: Any) -> None:
        self._model, self._X = model, X
        self._responses: dict[str, Array] = {}

    def select(self, rows: Indices, first_labels: Any, *, with_features: bool) -> Any:
        """Returns the features to hand to the scorer."""
        self._rows, self._first_labels = rows, first_labels
        self._selected = getattr(self._X, "iloc", self._X)[rows] if with_features else rows
        return self._selected

    def __getattr__(self, name: str) -> Any:
        found = getattr(self._model, name)
        return self._replayed(name, found) if name in _RESPONSES else found

    def _replayed(self, name: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def respond(X: Any, **options: Any) -> Any:
            if X is not self._selected or options:  # the scorer has a question of its own
                return method(X, **options)
            if name not in self._responses:
                self._responses[name] = _compact(method(self._X))
            response = self._responses[name][self._rows]
            if name == "predict" and (count := len(self._first_labels)):
                return np.concatenate([self._first_labels, response[count:]])
            return response

        respond.__name__ = name  # by which scikit-learn tells what it was given
        return respond


def _compact(values: Any) -> Any:
    """Scores sort their labels, and strings of one width sort far faster than objects."""
    array = np.asarray(values)
    return np.array(array.tolist()) if array.dtype == object else array
