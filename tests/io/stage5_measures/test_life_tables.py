"""Published life tables, against one worked out from a known hazard."""

import numpy as np
import pandas as pd
import pytest

import mortlib as ml
from tests.helpers.printed import ABRIDGED, SINGLE, printed

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")


@pytest.mark.parametrize("ages", [SINGLE, ABRIDGED, SINGLE[60:]], ids=len)
@pytest.mark.parametrize(
    "columns", ["qx ex", "lx ex", "lx Lx", "lx Tx", "qx ax", "mx qx lx dx Lx Tx ex"]
)
def test_the_printed_expectancy_comes_back(e0, ages, columns):
    table = printed(ages)
    exact = table["ex"][0] if "ex" in columns else table["Tx"][0] / table["lx"][0]
    assert e0(table[["age", *columns.split()]]) == pytest.approx([exact], abs=0.005)


@pytest.mark.parametrize("columns", ["qx", "lx", "dx", "dx ex", "qx Lx", "dx Lx"])
def test_from_few_columns(e0, columns):
    table = printed()
    found = e0(table[["age", *columns.split()]])
    assert found == pytest.approx([table["ex"][0]], abs=0.015)


def test_a_probability_is_converted_and_comes_back(cases, read):
    path = cases / "published_qx_table.csv"
    for options in ({}, {"columns": {"rate": "qx"}}):
        table = ml.life_table(read(path, **options)[0])
        np.testing.assert_allclose(table.qx, pd.read_csv(path)["qx"], rtol=1e-9)
        assert float(table.ex[0]) == pytest.approx(78.83, abs=0.005)


def test_a_probability_under_another_heading(e0):
    table = printed()[["age", "qx"]]
    named = table.rename(columns={"qx": "Sterbewahrscheinlichkeit"})
    assert e0(named, columns={"rate": "Sterbewahrscheinlichkeit"}) == e0(table)
    assert e0(table.rename(columns={"qx": "rate"})) == e0(table)  # it ends at 1


def test_mx_can_be_taken_as_printed(read):
    table = printed(ABRIDGED)
    np.testing.assert_array_equal(
        read(table, columns={"rate": "mx"})[0].rates, table["mx"]
    )
    assert not read(table[["age", "mx", "ex"]])[0].has_counts


def test_counts_win_over_the_table_made_from_them(read):
    for deaths, exposure in [("deaths", "population"), ("Dx", "Ex")]:
        data, _ = read(printed(ABRIDGED).assign(**{deaths: 7, exposure: 900}))
        np.testing.assert_allclose(data.rates, 7 / 900)


def body(*blocks):
    return pd.concat(blocks, axis=1).to_csv(header=False, index=False)


MEN, WOMEN = printed(level=1.4), printed()
FIVE = ["age", "qx", "lx", "Lx", "ex"]
LAYOUTS = {
    "ages repeated": "Life tables for Oz\nMales,,,,,,Females\n"
    "age,qx,lx,Lx,ex,,age,qx,lx,Lx,ex\n"
    + body(MEN[FIVE].assign(gap=""), WOMEN[FIVE])
    + "Source: made up, 2020\n",
    "units, and centred sexes": ",,Males,,,,Females\nAge,qx,lx,Lx,ex,qx,lx,Lx,ex\n"
    "years,rate,no.,no.,years,rate,no.,no.,years\n" + body(MEN[FIVE], WOMEN[FIVE[1:]]),
    "one below another": "Males\n"
    + MEN[FIVE].to_csv(index=False)
    + "\nFemales\n"
    + WOMEN[FIVE].to_csv(index=False),
    "words": "Exact age,Male,,Female\n,Death probability a,Life expectancy,"
    "Death probability a,Life expectancy\n"
    + body(MEN[["age", "qx", "ex"]], WOMEN[["qx", "ex"]]),
    "sexes under symbols": "age,qx,,ex,\n,male,female,male,female\n"
    + body(MEN[["age", "qx"]], WOMEN["qx"], MEN["ex"], WOMEN["ex"]),
    "per 1,000": "x,1000qx male,1000qx female\n"
    + body(MEN["age"], (1000 * MEN["qx"]).round(4), (1000 * WOMEN["qx"]).round(4)),
    "stacked": pd.concat([MEN.assign(sex="M"), WOMEN.assign(sex="F")])
    .rename(columns={"qx": "Death probability between age x and x+1 (qx)"})
    .assign(**{"Margin of error of the life expectancy (m.e.(ex))": 0.1})
    .drop(columns="mx")
    .melt(["sex", "age"], var_name="Element")
    .to_csv(index=False),
    "commutation columns": "sex,x,q(x),l(x),e(x),D(x),M(x),N(x),a(x)\n"
    + "".join(
        t[["age", "qx", "lx", "ex"]]
        .assign(D=9, M=3, N=99, a=20)
        .set_axis([s] * 101)
        .to_csv(header=False)
        for s, t in {"M": MEN, "F": WOMEN}.items()
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(e0, save, layout):
    expected = [WOMEN["ex"][0], MEN["ex"][0]]
    slack = 0.015 if layout == "per 1,000" else 0.005  # nothing closes that one
    assert e0(save(LAYOUTS[layout])) == pytest.approx(expected, abs=slack)


def test_side_by_side_under_titles(cases, e0):
    assert e0(cases / "ons_layout.xlsx") == pytest.approx([82.72, 78.83], abs=0.005)


def test_titles_tell_files_apart(e0, save):
    files = []
    for name, table in {"males": MEN, "females": WOMEN}.items():
        ages = [*(f"{x}–{x + 1}" for x in range(100)), "100 and over"]
        text = (
            f"Table 2. Life table for {name}: Oz 2019\n"
            ",Probability of dying between ages x and x + 1,Expectation of life at "
            "age x\n"
            "Age (years),qx,ex\n" + body(pd.Series(ages), table[["qx", "ex"]])
        )
        files.append(save(text, f"table{len(files)}.csv"))
    assert e0(*files) == pytest.approx([WOMEN["ex"][0], MEN["ex"][0]], abs=0.005)


def test_tables_that_end_at_different_ages(e0):
    both = pd.concat(
        [printed(SINGLE[:91]).assign(year=1990), printed().assign(year=2000)]
    )
    assert e0(both) == pytest.approx([WOMEN["ex"][0]] * 2, abs=0.005)


def test_a_grid_of_probabilities(e0, save):
    wide = pd.DataFrame({"age": SINGLE, 2000: MEN["qx"], 2010: WOMEN["qx"]})
    expected = pytest.approx([MEN["ex"][0], WOMEN["ex"][0]], abs=0.015)
    assert e0(wide, holds="qx") == expected
    assert e0(save(wide, "probability of dying.csv"), holds="rate") == expected


def test_what_cannot_be_a_whole_table(e0, refused):
    refused("rate_per=1000", WOMEN[["age"]].assign(qx=WOMEN["qx"] * 1000)[:-1])
    refused(
        "row 51.*survivors lx rise",
        WOMEN[["age"]].assign(lx=WOMEN["lx"].mask(SINGLE == 50, 7)),
    )
    refused("'ex' does not agree with the lx", WOMEN.assign(ex=MEN["ex"]))
    for columns in (["age", "qx"], ["age", "lx"]):
        with pytest.raises(ml.InputError):
            e0(WOMEN[columns][:66])
