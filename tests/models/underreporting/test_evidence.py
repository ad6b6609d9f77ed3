import numpy as np
import pandas as pd
import pytest

import mortlib as ml
from mortlib.models.underreporting import evidence, stages
from mortlib.models.underreporting.cohorts import Cohorts
from mortlib.models.underreporting.estimates import Estimates
from mortlib.models.underreporting.tables import Tables
from tests.helpers import hidden_deaths

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")
REPORTED, EVIDENCE, TRUTH = hidden_deaths.country(2, regions=3)


def rows(**columns):
    row = {"measure": "e0", "year": 2010, "value": 72.0, "sd": 0.5} | columns
    return pd.DataFrame(
        [{"measure": "e0", "year": 2000, "value": 70, "sd": 1}, row], [2, 3]
    )


@pytest.mark.parametrize(
    "keys", [{}, {"sex": "male"}, {"region": "R1", "sex": "total"}]
)
def test_each_measure_is_that_of_the_pooled_life_table(keys):
    table = pd.DataFrame(
        {"measure": list(evidence.MEASURES), "value": [70, 0.02, 0.02, 0.01]}
    )
    table = evidence.checked(table.assign(year=2010, sd=1e-3, **keys))
    tables = Tables(TRUTH)
    found = Estimates(table, tables).measured(tables.flat(TRUTH.rates))
    part = TRUTH.sel(year=2010, **{k: v for k, v in keys.items() if v != "total"})
    part = part.sum(*part.keys)
    life = ml.life_table(part)
    dying = 1 - life.lx.sel(age=[1, 5]).values / 1e5
    crude = part.deaths.sum() / part.exposure.sum()
    np.testing.assert_allclose(found, [life.ex[0], *dying, crude], rtol=1e-9)


def test_rows_of_one_source_share_error_and_keep_their_own_sd():
    table = pd.DataFrame({"year": [2000, 2000, 2010, 2010], "value": [70, 71, 72, 73]})
    table = evidence.checked(table.assign(measure="e0", sd=2.0, source=[*"aaab"]))
    tables = Tables(TRUTH)
    found = stages.national_model(tables, Cohorts(tables, False), table).rows
    covariance = found.errors @ found.errors.T + np.diag(found.variance)
    np.testing.assert_allclose(100 * covariance[0], [4, 2, 1, 0], rtol=1e-3)


@pytest.mark.parametrize("name", ["remarks", "备注", "Where it came from"])
def test_a_column_of_remarks_may_have_any_name(name):
    run = {"seed": 1, "chains": 1, "draws": 4}
    with pytest.warns(ml.Notice, match=f"'{name}' is no key"):
        found = ml.Underreporting(rows(**{name: "the yearbook"})).fit(REPORTED, **run)
    plain = ml.Underreporting(rows()).fit(REPORTED, **run)
    pd.testing.assert_frame_equal(found.life_expectancy(), plain.life_expectancy())
    assert found.witnesses()[name].tolist() == ["", "the yearbook"]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (rows(measure="e65"), "'e65' is none of e0, q0"),
        (rows(measure="q0", value=13.1), "proportion, not per 100 or 1,000"),
        (rows(measure="crude_rate", value=0.71, sd=0.02), "proportion"),
        (rows(value=0.72, sd=0.01), "in years"),
        (rows(measure="q0", value=0.013, sd=1.3), "same unit"),
        (rows(measure="q0", value=0.0013, sd=1e-4), "the deaths give"),
        (rows(value=95), "can only add"),
        (rows(value="about 70"), "not a finite number"),
        (rows(sd=0), "positive"),
        (rows(sd=None), "sd is empty"),
        (rows(year=2015), "no year 2015, only 2000, 2010, 2020"),
        (rows(region="{Atlantis}"), "no region '{Atlantis}', only R0"),
        (rows(residence="urban"), "no key 'residence'"),
        (rows(province="R1"), "no key 'province'"),
        (rows(year=2000, schooling="none"), "no key 'schooling'"),
        (rows(year=2000, value=70, sd=1), "repeats"),
    ],
)
def test_bad_evidence_is_refused_with_its_row(table, cause):
    with pytest.raises(ml.InputError, match=r"evidence.*row 3: ") as caught:
        ml.Underreporting(table).fit(REPORTED)
    assert cause in str(caught.value)


@pytest.mark.parametrize(
    ("data", "table", "cause"),
    [
        (
            REPORTED.sel(year=2010),
            rows(measure="q0", value=0.02, sd=0.002)[1:],
            "row 3: q0 says nothing of adults",
        ),
        (REPORTED.sel(year=[2010]), rows(sd=20)[1:], "row 3: an sd of 20 is too large"),
        (REPORTED.sel(year=2010), None, "no evidence"),
        (
            REPORTED.sel(age=slice(20, None)),
            rows(),
            "row 2: e0 needs data that start at birth",
        ),
        (
            REPORTED.regroup_ages(range(0, 95, 5)),
            rows(measure="q0", value=0.02, sd=0.002),
            "row 3: no age group",
        ),
    ],
)
def test_evidence_that_cannot_tell_the_level_is_refused(data, table, cause):
    with pytest.raises(ml.InputError, match=cause):
        ml.Underreporting(table).fit(data)


def test_a_sample_is_not_taken_for_survivors():
    fraction = REPORTED.exposure["year"].copy(data=[1, 0.01, 1])
    sampled = REPORTED.replace(
        deaths=REPORTED.deaths * fraction, exposure=REPORTED.exposure * fraction
    )
    with pytest.raises(
        ml.InputError, match=r"aged 45-49 in 2000 are 1% as many.*survivors=False"
    ):
        ml.Underreporting(EVIDENCE).fit(sampled)


def test_ages_that_end_early_are_refused():
    with pytest.raises(ml.InputError, match="80-84, is closed"):
        ml.Underreporting(EVIDENCE).fit(REPORTED.sel(age=slice(80)))


@pytest.mark.parametrize("part", [{"sex": "male"}, {"sex": ["male"]}, {"region": "R1"}])
def test_a_total_is_not_taken_for_the_part_that_was_selected(part):
    with pytest.raises(ml.InputError, match="row 2: this is for the total over"):
        ml.Underreporting(rows()).fit(REPORTED.sel(**part))


def test_a_missing_region_keeps_its_weight_in_the_nation():
    table, rates = evidence.checked(rows()), Tables(TRUTH).flat(TRUTH.rates)
    whole = Estimates(table, Tables(TRUTH)).measured(rates)
    for region in TRUTH.dataset["region"].values:
        hidden = Tables(TRUTH.withhold(year=2010, region=region))
        found = Estimates(table, hidden).measured(rates)
        np.testing.assert_allclose(found, whole, atol=0.05)


def test_a_population_that_reports_next_to_nothing_is_named():
    silent = (REPORTED.deaths["region"] == "R1") & (REPORTED.deaths["year"] == 2010)
    data = REPORTED.replace(deaths=REPORTED.deaths.where(~silent, 0))
    with pytest.raises(
        ml.InputError, match="year 2010, sex female, region R1 has 0 deaths"
    ):
        ml.Underreporting(EVIDENCE).fit(data)
