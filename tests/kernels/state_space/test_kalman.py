import numpy as np
import pytest
from scipy import stats
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mortlib.kernels.state_space.kalman import (
    new_filter,
    run_filter,
    sample_backwards,
    sum_year,
)

DRIFT, VOLATILITY = -1.3, 0.8
YEARS = np.array([0.0, 1, 2, 3, 5.5, 6, 7, 11, 12, 13])


def problem(seed, ages=12, first_year_empty=False):
    """Uneven dates and unequal variances, with a year, a block and cells missing."""
    rng = np.random.default_rng(seed)
    alpha, beta = rng.normal(-5, 1, ages), rng.normal(0.1, 0.1, ages)
    variance = rng.choice([0.01, 0.1, 0.5], len(YEARS))
    y = alpha + np.outer(DRIFT * YEARS, beta) + rng.normal(0, 0.3, (len(YEARS), ages))
    y[1:][rng.random(y[1:].shape) < 0.15] = np.nan
    y[3] = y[6, 8:] = np.nan
    if first_year_empty:
        y[0] = np.nan
    kalman = new_filter(YEARS)
    used = np.isfinite(y).astype(float)
    for t, row in enumerate(np.nan_to_num(y)):
        sums = sum_year(row, used[t], alpha, beta, rng.normal())  # any kappa will do
        kalman.information[t], kalman.score[t] = np.divide(sums[:2], variance[t])
    return kalman, y, alpha, beta, variance


def dense(y, alpha, beta, variance, drift=DRIFT, volatility=VOLATILITY):
    """Filter and smooth whole vectors of ages at once, from an exact diffuse start."""
    steps = np.append(np.diff(YEARS), 1.0)
    model = KalmanSmoother(k_endog=y.shape[1], k_states=1)
    model.bind(np.ascontiguousarray(y))
    model["design"], model["obs_intercept"] = beta[:, None], alpha[:, None]
    model["obs_cov"] = np.eye(y.shape[1])[:, :, None] * variance
    model["transition"] = model["selection"] = np.eye(1)
    model["state_intercept"] = drift * steps[None]
    model["state_cov"] = volatility**2 * steps[None, None]
    model.initialize_diffuse()
    assert not model.filter_univariate
    return model.smooth()


@pytest.mark.parametrize("seed", range(5))
def test_filter_agrees_with_the_dense_multivariate_filter(seed):
    kalman, *model = problem(seed)
    run_filter(kalman, VOLATILITY, 0.0)
    theirs = dense(*model)
    mean = kalman.intercept + DRIFT * kalman.slope
    assert np.abs(mean - theirs.filtered_state[0]).max() < 1e-9
    assert np.abs(kalman.variance - theirs.filtered_state_cov[0, 0]).max() < 1e-9


@pytest.mark.parametrize("drift_precision", [0.0, 2.0])
def test_drift_is_integrated_out_of_the_dense_likelihood(drift_precision):
    kalman, *model = problem(0)
    gaps = []
    for volatility in (0.05, 0.8, 6.0):
        # The log likelihood is quadratic in the drift, so three values determine it.
        grid = np.array([-2.0, 0.0, 2.0])
        heights = [dense(*model, drift, volatility).llf for drift in grid]
        a, b, c = np.polyfit(grid, heights - drift_precision * grid**2 / 2, 2)
        ours, mean, precision = run_filter(kalman, volatility, drift_precision)
        assert (mean, precision) == pytest.approx((-b / (2 * a), -2 * a), rel=1e-8)
        gaps.append(ours - (c - b * b / (4 * a) - np.log(-2 * a) / 2))
    assert np.ptp(gaps) < 1e-8


def test_likelihood_of_a_long_precise_series_does_not_overflow():
    kalman = new_filter(np.arange(500))
    path = np.cumsum(np.random.default_rng(1).normal(size=500))
    kalman.information[:], kalman.score[:] = 1e12, 1e12 * path
    rises = np.diff(path) - np.diff(path).mean()
    exact = [stats.norm.logpdf(rises, 0, s).sum() + np.log(s) for s in (1.0, 2.0)]
    ours = [run_filter(kalman, s, 0.0)[0] for s in (1.0, 2.0)]
    assert np.diff(ours) == pytest.approx(np.diff(exact))


@pytest.mark.parametrize("first_year_empty", [False, True])
def test_backward_draws_have_the_smoother_s_moments(first_year_empty):
    kalman, *model = problem(1, first_year_empty=first_year_empty)
    run_filter(kalman, VOLATILITY, 0.0)
    rng, paths = np.random.default_rng(2), np.empty((10_000, len(YEARS)))
    for path in paths:
        sample_backwards(rng, kalman, DRIFT, VOLATILITY, path)
    theirs = dense(*model)
    spread = np.sqrt(theirs.smoothed_state_cov[0, 0])
    scores = (paths - theirs.smoothed_state[0]) / spread
    assert np.abs(scores.mean(axis=0)).max() < 4 / np.sqrt(len(paths))
    assert np.abs(scores.std(axis=0) - 1).max() < 4 / np.sqrt(2 * len(paths))
    # statsmodels gives no autocovariance for the years of the diffuse start.
    lagged = theirs.smoothed_state_autocov[0, 0, 2:-1] / spread[3:] / spread[2:-1]
    ours = (scores[:, 3:] * scores[:, 2:-1]).mean(axis=0)
    assert ours == pytest.approx(lagged, abs=0.06)
