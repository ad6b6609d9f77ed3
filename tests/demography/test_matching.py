"""Whatever a user gives by label is matched by label, or refused."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.demography.target_year import scale_life_expectancy

AGES = [60, 65, 70]
LABELS = {"sex": ["female", "male"], "income": ["low", "high"], "age": AGES}
RATES = xr.DataArray(np.full((2, 2, 3), 0.1), LABELS, name="rate")
DATA = ml.MortalityData(RATES.assign_coords(year=2010).to_dataset())
BY_AGE = xr.DataArray([0.2, 0.4, 0.6], {"age": AGES})
BY_INCOME = xr.DataArray([0.3, 0.5], {"income": ["low", "high"]})
BOTH = (BY_AGE * BY_INCOME).to_series()[::-1]

USES = {
    "prevalence": lambda data, x: ml.sullivan(ml.life_table(data), x)["hle"],
    "factor": lambda data, x: ml.adjust_for_underreporting(data, x).rates,
    "ax": lambda data, x: ml.life_table(data, ax=x).lx,
}
SAME = {
    "reversed": (BY_AGE, BY_AGE[::-1]),
    "series": (BY_AGE, BY_AGE.to_series()[::-1]),
    "unnamed": (BY_AGE, pd.Series([0.6, 0.2, 0.4], [70, 60, 65])),
    "ranges": (BY_AGE, pd.Series([0.6, 0.2, 0.4], ["70+", "60-64", "65-69"])),
    "mapping": (BY_INCOME, {"high": 0.5, "low": 0.3, "other": 0.9}),
    "unnamed key": (BY_INCOME, pd.Series({"high": 0.5, "low": 0.3})),
    "two levels": (BY_AGE * BY_INCOME, BOTH.rename_axis([None, None])),
    "frame": (BY_AGE * BY_INCOME, BOTH.unstack()),
    "its own year": (BY_AGE, BY_AGE.assign_coords(year=2010)),
    "among years": (BY_AGE, BY_AGE * xr.DataArray([0.5, 1], {"year": [2000, 2010]})),
}
CONFLICTS = {
    "is for year 2000, and cannot stand for year 2010": BY_AGE.assign_coords(year=2000),
    "is for sex female, and cannot stand for sex male": BY_AGE.assign_coords(
        sex="female"
    ),
    "is for income high": BY_INCOME.sel(income="high"),
    "no income 'high'": {"low": 0.3},
    "match no key": {"poor": 0.3, "rich": 0.5},
    "could be those of sex or income": pd.Series(0.3, [*LABELS["sex"], "low", "high"]),
    "given twice for 60": pd.Series(0.3, pd.Index([60, 60, 65, 70], name="age")),
    "same age twice": BY_AGE.sel(age=[60, 60, 65, 70]),
    "twice by one key": pd.Series({(60, 65): 0.3}),
    "dimension 'sex' that is unlabelled": xr.DataArray([0.3, 0.5], dims="sex"),
    "age 60: the factor|starts at 75|needs an a": pd.Series(
        [0.2, 0.4, 0.6], [65, 70, 75]
    ),
}


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize(("plain", "other"), SAME.values(), ids=SAME)
def test_order_and_form_make_no_difference(use, plain, other):
    assert_allclose(use(DATA, other), use(DATA, plain))


@pytest.mark.parametrize("use", USES.values(), ids=USES)
@pytest.mark.parametrize("message", CONFLICTS)
def test_labels_in_conflict_are_refused(use, message):
    with pytest.raises(ml.InputError, match=message):
        use(DATA, CONFLICTS[message])


def test_the_values_reach_their_own_cells():
    cell = {"sex": "male", "income": "high"}
    expected = np.array([0.1, 0.2, 0.3])
    assert_allclose(USES["factor"](DATA, BOTH).sel(cell), 0.1 * expected)
    assert_allclose(ml.life_table(DATA, ax=BOTH).ax.sel(cell)[:2], expected[:2])
    assert USES["prevalence"](DATA, BOTH)["male", "high", 70] == pytest.approx(7)


@pytest.mark.parametrize("rows", [[0, 1, 2], [12, 13, 14], [59, 60, 61]])
def test_a_column_of_a_frame_goes_by_position(rows):
    column = pd.Series(BY_AGE.values, rows)
    for name in ("prevalence", "ax"):
        assert_allclose(USES[name](DATA, column), USES[name](DATA, BY_AGE))
    with pytest.raises(ml.InputError, match="needs labels"):
        USES["factor"](DATA, column)


def test_infants_in_words_and_row_numbers_that_look_like_ages():
    data = ml.MortalityData.from_arrays([1] * 3, [10] * 3, age=[0, 1, 2])
    factor = pd.Series([3, 2, 1], ["2+", "1", "<1"])
    assert_allclose(USES["factor"](data, factor), [0.1, 0.2, 0.3])
    with pytest.raises(ml.InputError, match="2 values and the table 3 ages"):
        USES["prevalence"](data, pd.Series([0.1, 0.2], [1, 2]))


def test_a_factor_for_other_ages_is_refused():
    with pytest.raises(
        ml.InputError, match="is for age 60, and cannot stand for age 65"
    ):
        USES["factor"](DATA, BY_AGE.sel(age=60))
    with pytest.raises(ml.InputError, match="another width at age 65"):
        USES["factor"](DATA, BY_AGE.assign_coords(width=("age", [5, 1, 1])))


@pytest.mark.slow
def test_a_target_is_matched_too():
    found = ml.underreporting_factor(DATA, pd.Series({"high": 8, "low": 5}))
    assert_allclose(found.sel(sex="male"), [2, 1.25])
    ex = ml.life_table(ml.adjust_for_underreporting(DATA, 1 + BY_AGE)).ex
    by_age, at_60 = (ml.underreporting_factor(DATA, e) for e in (ex, ex.sel(age=60)))
    assert_allclose(by_age, 10 / ex.sel(age=60))
    xr.testing.assert_equal(by_age, at_60)
    with pytest.raises(ml.InputError, match="is for age 65"):
        ml.underreporting_factor(DATA, ex.sel(age=65))
    with pytest.raises(ml.InputError, match="is for sex male"):
        ml.underreporting_factor(DATA.sel(sex="female"), ex.sel(sex="male"))


def test_regions_are_scaled_to_their_own_nation_and_counted_once():
    regions = {"region": ["A", "B", "total"]}
    ex = xr.DataArray([80, 60, 70], regions).assign_coords(sex="male", year=2015)
    people = xr.DataArray([3, 1, 4], regions).assign_coords(year=2010)
    assert scale_life_expectancy(ex, 90, people).factor == pytest.approx(90 / 75)
    with pytest.raises(ml.InputError, match="is for sex female"):
        scale_life_expectancy(ex, xr.DataArray(90, {"sex": "female"}), people)
