"""A chart laid out in pixels, which the page and the PNG files both draw."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Point = tuple[float, float]
Role = Literal["trial", "best", "default", "model"]

WIDE, SMALL = (520, 300), (340, 230)
MAX_DOTS = 400  # more would only hide each other, and swell the page

_MARGIN = 0.06  # of a scale, so that no dot sits on the frame
_INSET = 8  # pixels, for the same reason along x
_USUAL_SHARE = 0.7  # of the scores, which are always on the scale
_LARGEST = 1e300  # differences of numbers up to this one stay finite


@dataclass(frozen=True)
class Scale:
    """The values at the two ends of an axis."""

    low: float = 0
    high: float = 1

    @classmethod
    def spanning(cls, low: float, high: float) -> Scale:
        low, high = (min(max(end, -_LARGEST), _LARGEST) for end in (low, high))
        if high - low > 1 / _LARGEST:
            margin = max(_MARGIN * (high - low), 1e-9 * abs(high))  # ticks need nine digits at most
        else:
            margin = _MARGIN * (abs(high) if abs(high) > 1 / _LARGEST else 1)
        return cls(low - margin, high + margin)

    @classmethod
    def of_scores(
        cls, scores: Sequence[float], higher_is_better: bool, keep: Sequence[float] = ()
    ) -> Scale:
        """The worst few scores fall off it, or they would flatten the rest. `keep` stays on it."""
        sign = 1 if higher_is_better else -1
        gains, kept = (sign * np.clip(each, -_LARGEST, _LARGEST) for each in (scores, keep))
        best, worst = max([*gains, *kept]), min([*gains, *kept])
        usual = min([np.quantile(gains, 1 - _USUAL_SHARE), *kept])
        if usual < best:
            worst = max(worst, 2 * usual - best)
        return cls.spanning(*sorted([float(sign * worst), float(sign * best)]))

    def __contains__(self, value: float) -> bool:
        return self.low <= value <= self.high

    def share(self, value: float) -> float:
        """How far along the axis a value lies; at its end if beyond it."""
        return (min(max(value, self.low), self.high) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """Three to eight round values, with as many digits as tell them apart."""
        low, high = self.low, self.high
        power = 10.0 ** math.floor(math.log10((high - low) / 5))
        step = next(power * n for n in (1, 2, 5, 10) if (high - low) / (power * n) < 8)
        first, last = math.ceil(low / step), math.floor(high / step + 1e-9)
        size = max(abs(low), abs(high))
        digits = max(math.floor(math.log10(size)) - math.floor(math.log10(step)) + 1, 1)
        digits = max(digits, 6) if size < 1e6 else digits  # no exponent below a million
        return [(i * step, f"{i * step:.{digits}g}") for i in range(first, last + 1)]


@dataclass
class Chart:
    """`off_scale` are places on the frame, of trials whose score lies beyond it."""

    width: int
    height: int
    x_label: str
    y_label: str
    y_scale: Scale
    higher_is_better: bool = True
    x_ticks: list[tuple[float, str]] = field(default_factory=list)
    dots: list[tuple[Role, Point, str]] = field(default_factory=list)
    lines: list[tuple[Role, list[Point]]] = field(default_factory=list)
    off_scale: list[Point] = field(default_factory=list)
    legend: dict[Role, str] = field(default_factory=dict)

    @property
    def frame(self) -> tuple[float, float, float, float]:
        """The left, top, right and bottom of the area within the axes."""
        return 68, 10, self.width - 14, self.height - 44

    @property
    def y_ticks(self) -> list[tuple[float, str]]:
        return [(self.y(value), label) for value, label in self.y_scale.ticks()]

    def x(self, share: float) -> float:
        left, _, right, _ = self.frame
        return round(left + _INSET + share * (right - left - 2 * _INSET), 1)

    def y(self, value: float) -> float:
        _, top, _, bottom = self.frame
        return round(bottom - self.y_scale.share(value) * (bottom - top), 1)

    def mark_x(self, scale: Scale, *, whole: bool = False) -> None:
        ticks = [(value, label) for value, label in scale.ticks() if not whole or value % 1 == 0]
        self.x_ticks = [(self.x(scale.share(value)), label) for value, label in ticks]


def shown(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 1] + "…"
