"""Making exposure cover the same time, and the same people, as the deaths."""

import itertools
from typing import Any

import numpy as np

from mortlib.core.errors import InputError, some
from mortlib.demography.lifetable import END_OF_LIFE
from mortlib.io.options import label_option, option
from mortlib.io.parsing.age_labels import Age
from mortlib.io.parsing.key_labels import Period
from mortlib.io.stage1_cells.sheets import BEFORE_CHANGE, JANUARY
from mortlib.io.stage3_tables.tables import Table
from mortlib.io.stage4_grid.grid import Grid, show

_COUNTS = ("deaths", "exposure")
# A year of age adds about a tenth to the death rate, and an open group far more.
_JUMP = 1.25


def find_exposure_kind(tables: list[Table]) -> Any:
    """Find the one kind of exposure that the tables have."""
    kinds: set[Any] = set()
    for table in tables:
        published = table.sheet.publication.exposure_kind
        exposures = [m for m in table.columns if m["measure"] == "exposure"]
        implied = {"person-years" if "mid_year" in m else published for m in exposures}
        kinds |= {kind or "person-years" for kind in table.exposure_kinds} or implied
    if len(kinds) > 1:
        first, second, *_ = sorted(kinds)
        other = second if first == JANUARY else first
        raise InputError(
            f"{some(table.sheet.name for table in tables)}: some exposures are {first} "
            f"populations and some are {second}. Read them separately, or treat all "
            f"alike with {option('exposure_kind', other)}."
        )
    return kinds.pop() if kinds else "person-years"


def match_periods(grid: Grid, kind: str) -> None:
    """Add up the years of one measure into the periods of the other."""
    if "year" not in grid.labels or not grid.arrays.keys() >= set(_COUNTS):
        return
    years = grid.labels["year"]
    for measure, other in (_COUNTS, _COUNTS[::-1]):
        own = grid.labels_of(measure, "year")
        periods = [year for year in own if isinstance(year, Period)]
        if not periods:
            continue
        theirs = [y for y in grid.labels_of(other, "year") if isinstance(y, float)]
        if kind == JANUARY:
            raise grid.error(
                f"one file covers {len(_years(periods[0]))} years at a time, and a "
                "population on 1 January does not. Use the file of exposures for the "
                "same years."
            )
        if _is_average(grid, measure) and not _is_average(grid, other):
            for period in periods:
                grid.arrays[measure][years.index(period)] *= len(_years(period))
            grid.notify(f"took the {measure} of each period as a yearly average")
        if any(isinstance(year, Period) for year in theirs):
            for period, year in itertools.product(periods, theirs):
                if period == year and _years(period) != _years(year):
                    raise _unequal(grid, measure, other, period)
            continue
        _add_up(grid, measure, other, periods, theirs)
        grid.pooled = True
        grid.drop("year", [i for i, year in enumerate(years) if year not in own])
        return


def _years(label: float) -> tuple[float, ...]:
    if isinstance(label, Period):
        return tuple(range(label.first, label.last + 1))
    return (label,)


def _is_average(grid: Grid, measure: str) -> bool:
    return all("mid_year" in meaning for _, meaning in grid.columns_of(measure))


def _add_up(
    grid: Grid, measure: str, other: str, periods: list[Period], theirs: list[float]
) -> None:
    years, yearly = grid.labels["year"], grid.arrays[other].copy()
    for period in periods:
        inside = [year for year in theirs if period.first <= year <= period.last]
        length = len(_years(period))
        # People counted about the middle stand for every year, but deaths cannot.
        centred = other == "exposure" and inside and np.mean(inside) == period
        # 2010-2015 before 2015-2020 is five years, not six.
        shared = length % 5 == 1 and any(p.first == period.last for p in periods)
        if shared or not (centred or len(inside) == length):
            raise _unequal(grid, measure, other, period)
        parts = yearly[[years.index(year) for year in inside]]
        grid.arrays[other][years.index(period)] = parts.sum(0) * (length / len(inside))
    text = f"{period.first}-{period.last}"
    grid.notify(
        f"the {measure} are for periods such as {text}, so took {length} years of "
        f"{other} from {some(map(show, inside))}. If the {measure} are a yearly "
        f"average, use {label_option(text, show(period))}"
    )


def _unequal(grid: Grid, measure: str, other: str, period: Period) -> InputError:
    text = f"{period.first}-{period.last}"
    return InputError(
        f"{grid.place({'year': period}, measure)}: the {measure} are for {text}, and "
        f"the {other} are not for the same years. Give the {other} of each of them, or "
        f"say which years are meant with {label_option(text, 'FIRST-LAST')}."
    )


def settle_last_age(grid: Grid) -> None:
    """Close a last age that has no plus sign, if its numbers are one more year's."""
    ages, arrays = grid.labels["age"], grid.arrays
    used, last = _COUNTS if arrays.keys() >= {*_COUNTS} else ["rate"], ages[-1].start
    if len(ages) < 3 or grid.by_mortlib or used[0] not in arrays:
        return
    doubtful = grid.bare_end and ages[-2].start == last - 1 and last + 1 < END_OF_LIFE
    if doubtful and _follows_on([arrays[name] for name in used]):
        ages[-1] = Age(last, last + 1)
        grid.notify(
            f"took the last age, {last}, as a single year and not an open group, since "
            "its numbers follow on from those before it. If it holds everyone older, "
            f"use {label_option(str(last), f'{last}+')}"
        )
    whole_life = ages[0].start == 0 and ages[-1].end == np.inf
    if whole_life and 50 <= last < 75 and len(ages) > 5:
        grid.notify(
            f"most people live to the open group {last}+, whose one rate can misstate "
            "life expectancy by years. Give older age groups if you can"
        )


@np.errstate(all="ignore")
def _follows_on(arrays: list[np.ndarray]) -> bool:
    """Tell whether the last rate, or deaths and exposure, are one more year's."""
    pairs = np.array([array[..., -2:].reshape(-1, 2) for array in arrays])
    died, *exposed = pairs[:, np.isfinite(pairs).all(axis=(0, 2))].sum(axis=1)
    jump = died[1] / died[0]
    if not exposed:
        return bool(1 < jump < _JUMP - 0.05)
    # Of a steady population, p reach the next age, and p / (1 - p) live on.
    p, ratio = np.exp(-died[0] / exposed[0][0]), exposed[0][1] / exposed[0][0]
    noise = np.exp(2 * np.sqrt((1 / died).sum()))
    return ratio < min(p / np.sqrt(1 - p), 2) and not jump / ratio > _JUMP * noise


def mid_year_exposure(grid: Grid) -> None:
    """Average the counts at the two ends of each year for which there are deaths."""
    if "year" not in grid.labels:
        return
    years, counts = grid.labels["year"], grid.arrays["exposure"]
    closing = np.full_like(counts, np.nan)
    for i, year in enumerate(years):
        for step in (1, BEFORE_CHANGE):
            if isinstance(year, float) and year + step in years:
                later = counts[years.index(year + step)]
                np.copyto(closing[i], later, where=~np.isnan(later))
    given = ~np.isnan(grid.arrays.get("deaths", grid.arrays.get("rate", counts)))
    paired = given & ~np.isnan(counts + closing)
    alone = given & ~np.isnan(counts) & ~paired
    if paired.any():
        grid.notify("took exposure to be the mean of two counts on 1 January")
    if lacking := [show(year) for year, a in zip(years, alone, strict=True) if a.any()]:
        grid.notify(
            f"the population on 1 January stands for the exposure of {some(lacking)} "
            "where the next year's is not given. That can move life expectancy by a "
            "few tenths of a year, so add the next year if you can"
        )
    grid.arrays["exposure"] = np.where(paired, (counts + closing) / 2, counts)
    if given.any():
        grid.drop("year", [i for i, cells in enumerate(given) if not cells.any()])
