"""ADS-WOA: Guo, Li, Xu, Wang and Lei, 2025, Journal of Hunan University of Science and
Technology (Natural Science Edition) 40(1), 78-87."""

from __future__ import annotations

import math
from dataclasses import dataclass

from ..checks import finite_number
from .moves import woa_moves
from .pod import Hunt, PodVariant, Steps


@dataclass(frozen=True, kw_only=True)
class ADSWOA(PodVariant):
    """WOA with schedules for a, the leader's weight and the spiral.

    `k` shapes the weight and `mu` the spiral's growth. Each of the three switches alone gives
    one of the paper's ablations: WOA-1, WOA-2 and WOA-3.
    """

    name = "adswoa"

    k: float = 0.1
    mu: float = 0.7
    nonlinear_a: bool = True
    adaptive_weight: bool = True
    variable_spiral: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("k", self.k, low=0)
        finite_number("mu", self.mu, 0, 1.5)  # beyond it, exp(b l) overflows

    def coefficients(self, u: float) -> tuple[float, float, float]:
        """a, w and b at progress u."""
        a = 2 / (1 + 2 * math.exp(u - 1)) if self.nonlinear_a else 2 - 2 * u
        w = (1 + math.cos(math.pi * u**self.k)) / 2 if self.adaptive_weight else 1.0
        b = 10 ** (1 + self.mu * u) if self.variable_spiral else 1.0
        return a, w, b

    def steps(self, hunt: Hunt) -> Steps:
        pod, _ = yield from hunt.evaluate(hunt.scatter(hunt.size))
        for progress in hunt.schedule():
            a, w, b = self.coefficients(progress)
            moved = woa_moves(hunt.rng, pod, hunt.leader, progress, a=a, b=b, weight=w)
            pod, _ = yield from hunt.evaluate(moved)
