import numba
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import mortlib as ml
from mortlib.kernels.underreporting import state
from mortlib.kernels.underreporting.hamiltonian import trajectory
from mortlib.models.underreporting import metric, priors, sampler
from mortlib.models.underreporting.metric import stretch
from mortlib.models.underreporting.tables import Tables
from tests.helpers.hidden_deaths import country

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")


@pytest.fixture(scope="module")
def problem():
    data, evidence, _ = country(1, regions=3)
    regional = evidence.iloc[:1].assign(region="R1", sd=2.0)
    crude = evidence.iloc[:1].assign(measure="crude_rate", value=0.008, sd=5e-4)
    rows = [evidence, regional, crude]
    model = ml.Underreporting(pd.concat(rows, ignore_index=True))
    return model._target(Tables(data.withhold(year=2010, region="R2", age=60)))


@pytest.fixture(scope="module")
def mode(problem):
    return sampler.mode(problem, np.zeros(problem.shared[-1]))


def test_the_gradient_is_that_of_the_density(problem, mode):
    rng = np.random.default_rng(1)
    at = mode[0] + rng.normal(0, 0.05, mode[0].size)
    at[-state.FIXED :] = rng.normal(0, 0.5, state.FIXED)
    at[problem.shared[1]] = 1.5  # so that completeness passes its ceiling
    found = []
    for nudge in 1e-4 * np.eye(at.size):
        up, down = (metric.evaluate(problem, at + s * nudge)[0] for s in (1, -1))
        found.append((up - down) / 2e-4)
    # The slopes of the estimates leave out the small effect of a rate on a(x).
    np.testing.assert_allclose(metric.evaluate(problem, at)[1], found, 0.01, 0.05)


def test_a_sparse_matrix_and_its_transpose_multiply_as_the_dense_ones_do():
    rng = np.random.default_rng(6)
    dense = rng.normal(size=(7, 11)) * (rng.random((7, 11)) < np.c_[:1:7j])
    for matrix, ours in zip((dense, dense.T), priors.entries(dense), strict=True):
        values = rng.normal(size=(matrix.shape[1], 5))
        np.testing.assert_allclose(state.multiply(ours, values), matrix @ values)


def test_the_counts_are_negative_binomial(problem, mode):
    cells, at = problem.cells, mode[0].copy()
    without = problem._replace(
        cells=cells._replace(deaths=0 * cells.deaths, exposure=0 * cells.exposure)
    )

    def ours_less_scipy(at):
        knots = at[: problem.own[1] * 3].reshape(-1, 3)
        logs = state.multiply(cells.basis.forward, knots)
        pattern = cells.pattern_sd * at[problem.shared[2] + cells.pattern]
        mean = cells.exposure * np.exp(logs + (cells.usual + pattern)[:, None])
        prior = problem.pooling
        scale = np.exp(prior.scale_mean + prior.scale_sd * at[-state.FIXED :])
        size = 3 + scale[cells.scatter, None] ** -2
        theirs = stats.nbinom.logpmf(cells.deaths, size, size / (size + mean)).sum()
        return (
            metric.evaluate(problem, at)[0] - metric.evaluate(without, at)[0] - theirs
        )

    other = at + np.random.default_rng(2).normal(0, 0.1, at.size)
    other[state.SCATTER - state.FIXED] = 2
    assert ours_less_scipy(at) == pytest.approx(ours_less_scipy(other), abs=1e-3)


def test_the_metric_rounds_the_posterior_and_its_transpose_is_true(problem, mode):
    at, shape = mode[0], metric.measure(problem, [mode[0]], scales=False)
    u, v = np.random.default_rng(3).standard_normal((2, at.size))
    assert v @ stretch(shape, u, False) == pytest.approx(
        u @ stretch(shape, v, True), 1e-3
    )
    both = stretch(shape, stretch(shape, v, True), False)
    np.testing.assert_allclose(metric.newton_step(shape, v), both, atol=1e-3)
    # In round coordinates a step of length r from the mode costs r² / 2.
    u[-state.FIXED :] = 0
    sides = [
        metric.evaluate(problem, at + s * stretch(shape, u, False))[0]
        for s in (0, 0.1, -0.1)
    ]
    assert 2 * sides[0] - sides[1] - sides[2] == pytest.approx(0.01 * u @ u, rel=0.1)


def test_a_trajectory_can_be_retraced(problem, mode):
    start, shape = mode
    density, gradient, shortfall = metric.evaluate(problem, start)
    at, momentum = start.copy(), np.random.default_rng(4).standard_normal(start.size)
    momentum[-state.FIXED :] = 0
    velocity = stretch(shape, momentum, False)
    _, gain = trajectory(problem, shape, at, gradient, velocity, shortfall, 0.02, 50)
    assert metric.evaluate(problem, at)[0] < density - 50
    assert abs(gain) < 0.2  # so much height has become motion, and energy is kept
    trajectory(problem, shape, at, gradient, -velocity, shortfall, 0.02, 50)
    np.testing.assert_allclose(at, start, atol=1e-3)


@pytest.mark.slow
def test_with_no_data_the_chain_draws_the_prior_of_the_scales():
    nothing = np.zeros((2, 2, 2))
    data = ml.MortalityData.from_arrays(
        nothing + 5, nothing + 100, year=[2000, 2010], region=["A", "B"], age=[0, 60]
    )
    evidence = country(1, regions=2)[1].iloc[:1].assign(sex="", value=20, sd=2)
    problem = ml.Underreporting(evidence)._target(Tables(data))
    cells = problem.cells
    problem = problem._replace(
        cells=cells._replace(deaths=0 * cells.deaths, exposure=0 * cells.exposure),
        estimates=problem.estimates._replace(precision=np.zeros(1)),
    )
    rng = np.random.default_rng(5)
    shape, states = sampler.pilot(rng, problem, np.zeros(problem.shared[-1]))
    chain = sampler.Chain(rng, problem, shape, states[-1], warmup=100)
    chain.advance(0, 2100)
    scales = np.array([draw[2][-state.FIXED :] for draw in chain.draws])
    np.testing.assert_allclose(scales.mean(axis=0), 0, atol=0.3)
    np.testing.assert_allclose(scales.std(axis=0), 1, atol=0.2)


def test_one_region_needs_no_kernels_of_its_own(mode):
    data, evidence, _ = country(1, regions=1)
    alone = ml.Underreporting(evidence)._target(Tables(data))
    shape = metric.measure(alone, [np.zeros(alone.shared[-1])], scales=True)
    assert numba.typeof(shape) == numba.typeof(mode[1])
