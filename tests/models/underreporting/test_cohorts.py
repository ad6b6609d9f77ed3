"""Cohort survival, against populations whose every number has a closed form."""

import numpy as np
import pandas as pd
import pytest

import mortlib as ml
from mortlib.models.underreporting.cohorts import Cohorts
from mortlib.models.underreporting.tables import Tables
from tests.helpers import hidden_deaths

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")
FIVES = np.arange(0, 95, 5)
STEP = 0.02


def gompertz(years, improvement, ages=FIVES, growth=0.015):
    """Return two censuses under a Gompertz hazard, and the living by fine age."""
    age, time = (
        np.arange(0, 125, STEP) + STEP / 2,
        np.subtract(years, years[0])[:, None],
    )
    hazard = 4e-5 * np.exp(0.095 * age - improvement * time)
    slope = 0.095 - improvement  # along a cohort's diagonal
    living = 1e4 * np.exp(
        growth * (time - age) + hazard * np.expm1(-slope * age) / slope
    )
    edges = np.round(ages / STEP).astype(int)
    counts = (np.add.reduceat(x, edges, axis=1) for x in (living * hazard, living))
    return ml.MortalityData.from_arrays(*counts, year=years, age=ages), age, living


@pytest.mark.parametrize("years", [[2000, 2010], [1982, 1990], [2000, 2005]])
@pytest.mark.parametrize("improvement", [0.04, 0, -0.02])
def test_the_hazard_is_the_exact_loss_of_a_cohort(years, improvement):
    data, age, living = gompertz(years, improvement)
    tables = Tables(data)
    cohorts, span = Cohorts(tables), years[1] - years[0]
    before, after = (
        np.array(
            [
                alive[(a < at) & (at < b)].sum()
                for a, b in zip(cohorts.start, cohorts.end, strict=True)
            ]
        )
        for alive, at in zip(living, (age, age - span), strict=True)
    )
    (found,) = cohorts.hazards(tables.reported_rates(), tables.people)
    np.testing.assert_allclose(found[:-1], np.log(before / after)[:-1], rtol=0.005)
    assert found[-1] == pytest.approx(np.log(before / after)[-1], rel=0.02)
    np.testing.assert_allclose(cohorts.before[0], before, rtol=1e-9)
    np.testing.assert_allclose(cohorts.after[0], after, rtol=0.015)


def test_cohorts_run_from_45_and_end_with_an_open_one():
    cohorts = Cohorts(Tables(gompertz([1982, 1990], 0)[0]))
    assert cohorts.start.tolist() == list(range(45, 85, 5))
    assert cohorts.end[-2:].tolist() == [80, np.inf]


@pytest.mark.parametrize("ages", [hidden_deaths.GROUPS, [0, 1, *range(5, 90, 10)]])
def test_true_rates_imply_the_survivors_of_a_projection(ages):
    tables = Tables(hidden_deaths.country(2, regions=3)[2].regroup_ages(ages))
    cohorts = Cohorts(tables)
    implied = cohorts.hazards(tables.reported_rates(), tables.people)
    np.testing.assert_allclose(
        implied, np.log(cohorts.before / cohorts.after), rtol=0.03
    )


def test_urban_and_rural_are_followed_together():
    truth = hidden_deaths.country(2, regions=3)[2]
    moved = np.broadcast_to(
        np.reshape([0.3, 0.5, 0.7], (3, 1, 1, 1)), truth.deaths.shape
    )
    halves = [truth.to_frame().assign(residence=name) for name in ("urban", "rural")]
    for frame, share in zip(halves, [moved, 1 - moved], strict=True):
        frame[["deaths", "exposure"]] *= share.reshape(-1, 1)
    split, whole = Tables(ml.MortalityData.from_frame(pd.concat(halves))), Tables(truth)
    np.testing.assert_allclose(Cohorts(split).after, Cohorts(whole).after)
    found, expected = (
        Cohorts(t).hazards(t.deaths / t.people, t.people) for t in (split, whole)
    )
    np.testing.assert_allclose(found, expected)
