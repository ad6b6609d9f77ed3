"""Keys that users name, in every layout that has a column for them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mortlib as ml

LEVELS = ["low", "high", "unknown"]


@pytest.fixture
def table(clean):
    """The plain table, with its three regions turned into levels of education."""
    levels = dict(zip(clean["region"].unique(), LEVELS, strict=True))
    return clean.replace(levels).rename(columns={"region": "education"})


def holds(data, table, key="education"):
    assert data.keys == ("year", "sex", key)
    assert data.dataset[key].values.tolist() == LEVELS
    for measure in ("deaths", "exposure"):
        found = data.dataset[measure].transpose("year", key, "sex", "age")
        assert_array_equal(found.values.ravel(), table[measure])


@pytest.mark.parametrize("name", [None, "a.csv", "a.xlsx"])
def test_a_heading_in_another_case(table, save, read, name):
    shouted = table.rename(columns={"education": " EDUCATION"})
    data, notices = read(save(shouted, name) if name else shouted, keys="education")
    holds(data, table)
    assert notices == ""


@pytest.mark.parametrize("key", ["state", "unit", "measure", "total", "urban", "学历"])
def test_a_key_may_have_a_name_that_the_reader_knows(table, read, key):
    holds(read(table.rename(columns={"education": key}), keys=[key])[0], table, key)


def test_a_key_under_another_heading(table, read, refused):
    german = table.rename(columns={"education": "Bildung"})
    options = {"columns": {"education": "bildung"}}
    holds(read(german, keys=["education", "Sex"], **options)[0], table)
    refused("--key education", german, **options)
    refused("no column headed 'education'.*'Bildung'", german, keys="education")
    refused("holds no labels", table.assign(education=""), keys="education")
    refused("cannot be a key", table, keys="deaths")


@pytest.mark.parametrize("across", ["age", "year", "sex"])
def test_wide_files_of_deaths_and_of_exposure(table, save, read, across):
    down = [key for key in ("education", "year", "sex", "age") if key != across]
    files = []
    for measure in ("deaths", "exposure"):
        wide = table.pivot_table(measure, down, across, sort=False).reset_index()
        wide = wide if measure == "deaths" else wide[::-1]
        files.append(save(wide, f"{measure}.csv"))
    holds(read(*files, keys=["education"])[0], table)


def test_stacked_measures_and_labels_written_once(table, read):
    stacked = table.melt(["education", "year", "sex", "age"], var_name="what")
    repeated = stacked["education"] == stacked["education"].shift()
    stacked.loc[repeated, "education"] = ""
    holds(read(stacked, keys=["education"])[0], table)


def test_a_file_without_the_key_is_not_spread_over_it(table, refused):
    people = table[table["education"] == "low"].drop(columns=["deaths", "education"])
    deaths = table.drop(columns="exposure")
    refused("frame 2: gives no education", deaths, people, keys=["education"])


@pytest.mark.parametrize("label", ["Total", "All education levels", "合计"])
def test_a_total_is_checked_and_counted_once(table, read, label):
    sums = table.groupby(["year", "sex", "age"], as_index=False).sum(numeric_only=True)
    whole = pd.concat([sums.assign(education=label), table], ignore_index=True)
    data, notices = read(whole, keys=["education"])
    holds(data, table)
    assert "totals over education; they match" in notices
    whole.loc[0, "deaths"] += 5
    assert "1 of 48 DO NOT MATCH" in read(whole, keys=["education"])[1]


@pytest.mark.parametrize(
    ("written", "labels"),
    [
        (["3", "1", "2"], [3, 1, 2]),
        (["01", "02", "3"], ["01", "02", "3"]),
        (["National", "北京", "NA"], ["National", "北京", "NA"]),
    ],
)
def test_labels_are_kept(table, save, read, written, labels):
    path = save(table.replace(dict(zip(LEVELS, written, strict=True))))
    data, _ = read(path, keys=["education"])
    assert data.dataset["education"].values.tolist() == labels


def test_duplicates_suggest_the_columns_that_tell_them_apart(table, refused, read):
    code = pd.factorize(table["education"])[0]
    noisy = table.assign(id=np.arange(len(table)), country_code="X", level=code)
    refused(r"use --key education \(in Python, keys=\['education'\]\)", noisy)
    both = pd.concat([noisy.assign(smoker="yes"), noisy.assign(smoker="no")])
    refused(r"use --key education --key smoker \(", both.drop(columns="id"))
    refused("Remove one", pd.concat([noisy, noisy[:1]], ignore_index=True))
    parts = [part for _, part in table.groupby("education", sort=False)]
    refused("frame 1.*frame 2.*--key education", *parts)
    holds(read(*parts, keys=["education"])[0], table)

    slashed = table.rename(columns={"education": "a/b"})
    refused("--key by_ab --column by_ab=a/b", slashed)
    holds(read(slashed, keys=["by_ab"], columns={"by_ab": "a/b"})[0], table, "by_ab")


def test_keys_come_in_the_order_named(table, read):
    data, _ = read(table.assign(smoker="no"), keys=["smoker", "education"])
    assert data.keys == ("year", "sex", "smoker", "education")
    assert list(ml.life_table(data).to_frame())[:5] == [*data.keys, "age"]
