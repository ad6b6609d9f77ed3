"""Reading outside estimates of mortality."""

import pandas as pd

from mortlib.core.errors import InputError
from mortlib.io.options import Options
from mortlib.io.parsing.key_labels import parse_region, parse_residence, parse_sex
from mortlib.io.parsing.text import squash
from mortlib.io.stage1_cells.sheets import SEARCHED_ROWS, Source, load_sheets

_NEEDED = {"measure", "year", "value", "sd"}
_PARSERS = {"region": parse_region, "residence": parse_residence, "sex": parse_sex}


def read_evidence(source: Source, *, encoding: str | None = None) -> pd.DataFrame:
    """Read the table for :class:`~mortlib.Underreporting`, indexed by the file's rows.

    Labels are read as by :func:`read`, so that they match the data's.
    """
    sheets = load_sheets(source, Options(encoding=encoding), "the frame")
    for sheet in sheets:
        for header, row in enumerate(sheet.top(SEARCHED_ROWS)):
            if set(map(squash, row)) >= _NEEDED:
                known = {*_NEEDED, *_PARSERS, "source"}
                names = [
                    squash(x) if squash(x) in known else str(x).strip() for x in row
                ]
                rows = range(header + 1, len(sheet.cells))
                table = pd.DataFrame(
                    [
                        [
                            _cell(*pair)
                            for pair in zip(names, sheet.cells[i], strict=True)
                        ]
                        for i in rows
                    ],
                    [sheet.row(i).removeprefix("row ") for i in rows],
                    names,
                ).dropna(how="all")
                if table.empty:
                    raise InputError(
                        f"{sheet.place(header)}: no row follows the headings"
                    )
                unnamed = table.loc[:, table.columns == ""].notna().any(axis=1)
                if unnamed.any():
                    raise InputError(
                        f"{sheet.name}, row {unnamed.idxmax()}: has more cells than "
                        "there are headings"
                    )
                table = table.loc[:, table.columns != ""]
                table.attrs["name"] = sheet.name
                return table
    raise InputError(
        f"{sheets[0].name}: evidence needs the columns measure, year, value and sd"
    )


def _cell(column: str, cell: object) -> object:
    text = str(cell).strip()
    if not text or text == "nan":
        return None
    if column in _PARSERS:
        return _PARSERS[column](cell) or text
    # Three digits after a comma could be thousands, but no estimate is that large.
    return text.replace(",", ".") if column in ("value", "sd") else cell
