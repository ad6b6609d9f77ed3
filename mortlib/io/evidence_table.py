"""Reading outside estimates of mortality."""

import pandas as pd

from mortlib.core.errors import InputError
from mortlib.io.options import Options
from mortlib.io.parsing.key_labels import NAME_PARSERS
from mortlib.io.parsing.text import squash
from mortlib.io.stage1_cells.sheets import SEARCHED_ROWS, Sheet, Source, load_sheets

_NEEDED = {"measure", "year", "value", "sd"}


def read_evidence(source: Source, *, encoding: str | None = None) -> pd.DataFrame:
    """Read the table for :class:`~mortlib.Underreporting`, indexed by the file's rows.

    Labels are read as by :func:`read`, so that they match the data's.
    """
    sheets = load_sheets(source, Options(encoding=encoding), "the frame")
    for sheet in sheets:
        for header, row in enumerate(sheet.top(SEARCHED_ROWS)):
            if set(map(squash, row)) >= _NEEDED:
                return _table(sheet, header, row)
    raise InputError(
        f"{sheets[0].name}: evidence needs the columns measure, year, value and sd"
    )


def _table(sheet: Sheet, header: int, headings: list[str]) -> pd.DataFrame:
    known = {*_NEEDED, *NAME_PARSERS, "source"}
    names = [squash(text) if squash(text) in known else text for text in headings]
    rows = range(header + 1, len(sheet.cells))
    cells = [list(map(_cell, names, sheet.cells[i])) for i in rows]
    index = [sheet.row(i).removeprefix("row ") for i in rows]
    table = pd.DataFrame(cells, index, names).dropna(how="all")
    if table.empty:
        raise sheet.error(header, "no row follows the headings")
    if (extra := table.loc[:, table.columns == ""].notna().any(axis=1)).any():
        row = rows[index.index(str(extra.idxmax()))]
        raise sheet.error(row, "has more cells than there are headings")
    table = table.loc[:, table.columns != ""]
    table.attrs["name"] = sheet.name
    return table


def _cell(column: str, cell: object) -> object:
    text = str(cell).strip()
    if not text or text == "nan":
        return None
    if column in NAME_PARSERS:
        return NAME_PARSERS[column](cell) or text
    # Three digits after a comma could be thousands, but no estimate is that large.
    return text.replace(",", ".") if column in ("value", "sd") else cell
