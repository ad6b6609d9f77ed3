import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from mortlib import InputError
from mortlib.demography.target_year import (
    extrapolate_life_expectancy,
    fill_nearest_year,
    scale_life_expectancy,
)

BEDS = pd.DataFrame(
    {"country": ["B", "B", "A"], "year": [2006, 2004, 2005], "beds": [4, 2, np.nan]}
)
EX = xr.DataArray(
    [[80.0, 76], [72, 70]], {"region": ["East", "West"], "sex": ["female", "male"]}
)
PEOPLE = xr.DataArray([1, 3], {"region": ["West", "East"]})


@pytest.mark.parametrize(("ties", "beds"), [("mean", 3), ("earlier", 2), ("later", 4)])
def test_ties(ties, beds):
    found = fill_nearest_year(BEDS, 2005, ties=ties).set_index("country").beds
    assert found["B"] == beds
    assert np.isnan(found["A"])


@settings(max_examples=30)
@given(
    st.dictionaries(
        st.tuples(st.sampled_from("AB"), st.integers(0, 9)),
        st.none() | st.integers(0, 99),
        min_size=1,
    ),
    st.integers(0, 3),
)
def test_filling_agrees_with_looking_outward_year_by_year(cells, within):
    rows = [(*key, value) for key, value in cells.items()]
    frame = pd.DataFrame(rows, columns=["place", "year", "x"])
    filled = fill_nearest_year(frame, [2, 7], by="place", within=within)
    assert len(filled) == 2 * frame.place.nunique()
    for place, year, found in filled.itertuples(index=False):
        expected = np.nan
        for gap in reversed(range(within + 1)):
            near = [cells.get((place, year + sign * gap)) for sign in (-1, 1)]
            if near := [value for value in near if value is not None]:
                expected = np.mean(near)
        assert found == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (BEDS.assign(year=2004), {}, "rows 0, 1: the same country and year"),
        (BEDS.assign(beds=[1, "..", 2]), {}, "row 1: beds is '..'"),
        (BEDS.assign(country=["A", None, "B"]), {}, "row 1: country is missing"),
        (BEDS, {"by": "region"}, "no column 'region'"),
        (BEDS, {"ties": "first"}, "ties must be"),
        (BEDS, {"within": -1}, "within must be"),
    ],
)
def test_bad_filling(frame, options, message):
    with pytest.raises(InputError, match=message):
        fill_nearest_year(frame, 2005, **options)


def test_the_line_runs_through_the_last_two_years_however_spaced():
    ex = xr.DataArray([75.0, 50, 73], {"year": [2010, 1990, 2006]})
    assert extrapolate_life_expectancy(ex, to=2015) == 77.5
    with pytest.raises(InputError, match="two years"):
        extrapolate_life_expectancy(ex.isel(year=[0]), to=2015)
    with pytest.raises(InputError, match="missing or not positive at year 2006"):
        extrapolate_life_expectancy(ex.where(ex != 73), to=2015)


def test_scaling_meets_the_national_figure_and_keeps_ratios():
    scaled = scale_life_expectancy(EX, {"male": 70, "female": 81}, PEOPLE)
    np.testing.assert_allclose([0.75, 0.25] @ scaled.values, [81, 70])
    np.testing.assert_allclose(scaled / EX, [[81 / 78, 70 / 74.5]] * 2)
    np.testing.assert_allclose(scaled.factor, [81 / 78, 70 / 74.5])
    men = scale_life_expectancy(EX.sel(sex="male"), {"male": 70, "female": 81}, PEOPLE)
    np.testing.assert_allclose(men, scaled.sel(sex="male"))


@pytest.mark.parametrize(
    ("ex", "national", "people", "message"),
    [
        (EX, 75, PEOPLE[:1], "population is missing or not positive at region East"),
        (EX[:1], 75, PEOPLE, "West has a population but no life expectancy"),
        (EX, {"male": 70}, PEOPLE, "national figure: there is no sex 'female'"),
        (EX.where(EX != 70), 75, PEOPLE, "region West, sex male"),
        (EX, EX, PEOPLE, "cannot differ by region"),
    ],
)
def test_bad_scaling(ex, national, people, message):
    with pytest.raises(InputError, match=message):
        scale_life_expectancy(ex, national, people)
