"""Labels and numbers with something more, or less, than their plain meaning."""

import pytest

from mortlib.io.parsing.key_labels import parse_year


@pytest.mark.parametrize("mark", ["*", "**", "¹", "①", " (a)", "[2]", " a/", "†"])
def test_footnote_marks(clean, save, same, mark):
    marked = clean.assign(age=clean["age"] + mark, year=clean["year"].map(str) + mark)
    assert "footnote mark" in same(clean, save(marked))


@pytest.mark.parametrize("cell", ["12¹", "12②", "10³"])
def test_a_raised_digit_never_joins_a_number(save, refused, cell):
    refused("row 2.*is not a number", save(f"age,deaths,exposure\n0,{cell},5000\n"))


def test_sex_codes(clean, save, same, refused):
    coded = clean.assign(sex=clean["sex"].map({"male": 1, "female": 2}))
    refused("--sex-codes 1=male,2=female", coded)
    for source in (coded, save(coded), save(coded, "a.xlsx")):
        same(clean, source, sex_codes={1: "male", "2": "F"})
    refused("the sex '2'", coded, sex_codes={1: "male"})
    refused("code first", coded, sex_codes={"male": 1})


@pytest.mark.parametrize("label", ["over 20", "Over 19 years", ">19", "> 20", "20-"])
def test_open_groups_in_words(clean, same, label):
    same(clean, clean.replace({"20+": label}))


def test_over_after_groups_that_share_their_ends(clean, same):
    shared = {"1-4": "1-5", "5-9": "5-10", "10-14": "10-15", "15-19": "15-20"}
    same(clean, clean.replace(shared | {"20+": "over 20"}))


@pytest.mark.parametrize("unit", ["(000)", "'000", "x 1000", "(in 1,000)"])
def test_thousands_in_figures(clean, same, unit):
    table = clean.assign(exposure=clean["exposure"] / 1000)
    same(clean, table.rename(columns={"exposure": f"Population {unit}"}))


def test_split_years():
    years = ["2010/11", "1999-00", "2010/2011", "2010-03"]
    assert list(map(parse_year, years)) == [2010.5, 1999.5, 2010.5, None]


def test_names_that_look_like_numbers_or_nothing(clean, save, same):
    table = clean.replace({"North": "NA", "South": "001", "East": "1"})
    assert same(table, save(table)) == ""


@pytest.mark.parametrize("name", ["Total", "Sum", "Total Bay"])
def test_a_place_too_small_to_be_a_total(clean, same, name):
    clean.loc[clean["region"] == "South", "exposure"] = 50_000.0
    table = clean.replace({"South": name})
    assert f"kept {name!r} as a region" in same(table, table)


def test_a_large_place_called_total_is_told_to_change_its_name(clean, read):
    clean.loc[clean["region"] == "South", "exposure"] = 9e6
    assert "rename it" in read(clean.replace({"South": "Total"}))[1]
