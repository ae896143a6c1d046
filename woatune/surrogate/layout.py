"""A space's points as the models see them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..parameters import Categorical, Parameter

_MOST_CHOICES = 32  # among more, no choice is tried often enough to have an effect of its own
# The heights of a trend's shapes beside its slope's. The finer a shape, the less of it is expected.
_BEND, _CHOICE_EFFECT = 0.75, 0.5
_WAVES = {3: 0.6, 4: 0.4}  # by the number of half periods in the range


class Layout:
    def __init__(self, parameters: Iterable[Parameter]) -> None:
        parameters = list(parameters)
        self.categorical = np.array([isinstance(each, Categorical) for each in parameters])
        self._numeric = ~self.categorical
        self._blank = np.where(self.categorical, -1.0, 0.5)
        choosing = {
            column: each
            for column, each in enumerate(parameters)
            if isinstance(each, Categorical) and 1 < each.n_values <= _MOST_CHOICES
        }
        self._columns = list(choosing)
        self._sizes = np.array([len(each.choices) for each in choosing.values()], dtype=int)
        self._others = np.setdiff1d(np.flatnonzero(self.categorical), self._columns)
        # A parameter has an indicator for each choice, and a last one for being inactive.
        self._owners = np.repeat(np.array(self._columns, dtype=int), self._sizes + 1)
        self._starts = np.cumsum(self._sizes + 1) - self._sizes - 1
        self._effects = self._effects_of([repr(each.choices) for each in choosing.values()])

    def __len__(self) -> int:
        return len(self.categorical)

    def features(self, points: Array) -> Array:
        """An inactive number lies in the middle, and an inactive choice is one of its own."""
        return np.where(np.isnan(points), self._blank, points)

    def distances(self, a: Array, b: Array, scales: Array | float = 1.0) -> Array:
        """From each row of `a` to each of `b`. Before scaling, two choices are 0 or 1 apart."""
        numeric = scales * self._numeric
        sa, sb = (a - 0.5) * numeric, (b - 0.5) * numeric
        squares = sa @ (-2 * sb.T)
        squares += (sa * sa).sum(axis=1)[:, None]
        squares += (sb * sb).sum(axis=1)
        weights = (scales * self.categorical) ** 2
        if self._columns:
            squares += (self._indicators(a) * weights[self._owners]) @ (1 - self._indicators(b)).T
        for column in self._others:
            squares += (a[:, column, None] != b[:, column]) * weights[column]
        roots: Array = np.sqrt(np.abs(squares, out=squares), out=squares)
        return roots

    def summed_squares(self, x: Array, weights: Array) -> Array:
        """By parameter, the sum over pairs of rows of their weight times their squared distance.

        `weights` is symmetric. No array of rows by rows by parameters is made.
        """
        sums: Array = 2 * (weights.sum(axis=0) @ (x * x) - ((weights @ x) * x).sum(axis=0))
        if self._columns:
            indicators = self._indicators(x)
            differing = ((weights @ indicators) * (1 - indicators)).sum(axis=0)
            sums[self._columns] = np.add.reduceat(differing, self._starts)
        for column in self._others:
            sums[column] = (weights * (x[:, column, None] != x[:, column])).sum()
        return sums

    def shapes(self, x: Array) -> Array:
        """What a trend is made of: a slope, a bend and two waves a number, and an effect a choice.

        Without the waves, a sweet spot between a cliff and a plateau would pass for a slope.
        """
        units = x[:, self._numeric]
        z = 2 * units - 1
        shapes = [z, _BEND * (z * z - 1 / 3)]  # each has a mean of zero
        angles = (np.pi * units).astype(np.float32)  # whose cosine is ten times as fast
        shapes += [height * np.cos(n * angles) for n, height in _WAVES.items()]
        if self._columns:
            shapes.append(self._indicators(x) @ self._effects)
        return np.concatenate(shapes, axis=1)

    def _indicators(self, x: Array) -> Array:
        chosen = x[:, self._columns]
        cells = np.where(chosen < 0, self._sizes, (chosen * self._sizes).astype(int))
        indicators = np.zeros((len(x), len(self._owners)))
        indicators[np.arange(len(x))[:, None], cells + self._starts] = 1
        return indicators

    def _effects_of(self, menus: list[str]) -> Array:
        """A row an indicator; being inactive has no effect.

        Parameters with the same choices, such as one activation a layer, also share an effect:
        what is good in one place is likely good in the next.
        """
        own, shared = np.zeros((2, len(self._owners), len(self._owners)))
        for menu, start, n in zip(menus, self._starts, self._sizes, strict=True):
            own[start : start + n, start : start + n] = contrasts = np.eye(n) - 1 / n
            if menus.count(menu) > 1:
                first = self._starts[menus.index(menu)]
                shared[start : start + n, first : first + n] = contrasts
        effects = np.hstack([own, shared])
        return np.asarray(_CHOICE_EFFECT * effects[:, effects.any(axis=0)])
