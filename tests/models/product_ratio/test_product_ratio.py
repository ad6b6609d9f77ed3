import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.arima.model import ARIMA

import mortlib as ml
from mortlib.demography.graduation import graduate
from mortlib.models.product_ratio import arima
from mortlib.models.product_ratio.arima import Specification

YEARS, AGES = np.arange(1971.0, 2011), np.arange(40, 95, 5)


@pytest.mark.parametrize(
    ("spec", "order", "coefficient"),
    [
        (Specification("ARIMA(1,1,0)", 0.6, 1), (1, 1, 0), 0.6),
        # A walk seen through as much noise has a lag-one correlation of -1/4.
        (Specification("ARIMA(0,1,1)", 1, 1), (0, 1, 1), np.sqrt(3) - 2),
    ],
)
def test_forecasts_equal_those_of_statsmodels(spec, order, coefficient):
    scores = np.random.default_rng(1).standard_normal(YEARS.size).cumsum()
    mean, covariance = arima.predict(spec, YEARS, scores[None], np.arange(1.0, 11))
    theirs = ARIMA(scores, order=order).filter([coefficient, 1.0]).get_forecast(10)
    assert_allclose(mean[0], theirs.predicted_mean, atol=1e-5)
    assert_allclose(np.diag(covariance) / covariance[0, 0], theirs.var_pred_mean, 1e-5)


def test_long_memory_has_its_known_correlations():
    d, variogram = 0.3, Specification("ARFIMA(0,d,0)", 0.3, 1).variogram(np.arange(3))
    first = d / (1 - d)
    assert_allclose(1 - variogram, [1, first, first * (1 + d) / (2 - d)])


def test_a_walk_with_drift_has_the_textbook_forecast():
    scores = np.random.default_rng(1).normal(-1, 1, (1, YEARS.size)).cumsum(axis=1)
    walk = arima.DRIFTING[0]
    mean, covariance = arima.predict(walk, YEARS, scores, np.array([10.0]))
    assert mean.item() == pytest.approx(scores[0, -1] + 10 * np.diff(scores).mean())
    scale = arima.choose([walk], YEARS, scores)[1].item()
    expected = np.diff(scores).var(ddof=1) * (10 + 100 / 39)
    assert scale**2 * covariance.item() == pytest.approx(expected)


def test_aic_tells_noise_from_a_drifting_walk():
    noise = np.random.default_rng(1).standard_normal((100, YEARS.size))
    for scores, drifts in [(noise, False), ((noise - 2).cumsum(axis=1), True)]:
        chosen = arima.choose(arima.SPECIFICATIONS, YEARS, scores)[0]
        assert np.mean([arima.SPECIFICATIONS[i].drift == drifts for i in chosen]) > 0.9


def test_graduation_keeps_large_counts_and_the_total_of_small_ones():
    ages = np.arange(30.5, 100)
    truth = 5e-5 * np.exp(0.09 * ages)
    exposure = np.outer([1e9, 500], np.ones(ages.size))
    deaths = np.random.default_rng(1).poisson(exposure * truth).astype(float)
    rates = np.exp(graduate(deaths, exposure, ages))
    assert_allclose(rates[0], truth, rtol=0.005)
    assert 500 * rates[1].sum() == pytest.approx(deaths[1].sum(), rel=1e-4)
    assert (
        abs(rates[1] / truth - 1).mean() < 0.4 * abs(deaths[1] / 500 / truth - 1).mean()
    )


def parting():
    """Two regions whose rates fell by 1% and 3% a year."""
    logs = (YEARS - 2010)[:, None, None] * [[-0.01], [-0.03]] - 9.5 + 0.09 * AGES
    deaths = np.random.default_rng(1).poisson(1e8 * np.exp(logs))
    return ml.MortalityData.from_arrays(
        deaths, np.full(logs.shape, 1e8), year=YEARS, region=["a", "b"], age=AGES
    )


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_the_product_goes_on_and_the_ratios_settle():
    fit = ml.ProductRatio().fit(parting())
    forecast = fit.forecast(years=[2010, 2030, 2200, 2210], seed=1, draws=2)
    logs = np.log(forecast.central.values)
    assert_allclose((logs[1] - logs[0]).mean(axis=0), -0.4, atol=0.005)
    assert_allclose(np.diff(logs[3], axis=0), np.diff(logs[2], axis=0), atol=0.01)


def test_an_absent_region_does_not_move_the_product():
    with pytest.warns(ml.Notice, match="region b, year 2005.*interpolated"):
        holed = ml.ProductRatio().fit(parting().withhold(region="b", year=2005))
    whole = ml.ProductRatio().fit(parting())
    a, b = (
        fit.forecast(years=[2020], seed=1, draws=2).central for fit in (holed, whole)
    )
    assert_allclose(a, b, rtol=0.01)


def test_bad_input():
    with pytest.raises(ml.InputError, match="4 dates"):
        ml.ProductRatio().fit(parting().sel(year=[1990, 2000, 2010]))
    for options in ({"discount": 1}, {"components": 0}):
        with pytest.raises(ml.InputError, match=next(iter(options))):
            ml.ProductRatio(**options)
