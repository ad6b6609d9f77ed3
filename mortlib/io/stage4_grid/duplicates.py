"""Explaining a cell that is given twice, and finding the key that was left out."""

import pandas as pd

from mortlib.core.errors import InputError, quote, some
from mortlib.io.options import column_option, key_option, option
from mortlib.io.stage3_tables.tables import Table
from mortlib.io.stage4_grid.grid import Cell, Grid, describe

_PART = f"read one table at a time with {option('cells', 'RANGE')}, such as A1:H102"


def _distinguishing(table: Table) -> list[str]:
    """Find the unused columns that would make each row's labels unique, if any do."""
    unused = table.left_out

    def unique(headings: list[str]) -> bool:
        columns = [*table.keys.values(), *(unused[heading] for heading in headings)]
        codes = pd.DataFrame({i: column.codes for i, column in enumerate(columns)})
        return not codes.duplicated().any()

    def preference(heading: str) -> tuple[int, bool]:
        """Rank the fewest labels first, and a name before its numeric code."""
        return counts[heading], all(str(x).isdigit() for x in unused[heading].names)

    # In a long table a key's label comes again at other ages, unlike a row's number.
    most = len(table.rows) // (2 if "age" in table.keys else 1)
    counts = {heading: len(pd.unique(c.codes)) for heading, c in unused.items()}
    chosen = [heading for heading, count in counts.items() if 1 < count <= most]
    if not chosen or not unique(chosen):
        return []
    for heading in sorted(chosen, key=preference)[::-1]:
        if unique(fewer := [other for other in chosen if other != heading]):
            chosen = fewer
    return chosen


def duplicate_error(grid: Grid, cell: Cell, measure: str) -> InputError:
    """Name the two rows that give one cell, and the option that would part them."""
    (table, row), (other, other_row), *_ = grid.origins(cell, measure)
    if other is table:
        second, fix = table.sheet.row(other_row), f"Remove one, or {_PART}."
        apart = _distinguishing(table)
    else:
        second = other.sheet.place(other_row)
        fix = "Give each cell once, or add a column that tells the tables apart."
        if table.sheet.name == other.sheet.name:
            fix = f"The sheet holds several tables: {_PART}."
        elif table.sheet.tab and table.sheet.stem == other.sheet.stem:
            fix = (
                f"Choose a sheet with {option('sheet', 'NAME')}. For two, give the "
                "file twice, with a sheet for each."
            )
        own, theirs = table.left_out, other.left_out
        constant = (h for h in own if h in theirs and len(own[h].names) == 1)
        apart = [h for h in constant if own[h].names[0] not in theirs[h].names][:1]
    regions = len(table.labels("region"))
    if len(apart) == 1 and 1 < regions < len(table.left_out[apart[0]].names):
        fix = f"Some regions share a name, so use {column_option('region', apart[0])}."
    elif apart:
        columns = "the columns {} tell" if apart[1:] else "the column {} tells"
        fix = (
            f"As {columns.format(some(map(quote, apart)))} them apart, use "
            f"{key_option(apart)}. Name a year, region, residence or sex with "
            f"{column_option('region')}."
        )
    return InputError(
        f"{table.sheet.place(row)} and {second} are duplicates: both give the "
        f"{measure} of {describe(cell)}. {fix}"
    )
