"""What publishers' modules share: a sheet's table as a frame, and back again."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from mortlib.io.parsing.text import as_text
from mortlib.io.stage1_cells.sheets import Publication, Sheet


def below(sheet: Sheet, header: int) -> pd.DataFrame:
    """Take the filled rows under some headings, indexed by their place in the sheet."""
    headings = pd.Index([as_text(cell) for cell in sheet.cells[header]])
    frame = pd.DataFrame(sheet.cells, columns=headings, dtype=object).iloc[header + 1 :]
    filled = frame.to_numpy() != ""
    return frame.loc[filled.any(axis=1), filled.any(axis=0) | (headings != "")]


def recode(column: pd.Series, change: Callable[[Any], Any]) -> pd.Series:
    """Change each distinct cell once."""
    codes, cells = pd.factorize(column.to_numpy())
    changed = np.fromiter(map(change, cells), object, len(cells))
    return pd.Series(changed[codes], column.index, dtype=object)


def as_sheet(
    sheet: Sheet, header: int, frame: pd.DataFrame, publication: Publication
) -> Sheet:
    """Make a sheet of a frame, whose rows keep the names that their author sees."""
    cells = np.empty((len(frame) + 1, frame.shape[1]), dtype=object, order="F")
    cells[0], cells[1:] = list(frame.columns), frame.to_numpy(dtype=object)
    rows = np.append(header, frame.index)
    names = rows + 1 if sheet.row_names is None else np.take(sheet.row_names, rows)
    return replace(sheet, cells=cells, row_names=names, publication=publication)
