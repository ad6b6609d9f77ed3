"""Stage 2: from a known publisher's layout to a plain sheet.

A module's ``prepare(sheet, top, options)`` gets the sheet's first rows as text, and
returns no sheets unless it knows the layout.
"""

from mortlib.io.options import Options
from mortlib.io.stage1_cells.sheets import Sheet

from . import census, eurostat, gbd, hmd, life_tables, statcan, wonder

_HEAD_ROWS = 30


def plain_sheets(sheet: Sheet, options: Options) -> list[Sheet]:
    """Rewrite a sheet in a publisher's layout, and pass any other on as it is."""
    top = sheet.top(_HEAD_ROWS)
    for publisher in (census, hmd, wonder, eurostat, gbd, statcan, life_tables):
        if sheets := publisher.prepare(sheet, top, options):
            return sheets
    return [sheet]
