"""The Matern 5/2 kernel, and the fit of its length scales and noise."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import fmin_l_bfgs_b

from ..arrays import Array, Mask
from .knobs import K

_NOISE_FLOOR = 1e-8


@dataclass(frozen=True)
class Kernel:
    """One length scale a parameter. Two choices are at distance 0 or 1.

    `noise` is a variance, as a share of the signal's.
    """

    lengths: Array
    noise: float
    categorical: Mask
    trend: float = 0.0

    def shapes(self, x: Array) -> Array:
        z = 2 * x[:, ~self.categorical] - 1
        w = K.get("basis", [1, 0.5])
        parts = [w[0] * z, w[1] * (1.5 * z * z - 0.5)]
        if len(w) > 2:
            parts.append(w[2] * z * (2.5 * z * z - 1.5))
        f = np.hstack(parts) * math.sqrt(3 / x.shape[1])
        if K.get("tie"):
            f = f * np.tile(
                K.get("ls", 0.25) * math.sqrt(x.shape[1]) / self.lengths[~self.categorical],
                len(parts),
            )
        return f

    def prior(self, x: Array) -> Array:
        z = 2 * x[:, ~self.categorical] - 1
        return K.get("bowl", 0) * (1.5 * z * z - 0.5).sum(axis=1) / math.sqrt(x.shape[1]) + K.get(
            "up", 0
        )

    def diagonal(self, x: Array) -> Array:
        return 1 + self.trend * (self.shapes(x) ** 2).sum(axis=1) if self.trend else 1.0

    def __call__(self, a: Array, b: Array) -> Array:
        """The correlation of every row of `a` with every row of `b`."""
        r = self.distances(a, b)
        decay = np.exp(-r)
        correlation: Array = ((r / 3 + 1) * r + 1) * decay
        if self.trend:
            correlation += self.trend * self.shapes(a) @ self.shapes(b).T
        return correlation

    def distances(self, a: Array, b: Array) -> Array:
        """Distances in length scales, times the kernel's factor of sqrt(5)."""
        scales = math.sqrt(5) / self.lengths
        numeric = np.where(self.categorical, 0, scales)
        sa, sb = (a - 0.5) * numeric, (b - 0.5) * numeric
        squares = sa @ (-2 * sb.T)
        squares += (sa * sa).sum(axis=1)[:, None]
        squares += (sb * sb).sum(axis=1)
        for column in np.flatnonzero(self.categorical):
            squares += (a[:, column, None] != b[:, column]) * scales[column] ** 2
        distances: Array = np.sqrt(np.abs(squares, out=squares), out=squares)
        return distances


def cholesky(correlation: Array, noise: float | Array) -> Array:
    """The lower factor of `correlation` with `noise` on its diagonal, computed in place."""
    correlation.flat[:: len(correlation) + 1] += noise + _NOISE_FLOOR
    factor, failed = lapack.dpotrf(correlation.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return np.asarray(factor)


def fit_kernel(x: Array, y: Array, categorical: Mask) -> Kernel:
    """The most probable kernel under log-normal priors, searched from their centre.

    No warm start: the fit must not depend on what this process happened to fit before.
    """
    d = x.shape[1]
    centre = np.r_[np.full(d, math.log(K.get("ls", 0.25) * math.sqrt(d))), K.get("nz", -6.0)]
    centre[:-1][categorical] += K.get("cat", 0.0)
    spread = np.r_[np.full(d, K.get("lsd", 1.0)), K.get("nsd", 2.0)]

    centre = np.r_[centre, math.log(K.get("trend", 1e-30))]
    spread = np.r_[spread, K.get("tsd", 1.0)]

    def kernel_at(offsets: Array) -> Kernel:
        values = np.exp(centre + spread * offsets)
        return Kernel(
            values[:-2], float(values[-2]), categorical, float(values[-1]) if "trend" in K else 0.0
        )

    def cost(offsets: Array) -> tuple[float, Array]:
        value, gradient = negative_log_likelihood(kernel_at(offsets), x, y)
        # Scaled so that the optimiser's first step, of unit length, is a sensible one.
        return value + offsets @ offsets / 2, gradient * spread + offsets

    offsets, _, _ = fmin_l_bfgs_b(
        cost, np.zeros(d + 2), bounds=[(-4, 4)] * (d + 2), maxfun=K.get("maxfun", 15), factr=1e12
    )
    return kernel_at(offsets)


def negative_log_likelihood(kernel: Kernel, x: Array, y: Array) -> tuple[float, Array]:
    """With the best mean and signal variance; the gradient is in log lengths and log noise."""
    n = len(y)
    y = y - kernel.prior(x)
    r = kernel.distances(x, x)
    decay = np.exp(-r)
    shapes = kernel.shapes(x) * math.sqrt(kernel.trend)
    factor = cholesky(((r / 3 + 1) * r + 1) * decay + shapes @ shapes.T, kernel.noise)
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    inverse_factor = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    inverse = inverse_factor.T @ inverse_factor
    ones = inverse.sum(axis=0)
    residuals = y - K.get("gls", 0) * (ones @ y) / ones.sum()
    alpha = inverse @ residuals
    variance = residuals @ alpha / n + 1e-12
    if K.get("unitvar"):
        variance = 1.0

    weights = np.outer(alpha, alpha / variance) - inverse
    noise_gradient = -0.5 * kernel.noise * np.trace(weights)
    by_shape = -0.5 * ((weights @ shapes) * shapes).sum(axis=0)
    weights *= (r + 1) * decay
    # The sum over pairs of weight * (xi - xj)^2, without an n x n x d array.
    sums = 2 * (weights.sum(axis=0) @ (x * x) - ((weights @ x) * x).sum(axis=0))
    for column in np.flatnonzero(kernel.categorical):
        sums[column] = (weights * (x[:, column, None] != x[:, column])).sum()
    gradient = np.append(-5 / 6 * sums / kernel.lengths**2, [noise_gradient, by_shape.sum()])
    if K.get("tie"):
        gradient[:-2][~kernel.categorical] -= 2 * by_shape.reshape(
            -1, (~kernel.categorical).sum()
        ).sum(axis=0)
    if K.get("unitvar"):
        return 0.5 * (residuals @ alpha + log_determinant), gradient
    return 0.5 * (n * math.log(variance) + log_determinant), gradient
