"""What the engine asks of a variant."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Protocol

from ..arrays import Array
from ..history import History


class Proposer(Protocol):
    def propose(self, number: int) -> Array:
        """A point of the unit cube for trial `number`.

        It may depend on the seed, the number and the history alone. Anything kept between calls
        is a cache.
        """


@dataclass(frozen=True, kw_only=True)
class Variant(ABC):
    """An algorithm's settings. It holds no state, so searches may share one."""

    name: ClassVar[str]
    multi_objective: ClassVar[bool] = False

    @abstractmethod
    def proposer(self, history: History, seed: int, budget: int | None) -> Proposer:
        """Start a search that learns from `history` and plans for `budget` trials."""
