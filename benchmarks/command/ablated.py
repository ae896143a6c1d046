"""The command without one of its parts: `python -m ...ablated PART tune ...`."""

import runpy
import sys
from dataclasses import dataclass

import numpy as np

from woatune.arrays import Array
from woatune.history import History
from woatune.variants import ABLATIONS, Variant

PARTS = ("whales", "starting-list", "blend")


@dataclass(frozen=True, kw_only=True)
class _Random(Variant):
    name = "random"

    def proposer(self, history: History, seed: int, budget: int | None) -> "_Draws":
        return _Draws(len(history.space), seed)


@dataclass(frozen=True)
class _Draws:
    dimension: int
    seed: int

    def propose(self, number: int) -> Array:
        return np.random.default_rng([self.seed, number]).random(self.dimension)


def _leave_out(part: str) -> None:
    if part == "blend":
        sys.argv.append("--no-blend")
    elif part == "whales":
        ABLATIONS["random"] = _Random()
        sys.argv.append("--variant=random")
    else:
        from woatune.integrations.workflow.timed import portfolio

        vars(portfolio).update(dict.fromkeys(("starting_list", "opening_list"), lambda *_: []))


if __name__ == "__main__":
    _leave_out(sys.argv.pop(1))
    runpy.run_module("woatune.integrations.cli", run_name="__main__")
