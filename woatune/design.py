"""Random streams and the first trials, as pure functions of the seed and the trial number."""

from __future__ import annotations

import zlib
from enum import IntEnum

import numpy as np


class Stream(IntEnum):
    """What a stream is for, so that no two uses share draws."""

    DESIGN = 0
    POD = 1
    GUIDED = 2
    NUDGE = 3


def random_stream(seed: int, stream: Stream, *keys: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, *keys)))


def latin_position(seed: int, name: str, number: int, size: int) -> float:
    """One coordinate of a Latin hypercube; each run of `size` trials forms one.

    It depends on the parameter's name and not on the others, so a define-by-run study gets its
    hypercube before its space is known.
    """
    block, row = divmod(number, size)
    rng = random_stream(seed, Stream.DESIGN, zlib.crc32(name.encode(errors="replace")), block)
    return float((rng.permutation(size)[row] + rng.random(size)[row]) / size)
