"""Checking that the numbers on a grid can be what they are said to be."""

import numpy as np

from mortlib.core.cells import OLD_AGE
from mortlib.core.errors import InputError, notify, some
from mortlib.demography.accounting import ABSENT_ROWS
from mortlib.io.options import column_option, option
from mortlib.io.parsing.key_labels import TOTAL
from mortlib.io.stage4_grid.grid import Grid, show

CRUDE_RATES = (1, 40)  # per 1,000: whole populations lie between, outside a crisis


def match_measures(grid: Grid) -> None:
    """Keep deaths and exposure that belong together, or else rates."""
    have = set(grid.arrays)
    if {"deaths", "exposure"} <= have or have == {"deaths", "rate"}:
        redundant = "rate" if "exposure" in have else "deaths"
        if grid.arrays.pop(redundant, None) is not None:
            kept = " and ".join(grid.arrays)
            grid.notify(f"used the {kept}, and left out the {redundant}")
    if "exposure" in have:
        grid.arrays.pop("ax", None)
    if len(grid.arrays) != 2:
        return
    for axis in list(grid.labels)[:-1]:
        names = {measure: grid.labels_of(measure, axis) for measure in grid.arrays}
        first, second = names.values()
        # The rates were made from a life table, or years were added up into periods.
        if not (first and second) or (axis == "year" and grid.pooled):
            continue
        shared = first.keys() & second.keys()
        if not shared or (shared == {TOTAL} and min(len(first), len(second)) > 1):
            sides = (f"{m} for {some(map(show, n))}" for m, n in names.items())
            raise grid.error(f"the tables have no {axis} in common: {'; '.join(sides)}")


def require_measures(grid: Grid) -> None:
    """Refuse deaths alone, or exposure alone."""
    lacking = [name for name in ("deaths", "exposure") if name not in grid.arrays]
    if lacking and "rate" not in grid.arrays:
        raise grid.error(
            f"found {' '.join(grid.arrays) or 'numbers'} but no {lacking[0]}. Give the "
            f"file of {lacking[0]} too, or name its column with "
            f"{column_option(lacking[0])}."
        )


def check_values(grid: Grid, kind: str) -> None:
    """Stop at numbers that cannot be what they are said to be; report missing ones."""
    arrays = grid.arrays
    young = np.array([age.start < OLD_AGE for age in grid.labels["age"]])
    if "rate" in arrays:
        _check_rates(grid, young)
        if "exposure" in arrays:
            arrays["deaths"] = arrays.pop("rate") * arrays["exposure"]
            grid.notify("took the deaths to be rate times exposure")
    missing = np.any([np.isnan(array) for array in arrays.values()], axis=0)
    if missing.all():
        raise grid.error(f"no cell has {' and '.join(arrays)}")
    if "deaths" in arrays:
        deaths, exposure = arrays["deaths"], arrays["exposure"]
        falls = -np.diff(exposure, append=np.nan)[..., :-1]
        discounted = (np.diff(deaths) < 0).all() and deaths.shape[-1] > 20
        if discounted and np.allclose(falls, deaths[..., :-1], 1e-3, 1):
            raise grid.error(
                "the deaths and the exposure are the commutation columns D(x) and "
                "N(x), which give no mortality without the rate of interest. Name the "
                f"table's probabilities with {column_option('qx')}."
            )
        unexposed = (exposure == 0) & (deaths > 0) & young
        if kind == "person-years" and unexposed.any():
            place = grid.place(unexposed, "exposure")
            raise InputError(f"{place}: there are deaths but no exposure")
        excess = (deaths > exposure) & young
        if excess.any():
            message = (
                f"{grid.place(excess, 'deaths')}: deaths of {deaths[excess][0]:,.10g} "
                f"exceed exposure of {exposure[excess][0]:,.10g}"
            )
            if deaths[~missing & young].sum() > exposure[~missing & young].sum():
                raise InputError(
                    f"{message}, as they do in all. Are the two swapped, or is "
                    "exposure in thousands? If so, head it 'exposure (thousands)'."
                )
            notify(f"{message} (cells like this below age {OLD_AGE}: {excess.sum():,})")
        if not grid.by_mortlib:
            _check_crude_rate(grid, ~missing)
        if (alone := np.isnan(exposure) & (deaths > 0)).any():
            notify(
                f"{deaths[alone].sum():,.10g} of {np.nansum(deaths):,.10g} deaths have "
                f"no population, first in {grid.place(alone, 'deaths')}"
            )
    if missing.any():
        measure = next(m for m, a in arrays.items() if np.isnan(a[missing][0]))
        gaps = np.isnan(arrays[measure])
        gaps &= ~gaps.all(axis=-1, keepdims=True)
        rowless = measure == "deaths" and gaps.any()
        rowless = rowless and not any(grid.origins(grid.first(gaps), measure))
        notify(
            f"{missing.sum():,} of {missing.size:,} cells are missing, and are not "
            f"taken as zero. The first is in {grid.place(missing, measure)}"
            + (f". {ABSENT_ROWS}" if rowless else "")
        )


def _check_rates(grid: Grid, young: np.ndarray) -> None:
    rates = grid.arrays["rate"]
    if (rates[..., -1] == 1).all() and not grid.by_mortlib:
        grid.notify(
            "the last rate is 1, as in a column of probabilities. If it is one, name "
            f"it with {column_option('qx')}"
        )
    high = rates > np.where(young, 1, 10)
    share = high.sum() / max(np.isfinite(rates).sum(), 1)
    columns = grid.columns_of("rate")
    known = all(t.sheet.publication.rate_per or "per" in m for t, m in columns)
    too_high = share > 0.5 if known else share > 0.05 or (rates > 10).any()
    if too_high and not grid.by_mortlib:
        crisis = f"; if they are per person, with {option('rate_per', 1)}"
        crisis = crisis if share <= 0.5 else ""
        raise InputError(
            f"{grid.place(high, 'rate')}: a death rate of "
            f"{rates[high][0]:g} a year is too high. If the rates are per "
            f"1,000, say so with {option('rate_per', 1000)}{crisis}."
        )


def _check_crude_rate(grid: Grid, given: np.ndarray) -> None:
    """Question deaths and exposure of all ages that can hardly be one population's."""
    ages = grid.labels["age"]
    if ages[0].start > 0 or ages[-1].start < 60:
        return
    years = grid.labels.get("year", [None])
    deaths, exposure = (
        np.where(given, grid.arrays[name], 0).reshape(len(years), -1).sum(axis=1)
        for name in ("deaths", "exposure")
    )
    low, high = CRUDE_RATES
    for year, died, exposed in zip(years, deaths, exposure, strict=True):
        if exposed and not low <= (crude := 1000 * died / exposed) <= high:
            message = (
                f"{grid.name}: the crude death rate{f' of {show(year)}' * bool(year)} "
                f"is {crude:.3g} per 1,000, where {low} to {high} is usual, so the "
                "deaths and the population may not belong together."
            )
            reasons = {table.sheet.publication.mismatch for table in grid.tables} - {""}
            if reasons and crude > high:
                raise InputError(f"{message} {reasons.pop()}")
            notify(f"{message} Is one a sample, in other units, or for more years?")
            return
