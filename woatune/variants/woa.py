"""WOA: Mirjalili and Lewis, 2016, Advances in Engineering Software 95, 51-67."""

from __future__ import annotations

from dataclasses import dataclass

from ..checks import finite_number
from .moves import woa_moves
from .pod import Hunt, PodVariant, Steps


@dataclass(frozen=True, kw_only=True)
class WOA(PodVariant):
    """The original algorithm. `b` shapes the spiral."""

    name = "woa"

    b: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        finite_number("b", self.b, -100, 100)

    def steps(self, hunt: Hunt) -> Steps:
        pod, _ = yield from hunt.evaluate(hunt.scatter(hunt.size))
        for progress in hunt.schedule():
            moved = woa_moves(hunt.rng, pod, hunt.leader, progress, b=self.b)
            pod, _ = yield from hunt.evaluate(moved)
