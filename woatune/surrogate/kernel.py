"""The kernel, and the fit of its length scales, noise and trend."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import fmin_l_bfgs_b

from ..arrays import Array, Mask

_NOISE_FLOOR = 1e-8


@dataclass(frozen=True)
class Kernel:
    """Matern 5/2 with one length scale a parameter, plus a smooth trend along each.

    The Matern part forgets within a length scale. The trend carries what one parameter does, such
    as "more is better", to wherever the others lie, which a handful of trials can already show.
    `noise` and `trend` are variances, as shares of the Matern part's.
    """

    lengths: Array
    noise: float
    trend: float
    categorical: Mask

    @classmethod
    def from_logs(cls, logs: Array, categorical: Mask) -> Kernel:
        values = np.exp(logs)
        return cls(values[:-2], float(values[-2]), float(values[-1]), categorical)

    def matern(self, a: Array, b: Array) -> Array:
        """The correlation of every row of `a` with every row of `b`."""
        r = distances(a, b, math.sqrt(5) / self.lengths, self.categorical)
        correlation: Array = ((r / 3 + 1) * r + 1) * np.exp(-r)
        return correlation

    def shapes(self, x: Array) -> Array:
        """A slope, a curvature and two waves along each number. Their products are the trend.

        Without the waves, a sweet spot between a cliff and a plateau would pass for a slope.
        """
        units = x[:, ~self.categorical]
        z = 2 * units - 1
        waves = 0.6 * np.cos(3 * np.pi * units), 0.4 * np.cos(4 * np.pi * units)
        shapes: Array = np.hstack([z, 0.75 * z * z - 0.25, *waves])
        return shapes * math.sqrt(3 * self.trend / x.shape[1])


def features(points: Array, categorical: Mask) -> Array:
    """An inactive number lies in the middle, and an inactive choice is one of its own."""
    return np.where(np.isnan(points), np.where(categorical, -1.0, 0.5), points)


def distances(a: Array, b: Array, scales: Array, categorical: Mask) -> Array:
    """From every row of `a` to every row of `b`. Before scaling, two choices are 0 or 1 apart."""
    numeric = np.where(categorical, 0, scales)
    sa, sb = (a - 0.5) * numeric, (b - 0.5) * numeric
    squares = sa @ (-2 * sb.T)
    squares += (sa * sa).sum(axis=1)[:, None]
    squares += (sb * sb).sum(axis=1)
    for column in np.flatnonzero(categorical):
        squares += (a[:, column, None] != b[:, column]) * scales[column] ** 2
    roots: Array = np.sqrt(np.abs(squares, out=squares), out=squares)
    return roots


def cholesky(covariance: Array, noise: float | Array) -> Array:
    """The lower factor of `covariance` with `noise` on its diagonal, computed in place."""
    covariance.flat[:: len(covariance) + 1] += noise + _NOISE_FLOOR
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return np.asarray(factor)


def prior_kernel(categorical: Mask) -> Kernel:
    """For when a fit would take too long."""
    d = len(categorical)
    return Kernel(np.full(d, 0.3 * math.sqrt(d)), 0.02, 2, categorical)


def fit_kernel(x: Array, y: Array, categorical: Mask, trend: bool, effort: int = 15) -> Kernel:
    """The most probable kernel under log-normal priors, searched from their centre.

    No warm start: the fit must not depend on what this process happened to fit before.
    """
    d = x.shape[1]
    centre = np.r_[np.full(d, math.log(0.2 * math.sqrt(d))), -6, 0.7 if trend else -50]
    spread = np.r_[np.full(d, 1.2), 2, 1]

    # In offsets from the centre, so that the optimiser's first step, of length 1, is sensible.
    def cost(offsets: Array) -> tuple[float, Array]:
        kernel = Kernel.from_logs(centre + spread * offsets, categorical)
        value, gradient = negative_log_likelihood(kernel, x, y)
        return value + float(offsets @ offsets) / 2, gradient * spread + offsets

    bounds = [(-4, 4)] * (d + 2)
    offsets, _, _ = fmin_l_bfgs_b(cost, np.zeros(d + 2), bounds=bounds, maxfun=effort, factr=1e12)
    return Kernel.from_logs(centre + spread * offsets, categorical)


def negative_log_likelihood(kernel: Kernel, x: Array, y: Array) -> tuple[float, Array]:
    """At the best overall variance. The gradient is by the logs of lengths, noise and trend."""
    n, shapes = len(y), kernel.shapes(x)
    r = distances(x, x, math.sqrt(5) / kernel.lengths, kernel.categorical)
    decay = np.exp(-r)
    factor = cholesky(((r / 3 + 1) * r + 1) * decay + shapes @ shapes.T, kernel.noise)
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    inverse_factor = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    inverse = inverse_factor.T @ inverse_factor
    alpha = inverse @ y
    variance = y @ alpha / n + 1e-12

    weights = np.outer(alpha, alpha / variance) - inverse
    by_noise = -0.5 * kernel.noise * np.trace(weights)
    by_trend = -0.5 * ((weights @ shapes) * shapes).sum()
    weights *= (r + 1) * decay
    # The sum over pairs of weight * (xi - xj)^2, without an n x n x d array.
    sums = 2 * (weights.sum(axis=0) @ (x * x) - ((weights @ x) * x).sum(axis=0))
    for column in np.flatnonzero(kernel.categorical):
        sums[column] = (weights * (x[:, column, None] != x[:, column])).sum()
    gradient = np.append(-5 / 6 * sums / kernel.lengths**2, [by_noise, by_trend])
    return 0.5 * (n * math.log(variance) + log_determinant), gradient
