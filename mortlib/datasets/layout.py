"""The labels that the real Chinese data and their stand-in share."""

import numpy as np
import xarray as xr

STAND_IN = "synthetic stand-in, not observations"  # the provenance of made-up counts
NATION = "China"
CENSUS_YEARS = [2000, 2010, 2020]
SURVEYS = dict.fromkeys(range(2001, 2005), "0.1% survey") | {2005: "1% survey"}
RESIDENCES = ["city", "town", "rural"]
SEXES = ["female", "male"]
AGE_GROUPS = [0, 1, *range(5, 101, 5)]
SINGLE_AGES = list(range(101))
SURVEY_AGES = list(range(91))
NATIONAL_DIMS = ("year", "residence", "sex", "age")


def national_labels(years: list[int], ages: list[int]) -> dict[str, list]:
    """Label the axes of national counts."""
    return {"year": years, "residence": RESIDENCES, "sex": SEXES, "age": ages}


def pool_ages(counts: xr.Dataset, starts: list[int]) -> xr.Dataset:
    """Add up single ages from 0, on the last axis, into groups with these starts."""
    pooled = {
        name: (values.dims, np.add.reduceat(values.values, starts, axis=-1))
        for name, values in counts.items()
    }
    return xr.Dataset(pooled, {**counts.drop_vars("age").coords, "age": starts})
