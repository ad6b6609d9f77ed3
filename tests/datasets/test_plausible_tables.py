"""Every shipped life table, read as a demographer would.

The bounds are the range of the UN's tables for 39 populations with good data, in
1950-2024. A region can lie outside any nation's range: Australia's states go down to
two thirds of its death rates and of their sex ratios. So a few provinces may, that far.
"""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mortlib as ml
from mortlib.datasets.registry import fetch
from mortlib.datasets.united_nations import FILES
from tools.standard_rates import CODES, PERIODS

REGIONAL_MARGIN, FEW = 2 / 3, 5


@pytest.fixture(scope="module")
def good(real_data):
    codes, periods = [*CODES, 36, 158, 392, 752], [*PERIODS, "2020-2025"]
    tables = [pd.read_csv(fetch(name), sep="\t") for name in FILES.values()]
    values = [t.loc[t["country_code"].isin(codes), periods] for t in tables]
    rates = xr.DataArray(
        np.reshape(values, (2, len(codes), 22, -1)),
        {"sex": list(FILES), "age": [0, 1, *range(5, 105, 5)]},
        ["sex", "country", "age", "period"],
    ).stack(table=["country", "period"])
    return rates.where(rates["age"] < 90, 1 / ml.expectancy(rates, 90))[:, :20]


def sex_ratio(rates):
    return rates.sel(sex="male", drop=True) / rates.sel(sex="female", drop=True)


def faults(rates, good):
    """Name the checks that some tables of China and its provinces fail."""
    low, high = (sex_ratio(good).quantile(p, "table") for p in (0.005, 0.995))
    ratio = sex_ratio(rates)
    # More girls than boys did die in infancy in 2000: the censuses and surveys agree.
    excused = (rates["year"] == 2000) & (rates["age"] == 0)
    e0 = ml.expectancy(rates, [0, 60, 90])
    margins = {
        "below the best": rates / good.min("table"),
        "too few male deaths": (ratio / low).where(~excused, 1),
        "too many male deaths": high / ratio,
        "men outlive women": 1 / sex_ratio(e0),
    }
    found = set()
    for name, margin in margins.items():
        outside = margin.sel(residence="total").drop_sel(region="China") < 1
        if (
            (margin.sel(region="China") < 1).any()
            or outside.sum("region").max() > FEW
            or margin.min() < REGIONAL_MARGIN
        ):
            found.add(name)
    if (rates.sel(age=slice(25, None)).diff("age") <= 0).any():
        found.add("falls with age")
    nation = rates.sel(region="China")
    if (nation.sel(year=2020) > 1.05 * nation.sel(year=2000)).any():
        found.add("rises over time")
    return found


def test_no_shipped_table_is_one_that_a_demographer_would_reject(good):
    assert not faults(ml.datasets.china_life_tables().mx, good)


@pytest.mark.parametrize(
    ("cells", "factor", "fault"),
    [
        ({"year": 2020, "sex": "male", "age": 0}, 1.35, "too many male deaths"),
        ({"year": 2020, "region": "Beijing", "age": 0}, 0.4, "below the best"),
        ({"year": 2000, "sex": "male", "age": 90}, 0.85, "men outlive women"),
        ({"year": 2020, "residence": "rural", "age": 45}, 1.2, "rises over time"),
        ({"region": "Hebei", "age": 35}, 0.6, "falls with age"),
    ],
)
def test_a_planted_fault_is_found(cells, factor, fault, good):
    rates = ml.datasets.china_life_tables().mx.copy()
    rates.loc[cells] *= factor
    assert fault in faults(rates, good)
