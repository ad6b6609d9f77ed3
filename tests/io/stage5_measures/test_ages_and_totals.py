import datetime

import numpy as np
import pandas as pd
import pytest

import mortlib as ml

COUNTS = ["deaths", "exposure"]


def schedule(ages):
    return pd.DataFrame({"age": ages, "deaths": 10, "exposure": 1000})


def with_total(table, key, label, rows=None):
    others = [name for name in table if name not in (key, *COUNTS)]
    parts = table if rows is None else table[table[key].isin(rows)]
    sums = parts.groupby(others, sort=False)[COUNTS].sum().reset_index()
    return pd.concat([table, sums.assign(**{key: label})], ignore_index=True)


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        ([0, 1, 5, 10, 15], [1, 4, 5, 5, np.inf]),
        (["<1", "1 - 4", "5-79", "80 +"], [1, 4, 75, np.inf]),
        (["0-1", "1-5", "5-10", "10+"], [1, 4, 5, np.inf]),
        (["0-1 years", "1-4 years", "5+ years"], [1, 4, np.inf]),
        (["20-24", "25-29", "30"], [5, 5, np.inf]),
        (["60-64", "65-69"], [5, 5]),
        ([98, 99, "100岁及以上"], [1, 1, np.inf]),
    ],
)
def test_widths(read, ages, widths):
    assert read(schedule(ages))[0].widths.tolist() == widths


@pytest.mark.parametrize("ages", [[0, 1, 2, 4, 5], ["0", "1-4", "10-14", "15+"]])
def test_a_gap_between_ages(save, refused, ages):
    refused("table.csv.*gap between ages", save(schedule(ages)))


@pytest.mark.parametrize(
    "dates",
    [
        ["4-Jan", "9-May", "14-Oct"],
        ["1-Apr", "5-Sep", "Oct-14"],
        ["1月4日", "5月9日", "10月14日"],
        ["2024/1/4", "2024/5/9", "2014/10/1"],
        ["01/04/2024", "05/09/2024", "01/10/2014"],
        [45295, 45421, 45579],
        [datetime.datetime(*d) for d in [(2024, 4, 1), (2024, 9, 5), (2014, 10, 1)]],
    ],
)
def test_ages_that_became_dates(clean, save, same, dates):
    repairs = dict(zip(["1-4", "5-9", "10-14"], dates, strict=True))
    damaged = clean.assign(age=clean["age"].map(lambda age: repairs.get(age, age)))
    assert "turned into dates" in same(clean, save(damaged, "dates.xlsx"))


def test_dates_among_the_headings(save, read):
    text = "year,0,4-Jan,2024-05-09,Oct-14,15+\n2000,.1,.1,.1,.1,.1\n"
    assert read(save(text, "rates.csv"))[0].ages.tolist() == [0, 1, 5, 10, 15]


def test_a_date_that_leaves_doubt(save, refused):
    table = schedule(["0", "1-4", "5-Sep", "15-19", "20+"])
    refused("row 4: the age '5-Sep' is a date", save(table))


@pytest.mark.parametrize(
    ("key", "label", "rows"),
    [
        ("age", "All ages", None),
        ("age", "0-4", ["0", "1-4"]),
        ("age", "15+", ["15-19", "20+"]),
        ("sex", "Both", None),
        ("region", "全国", None),
        ("region", "Ruritania", None),
        ("region", "Lowland total", ["South", "East"]),
        ("region", "Lowland", ["South", "East"]),
    ],
)
def test_totals_are_checked_and_not_counted_twice(clean, same, key, label, rows):
    assert "match their parts" in same(clean, with_total(clean, key, label, rows))


def test_totals_of_everything_at_once(clean, same):
    table = with_total(clean, "age", "0-4", ["0", "1-4"])
    table = pd.concat([table, with_total(clean, "age", "Total").iloc[len(clean) :]])
    table = with_total(with_total(table, "sex", "total"), "region", "All")
    assert "they match" in same(clean, table)


def test_a_total_that_is_wrong_is_named(clean, save, same):
    table = with_total(clean, "age", "Total")
    table.loc[72, "deaths"] += 7
    notices = same(clean, save(table))
    assert "1 of 24 DO NOT MATCH" in notices
    assert "row 74 (year 2000, region North, sex female, age total)" in notices


@pytest.mark.parametrize("labels", ["Total,,,", ",,,合计", ",,,"])
def test_a_last_row_of_totals(clean, save, same, labels):
    row = f"{labels},{clean['deaths'].sum()},{clean['exposure'].sum()}"
    assert "they match" in same(clean, save(clean.to_csv(index=False) + row))


def test_subtotals_that_share_a_name(save, read):
    rows = ["A,1,100", "B,3,200", "小计,4,300", "C,5,400", "D,7,500", "小计,12,900"]
    text = "region,deaths,exposure,age\n" + "".join(f"{row},0+\n" for row in rows)
    data, notices = read(save(text))
    assert data.dataset["region"].values.tolist() == list("ABCD")
    assert "they match" in notices


def test_multiples_of_one_table_are_not_subtotals(read):
    table = pd.concat(
        schedule([0, 1]).assign(region=f"r{k}", deaths=10 * k, exposure=1000 * k)
        for k in (1, 2, 3)
    )
    assert read(table)[0].dataset.sizes["region"] == 3


def test_china_is_a_total_only_beside_its_provinces(clean, read):
    for others, kept in [(["Japan", "Korea"], 3), (["Anhui", "Hebei"], 2)]:
        names = dict(zip(["North", "South", "East"], ["China", *others], strict=True))
        data, _ = read(clean.assign(region=clean["region"].map(names)))
        assert data.dataset.sizes["region"] == kept


def test_a_total_without_its_parts_is_data(clean, read):
    data, _ = read(clean.query("sex == 'male'").assign(sex="Total"))
    assert data.dataset["sex"].values.tolist() == ["total"]


def test_urban_beside_city_and_town(clean, read):
    kinds = clean["region"].map({"North": "城市", "South": "镇", "East": "乡村"})
    table = clean.drop(columns="region").assign(residence=kinds)
    data, _ = read(with_total(table, "residence", "城镇", ["城市", "镇"]))
    assert data.dataset["residence"].values.tolist() == ["city", "town", "rural"]


def test_years_with_different_open_groups_are_pooled(read):
    early = schedule(["75-79", "80+"]).assign(year=1990)
    late = schedule(["75-79", "80-84", "85+"]).assign(year=2000)
    data, notices = read(pd.concat([early, late]))
    assert data.deaths.values.tolist() == [[10, 10], [10, 20]]
    assert "into 80+" in notices


def test_a_table_from_age_20_has_the_same_e20(read):
    ages = ["0", "1-4", *(f"{x}-{x + 4}" for x in range(5, 85, 5)), "85+"]
    table = schedule(ages).assign(deaths=np.geomspace(1, 150, len(ages)))
    full, part = (ml.life_table(read(t)[0]).ex.sel(age=20) for t in (table, table[5:]))
    assert float(part) == pytest.approx(float(full), rel=1e-12)
