from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from mortlib.kernels.state_space.state import DRIFT, VOLATILITY, Priors
from mortlib.kernels.state_space.sweep import draw_banded
from mortlib.models.state_space.sampler import Chain, Target, flat_start
from mortlib.models.state_space.splines import age_basis
from mortlib.models.state_space.surface import Surface

YEARS = np.array([0.0, 1, 2, 3, 4.5, 7, 8])
SOURCE = np.array([0, 1, 1, 1, 0, 1, 0])
AGES = np.arange(0, 40, 5)
WIDTHS = np.append(np.full(7, 5.0), np.inf)
# Calibration needs proper priors. That of alpha may stay flat: it is a location.
PRIORS = Priors(1.0, 1.0, 0.0, 0.0, 4.0, 0.6)


def test_banded_draws_have_the_dense_mean_and_covariance():
    rng, size, width = np.random.default_rng(1), 7, 3
    root = np.tril(np.triu(rng.normal(size=(size, size)), 1 - width)) + 3 * np.eye(size)
    precision, right = root @ root.T, rng.normal(size=size)
    band = np.column_stack(
        [np.pad(np.diag(precision, lag), (0, lag)) for lag in range(width)]
    )
    draws = np.tile(right, (10_000, 1))
    for draw in draws:
        draw_banded(rng, band.copy(), draw)
    white = (draws - np.linalg.solve(precision, right)) @ root
    assert np.abs(white.mean(axis=0)).max() < 0.04
    assert np.abs(np.cov(white.T) - np.eye(size)).max() < 0.06


def from_the_prior(rng, matrix):
    """Draw a truth, and data too weak to hide an error in a prior or a Jacobian."""
    direction = np.linalg.qr(matrix)[0] @ rng.normal(size=matrix.shape[1])
    beta, alpha = direction / direction.sum(), np.full(len(AGES), -4.0)
    drift, volatility = rng.normal(), abs(rng.normal())
    steps = np.diff(YEARS, prepend=0)
    kappa = np.cumsum(rng.normal(drift * steps, volatility * np.sqrt(steps)))
    kappa -= kappa.mean()
    variance = PRIORS.variance_scale / rng.gamma(PRIORS.variance_shape, size=2)
    y = rng.normal(alpha + np.outer(kappa, beta), np.sqrt(variance[SOURCE, None]))
    y[2] = y[5, 6:] = y[1, 3] = y[3, 1] = np.nan
    surface = Surface(y, None, YEARS, AGES, WIDTHS, SOURCE, ["census", "survey"], {})
    return surface, np.r_[alpha, beta, kappa, variance, drift, volatility]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("knots", "imputation"), [(1, "abridged"), (None, "none"), (0, "all")]
)
def test_truth_has_a_uniform_rank_among_the_draws(knots, imputation):
    """Simulation-based calibration (Talts et al. 2018), for every parameter."""
    rng, matrix = np.random.default_rng(7), age_basis(AGES, WIDTHS, knots)
    warmup, draws, thin = 200, 9, 40
    ranks = []
    for _ in range(2000):
        surface, truth = from_the_prior(rng, matrix)
        target = Target(surface, matrix, PRIORS, imputation)
        chain = Chain(rng, target, flat_start(surface), warmup, draws, thin)
        chain.advance(0, warmup + draws * thin)
        *vectors, scalars = chain.draws
        sample = np.column_stack([*vectors, scalars[:, [DRIFT, VOLATILITY]]])
        ranks.append((sample < truth).sum(axis=0))
    ranks = np.transpose(ranks)
    p_values = [
        stats.chisquare(np.bincount(r, minlength=draws + 1)).pvalue for r in ranks
    ]
    assert min(p_values) > 0.01 / len(p_values)


def test_draws_do_not_depend_on_how_the_sweeps_are_sliced():
    matrix = age_basis(AGES, WIDTHS, 1)
    surface, _ = from_the_prior(np.random.default_rng(1), matrix)
    target, results = Target(surface, matrix, PRIORS, "all"), []
    for cuts in ([0, 25], [0, 1, 4, 5, 17, 25]):
        chain = Chain(np.random.default_rng(2), target, flat_start(surface), 5, 10, 2)
        for first, last in pairwise(cuts):
            chain.advance(first, last)
        results.append(np.hstack(chain.draws))
    np.testing.assert_array_equal(*results)
