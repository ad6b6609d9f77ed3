"""Which rows of evidence describe the nation, and those that are made for it."""

import numpy as np
import pandas as pd

from mortlib.core.keys import keys_of
from mortlib.models.underreporting.estimates import Estimates
from mortlib.models.underreporting.evidence import (
    COLUMNS,
    LEVELS,
    YEARS_PER_LOG_RATE,
    checked,
)
from mortlib.models.underreporting.mixed_model import MixedModel
from mortlib.models.underreporting.tables import Tables

_REGIONAL_SPREAD = 0.15  # of log completeness, when some regions must stand for all
_OVERCOUNT = 0.03  # the most that reported deaths are thought to exceed true ones


def split_evidence(estimates: Estimates) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the rows for the nation, and those for single regions.

    If a year has estimates for regions and none of that kind for the nation, the
    regions' are pooled into one.
    """
    tables = estimates.tables
    table = estimates.table.filter([*COLUMNS, "source", *keys_of(tables.data.dataset)])
    table = table.loc[:, ~table.columns.duplicated()]
    regional = np.count_nonzero(estimates.members.any(axis=2), axis=1) < tables.regions
    national = table[~regional]
    kinds = pd.MultiIndex.from_arrays([table["year"], table["measure"].isin(LEVELS)])
    wanted = regional & ~kinds.isin(kinds[~regional])
    series, covered = Estimates(table[wanted], tables).series()
    pooled = [
        _pooled(Estimates(rows, tables), covered[series == number][0])
        for number, rows in table[wanted].groupby(series)
    ]
    return pd.concat([national, *pooled]), table[regional]


def _pooled(regions: Estimates, covered: float) -> pd.DataFrame:
    """Return the nation's row, with each region's reported rates scaled to its own.

    The regions that have no row are scaled by the mean of the others' factors.
    """
    rates, people = regions.tables.reported_rates(), regions.people.sum(axis=1)
    places, size = regions.members.any(axis=2).argmax(axis=1), people.size
    for _ in range(8):  # damped steps, since e0 may lose 20 years for each unit
        gaps = regions.values - regions.scaled(regions.measured(rates))
        logs = np.full(len(rates), np.average(gaps, weights=people))
        logs[places] = gaps
        rates = rates * np.exp(0.7 * logs)[:, None, None]
    row = regions.table[:1].assign(region="")
    value = Estimates(row, regions.tables).measured(rates)
    stated = np.average(regions.sd, weights=people) ** 2 * (1 + 1 / size) / 2
    sd = np.sqrt(stated + (1 - covered) * _REGIONAL_SPREAD**2 / size)
    unit = np.where(row["measure"] == "e0", YEARS_PER_LOG_RATE, value)
    return row.assign(value=value, sd=sd * unit)


def reported_levels(
    national: MixedModel, tables: Tables, evidence: pd.DataFrame
) -> pd.DataFrame:
    """Return estimates that deaths are as reported, where the fit has many fewer.

    The prior of completeness is normal, and so has no upper limit of its own. Dates
    with an estimate of their level are left alone, since a census may miss the living.
    """
    nation, dataset = tables.nation, tables.data.dataset
    labels = {k: dataset[k].item() for k in keys_of(dataset) if dataset[k].size == 1}
    rows = pd.DataFrame({**labels, "measure": "crude_rate", "year": tables.years})
    if tables.ages[0] > 0 or "year" not in dataset.dims:
        return evidence[:0]
    crude = Estimates(checked(rows.assign(value=0.01, sd=1e-3)), nation)
    reported = crude.measured(nation.reported_rates())
    true = np.exp(national.true_mode)
    excess = reported / crude.measured(true.reshape(nation.deaths.shape)) - 1
    told = evidence["year"][evidence["measure"].isin(LEVELS)]
    rows = crude.table.assign(value=reported, sd=_OVERCOUNT / 2 * reported)
    return rows[(excess > _OVERCOUNT) & ~np.isin(tables.years // 1, told // 1)]
