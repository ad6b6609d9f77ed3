import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.demography.lifetable import life_table_from_rates

GROUPS = [0, 1, *range(5, 91, 5)]
ADULT = list(range(30, 91, 5))


def kannisto(ages):
    return 1 / (1 + np.exp(11 - 0.105 * (ages + 0.5)))


def population(size=1e6, growth=0.0, first=30):
    """The expected counts at single ages to 130 of a population that grows steadily."""
    ages = np.arange(first, 131)
    m = kannisto(ages) + 0.02 * (ages == 0) + 5e-4 * (first == 0)
    lived = np.cumprod([1, *((2 - m) / (2 + m))[:-1]]) / (1 + m / 2)
    exposure = size * lived * np.exp(-growth * (ages - first))
    return ml.MortalityData.from_arrays(m * exposure, exposure, age=ages, sex="male")


def rates_alone(data):
    return ml.MortalityData(data.rates.to_dataset(name="rate"))


def misplaced(rates, truth, first, last):
    """The error in the deaths of each single age, as a share of all those deaths."""
    true = truth.sel(age=slice(first, last))
    fitted = rates.sel(age=true.ages, method="ffill").values * true.exposure.values
    return np.abs(fitted - true.deaths.values).sum() / true.deaths.values.sum()


@pytest.mark.parametrize("growth", [0, 0.03])
def test_a_known_law_is_recovered_to_the_oldest_ages(growth):
    truth = population(growth=growth)
    found = ml.ungroup(truth.regroup_ages(ADULT))
    assert found.ages.tolist() == list(range(30, 111))
    assert_allclose(found.rates[:-1], truth.rates[:80], rtol=0.02)
    assert_allclose(found.exposure[:70], truth.exposure[:70], rtol=0.02)


def test_rates_and_tables_recover_it_too():
    truth = population()
    grouped = truth.regroup_ages(ADULT)
    found = ml.ungroup(rates_alone(grouped), oldest=120)
    assert found.ages[-1] == 120
    # This law reaches only 0.65 at 110, so the two curves part in the late nineties.
    assert_allclose(found.rates[:66], truth.rates[:66], rtol=0.02)
    assert found.rates.sel(age=110) == pytest.approx(0.7, rel=0.01)
    table = ml.ungroup(ml.life_table(grouped, ax="greville"))
    assert_allclose(table.qx[:66], 1 - np.exp(-truth.rates[:66]), rtol=0.02)


def small_places(count=40, size=300):
    truth = population(size).regroup_ages(ADULT)
    deaths = np.random.default_rng(1).poisson(truth.deaths, (count, len(ADULT)))
    exposure = np.broadcast_to(truth.exposure, deaths.shape)
    return ml.MortalityData.from_arrays(deaths, exposure, year=range(count), age=ADULT)


def test_counts_keep_each_groups_deaths_and_exposure_zeros_included():
    data = small_places()
    assert (data.deaths == 0).any()
    back = ml.ungroup(data).regroup_ages(ADULT)
    assert_allclose(back.deaths, data.deaths, rtol=1e-9)
    assert_allclose(back.exposure, data.exposure, rtol=1e-9)


def test_the_penalty_keeps_chance_out_of_the_slope_within_groups():
    data = small_places(size=3000)

    def error(found):
        slopes = np.log(found.rates.sel(age=54) / found.rates.sel(age=50))
        return np.abs(slopes - np.log(kannisto(54) / kannisto(50))).mean()

    assert error(ml.ungroup(data)) < error(ml.ungroup(rates_alone(data))) / 2


@pytest.mark.parametrize("ax", ["coale-demeny", "greville", "constant-hazard"])
def test_a_life_table_keeps_its_survivors_and_its_ends(ax):
    table = ml.life_table(population(first=0).regroup_ages(GROUPS), ax=ax)
    found = ml.ungroup(table)
    assert_allclose(found.lx.sel(age=GROUPS), table.lx, rtol=1e-7)
    assert_allclose(found.Lx.sel(age=0), table.Lx.sel(age=0), rtol=1e-7)
    assert_allclose(found.ex.sel(age=90), table.ex.sel(age=90), rtol=1e-7)


def test_each_path_of_a_forecast_keeps_its_rates_and_the_observed_years():
    base = population().regroup_ages(ADULT)
    fall = np.cumprod([1, 0.98, 0.99, 0.96, 0.98])[:, None]
    data = ml.MortalityData.from_arrays(
        fall * base.deaths.values,
        np.tile(base.exposure, (5, 1)),
        year=range(2000, 2005),
        age=ADULT,
        synthetic=True,
    )
    grouped = ml.LeeCarter().fit(data).forecast(to=2060, seed=1, draws=6)
    found = ml.ungroup(grouped)
    assert (found.synthetic, found.options) == (True, grouped.options)
    assert grouped.rates.sizes["age"] == len(ADULT)
    for single, rates in [
        (found.rates[0, 5], grouped.rates[0, 5]),
        (found.central, grouped.central),
    ]:
        table = ml.life_table(
            ml.MortalityData(single.to_dataset(name="rate")), old_ages="pool"
        )
        edges = np.array(ADULT) - 30
        died, lived = (
            np.add.reduceat(x.values, edges, 1) for x in (table.dx, table.Lx)
        )
        assert_allclose(died / lived, rates, rtol=1e-6)
    q = ml.cohort_table(found, born=1940, ages=range(60, 111))
    m = kannisto(60)
    assert_allclose(q.sel(age=60), m / (1 + m / 2), rtol=0.02)


@pytest.mark.parametrize("kind", [lambda data: data, rates_alone])
def test_single_ages_closed_ends_and_holes_stay_as_they_are(kind):
    truth = population()
    mixed = kind(truth.regroup_ages([*range(30, 60), *range(60, 91, 5)]))
    assert_allclose(ml.ungroup(mixed).rates[:30], truth.rates[:30], rtol=1e-9)
    closed = ml.ungroup(mixed.sel(age=slice(60, 85)))
    assert (closed.ages[-1], closed.widths[-1]) == (89, 1)
    assert_allclose(closed.rates, truth.rates[30:60], rtol=0.02)
    holed = ml.ungroup(mixed.withhold(age=70)).rates
    assert holed.age[holed.isnull()].values.tolist() == [70, 71, 72, 73, 74]
    assert ml.ungroup(kind(truth)).ages[-1] == 130


def test_a_census_becomes_person_years_and_keeps_its_marks():
    about = {"exposure_kind": "census-day", "synthetic": True, "provenance": "here"}
    census = population().regroup_ages(ADULT).replace(**about)
    found = ml.ungroup(census)
    assert (found.exposure_kind, found.synthetic, found.provenance) == (
        "person-years",
        True,
        "here",
    )
    assert_allclose(found.regroup_ages(ADULT).rates, census.rates)


@pytest.mark.parametrize("kind", [lambda data: data, rates_alone])
def test_mortality_never_falls_within_the_open_group(kind):
    data = population().regroup_ages(ADULT)
    data = data.replace(deaths=data.deaths.where(data.deaths.age < 90, data.deaths / 4))
    with pytest.warns(ml.Notice, match="held level"):
        found = ml.ungroup(kind(data))
    oldest = found.rates.sel(age=slice(90, None))
    assert (oldest.diff("age") > -1e-12).all()
    if found.has_counts:
        assert_allclose(oldest, data.rates[-1].item())


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
@pytest.mark.parametrize(("name", "last"), [("Japan", 110), ("Taiwan", 104)])
@pytest.mark.parametrize("decade", [1990, 2000, 2010])
def test_a_table_that_ends_at_90_is_closed_as_real_ones_end(
    real_data, name, last, decade
):
    real = ml.datasets.country(name).sel(year=slice(decade, decade + 9)).sum("year")
    rates = real.regroup_ages(GROUPS).rates
    rates[..., -1] = 1 / ml.life_table(real).ex.sel(age=90).values
    expected = ml.ungroup(life_table_from_rates(rates)).mx * real.exposure
    for first in range(90, last, 5):
        ages = {"age": slice(first, first + 4)}
        ratio = expected.sel(ages).sum("age") / real.deaths.sel(ages).sum("age")
        assert_allclose(ratio, 1, atol=0.05 if first < 100 else 0.15)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (population(first=0).regroup_ages(range(0, 91, 5)), {}, "infant deaths"),
        (population().regroup_ages([30, 60]), {}, "three age groups"),
        (population(), {"oldest": 131}, "oldest must"),
        (population().rates, {}, "not DataArray"),
        (ml.life_table(population()).sel(age=slice(30, 70)), {}, "every age"),
        (
            ml.Forecast(
                xr.DataArray([0.1, -0.2, 0.3], {"age": [60, 70, 80]}).expand_dims(
                    ["chain", "draw"]
                )
            ),
            {},
            "not a death rate",
        ),
    ],
)
def test_what_cannot_be_ungrouped_is_refused(source, options, message):
    with pytest.raises(ml.InputError, match=message):
        ml.ungroup(source, **options)


@pytest.fixture(params=["Japan", "Taiwan", "England and Wales"])
def real(request):
    if request.param == "England and Wales":
        path = request.getfixturevalue("checks") / "stmomo_ew_males_1961_2011.csv"
        frame = pd.read_csv(path).rename(columns={"central_exposure": "exposure"})
        return ml.MortalityData.from_frame(frame)
    request.getfixturevalue("real_data")
    return ml.datasets.country(request.param).sel(sex=["female", "male"])


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_real_single_ages_are_recovered_from_their_groups(real):
    grouped = real.regroup_ages(GROUPS)
    found = ml.ungroup(grouped)
    for first, last, most in [(30, 89, 0.03), (90, 99, 0.1)]:
        error = misplaced(found.rates, real, first, last)
        assert error < min(most, misplaced(grouped.rates, real, first, last) / 2)
    gaps = abs(ml.life_table(found).ex - ml.life_table(real).ex)
    gaps = gaps.mean(real.keys).sel(age=slice(90))
    assert gaps[0] < 0.05
    assert gaps.max() < 0.1


def test_an_early_open_group_is_not_split():
    data = ml.MortalityData.from_arrays([5, 8, 90], [1e3, 1e3, 2e3], age=[55, 60, 65])
    with pytest.raises(ml.InputError, match=r"65\+ is too wide"):
        ml.ungroup(data)
