"""Random streams and the first trials, which no surrogate chooses."""

from __future__ import annotations

import math
import zlib
from enum import IntEnum

import numpy as np

from .arrays import Array
from .history import History
from .parameters import Categorical, Parameter

_START_MARGIN = 0.15  # of a range, at each end
_WHOLE_RANGE_EVERY = 5  # hypercubes, so that a large first wave reaches the ends too
_GUESS_SPREAD = 0.15  # how far off a guess is taken to be, as a share of the range
_GUESSED_TRIALS = 3  # the guess itself, and two near it
_GUESS_DESIGN = 4  # the size of the hypercube around a guess
_DOUBTED_CHOICE = 0.25  # the share of those trials that draw any choice, not the guessed one
_OTHER_CHOICE = 3.0  # how far it lies from the guessed one, in squared spreads
# The prior counts once at this many trials, and fades fast, which limits a wrong guess's harm.
_GUESS_TRIALS_WORTH, _GUESS_FADING = 5, 3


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


def inside(units: Array) -> Array:
    """The hunt is drawn to the ends of the ranges anyway, so the start covers the inside."""
    return _START_MARGIN + (1 - 2 * _START_MARGIN) * units


def start_position(parameter: Parameter, seed: int, name: str, number: int, size: int) -> float:
    """One coordinate of a trial that `guided` starts before it has results to learn from."""
    unit = latin_position(seed, name, number, size)
    if isinstance(parameter, Categorical) or (number // size + 1) % _WHOLE_RANGE_EVERY == 0:
        return unit
    return float(inside(np.array(unit)))


def near_guess(parameter: Parameter, guess: float, seed: int, name: str, number: int) -> float:
    """A position around that of a guess, which is NaN if there is none."""
    spread = latin_position(seed, name, number, _GUESS_DESIGN)
    if math.isnan(guess):
        return spread
    if isinstance(parameter, Categorical):
        return guess if spread > _DOUBTED_CHOICE else spread / _DOUBTED_CHOICE
    return min(max(guess + _GUESS_SPREAD * (2 * spread - 1), 0), 1)


def guess_penalty(history: History, points: Array, n_finished: int) -> Array:
    """Minus the log of a prior around the guess, to a power that fades as trials come in.

    After Hvarfner and others (arXiv 2204.11051), with heavy tails, as a guess may be far off.
    """
    offsets = np.nan_to_num(points - history.guess)
    misses = np.where(
        history.space.categorical, _OTHER_CHOICE * (offsets != 0), (offsets / _GUESS_SPREAD) ** 2
    )
    power = (_GUESS_TRIALS_WORTH / max(n_finished, 1)) ** _GUESS_FADING
    return np.asarray(power * np.log1p(misses / 2).sum(axis=1))


def informed_start(history: History, seed: int, number: int) -> Array | None:
    """A first trial from the user's guess or from earlier searches; None once those are spent."""
    space, guess, earlier = history.space, history.guess, history.earlier
    n_guessed = 0 if np.isnan(guess).all() else 1 if earlier else _GUESSED_TRIALS
    point = earlier.start(max(number - n_guessed, 0)) if earlier else None
    if number >= n_guessed and point is None:
        return None
    if number == 0 < n_guessed:
        point = guess if point is None else np.where(np.isnan(guess), point, guess)
    pairs = zip(space.items(), guess.tolist(), strict=True)
    near = np.array([near_guess(each, unit, seed, name, number) for (name, each), unit in pairs])
    return near if point is None else np.where(np.isnan(point), near, point)
