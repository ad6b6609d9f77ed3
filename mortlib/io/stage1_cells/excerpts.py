"""Cutting a sheet down to the heading row and the cells that the user chose."""

import re

import numpy as np

from mortlib.io.options import Options
from mortlib.io.parsing.age_runs import RUN_ROWS, find_runs
from mortlib.io.parsing.text import as_text
from mortlib.io.stage1_cells.sheets import NoTable, Sheet


def cut(sheet: Sheet, options: Options) -> None:
    """Keep the chosen cells, and head each column that is named as ``#3`` so."""
    header = None
    if options.header or options.cells:
        down, across = options.cells or (slice(None), slice(None))
        rows = np.arange(len(sheet.cells))[down]
        above = np.arange(options.header or 0)
        rows = rows[rows >= above.size]
        if not rows.size:
            raise NoTable(f"{sheet.name}: has no rows of data among those chosen")
        title = " ".join(filter(None, map(as_text, sheet.cells[above[:-1]].ravel())))
        _keep_rows(sheet, np.append(above[-2:], rows))
        sheet.cells[:, np.delete(np.arange(sheet.cells.shape[1]), across)] = ""
        if above.size > 1:  # what stands higher may still give a sex or a unit
            sheet.cells[0], sheet.cells[0, 0] = "", title
        header = min(above.size, 2) - 1 if above.size else None
    named = (*options.columns.values(), *options.ignore)
    for position in (int(x[1:]) for x in named if re.fullmatch(r"#[1-9]\d{0,5}", x)):
        header = _heading_row(sheet) if header is None else header
        sheet.cells[header, position - 1 : position] = f"#{position}"


def make_heading_row(sheet: Sheet) -> None:
    """Put an empty row above a table that starts with its data."""
    _keep_rows(sheet, np.append(0, np.arange(len(sheet.cells))))
    sheet.cells[0] = ""


def _keep_rows(sheet: Sheet, rows: np.ndarray) -> None:
    names = sheet.row_names
    sheet.row_names = rows + 1 if names is None else np.take(names, rows)
    sheet.cells = sheet.cells[rows]


def _heading_row(sheet: Sheet) -> int:
    """Take the row above the ages, or failing that the first of the fullest rows."""
    top = sheet.top(RUN_ROWS)
    filled = [sum(map(bool, row)) for row in top]
    if not (runs := find_runs(top)):
        full = max(filled) - (max(filled) > 2)  # a corner may be empty
        return next(i for i, count in enumerate(filled) if count >= full)
    if not runs[0].first_row:
        make_heading_row(sheet)
    above = range(runs[0].first_row)
    return max((i for i in above if filled[i] > 1), default=max(above, default=0))
