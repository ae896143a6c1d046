"""A Gaussian process with a given kernel."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array
from ..history import Advice
from .kernel import Kernel, cholesky

_VISITED_NOISE = 1e-6  # next to none, so that no uncertainty is left at such a point


class GaussianProcess:
    """Predicts `y` from `x`, with a prior mean of zero.

    For standardised losses, that is the mean of the trials so far. It is hopeful about what was
    not tried, and finds more than a fitted mean does.

    The points in `visited` have no value yet, or never will. They are taken to score as
    predicted, which removes the uncertainty around them and so sends the next trial elsewhere.
    `doubt` is further noise, for the values that are only estimates.
    """

    def __init__(
        self,
        kernel: Kernel,
        x: Array,
        y: Array,
        visited: Array,
        doubt: Array | float = 0.0,
        advice: Advice | None = None,
    ) -> None:
        n = len(y)
        self._kernel, self._x, self._advice = kernel, np.vstack([x, visited]), advice
        self._shapes, prior_mean = self._prior(self._x)
        noise = np.full(len(self._x), _VISITED_NOISE)
        noise[:n] = kernel.noise + doubt
        factor = cholesky(self._covariance(self._x, self._shapes), noise)
        self._whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

        white = self._whiten[:n, :n] @ (y - prior_mean[:n])
        self._variance = max(white @ white / n, 1e-6)
        self._alpha = np.zeros(len(self._x))
        self._alpha[:n] = self._whiten[:n, :n].T @ white
        self._shape_weights = self._alpha @ self._shapes
        self.fitted: Array = y - noise[:n] * self._alpha[:n]
        """The values at `x` with the noise taken out."""

    def mean(self, points: Array) -> Array:
        shapes, prior_mean = self._prior(points)
        trend = shapes @ self._shape_weights
        mean: Array = prior_mean + trend + self._kernel.matern(points, self._x) @ self._alpha
        return mean

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        shapes, prior_mean = self._prior(points)
        covariance = self._covariance(points, shapes)
        mean = prior_mean + covariance @ self._alpha
        white = blas.dtrmm(1.0, self._whiten, covariance.T, lower=True, overwrite_b=True)
        prior = 1 + np.einsum("ij,ij->i", shapes, shapes)
        unexplained = prior - np.einsum("ij,ij->j", white, white)
        return mean, np.sqrt(self._variance * np.maximum(unexplained, 1e-12))

    def _prior(self, points: Array) -> tuple[Array, Array]:
        """The shapes whose weights are learnt, and the mean before any learning."""
        shapes = self._kernel.shapes(points)
        if self._advice is None:
            return shapes, np.zeros(len(points))
        advised = self._advice.predict(points)
        return np.column_stack([shapes, advised]), self._advice.weight * advised

    def _covariance(self, points: Array, shapes: Array) -> Array:
        covariance = self._kernel.matern(points, self._x)
        covariance += shapes @ self._shapes.T
        return covariance
