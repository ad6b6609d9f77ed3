"""The sequential Kalman filter for one random walk with drift, seen at many ages.

The observations are ``y[t, x] = alpha[x] + beta[x] * kappa[t] + error``. The filter
takes them one at a time, as Koopman and Durbin (2000) do, but in information form:
a cell adds ``beta**2 / s2`` to the precision of its year's ``kappa``, so a year is two
sums, no matrix is inverted, and a missing cell adds nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference, jit_no_alloc, jit_no_simd


@by_reference
class Filter(NamedTuple):
    """The filter's arrays, each of shape (year,).

    Given the years up to ``t``, ``kappa[t]`` is normal with mean ``intercept[t] + drift
    * slope[t]`` and variance ``variance[t]``. This is the augmented filter of de Jong
    (1991): the mean is linear in the drift, so one pass can integrate the drift out.
    """

    steps: np.ndarray  # time since the year before; the first entry is not used
    information: np.ndarray  # sum of beta**2 / s2 over the year's cells
    score: np.ndarray  # sum of beta * (y - alpha) / s2
    intercept: np.ndarray
    slope: np.ndarray
    variance: np.ndarray


def new_filter(years: np.ndarray) -> Filter:
    """Allocate a filter for these dates."""
    steps = np.diff(years, prepend=years[0]).astype(float)
    return Filter(steps, *np.zeros((5, len(years))))


@jit_no_alloc
def sum_year(
    y: np.ndarray, used: np.ndarray, alpha: np.ndarray, beta: np.ndarray, kappa: float
) -> tuple[float, float, float]:
    """Return a year's information, score at zero and residual sum of squares.

    All are for an error variance of one. The arrays are (age,), and `used` is 1 for a
    cell that counts, else 0. Only the residuals depend on the year's `kappa`.
    """
    information = score = squares = 0.0
    for x in range(y.size):
        residual = used[x] * (y[x] - alpha[x] - beta[x] * kappa)
        information += used[x] * beta[x] * beta[x]
        score += residual * beta[x]
        squares += residual * residual
    return information, score + kappa * information, squares


@jit_no_alloc
def run_filter(
    kalman: Filter, volatility: float, drift_precision: float
) -> tuple[float, float, float]:
    """Filter forwards from a diffuse start, filling the last three arrays of `kalman`.

    `volatility` is the standard deviation of a year's step, and the drift has a normal
    prior with mean 0 and precision `drift_precision`. Returns the log marginal
    likelihood of the volatility, with kappa and the drift integrated out and up to a
    constant, and then the drift's posterior mean and precision.
    """
    intercept, slope, variance = 0.0, 0.0, math.inf
    squares, cross, precision = 0.0, 0.0, drift_precision
    determinant, log_determinant = 1.0, 0.0
    for t in range(len(kalman.steps)):
        slope += kalman.steps[t]
        variance += kalman.steps[t] * volatility * volatility
        information = kalman.information[t]
        if information > 0.0 and variance == math.inf:
            intercept, slope = kalman.score[t] / information, 0.0
            variance = 1.0 / information
        elif information > 0.0:
            inflation = 1.0 + variance * information
            weight = information / inflation
            innovation = kalman.score[t] / information - intercept
            squares += weight * innovation * innovation
            cross += weight * innovation * slope
            precision += weight * slope * slope
            gain = variance * weight
            intercept += gain * innovation
            slope -= gain * slope
            variance /= inflation
            determinant *= inflation
            if determinant > 1e100:  # a logarithm a year would double the cost
                log_determinant += math.log(determinant)
                determinant = 1.0
        kalman.intercept[t], kalman.slope[t] = intercept, slope
        kalman.variance[t] = variance
    drift = cross / precision
    log_determinant += math.log(determinant * precision)
    return -0.5 * (log_determinant + squares - cross * drift), drift, precision


@jit_no_simd
def sample_backwards(
    rng: np.random.Generator,
    kalman: Filter,
    drift: float,
    volatility: float,
    kappa: np.ndarray,
) -> None:
    """Draw `kappa`, (year,), from its joint conditional given `drift` and `volatility`.

    This is the backward pass of FFBS (Carter and Kohn, 1994). `kalman` must have been
    filtered with the same volatility.
    """
    last = len(kappa) - 1
    for t in range(last, -1, -1):
        mean = kalman.intercept[t] + drift * kalman.slope[t]
        variance = kalman.variance[t]
        if t < last:
            step = kalman.steps[t + 1]
            noise = step * volatility * volatility
            gain = 1.0 / (1.0 + noise / variance)  # 1 before the first observed year
            mean += gain * (kappa[t + 1] - step * drift - mean)
            variance = gain * noise
        kappa[t] = mean + math.sqrt(variance) * rng.standard_normal()
