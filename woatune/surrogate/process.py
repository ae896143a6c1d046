"""A Gaussian process with a given kernel."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array
from .kernel import Kernel, cholesky


class GaussianProcess:
    """Predicts `y` from `x`, with a prior mean of zero.

    For standardised losses, that is the mean of the trials so far. It is hopeful about what was
    not tried, and finds more than a fitted mean does.

    The points in `visited` have no value yet, or never will. They are taken to score as
    predicted, which removes the uncertainty around them and so sends the next trial elsewhere.
    """

    def __init__(self, kernel: Kernel, x: Array, y: Array, visited: Array) -> None:
        n = len(y)
        self._kernel, self._x = kernel, np.vstack([x, visited])
        self._shapes = kernel.shapes(self._x)
        noise = np.where(np.arange(len(self._x)) < n, kernel.noise, 1e-6)
        factor = cholesky(self._covariance(self._x, self._shapes), noise)
        self._whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

        white = self._whiten[:n, :n] @ y
        self._variance = max(white @ white / n, 1e-6)
        self._alpha = np.zeros(len(self._x))
        self._alpha[:n] = self._whiten[:n, :n].T @ white
        self.fitted: Array = y - kernel.noise * self._alpha[:n]
        """The values at `x` with the noise taken out."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        shapes = self._kernel.shapes(points)
        covariance = self._covariance(points, shapes)
        mean = covariance @ self._alpha
        white = blas.dtrmm(1.0, self._whiten, covariance.T, lower=True, overwrite_b=True)
        prior = 1 + np.einsum("ij,ij->i", shapes, shapes)
        unexplained = prior - np.einsum("ij,ij->j", white, white)
        return mean, np.sqrt(self._variance * np.maximum(unexplained, 1e-12))

    def _covariance(self, points: Array, shapes: Array) -> Array:
        covariance = self._kernel.matern(points, self._x)
        covariance += shapes @ self._shapes.T
        return covariance
