"""Charts of a search, laid out in pixels. Higher scores are better."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from woatune import Categorical, Trial
from woatune.parameters import Numeric, Parameter

Point = tuple[float, float]
Role = Literal["trial", "best", "default", "model"]

MAX_PANELS = 36
_MAX_DOTS = 400
_WIDE, _SMALL = (520, 300), (340, 230)


@dataclass
class Chart:
    """`below` are the places along x of trials whose score lies under the axis."""

    width: int
    height: int
    x_label: str
    y_label: str
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    y_ticks: list[tuple[float, str]] = field(default_factory=list)
    dots: list[tuple[Role, Point, str]] = field(default_factory=list)
    lines: list[tuple[Role, list[Point]]] = field(default_factory=list)
    below: list[float] = field(default_factory=list)
    scores: tuple[float, float] = (0, 1)

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The left, top, right and bottom of the area within the axes."""
        return 68, 10, self.width - 14, self.height - 44

    def x(self, share: float) -> float:
        left, _, right, _ = self.frame
        return round(left + 8 + share * (right - left - 16), 1)

    def y(self, score: float) -> float:
        (_, top, _, bottom), (low, high) = self.frame, self.scores
        return round(bottom - min(max((score - low) / (high - low), 0), 1) * (bottom - top), 1)

    def show_scores(self, scores: Sequence[float], keep: float | None = None) -> None:
        """Let the worst few trials fall off the chart, or they would flatten the rest."""
        kept = [] if keep is None else [keep]
        high, usual = max(*scores, *kept, -math.inf), min([float(np.quantile(scores, 0.3)), *kept])
        low = min(*scores, *kept, math.inf)
        low = max(low, 2 * usual - high) if usual < high else low
        margin = (
            max(0.06 * (high - low), 1e-9 * abs(high)) if high > low else abs(high) / 20 or 0.05
        )
        self.scores = low - margin, high + margin
        self.y_ticks = [(self.y(value), label) for value, label in _ticks(*self.scores)]

    def add_trials(self, trials: Sequence[Trial], shares: Sequence[float], best: Trial) -> None:
        stride = math.ceil(len(trials) / _MAX_DOTS)
        for i, (trial, share) in enumerate(zip(trials, shares, strict=True)):
            dot = (self.x(share), self.y(trial.value)), f"trial {trial.number}: {trial.value:.5g}"
            if trial.number == best.number:
                self.dots.append(("best", *dot))
            elif i % stride == 0 and trial.value < self.scores[0]:
                self.below.append(self.x(share))
            elif i % stride == 0:
                self.dots.insert(0, ("trial", *dot))


def convergence(
    trials: Sequence[Trial],
    ends: Mapping[int, float],
    x_label: str,
    scoring: str,
    default: float | None,
) -> Chart:
    """`trials` are complete. `ends` places them, and those that were dropped, along the x axis."""
    chart, end = Chart(*_WIDE, x_label, f"{scoring} on the folds"), max(ends.values()) or 1
    places = [ends[trial.number] for trial in trials]
    chart.show_scores([trial.value for trial in trials], default)
    ticks = [tick for tick in _ticks(0, end) if x_label != "trial" or tick[0] % 1 == 0]
    chart.x_ticks = [(chart.x(value / end), label) for value, label in ticks]
    chart.add_trials(trials, [place / end for place in places], max(trials, key=lambda t: t.value))
    steps: list[Point] = []
    for place, score in sorted(zip(places, (trial.value for trial in trials), strict=True)):
        x, y = chart.x(place / end), chart.y(score)
        if not steps or y < steps[-1][1]:
            steps += [(x, steps[-1][1]), (x, y)] if steps else [(x, y)]
    if default is not None:
        chart.lines.append(("default", [(chart.x(end), chart.y(default)) for end in (0, 1)]))
    chart.lines.append(("best", [*steps, (chart.x(1), steps[-1][1])]))
    return chart


def effect(
    name: str,
    parameter: Parameter,
    trials: Sequence[Trial],
    scoring: str,
    predicted: tuple[Sequence[Any], Sequence[float]] | None = None,
) -> Chart:
    """The trials against one parameter, and the scores that are predicted along it."""
    chart, having = Chart(*_SMALL, name, scoring), [t for t in trials if name in t.params]
    pairs = [(v, s) for v, s in zip(*predicted or ((), ()), strict=True) if math.isfinite(s)]
    chart.show_scores([trial.value for trial in having], max((s for _, s in pairs), default=None))
    chart.x_ticks = [(chart.x(parameter.to_unit(v)), label) for v, label in _marks(parameter)]
    shares = [parameter.to_unit(trial.params[name]) for trial in having]
    chart.add_trials(having, shares, max(having, key=lambda trial: trial.value))
    curve = [(chart.x(parameter.to_unit(value)), chart.y(score)) for value, score in pairs]
    floor = chart.frame[3]
    if isinstance(parameter, Categorical):  # choices have no order, so no line joins them
        chart.lines += [("model", [(x - 11, y), (x + 11, y)]) for x, y in curve if y < floor]
    else:  # a line along the axis would claim that score, so it ends there
        pieces = itertools.pairwise(curve)
        chart.lines += [("model", [a, b]) for a, b in pieces if min(a[1], b[1]) < floor]
    return chart


def shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"


def _marks(parameter: Parameter) -> list[tuple[Any, str]]:
    if isinstance(parameter, Categorical):
        choices = parameter.choices[:: math.ceil(len(parameter.choices) / 8)]
        return [(each, shortened(shown(each), 42 // len(choices))) for each in choices]
    assert isinstance(parameter, Numeric)
    low, high = parameter.low, parameter.high
    if parameter.log and high > 8 * low:
        powers = range(math.floor(math.log10(low)), math.ceil(math.log10(high)) + 1)
        digits = (1,) if high > 300 * low else (1, 3)
        values = [v for p in powers for d in digits if low <= (v := float(f"{d}e{p}")) <= high]
        return [(value, f"{value:g}") for value in values[:: math.ceil(len(values) / 5)]]
    ticks = _ticks(low, high) if high > low else [(low, shown(low))]
    return [tick for tick in ticks if isinstance(low, float) or tick[0] % 1 == 0]


def _ticks(low: float, high: float) -> list[tuple[float, str]]:
    """About five round values, with as many digits as tell them apart."""
    power = 10.0 ** math.floor(math.log10((high - low) / 5))
    step = next(power * factor for factor in (1, 2, 5, 10) if (high - low) / (power * factor) < 6)
    values = [i * step for i in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]
    size = max(abs(low), abs(high))
    digits = max(math.floor(math.log10(size)) - math.floor(math.log10(step)) + 1, 1)
    return [(value, f"{value:.{max(digits, 6) if size < 1e6 else digits}g}") for value in values]
