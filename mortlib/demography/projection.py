"""The deaths that a forecast implies, by the cohort-component method."""

import numpy as np
import xarray as xr


def projected_deaths(exposure: xr.DataArray, rates: xr.DataArray) -> xr.DataArray:
    """Return each year's deaths, with no migration and a constant number of infants.

    `exposure` is by single age, in the year before the first of `rates`. It is meant
    for a few consecutive years: each cohort ages at the mean of its two ages' rates.
    """
    deaths = []
    for year in rates["year"].values:
        m = rates.sel(year=year)
        aged = exposure.shift(age=1) * np.exp(-(m + m.shift(age=1)) / 2)
        stayed = exposure * np.exp(-m) * (m["age"] == m["age"][-1])
        exposure = aged.fillna(exposure) + stayed
        deaths.append((exposure * m).sum("age"))
    return xr.concat(deaths, "year")
