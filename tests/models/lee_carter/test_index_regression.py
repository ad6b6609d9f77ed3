import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import linregress
from statsmodels.tsa.stattools import adfuller

from mortlib import InputError, LeeCarter, Notice
from mortlib.datasets import printed
from mortlib.models.lee_carter import IndexRegression, correlations, phillips_perron

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")

YEARS = pd.RangeIndex(1995, 2013)


@pytest.fixture
def series():
    rng = np.random.default_rng(1)
    growth = pd.DataFrame({"gdp": rng.normal(0.1, 0.04, 18)}, YEARS)
    return -1 + 5 * growth["gdp"] + rng.normal(0, 0.2, 18), growth


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize("trend", ["n", "c", "ct"])
def test_without_lags_phillips_perron_is_dickey_fuller(series, trend):
    growth = series[1]
    tau, p_value = adfuller(growth["gdp"], 0, trend, autolag=None)[:2]
    ours = phillips_perron(growth, trend=trend, lags=0).loc["gdp"]
    assert ours.tau == pytest.approx(tau)
    assert ours.p_value == pytest.approx(p_value, abs=0.01)  # from different tables


def test_phillips_perron_refuses_holes_and_scraps(series):
    growth = series[1]
    with pytest.raises(InputError, match="too short"):
        phillips_perron(growth[:2])
    growth.loc[2001] = np.nan
    with pytest.raises(InputError, match="gdp has no value for 2001"):
        phillips_perron(growth)


def test_printed_correlations_give_the_printed_p_values():
    table = printed("li-bateman-liu-2015", "table-5-2")
    x, z = (f(np.arange(18) * np.pi / 9) for f in (np.sin, np.cos))  # orthogonal
    columns = pd.DataFrame(
        {i: r * x + (1 - r**2) ** 0.5 * z for i, r in table.r.items()}
    )
    ours = correlations(pd.Series(x), columns)
    assert_allclose(ours[["r", "p_value"]], table[["r", "p_value"]], atol=1e-4)


def test_regression_is_least_squares_on_the_years_in_common(series):
    changes, growth = series
    with pytest.warns(Notice, match="left out: 1995"):
        ours = IndexRegression.estimate(changes, growth[1:][::-1])
    line = linregress(growth["gdp"][1:], changes[1:])
    assert_allclose(
        [ours.intercept, ours.slopes["gdp"], ours.r_squared, ours.covariance[1, 1]],
        [line.intercept, line.slope, line.rvalue**2, line.stderr**2],
    )
    with pytest.raises(InputError, match="follows from the others"):
        IndexRegression.estimate(changes, growth.assign(twice=2 * growth["gdp"]))
    with pytest.raises(InputError, match="need more than 2 years"):
        IndexRegression.estimate(changes[:2], growth)


def test_a_scenario_drives_each_region(surface):
    data = surface.counts([2000, 2010], [[1, 1], [0, 0]], region=["A", "B"])
    fit = LeeCarter().fit(data)
    index = pd.MultiIndex.from_product(
        [range(2005, 2021), ["B", "A"]], names=["year", "region"]
    )
    scenario = pd.DataFrame({"gdp": np.tile([0.02, 0.1], 16)}, index)
    rule = IndexRegression(-0.6, {"gdp": 5.0}, 0.1, np.diag([0.0004, 0.04]))
    forecast = fit.forecast(
        years=[2010, 2020], regression=rule, scenario=scenario, seed=1, draws=4000
    )

    def change(rates):
        return (np.log(rates.values[..., 0]) - surface.a[0]) / surface.b[0]

    assert_allclose(change(forecast.central), [[0, 0], [-1, -5]], atol=1e-6)
    variance = 10 * 0.01 + 100 * 0.0004 + 0.04 * np.array([1, 0.2]) ** 2
    assert_allclose(change(forecast.rates)[0, :, 1].var(axis=0), variance, rtol=0.08)

    for to, given, cause in [
        (2021, scenario, "no value of gdp for 2021"),
        (2020, scenario.add_prefix("log_"), "no column 'gdp'"),
        (2020, scenario.drop("B", level="region"), "no value for region B"),
        (2020, None, "both a regression and a scenario"),
    ]:
        with pytest.raises(InputError, match=cause):
            fit.forecast(to, regression=rule, scenario=given)
