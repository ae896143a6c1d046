"""From probabilities to labels: the class whose probability times its emphasis is highest.

For two classes, an emphasis is a threshold in other words.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, logit

from woatune.arrays import Array, Indices

from .scoring import Scoring

_GAINS_FROM_A_MOVE = ("balanced_accuracy", "f1", "recall", "jaccard", "matthews")
_AS_ACCURACY = ("_micro", "recall_weighted")
_POWERS = (0.25, 0.5, 0.75, 1)  # of the classes' rarity; at 1, all count alike
_N_RATES = 12
_FEWER, _MORE = 1.5, 0.75  # in log odds: below the rarer class's share, and above a half
_TIE = 1e-9  # by which a probability at the threshold counts as positive


class ThresholdRule:
    """A `given` threshold stays. Without one, it moves if the score gains from that."""

    def __init__(self, scoring: Scoring, rows: Indices, given: float | None) -> None:
        if given is not None and scoring.positive is None:
            found = "numbers" if scoring.classes is None else f"{len(scoring.classes)} classes"
            raise ValueError(
                f"--threshold needs a target with two classes, and this one has {found}. "
                "Leave it out."
            )
        self._scoring, self.given = scoring, given
        name, has_classes = scoring.name, scoring.classes is not None
        gains = name.startswith(_GAINS_FROM_A_MOVE) and not name.endswith(_AS_ACCURACY)
        self.is_chosen = has_classes and given is None and "labels" in scoring.uses
        self.is_chosen &= gains or scoring.is_own
        if has_classes:
            weights, n_classes = scoring.dataset.weights_of(rows), len(scoring.classes)
            counts = np.bincount(scoring.codes[rows], weights, n_classes) + 1.0
            self._shares = counts / counts.sum()

    @property
    def applies(self) -> bool:
        return self.is_chosen or self.given is not None

    def threshold(self, emphasis: Array) -> float | None:
        positive = self._scoring.positive
        if positive is None or not self.applies:
            return None
        return self.given or float(f"{emphasis[1 - positive] / emphasis.sum():.6g}")

    def choose(self, chances: Array, rows: Indices, is_odd: Any) -> tuple[Array, Indices]:
        """The emphasis, and the rows' predicted classes.

        So that the choice does not flatter them, the odd rows get the emphasis that suits the even
        ones, and the reverse.
        """
        if not self.is_chosen:
            emphasis = np.ones(chances.shape[1]) if self.given is None else self._at(self.given)
            return emphasis, decide(chances, emphasis)
        options = self._options(chances)
        even, odd = (self._scores(options, chances[h], rows[h]) for h in (~is_odd, is_odd))
        for_odd, for_even, for_all = (_best(options, each) for each in (even, odd, even + odd))
        return for_all, decide(chances, np.where(is_odd[:, None], for_odd, for_even))

    def _at(self, threshold: float) -> Array:
        emphasis = np.array([threshold, (1 - threshold) * (1 + _TIE)])
        return emphasis if self._scoring.positive else emphasis[::-1]

    def _options(self, chances: Array) -> Array:
        """In order, so that neighbours are alike."""
        scoring, shares = self._scoring, self._shares
        # Recall alone would have every row predicted positive.
        if scoring.positive is None or scoring.name == "recall":
            return np.array([shares**-power for power in (0, *_POWERS)])
        # By the share of rows that get the rarer class, which suits any model's calibration.
        rates = expit(np.linspace(logit(shares.min()) - _FEWER, _MORE, _N_RATES))
        below = 1 - rates if shares.argmin() == scoring.positive else rates
        found = {float(f"{t:.4g}") for t in np.quantile(chances[:, scoring.positive], below)}
        return np.array([self._at(each) for each in sorted({0.5, *found}) if 0 < each < 1])

    def _scores(self, options: Array, chances: Array, rows: Indices) -> Array:
        """Smoothed, since a few rows of a rare class make a jagged curve."""
        if not len(rows):
            return np.zeros(len(options))
        scores = [self._scoring.score_labels(chances, decide(chances, e), rows) for e in options]
        lowest = min((score for score in scores if np.isfinite(score)), default=0)
        padded = np.pad(np.nan_to_num(scores, nan=lowest), 1, "edge")
        return np.convolve(padded, [1 / 6, 2 / 3, 1 / 6], "valid")


def decide(chances: Array, emphasis: Any) -> Indices:
    return np.asarray((chances * emphasis).argmax(axis=1))


def _best(options: Array, scores: Array) -> Array:
    """Among equals, the one that moves least."""
    return np.asarray(options[np.lexsort([np.log(options).std(axis=1), -scores.round(12)])[0]])
