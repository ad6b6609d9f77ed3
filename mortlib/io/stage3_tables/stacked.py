"""Tables that stack deaths and exposure, with a column that says which is which."""

import numpy as np
import pandas as pd

from mortlib.core.errors import InputError, notify, quote, some
from mortlib.io.options import Options, option
from mortlib.io.parsing.headings import Meaning, choose_measures, parse_heading
from mortlib.io.parsing.roles import AXES
from mortlib.io.parsing.text import as_text, fold
from mortlib.io.stage1_cells.sheets import Sheet
from mortlib.io.stage3_tables.layout import Layout
from mortlib.io.stage3_tables.rows import fill_down

_MOST_NAMES = 200  # a column with more distinct cells holds something else

# What one name in the column says, and the rows of data that it stands in.
Part = tuple[Meaning, np.ndarray]


def find_parts(
    sheet: Sheet, layout: Layout, rows: np.ndarray, options: Options
) -> list[Part]:
    """Split the rows by a column that names their measure; none if there is none."""
    if any("measure" in meaning for meaning in layout.values.values()):
        return []
    tried = {i: _parts(sheet.cells[rows, i], options) for i in layout.unused}
    found = {column: parts for column, parts in tried.items() if parts}
    if not found:
        return []
    if len(found) > 1:
        raise InputError(
            f"{sheet.place(layout.header_row)}: the columns "
            f"{some(quote(layout.headings[i]) for i in found)} all seem to say what "
            f"the numbers are. Leave one out with {option('ignore', 'HEADING')}."
        )
    ((column, parts),) = found.items()
    layout.ignored.add(column)
    taken = {*layout.keys, *(name for m in layout.values.values() for name in m)}
    known, others = [], []
    usable = set(map(id, choose_measures([m for m, _ in parts if "measure" in m])))
    for meaning, part in parts:
        if not meaning["heading"]:
            raise sheet.error(rows[part[0]], "does not say what its numbers are")
        if id(meaning) in usable and not meaning.keys() & taken & {*AXES}:
            known.append((meaning, part))
        else:
            others.append(quote(meaning["heading"]))
    if not known:
        return []
    if others:
        notify(f"{sheet.name}: left out the rows of {some(others)}")
    return known


def _parts(cells: np.ndarray, options: Options) -> list[Part]:
    codes, distinct = pd.factorize(cells)
    if len(distinct) > _MOST_NAMES:
        return []
    roles = {fold(heading): role for role, heading in options.columns.items()}
    roles |= options.labels
    said = [parse_heading(roles.get(fold(cell), cell)) or {} for cell in distinct]
    if not any("measure" in meaning for meaning in said):
        return []
    names = [as_text(cell) for cell in distinct]
    written = np.array([bool(name) for name in names])[codes]
    # Merged cells never repeat a name in the next row; there a blank is a slip.
    if not (written[1:] & (codes[1:] == codes[:-1])).any():
        codes = fill_down(codes, ~written)
    return [
        (said[code] | {"heading": names[code]}, np.flatnonzero(codes == code))
        for code in pd.unique(codes)
    ]
