import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from tests.models.test_contract import fitted, pensioners

YEARS = np.arange(2021, 2081)


def forecast(rates, ages):
    grid = np.broadcast_to(rates, (1, 1, YEARS.size, len(ages)))
    coords = {"year": YEARS, "age": ages}
    return ml.Forecast(xr.DataArray(grid, coords, ("chain", "draw", "year", "age")))


@pytest.mark.parametrize("interest", [0, 0.04, -0.01])
@pytest.mark.parametrize("payments", [1, 12])
def test_a_constant_hazard_gives_a_geometric_series(interest, payments):
    value = ml.annuity(
        forecast(0.05, [60]), 60, 2025, interest=interest, payments=payments
    )
    step = (np.exp(-0.05) / (1 + interest)) ** (1 / payments)
    assert_allclose(value, 1 / payments / (1 - step))


def test_de_moivre():
    """Deaths spread evenly to age 100, so 100 - x is all that matters."""
    ages = np.arange(60, 101, 5)
    rates = np.append(1 / (97.5 - ages[:-1]), 1e3) * (1 - 1e-12)
    even = forecast(rates, ages)
    assert_allclose(ml.cohort_life_expectancy(even, 62, 2021), 19)
    months = np.arange(38 * 12) / 12
    expected = (1.03**-months * (1 - months / 38)).sum() / 12
    assert_allclose(ml.annuity(even, 62, 2021, interest=0.03), expected)


def test_without_improvement_the_cohort_lives_as_the_period_table_says():
    ages = np.arange(50, 101, 5)
    flat = forecast(np.minimum(3e-5 * np.exp(0.1 * ages), 0.6), ages)
    period = flat.life_expectancy_draws(60).sel(year=2030)
    assert_allclose(ml.cohort_life_expectancy(flat, 60, 2030), period)


def test_the_cohort_follows_the_diagonal():
    ages = np.arange(60, 116)
    rates = np.random.default_rng(3).uniform(0.05, 0.9, (YEARS.size, ages.size))
    m = np.diagonal(rates, offset=-4)
    survival = np.cumprod([1, *((1 - m / 2) / (1 + m / 2))])
    expected = (survival / 1.02 ** np.arange(survival.size)).sum()
    found = ml.annuity(forecast(rates, ages), 60, 2025, interest=0.02, payments=1)
    assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("age", "year", "interest", "message"),
    [
        (60, 2070, 0, "every year from 2070 to 2100"),
        (60, 2020, 0, "every year from 2020"),
        (55, 2030, 0, "from 60"),
        (60, 2030, 3, "fraction"),
        (60, 2030, -0.5, "infinite"),
    ],
)
def test_what_cannot_be_valued_is_refused(age, year, interest, message):
    with pytest.raises(ml.InputError, match=message):
        ml.annuity(forecast(0.05, [60, 90]), age, year, interest=interest)


def test_five_year_groups_come_close_to_an_improving_makeham_law():
    """The exact value integrates the hazard along the cohort's life, month by month."""

    def hazard(age, year):
        return (2.2e-4 + 3e-5 * 1.1**age) * 0.985 ** (year - 2025)

    ages = np.arange(60, 101, 5)
    fine = 60 + (np.arange(60 * 120) + 0.5) / 120
    force = hazard(fine, YEARS[:, None] + 0.5)
    alive = np.exp(-(force.cumsum(axis=1) - force / 2) / 120)
    deaths, lived = (
        np.add.reduceat(x, (ages - 60) * 120, axis=1) for x in (alive * force, alive)
    )
    survival = np.exp(-np.cumsum([0, *hazard(fine, fine + 1965)])[::12] / 120)
    exact = (survival / 1.04 ** (np.arange(survival.size) / 10)).sum() / 10
    grouped = forecast(deaths / lived, ages)
    found = ml.annuity(grouped, 60, 2025, interest=0.04, payments=10)
    assert_allclose(found, exact, atol=1 / 24)  # half a month's pension


@pytest.mark.parametrize("year", [2025, 2075])  # the second outruns the forecast
def test_a_guarantee_is_an_annuity_certain_and_a_deferred_one(year):
    months = np.arange(12 * 600) / 12
    paid = np.where(months < 15, 1, np.exp(-0.05 * months))
    found = ml.annuity(forecast(0.05, [60]), 60, year, interest=0.04, guarantee=15)
    assert_allclose(found, (paid * 1.04**-months).sum() / 12)


def test_a_missing_rate_gives_a_missing_value():
    for rates in ([np.nan, 0.2], [0.02, np.nan]):
        assert ml.annuity(forecast(rates, [60, 65]), 60, 2025, interest=0).isnull()


def test_a_fractional_guarantee_and_immortality_are_refused():
    with pytest.raises(ml.InputError, match="whole number of years"):
        ml.annuity(forecast(0.05, [60]), 60, 2025, interest=0, guarantee=11.5)
    with pytest.raises(ml.InputError, match="rate is zero"):
        ml.cohort_life_expectancy(forecast(0.0, [60]), 60, 2025)


def falling(last_year, first_year=2021):
    """The rates of ages 60-64 and 65+, which fall by 3% a year."""
    years = np.arange(first_year, last_year + 0.5)
    rates = np.outer(0.97 ** (years - first_year), [0.0, 0.1])
    coords = {"year": years, "age": [60, 65]}
    return ml.Forecast(xr.DataArray(rates, coords).expand_dims(["chain", "draw"]))


@pytest.mark.parametrize("last_year", [2026, 2040, 2120])
def test_the_open_rate_is_held_from_the_year_the_cohort_enters(last_year):
    held, lives = 0.1 * 0.97**5, falling(last_year)
    assert_allclose(ml.cohort_life_expectancy(lives, 60, 2021), 5 + 1 / held)
    assert_allclose(ml.cohort_life_expectancy(lives, 70, 2021), 10)
    times = np.arange(2000)
    alive = np.where(times < 10, 1, np.exp(-held * (times - 5.0)))
    found = ml.annuity(lives, 60, 2021, interest=0.03, payments=1, guarantee=10)
    assert_allclose(found, (alive / 1.03**times).sum())
    assert (found.age, found.year) == (60, 2021)


def test_a_forecast_one_year_too_short_is_refused():
    with pytest.raises(ml.InputError, match="every year from 2021 to 2026"):
        ml.cohort_life_expectancy(falling(2025), 60, 2021)


def test_ages_in_any_order_and_exact_dates_give_the_same_value():
    backwards = ml.Forecast(falling(2030, 2020.83).rates.isel(age=[1, 0]))
    found = ml.cohort_life_expectancy(backwards, 60, 2020.83)
    assert_allclose(found, 5 + 10 / 0.97**5)


def period_table(ages=(0, 1, *range(5, 91, 5)), **options):
    rates = np.outer([1, 1.5], 2e-3 + 3e-5 * np.exp(0.095 * np.array(ages)))
    coords = {"year": [2010, 2020], "income": ["low", "high"], "age": list(ages)}
    rates = xr.DataArray([rates, 0.8 * rates], coords, name="rate")
    return ml.life_table(ml.MortalityData(rates.to_dataset()), **options)


@pytest.mark.parametrize("ax", ["coale-demeny", "greville", "constant-hazard"])
def test_a_life_table_is_valued_from_its_own_survivors(ax):
    table = period_table(range(91), ax=ax)
    alive = table.lx / 100_000 / 1.04**table.lx.age
    tail = alive.sel(age=90) / (1.04 * np.exp(table.mx.sel(age=90)) - 1)
    found = ml.annuity(table, 0, interest=0.04, payments=1)
    assert_allclose(found, alive.sum("age") + tail)
    assert found.dims == ("year", "income")
    assert_allclose(ml.cohort_life_expectancy(table, 65), table.ex.sel(age=65))


def test_within_a_tables_groups_deaths_follow_its_rule():
    even = period_table().sel(year=2010)
    held = ml.Forecast(
        even.mx.drop_vars("year").expand_dims(chain=1, draw=1, year=YEARS)
    )
    terms = {"interest": 0.03, "guarantee": 5}
    expected = ml.annuity(held, 62, 2025, **terms)[0, 0]
    assert_allclose(ml.annuity(even, 62, 2025, **terms), expected)

    data = ml.MortalityData.from_arrays([10] * 3, [100] * 3, age=[60, 70, 80])
    flat = ml.life_table(data, ax="constant-hazard")
    found = ml.annuity(flat, 63, interest=0, payments=1)
    assert_allclose(found, 1 / (1 - np.exp(-0.1)), rtol=1e-6)


def test_a_year_chooses_among_life_tables():
    table = period_table()
    every = ml.annuity(table, 60, interest=0.03)
    assert_allclose(ml.annuity(table, 60, 2020, interest=0.03), every.sel(year=2020))
    with pytest.raises(ml.InputError, match="no year 2015"):
        ml.annuity(table, 60, 2015, interest=0.03)
    with pytest.warns(ml.Notice, match="pass the forecast itself"):
        ml.annuity(falling(2030).life_table(), 60, 2021, interest=0.03)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (lambda: period_table().sel(age=slice(0, 70)), {}, "every age"),
        (lambda: period_table().mx, {}, "a Forecast or a LifeTable, not DataArray"),
        (lambda: falling(2030), {}, "the year in which"),
        (period_table, {"age": 60.5}, "whole number"),
        (period_table, {"guarantee": 101}, "up to 100"),
        (period_table, {"payments": 0}, "payments must"),
        (period_table, {"interest": -1}, "fraction"),
        (period_table, {"interest": 1}, "fraction"),
    ],
)
def test_the_wrong_kind_of_input_is_refused(source, options, message):
    with pytest.raises(ml.InputError, match=message):
        ml.annuity(source(), **{"age": 60, "interest": 0.03, **options})


def test_payments_are_at_most_daily():
    with pytest.raises(ml.InputError, match="up to 366"):
        ml.annuity(falling(2030), 60, 2021, interest=0, payments=367)


@pytest.mark.parametrize("timing", ["advance", "arrears"])
@pytest.mark.parametrize("payments", [1, 12])
@pytest.mark.parametrize(
    ("deferred", "guarantee", "term", "increase"),
    [
        (0, 0, None, 0.02),
        (3, 0, None, 0.02),
        (3, 4, 4, -0.01),
        (2, 3, 6, 0),
        (5, 10, 30, 0.3),
        (9, 7, None, 0.05),
    ],
)
def test_every_kind_of_annuity_is_the_sum_of_its_payments(
    timing, payments, deferred, guarantee, term, increase
):
    """A tenth die evenly over 60-64, a third of the rest by 70, then 15% a year."""

    def alive(u):
        within = np.interp(u, [0, 5, 10], [1, 0.9, 0.6])
        return within * np.exp(-0.15 * np.maximum(u - 10, 0))

    number = np.arange((term or 400) * payments)
    due = deferred + (number + (timing == "arrears")) / payments
    chance = np.where(number < guarantee * payments, alive(deferred), alive(due))
    amount = (1 + increase) ** (number // payments) / payments
    lives = forecast([0.1 / 4.75, 0.3 / 3.75, 0.15], [60, 65, 70])
    terms = {"deferred": deferred, "guarantee": guarantee, "term": term}
    terms |= {"timing": timing, "payments": payments, "increase": increase}
    found = ml.annuity(lives, 60, 2025, interest=0.03, **terms)
    assert_allclose(found, (amount * chance / 1.03**due).sum())


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timing": "due"}, "timing must"),
        ({"deferred": -1}, "deferred must"),
        ({"deferred": 0.5}, "deferred must"),
        ({"term": 0}, "term must"),
        ({"term": 5, "guarantee": 6}, "no shorter than the guarantee"),
        ({"increase": 2}, "increase is a fraction"),
        ({"increase": "2%"}, "increase is a fraction"),
        ({"increase": 0.5}, "infinite"),
    ],
)
def test_impossible_terms_are_refused(options, message):
    with pytest.raises(ml.InputError, match=message):
        ml.annuity(period_table(), 60, interest=0.03, **options)


def history(open_group=True):
    """Noisy counts at the single ages 60-69 from 2000 to 2009."""
    years, ages = np.arange(2000, 2010), np.arange(60, 70)
    rates = 0.02 * np.exp(0.1 * (ages - 60) - 0.02 * (years[:, None, None] - 2000))
    deaths = np.random.default_rng(1).poisson(1e4 * rates * np.array([[1], [2]]))
    return ml.MortalityData.from_arrays(
        deaths,
        np.full(deaths.shape, 1e4),
        year=years,
        sex=["female", "male"],
        age=ages,
        width=[1] * 9 + [np.inf if open_group else 1],
    )


def ahead(data, to=2020):
    return ml.LeeCarter().fit(data).forecast(to=to, seed=1, draws=3)


def test_a_cohort_meets_the_observed_rates_and_then_each_path():
    data = history()
    lives = ahead(data)
    q = ml.cohort_table(lives, born=1946)
    assert q.dims == ("chain", "draw", "sex", "age")
    assert q.year.values.tolist() == list(range(2006, 2016))
    for age in range(60, 69):
        m = (data if age < 64 else lives).rates.sel(year=1946 + age, age=age)
        assert float(abs(q.sel(age=age) - m / (1 + m / 2)).max()) < 1e-8
    assert (q.sel(age=69) == 1).all()

    alive = (1 - q).cumprod("age").shift(age=1, fill_value=1)
    expected = (alive / 1.03 ** (alive.age - 60)).sum("age")
    found = ml.annuity(lives, 60, 2006, interest=0.03, payments=1, term=10)
    assert_allclose(found, expected, rtol=1e-6)
    years = (alive * (1 - q / 2)).sel(age=slice(68)).sum("age")
    years += alive.sel(age=69) / lives.rates.sel(year=2015, age=69)
    assert_allclose(ml.cohort_life_expectancy(lives, 60, 2006), years, rtol=1e-6)


def test_the_observed_years_follow_a_forecast_that_is_selected_or_pickled():
    lives = ahead(history())
    both = ml.cohort_life_expectancy(lives, 60, 2006)
    for sex in ("male", ["male", "female"]):
        chosen = pickle.loads(pickle.dumps(lives.sel(sex=sex)))
        assert_allclose(ml.cohort_life_expectancy(chosen, 60, 2006), both.sel(sex=sex))
    past = ml.cohort_life_expectancy(lives, 60, 2000)
    assert_allclose(past[0, 2], ml.cohort_life_expectancy(history(), 60, 2000))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_a_corrected_forecast_is_never_joined_to_the_reported_rates():
    fit = fitted("underreporting", pensioners())
    lives = fit.forecast(to=2012, seed=1, draws=2)
    found = ml.cohort_life_expectancy(lives, 85, 2010)[0, 0]
    assert_allclose(1 / found, fit.life_table().mx.sel(year=2010, age=85), rtol=1e-5)
    assert not np.allclose(1 / found, fit.data.rates.sel(year=2010, age=85), rtol=1e-3)
    pooled = fit.forecast(to=2012, seed=1, draws=2, pool=["region"])
    with pytest.raises(ml.InputError, match="pooled over region"):
        ml.cohort_life_expectancy(pooled, 85, 2010)


def test_years_that_are_neither_observed_nor_forecast_are_never_made_up():
    data = history()
    with pytest.raises(ml.InputError, match="none for 1999"):
        ml.cohort_table(ahead(data), 1939)
    with pytest.raises(ml.InputError, match="none for 2010"):
        ml.cohort_table(ahead(data).sel(year=slice(2012, None)), 1946)
    with pytest.raises(ml.InputError, match="none for 2006"):
        ml.cohort_table(ahead(data.sel(year=[2000, 2005, 2009])), 1945)
    lives = ahead(data.withhold(year=2007, sex="male", age=61))
    with pytest.warns(ml.Notice, match="missing in sex male"):
        q = ml.cohort_table(lives, 1946)
    assert q.isnull().sum() == 3
    assert q.sel(sex="male", age=61).isnull().all()


def test_a_term_or_a_table_needs_no_ages_or_years_beyond_its_end():
    data = history(open_group=False)
    lives, m = ahead(data, to=2015), data.rates.sel(year=2009, age=69)
    assert_allclose(ml.cohort_table(data, 1940).sel(age=69), m / (1 + m / 2))
    q = ml.cohort_table(lives, 1946)
    found = ml.annuity(
        lives, 60, 2006, interest=0, payments=1, timing="arrears", term=10
    )
    assert_allclose(found, (1 - q).cumprod("age").sum("age"), rtol=1e-6)
    assert ml.cohort_table(lives, 1954, [60, 61]).age.values.tolist() == [60, 61]
    with pytest.raises(ml.InputError, match="69, is closed"):
        ml.annuity(lives, 60, 2006, interest=0, term=11)


def test_infants_in_a_cohort_table_die_early_in_their_year():
    rates = xr.DataArray(
        np.full((3, 3), 0.1), {"year": [2000, 2001, 2002], "age": [0, 1, 2]}
    )
    data = ml.MortalityData(rates.assign_coords(sex="male").to_dataset(name="rate"))
    a = 0.045 + 2.684 * 0.1
    assert_allclose(ml.cohort_table(data, 2000), [0.1 / (1.1 - 0.1 * a), 0.1 / 1.05, 1])


@pytest.mark.parametrize(
    ("source", "arguments", "message"),
    [
        (lambda: falling(2030), (1961,), "single age"),
        (history, (1940, [59, 60]), "from 60 to 69"),
        (history, (1940, []), "from 60 to 69"),
        (history, ([1940, 1941],), "one year"),
        (period_table, (1940,), "not LifeTable"),
    ],
)
def test_a_cohort_table_refuses(source, arguments, message):
    with pytest.raises(ml.InputError, match=message):
        ml.cohort_table(source(), *arguments)


def test_a_value_in_the_open_group_needs_single_ages():
    """Gompertz's law, whose annuities are summed directly."""

    def alive(x):
        return np.exp(-3e-4 * np.expm1(0.095 * x))

    x = np.arange(6000, 13000) / 100
    ages = np.arange(60, 86, 5)
    lived = np.add.reduceat(alive(x + 0.005), (ages - 60) * 100) / 100
    data = ml.MortalityData.from_arrays(
        -np.diff(alive(ages), append=0), lived, age=ages
    )
    table, terms = ml.life_table(data), {"interest": 0.03, "payments": 1}
    for age, deferred in [(85, 0), (100, 0), (150, 0), (60, 25)]:
        with pytest.raises(
            ml.InputError, match=r"wholly on the open group 85\+.*ungroup"
        ):
            ml.annuity(table, age, deferred=deferred, **terms)
    with pytest.warns(ml.Notice, match="Most of the value"):
        ml.annuity(table, 83, **terms)
    years = np.arange(45)
    certain = ml.annuity(table, 85, guarantee=5, term=5, **terms)
    assert_allclose(certain, (1.03 ** -years[:5]).sum())
    endowment = ml.annuity(table, 60, deferred=25, term=1, **terms)
    assert_allclose(endowment, table.lx[-1] / table.lx[0] / 1.03**25)
    exact = (alive(85 + years) / alive(85) / 1.03**years).sum()
    assert_allclose(ml.annuity(ml.ungroup(table), 85, **terms), exact, rtol=0.01)


def test_a_term_inside_a_closed_last_group_is_valued():
    data = ml.MortalityData.from_arrays(
        [[40, 70, 100]] * 2,
        [[1000] * 3] * 2,
        year=[2020, 2021],
        age=[75, 80, 85],
        width=[5, 5, 5],
    )
    value = ml.annuity(data, 87, 2020, interest=0, payments=1, term=2)
    assert_allclose(value, 2 - 0.1 / 1.05)
