"""Every death is in the result, or is a total, or is counted in a notice."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import mortlib as ml

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")

AGES = ["0", "1-79", "80-84", "85-89", "90+"]
DEATHS = st.sampled_from([1, 7, 60, 900, 5000])


@pytest.mark.slow
@settings(max_examples=120, deadline=None, derandomize=True, database=None)
@given(
    deaths=st.lists(DEATHS, min_size=5, max_size=5),
    unpeopled=st.integers(0, 3),
    nobody=st.sampled_from([np.nan, 0]),
    no_age=st.just(0) | DEATHS,
    no_sex=st.just(0) | DEATHS,
    total=st.booleans(),
)
def test_no_death_is_lost(deaths, unpeopled, nobody, no_age, no_sex, total):
    people = np.array([1e5] * (5 - unpeopled) + [nobody] * unpeopled)
    rows = [("male", *row) for row in zip(AGES, deaths, people, strict=True)]
    rows += [("male", "unknown", no_age, np.nan), ("unknown", "0", no_sex, np.nan)]
    rows += [("male", "Total", sum(deaths) + no_age, np.nan)] * total
    everyone = sum(deaths) + no_age + no_sex
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            frame = pd.DataFrame(rows, columns=["sex", "age", "deaths", "exposure"])
            table = ml.life_table(ml.read(frame), old_ages="pool")  # keeps every count
        except ml.InputError as error:
            assert re.search(r"[\d,.]+ of [\d,.]+ deaths", str(error))
            # Nothing is refused for a loss of under 1%.
            assert (
                max(no_sex / everyone, sum(deaths[5 - unpeopled :]) / sum(deaths))
                > 0.01
            )
            return
    text = "\n".join(str(notice.message) for notice in caught)
    counts = re.findall(r"([\d,.]+) of [\d,.]+ deaths .*are left out", text)
    left_out = sum(float(count.replace(",", "")) for count in counts)
    used = np.nansum(table.mx.values * people)
    assert used + left_out == pytest.approx(everyone, abs=0.02)
    assert left_out <= 2 * max(0.01 * everyone, np.sqrt(everyone) / 2)


def test_the_population_that_is_asked_for_mends_it(cases, e0, save):
    path = cases / "wonder_85_no_population.txt"
    for rule in ("pool", "li-bateman-liu"):
        with pytest.raises(
            ml.InputError, match=r"15,438 of 40,001 deaths.*row for 85\+"
        ):
            ml.life_table(ml.read(path), old_ages=rule, missing="skip")
    assert e0(path, save("age,population\n85+,98390\n")) == pytest.approx(
        [78.781], abs=5e-4
    )


def test_other_tables_are_made_on_request(cases):
    good = ml.read(cases / "wonder_show_totals.txt")
    exposure = good.exposure.copy()
    exposure.loc[{"region": "Brill", "age": 85}] = np.nan
    data = good.replace(exposure=exposure)
    with pytest.raises(ml.InputError, match=r"region Brill.*'skip'"):
        ml.life_table(data)
    with pytest.warns(ml.Notice, match="27,041 of 159,998 deaths"):
        assert set(ml.life_table(data, missing="skip").to_frame()["region"]) == {
            "Ashby"
        }


def test_people_whose_deaths_are_withheld_do_not_vanish(cases, e0):
    table = ml.read(cases / "wonder_show_totals.txt").to_frame()
    table.loc[table["age"] == 85, "deaths"] = np.nan
    with pytest.raises(ml.InputError, match="age 85: the cell is missing"):
        e0(table)


def test_a_hole_that_many_reach_is_refused(cases, e0, save):
    text = re.sub(
        r"2010 85 .*", "2010 85 . . .", (cases / "hmd_Mx_hole.txt").read_text()
    )
    with pytest.raises(ml.InputError, match="age 85"):
        e0(save(text))


def test_unknown_ages_are_spread_within_each_population(read, save):
    deaths = save("region,0,1+,Unknown,Total\nA,10,30,8,48\nB,5,5,0,10\n", "deaths.csv")
    data, notices = read(deaths, save("region,0,1+\nA,900,900\nB,900,900\n", "pop.csv"))
    assert data.deaths.values.tolist() == [[12, 36], [5, 5]]
    assert "spread deaths of 8" in notices
    assert "they match" in notices


def test_a_column_that_is_no_age_is_not_dropped(read, refused, save):
    deaths = save("year,0,1,Rest\n2000,10,30,800\n", "deaths.csv")
    people = save("year,0,1,Rest\n2000,900,900,9000\n", "pop.csv")
    refused("800 of 840 deaths are under 'Rest'", deaths, people)
    assert read(deaths, people, columns={"2+": "Rest"})[0].deaths.sum() == 840


def test_absent_rows_are_zeros_only_where_deaths_were_counted(clean, read):
    people = clean.drop(columns="deaths")
    deaths = clean.drop(columns="exposure").query("year == 2010 and age != '5-9'")
    deaths = deaths.assign(deaths=deaths["deaths"].mask(deaths["age"] == "0"))
    data, _ = read(deaths, people, absent="zero")
    assert (data.deaths.sel(year=2010, age=5) == 0).all()
    assert data.deaths.sel(year=2000).isnull().all()
    assert data.deaths.sel(age=0).isnull().all()


def test_absent_rows_leave_a_wider_group_alone(read):
    people = pd.DataFrame({"age": ["0", "1-4", "5-9", "10+"], "exposure": 1000})
    deaths = pd.DataFrame({"age": ["0", "5+"], "deaths": [3, 40]})
    data, _ = read(
        deaths.assign(sex="Total"), people.assign(sex="Total"), absent="zero"
    )
    assert data.deaths.values.tolist() == [[3, 0, 40]]


@pytest.mark.parametrize(("factor", "doubted"), [(0.1, True), (1, False), (20, True)])
def test_the_crude_rate(cases, read, factor, doubted):
    people = pd.read_csv(cases / "absent_zero_rows_pop.csv")
    people["population"] *= factor
    notices = read(cases / "absent_zero_rows_deaths.csv", people)[1]
    assert ("may not belong together" in notices) == doubted
