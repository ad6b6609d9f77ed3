"""Explaining a cell that is given twice, and finding the key that was left out."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from mortlib.core.errors import InputError, quote, some
from mortlib.io.options import column_option, key_option, option
from mortlib.io.stage4_grid.grid import Cell, Grid, describe


def _distinguishing(
    labels: Sequence[np.ndarray], spare: Mapping[str, np.ndarray], most: int
) -> list[str]:
    """Find the `spare` columns that would make each row's `labels` its own.

    Columns are given as codes. One with over `most` labels holds something else, such
    as the rows' numbers. The result is empty if some rows would still be alike.
    """

    def distinct(headings: list[str]) -> int:
        columns = [*labels, *(spare[heading] for heading in headings)]
        return int((~pd.DataFrame(dict(enumerate(columns))).duplicated()).sum())

    counts = {heading: len(pd.unique(codes)) for heading, codes in spare.items()}
    chosen = [heading for heading, count in counts.items() if 1 < count <= most]
    if not chosen or distinct(chosen) < len(labels[0]):
        return []
    # Of a name and its code, the one that comes first is kept.
    for heading in sorted(chosen, key=counts.__getitem__)[::-1]:
        fewer = [other for other in chosen if other != heading]
        if distinct(fewer) == len(labels[0]):
            chosen = fewer
    return chosen


def _is_code(item: tuple[str, Any]) -> bool:
    return all(str(label).isdigit() for label in item[1].names)


def duplicate_error(grid: Grid, cell: Cell, measure: str) -> InputError:
    """Name the two rows that give one cell, and the option that would part them."""
    (table, row), (other, other_row), *_ = grid.origins(cell, measure)
    if other is table:
        second, fix = table.sheet.row(other_row), "Remove one."
        # In a long table each label of a key comes again at other ages.
        most = len(table.rows) // (2 if "age" in table.keys else 1)
        apart = _distinguishing(
            [column.codes for column in table.keys.values()],
            {
                heading: column.codes
                for heading, column in sorted(table.left_out.items(), key=_is_code)
            },
            most,
        )
        apart.sort(key=list(table.left_out).index)
    else:
        second = other.sheet.place(other_row)
        fix = "Give each cell once, or add a column that tells the tables apart."
        if table.sheet.tab and table.sheet.stem == other.sheet.stem:
            fix = f"Choose a sheet with {option('sheet', 'NAME')}."
        apart = [
            heading
            for heading, column in table.left_out.items()
            if heading in other.left_out
            and len(column.names) == 1
            and column.names[0] not in other.left_out[heading].names
        ][:1]
    if apart:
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
