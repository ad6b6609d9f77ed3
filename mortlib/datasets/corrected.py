"""China's life tables, corrected for unreported deaths, which ship with mortlib."""

from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from mortlib.core.data import MortalityData
from mortlib.core.draws import SAMPLE, interval
from mortlib.core.files import shipped_path
from mortlib.datasets.china import china_census
from mortlib.datasets.layout import NATION

if TYPE_CHECKING:
    from mortlib.demography.lifetable import LifeTable

FILE = "china-life-tables.csv"
_KEYS = ["year", "region", "residence", "sex", "age"]
_SPREAD = ["ex_se", "ex_lower", "ex_upper"]


def china_life_tables() -> "LifeTable":
    """Load life tables for China and its provinces, corrected for unreported deaths.

    They are the posterior of :class:`~mortlib.Underreporting`, fitted to the censuses
    with :func:`china_evidence`, and need no source file. :doc:`/book/corrected`
    explains and tests them, and says what they cannot tell.

    Returns
    -------
    LifeTable
        2000, 2010 and 2020 × 31 provinces and ``China`` × ``urban``, ``rural`` and
        ``total`` × 2 sexes × 20 ages (0, 1-4, 5-9, ..., 90+). Urban means cities and
        towns. The tables are those of the posterior mean rates, with 95% intervals.

    Examples
    --------
    >>> tables = china_life_tables().sel(year=2020, residence="total", sex="female")
    >>> tables.life_expectancy().loc[["Shanghai", "China"]].shape
    (2, 3)
    """
    from mortlib.demography.lifetable import life_table_from_rates

    frame = pd.read_csv(shipped_path(FILE))
    rates = MortalityData.from_frame(frame.rename(columns={"mx": "rate"})).rates
    tables = life_table_from_rates(rates)
    spread = frame.set_index(_KEYS)[_SPREAD].to_xarray().reindex_like(rates)
    tables.dataset.update({name: (rates.dims, spread[name].values) for name in _SPREAD})
    return tables


def trials(name: str) -> pd.DataFrame:
    """Load the results of one study of the method, such as known or brazil."""
    return pd.read_csv(shipped_path(f"underreporting/{name}.csv"))


def census_to_correct(*, stand_in: bool = False) -> MortalityData:
    """Return the censuses as the shipped tables take them."""
    census = china_census(stand_in=stand_in).replace(exposure_kind="census-day-shifted")
    census = census.combine(residence={"urban": ["city", "town"], "rural": ["rural"]})
    return census.regroup_ages([0, 1, *range(5, 95, 5)])


def shipped_rows(fit: Any) -> pd.DataFrame:
    """Return the rows of the shipped file, from a fit to the censuses."""
    from mortlib.demography.lifetable import expectancy

    def summary(*totals: str) -> xr.Dataset:
        rates = fit.pooled_rate_draws(*totals)
        ex = expectancy(rates, None)
        found = interval(ex, "ex").assign(mx=rates.mean(SAMPLE), ex_se=ex.std(SAMPLE))
        names = {"region": NATION, "residence": "total"}
        return found.expand_dims({key: [names[key]] for key in totals})

    provinces = xr.concat([summary(), summary("residence")], "residence")
    nation = xr.concat([summary("region"), summary("region", "residence")], "residence")
    table = xr.concat([provinces, nation], "region").to_dataframe(_KEYS)
    table["mx"] = [float(f"{rate:.4g}") for rate in table["mx"]]
    return table[["mx", *_SPREAD]].round(dict.fromkeys(_SPREAD, 2)).reset_index()
