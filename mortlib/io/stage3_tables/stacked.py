"""Tables that stack deaths and exposure, with a column that says which is which."""

import numpy as np
import pandas as pd

from mortlib.core.errors import InputError, notify, quote, some
from mortlib.io.options import Options, option
from mortlib.io.parsing.headings import AXES, Facets, choose_measures, parse_facets
from mortlib.io.parsing.key_labels import as_text, fold
from mortlib.io.stage1_cells.sheets import Sheet
from mortlib.io.stage3_tables.layout import Layout

_MOST_NAMES = 200  # a column with more distinct cells holds something else

# What one name in the column says, and the rows of data that it stands in.
Part = tuple[Facets, np.ndarray]


def find_parts(
    sheet: Sheet, layout: Layout, rows: np.ndarray, options: Options
) -> list[Part]:
    """Split the rows by a column that names their measure; none if there is none."""
    if any("measure" in facets for facets in layout.values.values()):
        return []
    found = {}
    for column in layout.unused:
        if parts := _parts(sheet.cells[rows, column], options):
            found[column] = parts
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
    taken = {*layout.keys, *(name for f in layout.values.values() for name in f)}
    known, others = [], []
    usable = set(map(id, choose_measures([f for f, _ in parts if "measure" in f])))
    for facets, part in parts:
        if not facets["heading"]:
            raise InputError(
                f"{sheet.place(rows[part[0]])}: does not say what its numbers are"
            )
        if id(facets) in usable and not facets.keys() & taken & {*AXES}:
            known.append((facets, part))
        else:
            others.append(quote(facets["heading"]))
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
    said = [parse_facets(roles.get(fold(cell), cell)) or {} for cell in distinct]
    if not any("measure" in facets for facets in said):
        return []
    names = [as_text(cell) for cell in distinct]
    written = np.array([bool(name) for name in names])[codes]
    # Merged cells never repeat a name in the next row; there a blank is a slip.
    if not (written[1:] & (codes[1:] == codes[:-1])).any():
        codes = codes[np.maximum.accumulate(written * np.arange(len(codes)))]
    return [
        (said[code] | {"heading": names[code]}, np.flatnonzero(codes == code))
        for code in pd.unique(codes)
    ]
