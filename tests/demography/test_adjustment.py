import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml

AGES = np.array([0, 1, *range(5, 91, 5)])
RATES = np.array([[1.0], [1.4]]) * (4e-4 + 2e-5 * np.exp(0.1 * AGES))


def reported(share, **about):
    exposure = np.full(RATES.shape, 1e5)
    deaths = RATES * exposure * share
    sexes = ["female", "male"]
    return ml.MortalityData.from_arrays(deaths, exposure, age=AGES, sex=sexes, **about)


def test_the_true_life_expectancy_reveals_the_share_reported():
    truth = ml.life_table(reported(1)).ex.sel(age=0)
    factor = ml.underreporting_factor(reported(np.array([[0.8], [0.5]])), truth)
    assert_allclose(factor, [1.25, 2], rtol=1e-7)


@pytest.mark.parametrize("kind", ["person-years", "census-day"])
def test_adjusting_gives_the_rates_of_complete_reporting(kind):
    data = reported(np.array([[0.8], [0.5]]), exposure_kind=kind)
    adjusted = ml.adjust_for_underreporting(data, {"male": 2, "female": 1.25})
    assert_allclose(adjusted.rates, reported(1, exposure_kind=kind).rates)
    assert_allclose(adjusted.deaths, data.deaths)


def test_one_sex_takes_its_own_factor():
    men = reported(1).sel(sex="male")
    adjusted = ml.adjust_for_underreporting(men, {"female": 3, "male": 2})
    assert_allclose(adjusted.rates, 2 * RATES[1])


@pytest.mark.parametrize(
    "factor",
    [0, np.nan, {"male": 1.1}, xr.DataArray([1.0], {"region": ["A"]}, "region")],
)
def test_a_factor_that_does_not_fit_is_refused(factor):
    with pytest.raises(ml.InputError):
        ml.adjust_for_underreporting(reported(1), factor)


def test_an_unreachable_target_is_named():
    with pytest.raises(ml.InputError, match="sex male: no factor"):
        ml.underreporting_factor(reported(1), {"female": 70, "male": 7})


@pytest.mark.parametrize("bad", [0, -1, np.inf])
def test_one_impossible_factor_is_enough_to_refuse_rates(bad):
    rates = ml.MortalityData(reported(1).rates.to_dataset())
    with pytest.raises(ml.InputError, match="positive and finite"):
        ml.adjust_for_underreporting(rates, {"female": 1.1, "male": bad})


def test_exposure_with_no_deaths_and_no_factor_is_left_alone():
    data = reported(1)
    data = data.replace(deaths=data.deaths.where(data.deaths.sex == "male"))
    adjusted = ml.adjust_for_underreporting(data, {"female": np.nan, "male": 2})
    assert_allclose(adjusted.exposure.sel(age=0), [1e5, 5e4])


def test_a_published_table_keeps_its_own_ax():
    columns = {"rate": ("age", RATES[0]), "ax": ("age", np.full(AGES.size, 0.9))}
    data = ml.MortalityData(xr.Dataset(columns, {"age": AGES}))
    same = ml.adjust_for_underreporting(data, 1)
    assert_allclose(ml.life_table(same).ex, ml.life_table(data).ex)
