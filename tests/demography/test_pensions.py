"""Pensions from an account, and the deaths that a forecast implies."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.demography.projection import projected_deaths

AGES, YEARS = np.arange(50, 121), np.arange(2020, 2101)


def hazard(age, year):
    return np.minimum(2e-5 * np.exp(0.1 * age - 0.015 * (year - 2020)), 1)


def forecast(ages=AGES):
    rates = xr.DataArray(hazard(ages, YEARS[:, None]), {"year": YEARS, "age": ages})
    return ml.Forecast(rates.expand_dims(["chain", "draw"]))


@pytest.mark.parametrize("ages", [AGES, np.arange(50, 91, 5)])
@pytest.mark.parametrize("table", [False, True])
def test_without_heirs_it_is_an_annuity_over_the_divisor(ages, table):
    lives = forecast(ages)
    lives = lives.sel(year=[2025]).life_table() if table else lives
    terms = {"interest": 0.04, "increase": 0.02}
    found = ml.moneys_worth(lives, 62, 2025, divisor=125, **terms)
    assert_allclose(found, 12 * ml.annuity(lives, 62, 2025, **terms) / 125, rtol=1e-3)


def test_it_is_the_mean_of_each_life_s_ledger():
    """Follow the account month by month, for someone of 60 and 7 months."""
    m = hazard(np.arange(60, 121), np.arange(2025, 2086))
    birthdays = np.cumprod([1, *((2 - m) / (2 + m))])
    alive = np.interp((7 + np.arange(721)) / 12, range(62), birthdays)
    balance, paid, expected = 134.9, 0.0, 0.0
    for month, dying in enumerate(-np.diff(alive) / alive[0]):
        paid += 1.02 ** (month // 12) / 1.05 ** (month / 12)
        balance = max(balance - 1, 0) * 1.03 ** (1 / 12)
        expected += dying * (paid + balance / 1.05 ** ((month + 1) / 12))
    terms = {"divisor": 134.9, "interest": 0.05, "increase": 0.02, "credited": 0.03}
    found = ml.moneys_worth(forecast(), 60 + 7 / 12, 2025 + 7 / 12, **terms)
    assert found.item() == pytest.approx(expected / 134.9, rel=1e-6)


def test_an_account_that_never_runs_out_returns_exactly_itself():
    terms = {"divisor": 400, "interest": 0.04, "credited": 0.04}
    assert ml.moneys_worth(forecast(), 60, 2025, **terms).item() == pytest.approx(1)


def test_the_ratio_is_one_at_the_fair_rate():
    def ratio(rate):
        return ml.moneys_worth(forecast(), 60, 2025, divisor=139, interest=rate)

    rates = [0.04, 0.055, 0.07, 0.085, 0.1]
    ratios = xr.concat(map(ratio, rates), "interest").assign_coords(interest=rates)
    assert ratio(ml.fair_interest(ratios).item()).item() == pytest.approx(1, abs=0.002)
    assert ml.fair_interest(10 * ratios).isnull().all()
    with pytest.raises(ml.InputError, match="dimension"):
        ml.fair_interest(ratio(0.04))


@pytest.mark.parametrize(
    "bad",
    [{"interest": 4}, {"credited": 4}, {"divisor": 0}, {"age": np.nan}, {"age": 92}],
)
def test_bad_terms_are_refused(bad):
    terms = {"age": 60, "year": 2025, "divisor": 139, "interest": 0.04}
    with pytest.raises(ml.InputError):
        ml.moneys_worth(forecast(AGES[:41]), **terms | bad)


@pytest.mark.parametrize(
    ("who", "born", "years", "months", "divisor"),
    [
        ("Men", "1964-12", 60, 0, 139),
        ("Men", "1965-04", 60, 1, 138.4),
        ("Men", "1965-05", 60, 2, 137.8),
        ("Men", "1976-08", 62, 11, 117.7),
        ("Men", "1976-09", 63, 0, 117),
        ("Women cadres", "1981-09", 58, 0, 152),
        ("Women workers", "1975-02", 50, 1, 194.6),
        ("Women workers", "1984-10", 54, 11, 170.4),
        ("Women workers", "1990-12", 55, 0, 170),
    ],
)
def test_the_rules_of_retirement(who, born, years, months, divisor):
    row = ml.datasets.china_retirement().loc[who, born]
    assert (row.age, row.divisor) == pytest.approx((years + months / 12, divisor))


def test_each_divisor_at_a_whole_age_pays_to_75():
    rules = ml.datasets.china_retirement().query("age % 1 == 0")
    assert rules["age"].nunique() == 13  # 50 to 63, but for 59
    to_75 = 12 * (1 - 1.04 ** (rules["age"] - 75)) / (1 - 1 / 1.04)
    assert (to_75.round() == rules["divisor"]).all()


def test_a_stationary_population_loses_as_many_as_it_gains():
    ages = np.arange(91)
    rates = hazard(ages, 2020)
    table = ml.life_table(ml.MortalityData.from_arrays(rates, 1 + 0 * rates, age=ages))
    deaths = projected_deaths(table.Lx, table.mx.expand_dims(year=range(2021, 2025)))
    assert_allclose(deaths, 100_000, rtol=0.005)
