"""The long-term rate of improvement in an open age group."""

import numpy as np
import pytest

import mortlib as ml
from mortlib.models.coherent.prior import OPEN_GROUP_TREND

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")


def test_the_constants_are_those_of_the_countries_with_ages_to_100(real_data):
    slopes = []
    for name in ("Australia", "Japan", "Sweden", "Taiwan"):
        data = ml.datasets.country(name).sel(year=slice(1970, 2019))
        data = data.sum("region") if "region" in data.keys else data
        ex = ml.life_table(data).ex.sel(age=list(OPEN_GROUP_TREND))
        slopes.append(np.polyfit(ex["year"], -np.log(ex).mean("sex").values, 1)[0])
    expected = list(OPEN_GROUP_TREND.values())
    np.testing.assert_allclose(np.mean(slopes, axis=0), expected, atol=1e-4)


@pytest.mark.parametrize(
    ("ages", "width", "changed"),
    [
        ([70, 80, 90], np.inf, True),
        ([70, 80, 90], 5, False),
        ([50, 60, 70], np.inf, False),
    ],
)
def test_only_an_old_open_group_is_slowed(ages, width, changed):
    data = ml.MortalityData.from_arrays(
        [[3e3, 9e3, 24e3], [2.5e3, 8e3, 22e3]],
        np.full((2, 3), 1e5),
        year=[2000, 2010],
        age=ages,
        width=[10, 10, width],
    )
    usual, slowed = (
        ml.CoherentTrend(**options).fit(data).summary()["long_run"]
        for options in ({}, {"open_group": "life-table"})
    )
    assert (slowed > usual).tolist() == [False, False, changed]
