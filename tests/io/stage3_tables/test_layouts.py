"""The same counts, laid out in every way that people lay them out."""

import numpy as np
import pandas as pd
import pytest

import mortlib as ml

KEYS = ["year", "region", "sex", "age"]


def one_place(clean):
    return clean.query("region == 'North' and sex == 'male'").drop(
        columns=["region", "sex"]
    )


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx"])
def test_a_clean_file_needs_no_notice(clean, save, same, name):
    assert same(clean, save(clean, name)) == ""


def test_frames(clean, same):
    assert same(clean, clean) == ""
    assert same(clean, clean.set_index(KEYS)) == ""
    assert same(clean, clean.sample(frac=1, random_state=1)) == ""
    assert same(clean, clean.convert_dtypes().astype({"sex": "category"})) == ""


def test_our_own_frames_and_files_come_back(clean, read, tmp_path):
    data, _ = read(clean.assign(source=clean["year"].map(str), group="all of them"))
    for name in ("a.csv", "a.tsv", "a.xlsx"):
        ml.io.write(data.to_frame(), tmp_path / name)
        assert read(tmp_path / name)[0].dataset.identical(data.dataset)
    assert data.dataset["source"].values.tolist() == ["2000", "2010"]


@pytest.mark.parametrize("across", [["sex"], ["year"], ["age"], ["year", "sex"]])
def test_pivot_tables(clean, save, same, across):
    wide = clean.set_index(KEYS).unstack(across)
    same(clean, wide)
    same(clean, save(wide, index=True))
    same(clean, save(wide, "merged.xlsx", index=True))
    wide.columns = ["_".join(map(str, heading)) for heading in wide.columns]
    same(clean, save(wide, index=True))


def test_groups_of_columns_above_the_headings(save, read):
    text = ",Men,,Women,\nAge,Deaths,Pop,Deaths,Pop\n0,1,100,2,200\n1+,3,300,4,400\n"
    data, _ = read(save(text))
    assert data.deaths.sel(sex="female").values.tolist() == [2, 4]
    assert data.exposure.sel(sex="male").values.tolist() == [100, 300]


@pytest.mark.parametrize("down", ["age", "year"])
def test_two_wide_files(clean, save, same, refused, down):
    table = one_place(clean)
    across = "year" if down == "age" else "age"
    deaths, people = (
        table.pivot(index=down, columns=across, values=name)
        for name in ("deaths", "exposure")
    )
    named = (
        save(people, "Population.csv", index=True),
        save(deaths, "deaths.csv", index=True),
    )
    assert same(table, *named) == ""
    titled = save("Deaths by age\n\n" + deaths.to_csv(), "one.csv")
    same(table, titled, named[0])
    refused("nothing says whether.*--holds", deaths, people)
    same(table, deaths, people, holds=["deaths", "exposure"])
    bare = save(deaths.rename_axis(None), "deaths.csv", index=True)
    assert f"read as the {down}" in same(table, bare, named[0])


def test_sheets_and_files_named_for_what_they_hold(clean, save, same, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"About": ["Made up"]}).to_excel(book, sheet_name="Read me")
        for sex, part in clean.groupby("sex"):
            part.drop(columns="sex").to_excel(book, sheet_name=sex, index=False)
    assert "'Read me'" in same(clean, path)
    same(clean.query("sex == 'male'").drop(columns="sex"), path, sheet="male")
    files = [save(p.drop(columns="year"), f"{y}.csv") for y, p in clean.groupby("year")]
    same(clean, *files)


def test_sheets_that_nothing_tells_apart(clean, refused, tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        for name in ("draft", "final"):
            clean.to_excel(book, sheet_name=name, index=False)
    refused("duplicates.*--sheet", path)
    refused("no sheet 'x', only 'draft', 'final'", path, sheet="x")


def test_titles_notes_empty_rows_and_strange_columns(clean, save, same):
    table = clean.assign(Comment="checked", sex=clean["sex"].str.title())
    table.loc[3, "sex"] = " FEMALE "
    header, *rows = (
        table.rename(columns=lambda h: f" {h.upper()} ").to_csv().split("\n")
    )
    lines = [
        "Table 1, deaths among 3 million people",
        "Year:,2024",
        "",
        header,
        *rows[:9],
        ",,,",
        header,
    ]
    lines += [*rows[9:], "Source: an office, 2020, 3, 4, 5, 6", "* provisional"]
    notices = same(clean, save("\n".join(lines)))
    assert "'COMMENT'" in notices
    assert "row 80 ('Source: an office')" in notices


def test_headings_can_be_named(clean, save, same, refused):
    path = save(clean.rename(columns={"deaths": "Tote", "age": "Aldur"}))
    refused("no deaths.*--column deaths=", path)
    same(clean, path, columns={"age": "aldur", "deaths": "Tote"})
    refused("there is no heading 'Typo'", save(clean), columns={"deaths": "Typo"})
    refused("cannot be named as 'Tote'", path, columns={"Tote": "deaths"})


def test_rival_columns(clean, save, same, refused):
    assert "'population'" in same(clean, clean.assign(population=1.0))
    assert "'country'" in same(
        clean, clean.rename(columns={"region": "province"}).assign(country="X")
    )
    rivals = clean.rename(columns={"exposure": "pop"}).assign(population=1.0)
    refused("'pop', 'population' all seem.*--column exposure=", rivals)
    same(clean, rivals, columns={"exposure": "pop"})
    assert same(clean, rivals, ignore="population") == ""


def test_an_unknown_key_is_named_when_it_makes_duplicates(clean, save, refused):
    path = save(clean.rename(columns={"region": "Kanton"}))
    refused("row 2 and row 14 are duplicates.*'Kanton' tells them apart", path)


def test_labels_written_once_for_a_block(clean, save, same, refused):
    assert "took the one above" in same(
        clean, save(clean.set_index(KEYS), "merged.xlsx", index=True)
    )
    clean.loc[12, "region"] = ""
    refused("row 14: has no region", save(clean))


def test_a_region_typed_two_ways_is_one(clean, same):
    typed = clean.copy()
    typed.loc[5, "region"] = "NORTH"
    assert "'NORTH' as 'North'" in same(clean, typed)


def test_a_table_lacking_for_one_region(clean, same):
    part = clean.query("not (region == 'East' and year == 2000)")
    assert "12 of 72 cells are missing" in same(part, part)


def test_rates_alone_and_their_scale(clean, read, refused):
    rates = (clean["deaths"] / clean["exposure"]).to_numpy()
    table = clean[KEYS]
    for frame, options in [
        (table.assign(mx=rates), {}),
        (table.assign(**{"Deaths per 1,000": rates * 1000}), {}),
        (table.assign(rate=rates * 1000), {"rate_per": 1000}),
        (table.assign(rate=rates, exposure=clean["exposure"]), {}),
    ]:
        np.testing.assert_allclose(
            read(frame, **options)[0].rates.values.ravel(), rates
        )
    refused("too high.*--rate-per 1000", table.assign(rate=rates * 1000))


def test_exposure_in_thousands(clean, save, same, refused):
    small = clean.assign(exposure=clean["exposure"] / 1000)
    refused("swapped, or is exposure in thousands", small)
    headed = small.rename(columns={"exposure": "Population (thousands)"})
    assert "in units of 1,000" in same(clean, headed)
    refused("not of which column", save("In thousands\n" + small.to_csv(index=False)))


def test_exposure_is_person_years_unless_told(clean, read):
    assert read(clean)[0].exposure_kind == "person-years"
    assert read(clean, exposure_kind="census-day")[0].exposure_kind == "census-day"


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("deaths", "-3", "row 9, column 'deaths': '-3' is negative"),
        ("deaths", "<5", "row 9, column 'deaths': '<5' is not a number"),
        ("exposure", "0", r"row 9 \(year 2000.*deaths but no exposure"),
        ("year", "20100", "row 9: the year '20100' is not a year"),
        ("sex", "1", "row 9: the sex '1' is not female"),
        ("age", "young", "row 9: the age 'young' is not an age"),
        ("age", "0", "row 8 and row 9 are duplicates"),
        ("age", "1-7", "overlap"),
    ],
)
def test_a_bad_cell_is_located(clean, save, refused, column, value, message):
    table = clean.astype(str)
    table.loc[7, column] = value
    refused(f"table.csv.*{message}", save(table))


def test_a_mistyped_year_among_the_headings(save, refused):
    refused("'20100' cannot be read", save("age,2000,20100\n0,1,2\n", "deaths.csv"))


def test_a_region_has_one_group(clean, same, refused):
    table = clean.assign(group="coast")
    table.loc[40, "group"] = "inland"
    refused("row 40: the region North has the group 'inland'.*--ignore group", table)
    same(clean, table, ignore="group")


def test_blank_is_missing_unless_told(save, read):
    path = save("age,deaths,exposure\n0,,100\n1+,3,300\n")
    data, notices = read(path)
    assert np.isnan(data.deaths[0])
    assert "row 2 (age 0)" in notices
    assert read(path, blank="zero")[0].deaths[0] == 0


def test_blocks_under_a_line_each(clean, save, same):
    both = clean.groupby(["year", "region", "age"], as_index=False, sort=False)
    table = pd.concat([both.sum(numeric_only=True).assign(sex="persons"), clean])
    text = "year,region,age,deaths,exposure\n"
    for sex, block in table.groupby("sex", sort=False):
        text += f"{sex.title()}\n"
        text += block.drop(columns="sex").to_csv(index=False, header=False)
    assert "they match their parts" in same(clean, save(text))


def test_ruled_lines_and_numbered_footnotes(save, read):
    text = "age|deaths|pop\n---|---|---\n0|5|100\n1+|9|900\nNotes:\n1. See|table|3\n"
    data, notices = read(save(text))
    assert data.deaths.values.tolist() == [5, 9]
    assert "row 6 ('1. See')" in notices


@pytest.mark.parametrize("key", ["sex", "region"])
@pytest.mark.parametrize("heading", ["", "Unnamed: 1"])
def test_a_column_with_no_heading(clean, save, same, key, heading):
    notices = same(clean, save(clean.rename(columns={key: heading})))
    assert f"no heading, and was read as the {key}" in notices


def test_regions_with_no_heading_beside_ages(read, save):
    data, _ = read(save(",0,1-4,5+\nAshby,.1,.2,.3\nBrill,.1,.2,.4\n", "rates.csv"))
    assert data.dataset["region"].values.tolist() == ["Ashby", "Brill"]
