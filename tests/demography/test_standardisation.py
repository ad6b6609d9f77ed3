import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml

# Down's syndrome by mother's age in first and in fifth or later births: the example of
# Fay and Feuer, as the R package epitools gives it.
AGES = [15, 20, 25, 30, 35, 40]
STANDARD = [63986.6, 186263.6, 157302.2, 97647.0, 47572.6, 12262.6]
BIRTHS = ml.MortalityData.from_arrays(
    [[107, 141, 60, 40, 39, 25], [0, 8, 63, 112, 262, 295]],
    [
        [230061, 329449, 114920, 39487, 14208, 3052],
        [327, 30666, 123419, 149919, 104088, 34392],
    ],
    region=["first", "fifth"],
    age=AGES,
)


def one(deaths, exposure, **about):
    return ml.MortalityData.from_arrays(deaths, exposure, age=[60, 70], **about)


def test_direct_rates_equal_those_of_epitools():
    """From ageadjust.direct in epitools 0.5-10.1, to its nine printed figures."""
    expected = [
        [92.3045255, 80.4417499, 105.7633457],
        [75.5290074, 67.7021204, 188.3001727],
    ]
    assert_allclose(1e5 * ml.standardised_rate(BIRTHS, STANDARD), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("deaths", "level", "limits"),
    [
        ([4, 6], 0.95, [1.19884717, 4.59758901]),
        ([4, 6], 0.9, [1.35635142, 4.24055481]),
        ([0, 0], 0.95, [0, 0.922219864]),
    ],
)
def test_ratios_have_the_limits_of_poisson_test_in_r(deaths, level, limits):
    data = one(deaths, [100, 300])
    found = ml.standardised_mortality_ratio(data, [0.025, 0.005], level=level)
    assert_allclose(found, [[sum(deaths) / 4, *limits, sum(deaths), 4]], rtol=1e-8)
    # As its own standard, a population has its crude rate and the same exact limits.
    direct = ml.standardised_rate(data, data, level=level)
    assert_allclose(100 * direct, found.iloc[:, :3])


def test_a_standard_is_matched_by_label_and_cut_to_the_ages_of_the_data():
    data = one([10, 90], [1000, 3000], width=[10, 10])
    found = ml.standardised_rate(data, {"80+": 9, "70-79": 1, "0-59": 50, "60-69": 3})
    assert found["rate"].item() == pytest.approx(0.015)


def test_each_population_can_have_its_own_reference():
    doubled = BIRTHS.replace(deaths=BIRTHS.deaths * np.array([[2], [4]]))
    reference = doubled.sel(region=["fifth", "first"])
    found = ml.standardised_mortality_ratio(BIRTHS, reference)["smr"]
    assert found.to_dict() == pytest.approx({"first": 0.5, "fifth": 0.25})


def test_a_census_population_is_turned_into_person_years():
    census = one([20, 200], [990, 900], exposure_kind="census-day")
    plain = one([20, 200], [1000, 1000])
    assert_allclose(
        ml.standardised_rate(census, census), ml.standardised_rate(plain, plain)
    )
    assert_allclose(ml.standardised_mortality_ratio(census, plain)["smr"], 1)


def test_rates_alone_have_no_interval_and_no_ratio():
    rates = ml.MortalityData(BIRTHS.rates.to_dataset(name="rate"))
    found = ml.standardised_rate(rates, STANDARD)
    assert_allclose(found["rate"], ml.standardised_rate(BIRTHS, STANDARD)["rate"])
    assert found.iloc[:, 1:].isna().all(axis=None)
    with pytest.raises(ml.InputError, match="only rates"):
        ml.standardised_mortality_ratio(rates, BIRTHS)


@pytest.mark.parametrize(
    "method", [ml.standardised_rate, ml.standardised_mortality_ratio]
)
def test_a_missing_cell_is_never_taken_for_zero(method):
    holed = BIRTHS.withhold(region="fifth", age=25)
    with pytest.warns(ml.Notice, match="no result for region fifth.*age 25"):
        found = method(holed, [0.001] * 6)
    assert found.loc["fifth"].isna().all()
    assert found.loc["first"].notna().all()
    with pytest.raises(ml.InputError, match="age 25"):
        method(holed.sel(region="fifth"), [0.001] * 6)


def test_an_empty_age_group_spoils_a_direct_rate_but_not_a_ratio():
    data = one([3, 0], [100, 0])
    assert ml.standardised_mortality_ratio(data, [0.01, 0.1])["smr"].item() == 3
    with pytest.raises(ml.InputError, match="no exposure"):
        ml.standardised_rate(data, [1, 1])
    with pytest.warns(ml.Notice, match="No deaths are expected"):
        assert ml.standardised_mortality_ratio(data, [0, 0.1])["smr"].isna().all()


@pytest.mark.parametrize(
    ("standard", "message"),
    [
        ({60: 1, 65: 1, 75: 1}, "the data's age groups"),
        ({60: 1}, "the data's age groups"),
        (one([1, 1], [9, 9], width=[10, 5]), "the data's age groups"),
        (1, "a value for each age"),
        ([1, -1], "zero or more"),
        ([1, np.nan], "zero or more"),
        ([0, 0], "nobody"),
        (xr.DataArray([[1, 1]], {"sex": ["male"], "age": [60, 70]}), "varies by"),
    ],
)
def test_a_standard_that_does_not_fit_is_refused(standard, message):
    with pytest.raises(ml.InputError, match=message):
        ml.standardised_rate(one([1, 2], [100, 100]), standard)


def test_a_standard_may_end_at_an_older_age_than_the_data():
    data = one([1, 6], [100, 100])
    for standard in (
        {60: 4, 65: 2, 70: 1, 80: 1},
        ml.MortalityData.from_arrays([0] * 3, [6, 1, 1], age=[60, 70, 80]),
    ):
        rate = ml.standardised_rate(data, standard)["rate"].item()
        assert rate == pytest.approx(0.75 * 0.01 + 0.25 * 0.06)
    with pytest.raises(ml.InputError, match="the data's age groups"):
        ml.standardised_mortality_ratio(data, {60: 0.01, 70: 0.02, 80: 0.1})


@pytest.mark.parametrize("per", [100, 1000, 100_000])
def test_reference_rates_must_be_per_person(per):
    with pytest.raises(ml.InputError, match="per person-year"):
        ml.standardised_mortality_ratio(
            one([30, 60], [1e5, 1e5]), {60: 3e-4 * per, 70: 6e-4 * per}
        )
