import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import mortlib as ml
from mortlib.demography.lifetable import life_table_from_rates
from mortlib.demography.sullivan import sullivan

AGES = np.arange(60, 95, 5)
RATES = 0.01 * np.exp(0.09 * (AGES - 60))
ILL = np.linspace(0.1, 0.7, 7)


def table(people=2000.0, **keys):
    shape = [*map(len, keys.values()), 7]
    exposure = np.full(shape, people)
    data = ml.MortalityData.from_arrays(RATES * exposure, exposure, age=AGES, **keys)
    return ml.life_table(data)


def test_example_4_of_the_sullivan_guide(checks):
    guide = pd.read_csv(checks / "sullivan_ex4_abridged_variance.csv")
    # Rebuild the guide's own lx and nLx, from the rates and a(x) that they imply.
    lx, lived = guide.lx.to_numpy(), guide.nLx.to_numpy()
    dx, n = -np.diff(lx, append=0), np.diff(guide.age, append=0)
    ax = (lived - n * (lx - dx)) / dx
    exposure = guide.deaths * lived / dx
    data = ml.MortalityData.from_arrays(guide.deaths, exposure, age=guide.age)
    life = ml.life_table(data, ax=ax)
    np.testing.assert_allclose(life.lx, lx)

    found = sullivan(life, guide.prevalence, respondents=guide.survey_n)
    assert found.hle[0] == pytest.approx(66.5423, abs=5e-5)
    assert found.se_prevalence[0] == pytest.approx(0.35517, abs=5e-6)
    np.testing.assert_allclose(found.hle, guide.dfle)
    np.testing.assert_allclose(found.se_prevalence, guide.se_prevalence)

    # The guide treats the open group by another rule: compare what the others add.
    def from_closed_groups(variance):
        return (variance - (lx[-1] / lx) ** 2 * variance[-1])[:-1]

    ours = from_closed_groups(found.se_mortality.to_numpy() ** 2)
    theirs = from_closed_groups(guide.var_mortality.to_numpy())
    # It also puts a(0) = 0.5 in the variance, though its L(0) has a(0) = 0.2.
    q0, h1 = guide.qx[0], guide.dfle[1]
    theirs[0] += (
        ((0.8 + h1) ** 2 - (0.5 + h1) ** 2) * q0**2 * (1 - q0) / guide.deaths[0]
    )
    np.testing.assert_allclose(ours, theirs, rtol=1e-6)


def test_one_prevalence_scales_the_life_table():
    life = table()
    found = sullivan(life, 0.2, respondents=400)
    np.testing.assert_allclose(found.hle, 0.8 * life.ex)
    np.testing.assert_allclose(found.se_mortality, 0.8 * life.ex_se)
    np.testing.assert_allclose(found.se_prevalence, life.ex * 0.02)


def test_standard_errors_match_the_spread_of_simulated_surveys():
    rng, runs = np.random.default_rng(0), 4000
    starts, truth = [60, 70, 85], np.array([0.1, 0.3, 0.6])
    regions = [str(i) for i in range(runs)]
    exposure = np.full((runs, 7), 2000.0)
    survivors = 1 - table().qx.values
    # Chiang's model is binomial: a cohort large enough to live the exposure.
    entrants = np.round(2000 * RATES[:-1] / (1 - survivors[:-1])).astype(int)
    deaths = rng.poisson(RATES * exposure).astype(float)
    deaths[:, :-1] = rng.binomial(entrants, 1 - survivors[:-1], (runs, 6))
    exposure[:, :-1] = 5 * entrants - 2.5 * deaths[:, :-1]
    data = ml.MortalityData.from_arrays(deaths, exposure, age=AGES, region=regions)
    life = ml.life_table(data)
    exact = xr.DataArray(truth, {"age": starts})
    sampled = xr.DataArray(
        rng.binomial(300, truth, (runs, 3)) / 300, {"region": regions, "age": starts}
    )
    for ill, asked in [(exact, np.inf), (sampled, 300)]:
        found = sullivan(life, ill, respondents=xr.full_like(exact, asked), age=60)
        assert found.hle.std() == pytest.approx(found.hle_se.mean(), rel=0.04)
        true = sullivan(table(), exact, age=60).hle.item()
        covered = (found.hle_lower < true) & (true < found.hle_upper)
        assert covered.mean() == pytest.approx(0.95, abs=0.012)


def test_pooled_open_group_has_the_delta_method_error():
    def result(deaths):
        data = ml.MortalityData.from_arrays([deaths, 0, 0], [300, 80, 20], age=AGES[:3])
        with pytest.warns(ml.Notice, match="open group"):
            return sullivan(ml.life_table(data), [0.1, 0.5, 0.9]).loc[60]

    slope = (result(40.001).hle - result(39.999).hle) / 0.002
    assert result(40).se_mortality == pytest.approx(abs(slope) * np.sqrt(40), rel=1e-5)


@pytest.mark.slow
@settings(max_examples=20)
@given(st.lists(st.floats(0, 1), min_size=7, max_size=7))
def test_healthy_and_unhealthy_years_add_up(shares):
    life, ill = table(), np.array(shares)
    healthy, unhealthy = (
        sullivan(life, p, respondents=[50] * 7) for p in (ill, 1 - ill)
    )
    np.testing.assert_allclose(healthy.hle + unhealthy.hle, life.ex)
    np.testing.assert_allclose(
        healthy.se_prevalence, unhealthy.se_prevalence, atol=1e-7
    )
    assert (healthy.hle_lower >= 0).all()


def test_labels_are_matched_by_name_and_may_start_late():
    life = table(region=["A", "B"], sex=["female", "male"])
    index = pd.MultiIndex.from_product([[70], ["C", "B", "A"]], names=["age", "region"])
    ill = pd.Series([0.9, 0.5, 0.0], index)
    found = sullivan(life, ill)
    assert found.index.unique("age").min() == 70
    share = (found.hle / found.ex).groupby("region").mean()
    assert share.to_dict() == pytest.approx({"A": 1, "B": 0.5})
    one = sullivan(life.sel(region="B", sex="male"), ill)
    np.testing.assert_allclose(one.hle, 0.5 * one.ex)


def test_a_prevalence_selected_by_age_is_not_applied_to_the_young():
    ill = xr.DataArray(ILL, {"age": AGES}).sel(age=80)
    assert sullivan(table(), ill).index.tolist() == [80, 85, 90]


def test_unknown_parts_of_the_error_are_not_taken_as_zero():
    unsampled = sullivan(table(), ILL)
    assert unsampled.hle_se.isna().all()
    assert unsampled.se_mortality.gt(0).all()
    uncounted = sullivan(life_table_from_rates(table().mx), ILL, respondents=[90] * 7)
    assert uncounted.hle_lower.isna().all()
    assert uncounted.se_prevalence.gt(0).all()


@pytest.mark.parametrize(
    ("prevalence", "options", "message"),
    [
        (ILL * 100, {}, r"region A, age 60: prevalence must be from 0 to 1 \(found 10"),
        ([*ILL[:6], np.nan], {}, "age 90: prevalence"),
        (ILL[:3], {}, "3 values and the table 7 ages"),
        ("high", {}, "must be numbers"),
        (xr.DataArray([0.1], {"age": [62]}), {}, "starts at 62"),
        (
            xr.DataArray([0.1], {"region": ["Z"]}),
            {},
            "prevalence: there is no region 'A'",
        ),
        (xr.DataArray([0.1], {"year": [2010]}), {}, "dimension 'year'"),
        (ILL, {"respondents": 100}, "same age groups"),
        (0.1, {"respondents": 0}, "respondents must be positive"),
        (0.1, {"age": 0}, "no age 0"),
    ],
)
def test_bad_input_gets_a_clear_error(prevalence, options, message):
    with pytest.raises(ml.InputError, match=message):
        sullivan(table(region=["A"]), prevalence, **options)


def test_a_table_with_ages_cut_out_is_refused():
    with pytest.raises(ml.InputError, match="every age"):
        sullivan(table().sel(age=[60, 65]), 0.1)
