r"""The negative binomial likelihood, a row of cells at a time.

With :math:`u = \mu / \alpha`, a cell's log likelihood is

.. math::

    \log\Gamma(y + \alpha) - \log\Gamma(\alpha) + y \log u - (y + \alpha) \log(1 + u)
    - \log y!.
"""

import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft, special

from mortlib.kernels.elementary import exp, log
from mortlib.kernels.jit import jit_no_alloc, jit_no_simd
from mortlib.kernels.spatial.state import (
    CURVATURE,
    SCRATCH,
    SLOPE,
    VALUE,
    Priors,
    Problem,
    State,
    Work,
)

# Columns of the totals: the sums of the slopes, of the curvatures, and of these two.
LOG_TERM, SHARE = 0, 3

_SERIES_LENGTH = 80


def count_series(deaths: np.ndarray, priors: Priors) -> np.ndarray:
    """Expand the sum of the log-gamma terms as a Chebyshev series in log alpha.

    The sum depends on no other parameter and is smooth, so the series gives it to
    rounding error and no sweep needs a log-gamma function. The three rows are the
    coefficients of the sum and of its first two derivatives.
    """
    counts, repeats = np.unique(deaths[deaths > 0], return_counts=True)
    low, high = math.log(priors.alpha_low), math.log(priors.alpha_high)
    nodes = np.cos(np.pi * (np.arange(_SERIES_LENGTH) + 0.5) / _SERIES_LENGTH)
    alphas = np.exp(low + (high - low) * (nodes[:, None] + 1) / 2)
    terms = special.gammaln(counts + alphas)
    terms -= special.gammaln(counts + 1)
    terms -= special.gammaln(alphas)
    series = np.zeros((3, _SERIES_LENGTH))
    series[0] = fft.dct(terms @ repeats) / _SERIES_LENGTH
    series[0, 0] /= 2
    for order in (1, 2):
        series[order, :-order] = chebyshev.chebder(series[0], order, 2 / (high - low))
    return series


@jit_no_alloc
def count_terms(problem: Problem, log_alpha: float) -> tuple[float, float, float]:
    """Return the sum of the log-gamma terms and its two derivatives in log alpha."""
    low, high = math.log(problem.priors.alpha_low), math.log(problem.priors.alpha_high)
    point = 2 * (log_alpha - low) / (high - low) - 1
    value = slope = bend = 0.0
    polynomial, before = 1.0, point
    for k in range(problem.count_series.shape[1]):
        value += problem.count_series[0, k] * polynomial
        slope += problem.count_series[1, k] * polynomial
        bend += problem.count_series[2, k] * polynomial
        polynomial, before = 2 * point * polynomial - before, polynomial
    return value, slope, bend


@jit_no_alloc
def evaluate(
    deaths: np.ndarray,
    exposure: np.ndarray,
    factor: np.ndarray,
    alpha: float,
    terms: np.ndarray,
    totals: np.ndarray,
) -> None:
    """Turn the log rates in the scratch row of `terms` into its other three rows.

    The counts are (residence, cell). The values leave out what depends only on gamma
    and alpha. Each residence's sums are added to its row of `totals`.
    """
    value, slope, curvature = terms[VALUE], terms[SLOPE], terms[CURVATURE]
    rate = terms[SCRATCH]
    for j in range(rate.size):
        value[j] = slope[j] = curvature[j] = 0.0
    for r in range(len(deaths)):
        for j in range(rate.size):
            value[j] += deaths[r, j] * rate[j]
    for j in range(rate.size):
        rate[j] = exp(rate[j])
    for r in range(len(deaths)):
        scale = factor[r]
        logs = slopes = curvatures = shares = 0.0
        for j in range(rate.size):
            odds = exposure[r, j] * scale * rate[j]
            weight, rest = deaths[r, j] + alpha, 1 / (1 + odds)
            log_term, share = log(1 + odds), odds * rest
            first, second = deaths[r, j] - weight * share, weight * share * rest
            value[j] -= weight * log_term
            slope[j] += first
            curvature[j] += second
            logs += log_term
            slopes += first
            curvatures += second
            shares += share
        totals[r, LOG_TERM] += logs
        totals[r, SLOPE] += slopes
        totals[r, CURVATURE] += curvatures
        totals[r, SHARE] += shares


@jit_no_alloc
def set_log_rates(
    terms: np.ndarray, level: float, weight: float, theta: np.ndarray, psi: np.ndarray
) -> None:
    """Put one age's log rates, without gamma, in the scratch row of `terms`."""
    for i in range(theta.size):
        terms[SCRATCH, i] = level + weight * theta[i] + psi[i]


@jit_no_alloc
def evaluate_age(
    problem: Problem, work: Work, alpha: float, s: int, x: int, terms: np.ndarray
) -> None:
    """Evaluate one sex and age, for a move that needs no totals."""
    evaluate(
        problem.deaths[s, x],
        problem.exposure[s, x],
        work.factor[s],
        alpha,
        terms,
        work.totals[1, s],
    )


@jit_no_simd
def set_factors(state: State, work: Work) -> None:
    """Bring exp(gamma) / alpha up to date."""
    for s in range(len(state.gamma)):
        for r in range(state.gamma.shape[1]):
            work.factor[s, r] = math.exp(state.gamma[s, r]) / state.alpha[0]


@jit_no_alloc
def moments(
    terms: np.ndarray, covariate: np.ndarray
) -> tuple[float, float, float, float, float, float]:
    """Expand a row's log likelihood in (a, b), when log rates gain a + b covariate.

    Returns the value, the slopes in a and b, and the curvatures aa, ab and bb.
    """
    value = slope_a = slope_b = curve_aa = curve_ab = curve_bb = 0.0
    for j in range(covariate.size):
        z = covariate[j]
        value += terms[VALUE, j]
        slope_a += terms[SLOPE, j]
        slope_b += terms[SLOPE, j] * z
        curve_aa += terms[CURVATURE, j]
        curve_ab += terms[CURVATURE, j] * z
        curve_bb += terms[CURVATURE, j] * z * z
    return value, slope_a, slope_b, curve_aa, curve_ab, curve_bb
