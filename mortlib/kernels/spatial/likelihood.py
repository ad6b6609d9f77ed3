r"""The negative binomial likelihood, a row of cells at a time.

With :math:`u = \mu / \alpha`, a cell's log likelihood is

.. math::

    \log\Gamma(y + \alpha) - \log\Gamma(\alpha) + y \log u - (y + \alpha) \log(1 + u)
    - \log y!.
"""

import math

import numpy as np
from numpy.polynomial import Chebyshev
from scipy.special import gammaln

from mortlib.kernels.elementary import exp, log
from mortlib.kernels.jit import jit_no_alloc, jit_no_simd
from mortlib.kernels.spatial.proposals import Derivatives
from mortlib.kernels.spatial.state import (
    INFO,
    SCORE,
    SCRATCH,
    VALUE,
    Priors,
    Problem,
    State,
    Work,
)

# The totals have the columns SCORE and INFO, and these: log(1 + u), u / (1 + u).
LOG_TERM, PROBABILITY = 0, 3

_SERIES_DEGREE = 79


def log_gamma_series(deaths: np.ndarray, priors: Priors) -> np.ndarray:
    """Expand the sum of the log-gamma terms as a Chebyshev series in log alpha.

    The sum depends on no other parameter and is smooth, so the series gives it to
    rounding error and no sweep needs a log-gamma function. The three rows are the
    coefficients of the sum and of its first two derivatives.
    """
    counts, repeats = np.unique(deaths[deaths > 0], return_counts=True)

    def log_gammas(log_alphas: np.ndarray) -> np.ndarray:
        alphas = np.exp(log_alphas)[:, None]
        terms = gammaln(counts + alphas) - gammaln(counts + 1) - gammaln(alphas)
        return terms @ repeats

    domain = np.log([priors.alpha_low, priors.alpha_high])
    series = Chebyshev.interpolate(log_gammas, _SERIES_DEGREE, domain)
    return np.array([np.pad(series.deriv(k).coef, (0, k)) for k in range(3)])


@jit_no_alloc
def log_gamma_terms(problem: Problem, log_alpha: float) -> tuple[float, float, float]:
    """Return the sum of the log-gamma terms and its two derivatives in log alpha."""
    low, high = math.log(problem.priors.alpha_low), math.log(problem.priors.alpha_high)
    point = 2 * (log_alpha - low) / (high - low) - 1
    value = first = second = 0.0
    polynomial, previous = 1.0, point
    for k in range(problem.log_gamma_series.shape[1]):
        value += problem.log_gamma_series[0, k] * polynomial
        first += problem.log_gamma_series[1, k] * polynomial
        second += problem.log_gamma_series[2, k] * polynomial
        polynomial, previous = 2 * point * polynomial - previous, polynomial
    return value, first, second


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

    `deaths` and `exposure` are (residence, cell*), and `terms` is (4, cell*). The log
    rates leave gamma out, since `factor`, (residence,), is exp(gamma) / alpha. The
    values omit what depends only on gamma and alpha. Each residence's sums over the
    cells are added to its row of `totals`, (residence, 4).
    """
    value, score, information = terms[VALUE], terms[SCORE], terms[INFO]
    rate = terms[SCRATCH]
    for j in range(rate.size):
        value[j] = score[j] = information[j] = 0.0
    for r in range(len(deaths)):
        for j in range(rate.size):
            value[j] += deaths[r, j] * rate[j]
    for j in range(rate.size):
        rate[j] = exp(rate[j])
    for r in range(len(deaths)):
        scale = factor[r]
        sum_log = sum_score = sum_information = sum_p = 0.0
        for j in range(rate.size):
            odds = exposure[r, j] * scale * rate[j]
            weight, q = deaths[r, j] + alpha, 1 / (1 + odds)
            log_term, p = log(1 + odds), odds * q
            first, second = deaths[r, j] - weight * p, weight * p * q
            value[j] -= weight * log_term
            score[j] += first
            information[j] += second
            sum_log += log_term
            sum_score += first
            sum_information += second
            sum_p += p
        totals[r, LOG_TERM] += sum_log
        totals[r, SCORE] += sum_score
        totals[r, INFO] += sum_information
        totals[r, PROBABILITY] += sum_p


@jit_no_alloc
def evaluate_age(
    problem: Problem,
    state: State,
    work: Work,
    s: int,
    x: int,
    theta: np.ndarray,
    psi: np.ndarray,
    terms: np.ndarray,
) -> None:
    """Fill `terms`, (4, region*), for sex `s` and age `x`.

    `theta` and `psi`, (region*,), stand in for those of the state. The sums are added
    to `work.totals`.
    """
    level, phi = state.level[s, x], state.phi[s, x]
    for i in range(theta.size):
        terms[SCRATCH, i] = level + phi * theta[i] + psi[i]
    deaths, exposure = problem.deaths[s, x], problem.exposure[s, x]
    evaluate(deaths, exposure, work.factor[s], state.alpha[0], terms, work.totals[s])


@jit_no_simd
def set_factors(state: State, work: Work) -> None:
    """Bring `work.factor`, which is exp(gamma) / alpha, up to date."""
    for s in range(len(state.gamma)):
        for r in range(state.gamma.shape[1]):
            work.factor[s, r] = math.exp(state.gamma[s, r]) / state.alpha[0]


@jit_no_alloc
def regression_sums(
    terms: np.ndarray, covariate: np.ndarray
) -> tuple[float, Derivatives]:
    """Expand the log likelihood in (a, b), where the log rates gain a + b covariate.

    `terms` is (4, cell*) and `covariate` is (cell*,). Returns the log likelihood, and
    its score and observed information at a = b = 0.
    """
    value = a = b = aa = ab = bb = 0.0
    for j in range(covariate.size):
        z = covariate[j]
        value += terms[VALUE, j]
        a += terms[SCORE, j]
        b += terms[SCORE, j] * z
        aa += terms[INFO, j]
        ab += terms[INFO, j] * z
        bb += terms[INFO, j] * z * z
    return value, Derivatives(a, b, aa, ab, bb)
