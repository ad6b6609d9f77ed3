"""Finding the kind of exposure, and turning populations on 1 January into it."""

from typing import Any

import numpy as np

from mortlib.core.errors import InputError, notify, some
from mortlib.io.options import option
from mortlib.io.stage1_cells.sheets import BEFORE_CHANGE, JANUARY
from mortlib.io.stage3_tables.tables import Table
from mortlib.io.stage4_grid.grid import Grid, show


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


def mid_year_exposure(grid: Grid) -> None:
    """Average the counts at the two ends of each year for which there are deaths."""
    for table in grid.tables:
        if (span := table.sheet.publication.years) > 1:
            raise InputError(
                f"{table.sheet.name}: covers {span} years at a time, and a population "
                "on 1 January does not. Use the file of exposures for the same years."
            )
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
        notify(f"{grid.name}: took exposure to be the mean of two counts on 1 January")
    if lacking := [show(year) for year, a in zip(years, alone, strict=True) if a.any()]:
        notify(
            f"{grid.name}: the population on 1 January stands for the exposure of "
            f"{some(lacking)} where the next year's is not given. That can move life "
            "expectancy by a few tenths of a year, so add the next year if you can"
        )
    grid.arrays["exposure"] = np.where(paired, (counts + closing) / 2, counts)
    if given.any():
        grid.drop("year", [i for i, cells in enumerate(given) if not cells.any()])
