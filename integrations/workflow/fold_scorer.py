"""Scores predictions on the folds and on the holdout, under either kind of budget."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from woatune.arrays import Array, Indices

from ..sklearn.reshuffling import repeat_seed
from .folds import Folds, Splits, shuffled_splits
from .scoring import Scoring
from .thresholds import ThresholdRule, decide

_MOST_SHUFFLES = 10  # in search of enough folds that can be scored


@dataclass(frozen=True, kw_only=True)
class Scored:
    """A model's results on the `rows` that its folds test, and on the holdout.

    For classes, `emphasis` turns its probabilities into labels, and `codes` are those of the rows.
    """

    fold_scores: list[float]
    rows: Indices
    emphasis: Any = None
    codes: Any = None
    holdout: Array | None = None
    holdout_score: float | None = None

    @property
    def score(self) -> float:
        return float(np.mean(self.fold_scores))


class FoldScorer:
    def __init__(self, scoring: Scoring, folds: Folds, rule: ThresholdRule) -> None:
        self.scoring, self.folds, self.rule = scoring, folds, rule
        self._tests = [test for _, test in folds.splits]
        self.tested = np.concatenate(self._tests)
        self._of_repeats: dict[int, FoldScorer] = {}

    def n_tested(self, n_folds: int) -> int:
        return sum(len(test) for test in self._tests[:n_folds])

    def score(
        self, predictions: Array, holdout: Array | None = None, which: Sequence[int] = ()
    ) -> Scored:
        """`predictions` are for the test rows of the folds in `which`, or else of the first."""
        ends = np.cumsum([len(test) for test in self._tests])
        which = which or range(int(np.searchsorted(ends, len(predictions))) + 1)
        rows = np.concatenate([self._tests[fold] for fold in which])
        places = np.repeat(np.arange(len(which)), [len(self._tests[fold]) for fold in which])
        emphasis = codes = None
        if self.scoring.classes is not None:
            halves = places if len(which) > 1 else np.arange(len(rows))
            emphasis, codes = self.rule.choose(predictions, rows, halves % 2 == 1)

        def score_of(part: Any) -> float:
            labels = None if codes is None else codes[part]
            return self.scoring.score(predictions[part], labels, rows[part])

        if self.folds.is_pooled:
            scores = [score_of(slice(None))] * len(which)
        else:
            scores = [score_of(places == place) for place in range(len(which))]
        scored = Scored(fold_scores=scores, rows=rows, emphasis=emphasis, codes=codes)
        return scored if holdout is None or not len(holdout) else self._with(scored, holdout)

    def holdout_model(self, scored: Scored) -> Any:
        """It gives the holdout's predictions, as the saved model would."""
        assert scored.holdout is not None
        codes = None if scored.emphasis is None else decide(scored.holdout, scored.emphasis)
        return self.scoring.stand_in(scored.holdout, codes)

    def of_repeat(self, repeat: int) -> FoldScorer:
        """With newly shuffled folds of the same size, and the same holdout."""
        if repeat and repeat not in self._of_repeats:
            folds = replace(self.folds, splits=self._reshuffled(repeat))
            self._of_repeats[repeat] = FoldScorer(self.scoring, folds, self.rule)
        return self._of_repeats[repeat] if repeat else self

    def _with(self, scored: Scored, holdout: Array) -> Scored:
        rows = self.folds.holdout_rows
        codes = None if scored.emphasis is None else decide(holdout, scored.emphasis)
        is_scored = self.scoring.why_no_score(rows) is None
        score = self.scoring.score(holdout, codes, rows) if is_scored else math.nan
        return replace(scored, holdout=holdout, holdout_score=score if np.isfinite(score) else None)

    def _reshuffled(self, repeat: int) -> Splits:
        dataset, rows, wanted = self.scoring.dataset, self.folds.search_rows, len(self._tests)
        n_groups = len(rows) if dataset.groups is None else dataset.groups.iloc[rows].nunique()
        n_folds = min(max(round(len(rows) * wanted / len(self.tested)), 2), n_groups)
        found: Splits = []
        for attempt in range(_MOST_SHUFFLES):
            seed = repeat_seed(repeat * _MOST_SHUFFLES + attempt)
            found += [
                (train, test)
                for train, test in shuffled_splits(dataset, rows, n_folds, seed)
                if self.folds.is_pooled or not self.scoring.why_no_score(test)
            ]
            if len(found) >= wanted:
                break
        return [*found, *self.folds.splits][:wanted]


def scorable(folds: Folds, scoring: Scoring, notes: list[str]) -> Folds:
    """Without the folds that no model could be scored on, or pooled if they are the most."""
    name, causes = scoring.name, [scoring.why_no_score(test) for _, test in folds.splits]
    if len(folds.holdout_rows) and (lack := scoring.why_no_score(folds.holdout_rows)):
        notes.append(f"The holdout has {lack}, so it gives no {name}.")
    kept = [split for split, cause in zip(folds.splits, causes, strict=True) if not cause]
    if len(kept) == len(causes):
        return folds
    count, cause = (
        f"{len(causes) - len(kept)} of the {len(causes)} folds",
        next(filter(None, causes)),
    )
    if len(kept) > len(causes) / 2:
        notes.append(f"Left out {count}, as {name} cannot be taken on a fold with {cause}.")
        return replace(folds, splits=kept)
    if lack := scoring.why_no_score(np.concatenate([test for _, test in folds.splits])):
        raise ValueError(
            f"--scoring {name} cannot be taken, as the rows that the folds test have {lack}. "
            "Use another score, such as neg_log_loss, or add rows."
        )
    notes.append(f"{count} have {cause}, so {name} is taken on all folds' predictions together.")
    return replace(folds, is_pooled=True)
