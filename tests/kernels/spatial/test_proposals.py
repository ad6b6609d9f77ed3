import numpy as np
import pytest
from scipy import integrate, stats

from mortlib.kernels.spatial.proposals import bounded_precision, step, step_density


@pytest.mark.parametrize("lowest", [-np.inf, -1.3, -1.0, 0.4, 3.0, 30.0])
def test_steps_follow_their_stated_density(lowest):
    rng = np.random.default_rng(1)
    draws = np.array([step(rng, (1.0, 4.0), lowest) for _ in range(2000)])
    grid = np.linspace(max(lowest, -4), draws.max() + 4 * draws.std(), 2000)
    density = np.exp([step_density(d, (1.0, 4.0), lowest) for d in grid])
    cumulative = integrate.cumulative_trapezoid(density, grid, initial=0)
    # The constant left out must not depend on the bound, or on anything else.
    assert cumulative[-1] == pytest.approx(np.sqrt(2 * np.pi), rel=1e-3)
    levels = np.interp(draws, grid, cumulative / cumulative[-1])
    assert stats.kstest(levels, "uniform").pvalue > 0.001


@pytest.mark.parametrize("squares", [3.0, 0.02, 1e-7])
def test_a_bounded_precision_is_a_truncated_gamma(squares):
    rng, value, draws = np.random.default_rng(2), 1.0, []
    for _ in range(20_000):
        value = bounded_precision(rng, value, 20, squares, 1000.0)
        draws.append(value)
    gamma = stats.gamma(11, scale=2 / squares)
    levels = gamma.cdf(draws[100::10]) / gamma.cdf(1000)
    assert stats.kstest(levels, "uniform").pvalue > 0.001
