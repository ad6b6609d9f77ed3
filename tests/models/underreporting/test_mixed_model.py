"""The Laplace engine, against a posterior that brute force can reach."""

import numpy as np
import pytest
from scipy import stats

from mortlib.models.underreporting.mixed_model import Effect, MixedModel, Rows

DEATHS = np.array([[310.0, 95], [180, 140]])
EXPOSURE = np.array([[1e4, 2e3], [5e3, 2e3]])
MEAN = np.log([0.04, 0.07, 0.04, 0.07, 1])
# Each block has two reported rates, two true ones and an error.
TRUE = 0.3 * np.array([[1, 0.5], [1, -0.5], [1, 0.5], [1, -0.5], [0, 0]])
MISSED = np.array([[1, 0.3], [1, -0.3], [0, 0], [0, 0], [0, 0]])
ERROR = 0.004 * np.eye(5)[:, 4:]
VALUES, NOISE = np.array([0.13, 0.12]), 0.005


def total(logs):
    return np.exp(logs).sum(axis=-1)


@pytest.fixture(scope="module")
def model():
    rows = Rows(
        np.arange(2),
        np.full(2, NOISE**2),
        np.zeros(2, bool),
        np.ones((2, 1)),
        total,
        lambda logs: VALUES - total(logs),
    )
    effects = [
        Effect(None, TRUE),
        Effect("missed", MISSED, -MISSED[:, 0]),
        Effect(None, ERROR),
    ]
    priors = {"missed": (0.15, 0.6), "scatter": (0.05, 0.3)}
    return MixedModel(
        DEATHS, EXPOSURE, MEAN, effects, rows, {"scatter": np.ones(2)}, priors
    )


def brute_force(block, missed, scatter, size=400_000):
    """Weight draws from the prior by the exact likelihood."""
    z = np.random.default_rng(1).standard_normal((5, size))
    x = MEAN + (TRUE @ z[:2] + missed * MISSED @ z[2:4] + ERROR @ z[4:]).T
    x -= missed * MISSED[:, 0]
    mean, alpha = EXPOSURE[block] * np.exp(x[:, :2]), scatter**-2
    weights = stats.nbinom.pmf(DEATHS[block], alpha, alpha / (alpha + mean)).prod(
        axis=1
    )
    return x[:, :4], weights * stats.norm.pdf(
        VALUES[block], total(x[:, 2:4]) + x[:, 4], NOISE
    )


def test_draws_have_the_exact_mean_and_sd(model):
    rng, shifts = np.random.default_rng(2), np.zeros((20_000, 2))
    draws = np.concatenate(model.draw(rng, np.log([0.2, 0.05]), shifts), axis=-1)
    for block in range(2):
        x, weights = brute_force(block, 0.2, 0.05)
        mean = np.average(x, 0, weights)
        sd = np.sqrt(np.average((x - mean) ** 2, 0, weights))
        assert (abs(draws[:, block].mean(axis=0) - mean) < 0.1 * sd).all()
        np.testing.assert_allclose(draws[:, block].std(axis=0), sd, rtol=0.05)


def test_the_scales_have_the_exact_density(model):
    gaps = []
    for missed in (0.1, 0.2, 0.4):  # where the posterior has its mass
        logs = np.log([missed, 0.05])
        exact = sum(np.log(brute_force(b, missed, 0.05)[1].mean()) for b in range(2))
        exact += stats.norm.logpdf(logs, model.prior_mean, model.prior_sd).sum()
        gaps.append(model.log_density(logs) - exact)
    assert np.ptp(gaps) < 0.15


def test_the_score_is_the_slope_of_the_density(model):
    at = np.log([0.3, 0.08])
    slopes = [
        (model.log_density(at + d) - model.log_density(at - d)) / 2e-5
        for d in 1e-5 * np.eye(2)
    ]
    np.testing.assert_allclose(model._derivatives(at)[1], slopes, rtol=1e-5)
