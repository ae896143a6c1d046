"""A Gaussian process with a given kernel."""

from __future__ import annotations

import numpy as np
from scipy.linalg import blas, lapack

from ..arrays import Array
from .kernel import Kernel, cholesky
from .knobs import K


class GaussianProcess:
    """Predicts `y` from `x`.

    The points in `visited` have no value yet, or never will. They are taken to score as
    predicted, which removes the uncertainty around them and so sends the next trial elsewhere.
    """

    def __init__(self, kernel: Kernel, x: Array, y: Array, visited: Array) -> None:
        n = len(y)
        self._kernel, self._x = kernel, np.vstack([x, visited])
        noise = np.where(np.arange(len(self._x)) < n, kernel.noise, 1e-6)
        factor = cholesky(kernel(self._x, self._x), noise)
        self._whiten = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]

        whiten = self._whiten[:n, :n]
        ones, values = whiten.sum(axis=1), whiten @ (y - kernel.prior(x))
        # A cluster of good trials counts as about one, so the mean stays that of the whole space.
        self._mean = K.get("gls", 0) * (ones @ values) / (ones @ ones)
        residuals = values - self._mean * ones
        self._variance = max(residuals @ residuals / n, 1e-6)
        if K.get("unitvar"):
            self._variance = 1.0
        self._alpha = np.zeros(len(self._x))
        self._alpha[:n] = whiten.T @ residuals
        self.fitted: Array = y - kernel.noise * self._alpha[:n]
        """The values at `x` with the noise taken out."""

    def predict(self, points: Array) -> tuple[Array, Array]:
        """The mean and the standard deviation."""
        correlation = self._kernel(points, self._x)
        mean = self._kernel.prior(points) + correlation @ self._alpha
        white = blas.dtrmm(1.0, self._whiten, correlation.T, lower=True, overwrite_b=True)
        unexplained = self._kernel.diagonal(points) - np.einsum("ij,ij->j", white, white)
        return mean, np.sqrt(self._variance * np.maximum(unexplained, 1e-12))
