"""Deaths and exposure in one column of values."""

import pytest

KEYS = ["year", "region", "sex", "age"]


@pytest.fixture
def stacked(clean):
    return clean.melt(KEYS, var_name="measure")


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_in_any_order(clean, stacked, save, same, name):
    assert same(clean, save(stacked.sample(frac=1, random_state=1), name)) == ""


@pytest.mark.parametrize("across", ["year", "age", "sex"])
def test_wide_with_merged_cells(clean, stacked, save, same, across):
    wide = stacked.set_index(["measure", *KEYS])["value"].unstack(across)
    same(clean, save(wide, "a.xlsx", index=True))


def test_names_may_give_a_sex_and_a_scale(clean, stacked, same):
    stacked.loc[stacked["measure"] == "exposure", "value"] /= 1000
    names = stacked["measure"].replace({"exposure": "population (thousands)"})
    table = stacked.assign(measure=stacked["sex"] + " " + names).drop(columns="sex")
    assert "units of 1,000" in same(clean, table)


def test_other_measures_are_left_out_and_can_be_named(clean, stacked, same, refused):
    births = clean.assign(births=1).melt(KEYS)
    assert "left out the rows of 'births'" in same(clean, births)
    coded = stacked.replace({"deaths": "Tote", "exposure": "Leute"})
    refused("name its words", coded)
    same(clean, coded, columns={"deaths": "Tote", "exposure": "Leute"})


def test_what_is_unclear_is_refused(stacked, save, refused):
    refused("'measure', 'metric' all seem", stacked.assign(metric="Rate"))
    refused("unit 'thousands'", stacked.assign(unit="thousands"))
    titled = "In thousands\n" + stacked.to_csv(index=False)
    refused("not of which column", save(titled))
    stacked.loc[80, "value"] = -1
    refused("row 82, column 'value'.*negative", save(stacked))
    stacked.loc[5, "measure"] = ""
    refused("row 7: does not say", save(stacked))
