"""The kernel, and the fit of its length scales, noise and trend."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import fmin_l_bfgs_b

from ..arrays import Array
from .layout import Layout

_NOISE_FLOOR = 1e-8  # keeps the matrix positive definite where trials nearly coincide

# Log-normal priors: the median, and the deviation of the logarithm. Distances grow with the root
# of the dimension, and so must a length.
_LENGTH, _LENGTH_SPREAD = 0.2, 1.2
_NOISE, _NOISE_SPREAD = math.exp(-6), 2  # scores count as quiet until they show otherwise
_KNOWN_NOISE = math.exp(-3.5)  # the median instead, where they are known to be noisy
_TREND, _TREND_SPREAD = math.exp(0.7), 1  # most of a score is what each parameter does alone
_NO_TREND = math.exp(-50)
_MOST_SPREADS = 4  # how far a fit may stray from a median
_FIT_EFFORT = 15  # evaluations of the likelihood, which are much of a proposal's time

# Without a fit, a kernel that errs toward smoothness and noise does the least harm.
_UNFITTED_LENGTH, _UNFITTED_NOISE = 0.3, 0.02
_SLOPE_VARIANCE = 1 / 3  # of a shape that runs evenly from -1 to 1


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
    layout: Layout

    @classmethod
    def from_logs(cls, logs: Array, layout: Layout) -> Kernel:
        values = np.exp(logs)
        return cls(values[:-2], float(values[-2]), float(values[-1]), layout)

    @classmethod
    def typical(cls, layout: Layout) -> Kernel:
        """For when a fit would take too long."""
        lengths = np.full(len(layout), _UNFITTED_LENGTH * math.sqrt(len(layout)))
        return cls(lengths, _UNFITTED_NOISE, _TREND, layout)

    def matern(self, a: Array, b: Array) -> Array:
        """The correlation of every row of `a` with every row of `b`."""
        r = self.layout.distances(a, b, math.sqrt(5) / self.lengths)
        correlation: Array = ((r / 3 + 1) * r + 1) * np.exp(-r)
        return correlation

    def shapes(self, x: Array) -> Array:
        """Their products are the trend."""
        return self.layout.shapes(x) * math.sqrt(self.trend / _SLOPE_VARIANCE / x.shape[1])


def cholesky(covariance: Array, noise: float | Array) -> Array:
    """The lower factor of `covariance` with `noise` on its diagonal, computed in place."""
    covariance.flat[:: len(covariance) + 1] += noise + _NOISE_FLOOR
    factor, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return np.asarray(factor)


def fit_kernel(
    x: Array,
    y: Array,
    layout: Layout,
    trend: bool = True,
    effort: int = _FIT_EFFORT,
    is_noisy: bool = False,
) -> Kernel:
    """The most probable kernel under log-normal priors, searched from their centre.

    No warm start: the fit must not depend on what this process happened to fit before.
    """
    d, noise = x.shape[1], _KNOWN_NOISE if is_noisy else _NOISE
    centre = np.log(
        np.r_[np.full(d, _LENGTH * math.sqrt(d)), noise, _TREND if trend else _NO_TREND]
    )
    spread = np.r_[np.full(d, _LENGTH_SPREAD), _NOISE_SPREAD, _TREND_SPREAD]

    # In offsets from the centre, so that the optimiser's first step, of length 1, is sensible.
    def cost(offsets: Array) -> tuple[float, Array]:
        kernel = Kernel.from_logs(centre + spread * offsets, layout)
        value, gradient = negative_log_likelihood(kernel, x, y)
        return value + float(offsets @ offsets) / 2, gradient * spread + offsets

    bounds = [(-_MOST_SPREADS, _MOST_SPREADS)] * (d + 2)
    offsets, _, _ = fmin_l_bfgs_b(cost, np.zeros(d + 2), bounds=bounds, maxfun=effort, factr=1e12)
    return Kernel.from_logs(centre + spread * offsets, layout)


def negative_log_likelihood(kernel: Kernel, x: Array, y: Array) -> tuple[float, Array]:
    """At the best overall variance. The gradient is by the logs of lengths, noise and trend."""
    n, shapes = len(y), kernel.shapes(x)
    r = kernel.layout.distances(x, x, math.sqrt(5) / kernel.lengths)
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
    sums = kernel.layout.summed_squares(x, weights)
    gradient = np.append(-5 / 6 * sums / kernel.lengths**2, [by_noise, by_trend])
    return 0.5 * (n * math.log(variance) + log_determinant), gradient
