"""A space's points as the models see them."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from ..arrays import Array
from ..parameters import Categorical, Parameter

_MOST_CHOICES = 32  # among more, no choice is tried often enough to have an effect of its own


class Layout:
    def __init__(self, parameters: Iterable[Parameter]) -> None:
        parameters = list(parameters)
        self.categorical = np.array([isinstance(each, Categorical) for each in parameters])
        self._blank = np.where(self.categorical, -1.0, 0.5)
        choosing = {
            column: each
            for column, each in enumerate(parameters)
            if isinstance(each, Categorical) and 1 < each.n_values <= _MOST_CHOICES
        }
        self._columns = list(choosing)
        self._sizes = np.array([len(each.choices) for each in choosing.values()], dtype=int)
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._effects = self._effects_of([repr(each.choices) for each in choosing.values()])

    def __len__(self) -> int:
        return len(self.categorical)

    def features(self, points: Array) -> Array:
        """An inactive number lies in the middle, and an inactive choice is one of its own."""
        return np.where(np.isnan(points), self._blank, points)

    def distances(self, a: Array, b: Array, scales: Array | float = 1.0) -> Array:
        """From each row of `a` to each of `b`. Before scaling, two choices are 0 or 1 apart."""
        numeric = np.where(self.categorical, 0, scales)
        sa, sb = (a - 0.5) * numeric, (b - 0.5) * numeric
        squares = sa @ (-2 * sb.T)
        squares += (sa * sa).sum(axis=1)[:, None]
        squares += (sb * sb).sum(axis=1)
        weights = np.where(self.categorical, scales, 0) ** 2
        for column in np.flatnonzero(self.categorical):
            squares += (a[:, column, None] != b[:, column]) * weights[column]
        roots: Array = np.sqrt(np.abs(squares, out=squares), out=squares)
        return roots

    def shapes(self, x: Array) -> Array:
        """What a trend is made of: a slope, a bend and two waves a number, and an effect a choice.

        Without the waves, a sweet spot between a cliff and a plateau would pass for a slope.
        """
        units = x[:, ~self.categorical]
        z = 2 * units - 1
        shapes = [z, 0.75 * z * z - 0.25]
        shapes += [0.6 * np.cos(3 * np.pi * units), 0.4 * np.cos(4 * np.pi * units)]
        if self._columns:
            chosen = x[:, self._columns]
            cells = np.where(chosen < 0, -1, (chosen * self._sizes).astype(int) + self._starts)
            indicators = np.zeros((len(x), len(self._effects)))
            np.put_along_axis(indicators, cells, 1, axis=1)
            shapes.append(indicators @ self._effects)
        return np.hstack(shapes)

    def _effects_of(self, menus: list[str]) -> Array:
        """A row a choice, and a last one of zeros for none.

        Parameters with the same choices, such as one activation a layer, also share an effect:
        what is good in one place is likely good in the next.
        """
        own, shared = np.zeros((2, self._sizes.sum() + 1, self._sizes.sum()))
        for menu, start, n in zip(menus, self._starts, self._sizes, strict=True):
            own[start : start + n, start : start + n] = contrasts = np.eye(n) - 1 / n
            if menus.count(menu) > 1:
                first = self._starts[menus.index(menu)]
                shared[start : start + n, first : first + n] = contrasts
        effects: Array = 0.5 * np.hstack([own, shared[:, shared.any(axis=0)]])
        return effects
