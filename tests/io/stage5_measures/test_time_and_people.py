"""Deaths and exposure must cover the same time and the same people."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers.printed import printed

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")


def counts(measure, by_year):
    rows = [(y, age, n) for y, n in by_year.items() for age in ("0-49", "50+")]
    return pd.DataFrame(rows, columns=["year", "age", measure])


def test_pooled_deaths(cases, e0):
    found = e0(cases / "pooled_deaths.csv", cases / "pooled_population.csv")
    assert found == pytest.approx([77.9], abs=0.05)


@pytest.mark.parametrize(
    ("deaths", "people", "rates"),
    [
        ({"2017-2019": 60}, {2016: 9, 2017: 1000, 2018: 1500, 2019: 3500}, [0.01]),
        ({"2017/19": 60}, {2018: 2000}, [0.01]),
        ({"2017-2019": 60}, {"2017-2019": 6000}, [0.01]),
        ({"2017-2018": 60}, {2017: 1000, 2018: 2000}, [0.02]),
        ({"2017/18": 60}, {"2017/18": 2000}, [0.03]),
        ({2017: 10, 2018: 20, 2019: 30}, {"2017-2019": 6000}, [0.01]),
        (
            {"2016-18": 30, "2017-19": 60},
            dict.fromkeys(range(2016, 2020), 1000),
            [0.01, 0.02],
        ),
    ],
)
def test_a_period_has_the_same_length_on_both_sides(read, deaths, people, rates):
    data, _ = read(counts("deaths", deaths), counts("population", people))
    np.testing.assert_allclose(data.rates.isel(age=0), rates)


@pytest.mark.parametrize(
    ("deaths", "people"),
    [
        ({"2017-2019": 60}, {2017: 1000, 2018: 1000}),
        ({"2017-2019": 60}, {"2016-2020": 5000}),
        ({2018: 60}, {"2017-2019": 5000}),
        ({"2010-2015": 9, "2015-2020": 9}, dict.fromkeys(range(2010, 2021), 1000)),
    ],
)
def test_unequal_periods_are_refused(refused, deaths, people):
    sources = counts("deaths", deaths), counts("population", people)
    refused("not for the same years.*--label", *sources)


def test_a_period_in_a_title_an_average_and_an_undated_population(read, refused, save):
    deaths, people = counts("deaths", {"2017-2019": 60}), counts("pop", {2018: 2000})
    titled = save("Deaths in 2017-2019\nage,deaths\n0-49,60\n50+,60\n")
    assert read(titled, people)[0].rates[0, 0] == 0.01
    assert read(deaths, people, labels={"2017-2019": 2018})[0].rates[0, 0] == 0.03
    averaged = deaths.rename(columns={"deaths": "average deaths"})
    assert read(averaged, people)[0].rates[0, 0] == 0.03
    people = people.drop(columns="year")
    refused("--column 'exposure 2018=pop'", deaths, people)
    assert read(deaths, people, columns={"exposure 2018": "pop"})[0].rates[0, 0] == 0.01


def test_wonder_leaves_out_a_partial_year(cases, e0, read):
    assert e0(cases / "wonder_partial_year.txt") == pytest.approx([78.781], abs=5e-4)
    assert "left out 19 rows" in read(cases / "wonder_partial_year.txt")[1]


@pytest.mark.parametrize(
    ("choice", "sound"),
    [
        ("Place of Death: Hospice facility", False),
        ("Weekday: Sunday", False),
        ("Autopsy: Yes", False),
        ("Year/Month: Jan., 2020; Feb., 2020", False),
        ("Year/Month: 2024; 2025 (provisional and partial)", False),
        ("Year/Month: 2023; 2024 (provisional)", True),
        ("Place of Death: All", True),
        ("Group By: Month of the Moon; Race", True),
    ],
)
def test_wonder_queries_that_keep_only_some_deaths(
    cases, save, read, refused, choice, sound
):
    path = save(f'{(cases / "wonder_show_totals.txt").read_text()}"{choice}"\n')
    if sound:
        read(path)
    else:
        refused(r"row \d+: the query kept only some deaths", path)


@pytest.mark.parametrize("last", [64, 80, 89, 95])
@pytest.mark.parametrize("measures", [["deaths", "exposure"], ["rate"]])
def test_a_bare_last_age_is_open_only_if_its_numbers_are(read, last, measures):
    names = {"dx": "deaths", "Lx": "exposure", "mx": "rate"}
    cut = printed(np.arange(55, 101))[: last - 54].rename(columns=names)
    whole = printed(np.arange(55, last + 1)).rename(columns=names)
    data, notices = read(cut[["age", *measures]])
    assert data.widths[-1] == 1
    assert f"--label {last}={last}+" in notices
    assert read(cut[["age", *measures]], labels={last: f"{last}+"})[0].widths[-1] > 1
    data, notices = read(whole[["age", *measures]])
    assert (data.widths[-1], notices) == (np.inf, "")


def test_an_early_open_group_is_questioned(read):
    table = printed(np.array([0, 1, *range(5, 66, 5)]))
    assert "open group 65+" in read(table[["age", "mx"]])[1]


def test_commutation_columns_alone_are_not_counts(cases, refused):
    refused("commutation", cases / "commutation_columns.csv", ignore="lx")
