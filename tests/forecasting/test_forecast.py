import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.core.draws import interval
from mortlib.forecasting.forecast import forecast_years

LEVELS = np.random.default_rng(0).uniform(0.01, 0.05, (2, 200, 3, 2))


@pytest.fixture
def forecast():
    """Each path has one rate at all ages, so its life expectancy is 1 / rate."""
    coords = {"year": [2021, 2022, 2023], "sex": ["male", "female"], "age": [60, 65]}
    rates = xr.DataArray(LEVELS[..., None] * [1, 1], coords, ("chain", "draw", *coords))
    return ml.Forecast(rates.assign_coords(width=("age", [5, np.inf])))


def test_life_expectancy_is_taken_path_by_path(forecast):
    expected = np.quantile(1 / LEVELS, [0.5, 0.05, 0.95], axis=(0, 1))
    assert_allclose(forecast.life_expectancy(60, level=0.9), expected.reshape(3, -1).T)


def test_the_long_table(forecast):
    frame = forecast.to_frame()
    columns = "sex year age mx mx_lower mx_upper ex ex_lower ex_upper"
    assert list(frame) == columns.split()
    row = frame.set_index(["sex", "year", "age"]).loc["female", 2022, 65]
    assert row.mx_upper == pytest.approx(np.quantile(LEVELS[:, :, 1, 1], 0.975))


def test_a_central_forecast_replaces_the_median(forecast):
    central = xr.full_like(forecast.rates.isel(chain=0, draw=0), 0.02)
    chosen = ml.Forecast(forecast.rates, central=central).sel(sex="male")
    assert_allclose(chosen.life_expectancy(60).ex, 50)
    assert_allclose(chosen.to_frame().ex, 50)
    table = chosen.life_table()
    assert_allclose(table.ex, 50)
    assert_allclose(table.life_expectancy(60), chosen.life_expectancy(60))


def test_an_age_that_starts_no_group_is_refused(forecast):
    with pytest.raises(ml.InputError, match="no age 0, only: 60, 65"):
        forecast.life_expectancy(0)


def test_a_missing_draw_is_not_passed_over():
    draws = xr.DataArray([[1, 1], [2, np.nan], [3, 3]], dims=("draw", "cell"))
    assert_allclose(interval(draws, "x")["x"], [2, np.nan])


def test_years_follow_an_exact_date():
    assert forecast_years(2020.83, to=2022).tolist() == [2021, 2022]
    assert forecast_years(2020, years=[2040, 2020]).tolist() == [2020, 2040]


@pytest.mark.parametrize(
    "asked", [{}, {"to": 2020}, {"to": 20400}, {"to": 2030.5}, {"years": [2019]}]
)
def test_impossible_years_are_refused(asked):
    with pytest.raises(ml.InputError):
        forecast_years(2020, **asked)


@pytest.mark.slow
@pytest.mark.parametrize(("regions", "panels"), [(0, 1), (5, 5), (50, 36)])
def test_the_figure_has_a_panel_for_each_group(forecast, regions, panels):
    rates = forecast.rates
    if regions:
        rates = rates.expand_dims(region=[f"${i}$" for i in range(regions)])
    figure = ml.Forecast(rates, synthetic=True).plot()
    assert len(figure.axes) == panels
    medians = np.median(1 / LEVELS, axis=(0, 1))
    assert_allclose([line.get_ydata() for line in figure.axes[0].lines], medians.T)
    assert "synthetic" in figure.get_suptitle()
    assert ("first 36 of 50" in figure.get_suptitle()) == (regions == 50)
    plt.close(figure)


def test_chosen_years_may_be_exact_dates():
    assert forecast_years(2010.83, years=[2030, 2020.83]).tolist() == [2020.83, 2030]
    assert forecast_years(2010.83, years=[2020.0]).dtype == np.int64
    assert forecast_years(2020, to=2220)[-1] == 2220
    for asked in (
        {"years": [2030, np.nan]},
        {"years": []},
        {"years": ["2030"]},
        {"to": 2221},
    ):
        with pytest.raises(ml.InputError):
            forecast_years(2020, **asked)


def test_an_open_group_may_live_to_125():
    def lasting(years):
        deaths = np.outer([1.001, 1], [1e6, 1e8 / years])
        data = ml.MortalityData.from_arrays(
            deaths, np.full((2, 2), 1e8), age=[80, 85], year=[2000, 2010]
        )
        return ml.CoherentTrend().fit(data)

    long, credible = lasting(41), lasting(39)
    with pytest.warns(ml.Notice, match="live past 125"):
        long.forecast(years=[2010], seed=1)
    with warnings.catch_warnings(action="error"):
        credible.forecast(years=[2010], seed=1)
