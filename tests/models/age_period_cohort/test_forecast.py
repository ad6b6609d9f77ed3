"""The family's forecasts: their distributions, their invariance and the bootstrap."""

import warnings

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import mortlib as ml
from mortlib.forecasting.time_series import (
    AR1,
)
from mortlib.models.age_period_cohort.processes import CohortProcess, PeriodWalk
from mortlib.models.age_period_cohort.specification import SPECIFICATIONS
from tests.helpers.generations import AGES, coverage, observe, true_rates


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(1)
    return observe(rng, true_rates(rng, 20, period_shock=0.04, varied=0.8), 2e5)


@pytest.mark.parametrize("process", ["arima", "ar1"])
@pytest.mark.parametrize("name", SPECIFICATIONS)
def test_rates_and_forecasts_do_not_depend_on_the_constraints(data, name, process):
    sums, corners = (
        ml.AgePeriodCohort(name, clip=3, constraints=constraints).fit(data)
        for constraints in ("sums", "corners")
    )
    assert np.allclose(sums.k, corners.k) == (name == "cbd")
    assert_allclose(sums.rates, corners.rates, rtol=1e-9)
    options = {"to": 2040, "seed": 1, "draws": 20, "cohort_process": process}
    a, b = sums.forecast(**options), corners.forecast(**options)
    assert_allclose(a.rates, b.rates, rtol=1e-5)


@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_central_path_by_hand(data, link):
    fit = ml.AgePeriodCohort("m6", link=link).fit(data)
    k = fit.k.values
    level, slope = k[:, -1] + 10 * (k[:, -1] - k[:, 0]) / 19
    eta = level + slope * (80 - 72) + fit.g.sel(cohort=2019 - 80)
    expected = np.exp(eta) if link == "log" else 1 / (0.5 + np.exp(-eta))
    central = fit.forecast(years=[2019], draws=2).central
    assert_allclose(central.sel(age=80), expected)


@pytest.mark.parametrize("name", ["arima", "ar1"])
def test_the_cohort_process_is_statsmodels_arima(name):
    rng = np.random.default_rng(3)
    g = np.zeros(2000)
    for c in range(1, g.size):
        g[c] = 0.6 * g[c - 1] + rng.normal(0, 0.02)
    g = (g.cumsum() if name == "arima" else g) + 0.01 * np.arange(g.size)
    order, trend = ((1, 1, 0), "t") if name == "arima" else ((1, 0, 0), "ct")
    theirs = ARIMA(100 * g, order=order, trend=trend).fit().get_forecast(8)
    ours = CohortProcess.estimate(g, name)
    assert_allclose(ours.expected(g, 8), theirs.predicted_mean / 100, atol=1e-3)
    spread = ours.noise(8, False, 40_000, rng).std(axis=0)
    assert_allclose(spread, theirs.se_mean / 100, rtol=0.02)


def test_the_error_of_the_cohorts_drift_is_that_of_a_mean():
    process = CohortProcess(True, AR1(persistence=0.0, drift=0.0, sigma=1.0), length=20)
    noise = process.noise(10, True, 40_000, np.random.default_rng(1))
    assert_allclose(noise[:, -1].var(), 10 + 10**2 / 20, rtol=0.03)


def test_the_period_walk_recovers_its_covariance_from_uneven_dates():
    rng = np.random.default_rng(4)
    covariance, gaps = np.array([[4.0, -1.5], [-1.5, 1.0]]), rng.integers(1, 6, 20_000)
    shocks = rng.multivariate_normal([0, 0], covariance, gaps.size).T * gaps**0.5
    walk = PeriodWalk.estimate(gaps.cumsum(), (shocks + 3 * gaps).cumsum(axis=1))
    assert_allclose(walk.covariance, covariance, rtol=0.05)
    for span, scale in [(None, 6), (12, 6 + 6**2 / 12)]:
        noise = walk.noise(np.array([2.0, 6.0]), span, 40_000, rng)[:, 1]
        assert_allclose(np.cov(noise.T), scale * walk.covariance, rtol=0.04)


def test_intervals_of_a_short_walk_hold_their_level():
    rng = np.random.default_rng(5)
    inside = []
    for _ in range(2000):
        k = rng.normal(-1, 1, (1, 10)).cumsum(axis=1)
        walk = PeriodWalk.estimate(np.arange(5), k[:, :5])
        noise = walk.noise(np.array([5.0]), 4, 400, rng).ravel()
        miss = k[0, -1] - k[0, 4] - 5 * (k[0, 4] - k[0, 0]) / 4
        inside.append(abs(miss) < np.quantile(abs(noise), 0.9))
    assert abs(np.mean(inside) - 0.9) < 0.025


def test_only_cohorts_yet_to_be_seen_have_shocks_of_their_own(data):
    forecast = ml.AgePeriodCohort(clip=3).fit(data).forecast(years=[2012], seed=1)
    logs = np.log(forecast.rates.squeeze().astype(float))
    spread = (logs - logs.sel(age=84)).std("draw")
    assert (spread.sel(age=slice(66, None)) < 1e-6).all()  # born by 1949 - 3
    assert (spread.sel(age=slice(65)) > 5e-3).all()


def test_the_forecast_joins_the_chosen_rates(data):
    fit = ml.AgePeriodCohort("cbd").fit(data)
    for jump_off, rates in [("fitted", fit.rates), ("observed", data.rates)]:
        forecast = fit.forecast(years=[2009], jump_off=jump_off, draws=2)
        assert_allclose(forecast.central[0], rates[-1])
        assert_allclose(forecast.rates[0, 0, 0], rates[-1], rtol=1e-6)


def test_a_last_year_without_data_is_forecast(data):
    a, b = (
        ml.AgePeriodCohort("m7").fit(known).forecast(to=2012, seed=1, draws=5)
        for known in (data.withhold(year=2009), data.sel(year=slice(2008)))
    )
    assert_allclose(a.central, b.central, rtol=1e-8)


def test_a_forecast_that_leaves_a_steady_trend_says_so():
    # Every rate falls by 2% a year, but M7 can only follow a cubic in age through g.
    t, x = np.arange(30)[:, None], AGES - 72.0
    rates = 0.04 * np.exp(0.09 * x - 1e-4 * x**3 - 0.02 * t)
    data = observe(np.random.default_rng(1), rates, 1e7)
    with pytest.warns(ml.Notice, match="m7 forecast .* leaves the past trend"):
        wrong = ml.AgePeriodCohort("m7").fit(data).forecast(years=[2029], draws=2)
    with warnings.catch_warnings(action="error"):
        right = ml.AgePeriodCohort("apc").fit(data).forecast(years=[2029], draws=2)
    truth = rates[-1] * np.exp(-0.2)
    assert_allclose(right.central[0], truth, rtol=0.02)
    assert abs(np.log(wrong.central[0] / truth)).mean() > 0.2


def test_three_dates_are_too_few_to_forecast(data):
    fit = ml.AgePeriodCohort().fit(data.sel(year=[1990, 1995, 2000]))
    with pytest.raises(ml.InputError, match="needs 4 dates or more, and there are 3"):
        fit.forecast(to=2010)


@pytest.mark.slow
@pytest.mark.parametrize("link", ["log", "logit"])
def test_the_bootstrap_has_the_standard_errors_of_a_glm(data, link):
    fit = ml.AgePeriodCohort("cbd", link=link).fit(data)
    rates, exposure = fit.rates.values[-1], data.exposure.values[-1]
    variance = rates * exposure * (1 if link == "log" else (2 - rates) / (2 + rates))
    design = np.vander(AGES - 72, 2, increasing=True)
    errors = np.sqrt(np.diag(np.linalg.inv(design.T * variance @ design)))
    k = fit.bootstrap(600, seed=1)["k"].sel(year=2009)
    assert_allclose(k.std(["chain", "draw"]), errors, rtol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_the_bootstrap_widens_a_small_populations_intervals_to_their_level():
    held, widths = coverage(ml.AgePeriodCohort(clip=3), 1000, 30, 1, 25)
    assert widths[1] > widths[0]
    assert held[1] > max(held[0], 0.9)


def test_the_comparison_has_each_fits_bic_and_backtest(data):
    models = {name: ml.AgePeriodCohort(name, clip=3) for name in ("cbd", "apc")}
    models["other"] = ml.LeeCarter()
    with pytest.warns(ml.Notice, match="only rates are scored"):
        table = ml.compare_models(models, data, [2004], horizon=5, seed=1)
        alone = ml.backtest(models["apc"], data, 2004, seed=1).summary("year")
    assert_allclose(table.bic["apc"], models["apc"].fit(data).bic)
    assert_allclose(table.mae["apc"], alone.log_rate_mae[2009])
    assert table.bic.isna().tolist() == [False, False, True]
    assert table.trials.tolist() == [1, 1, 1]
    models["all cells"] = ml.AgePeriodCohort()
    with pytest.raises(ml.InputError, match="same cells"):
        ml.compare_models(models, data, [1800], horizon=5)  # before any backtest
