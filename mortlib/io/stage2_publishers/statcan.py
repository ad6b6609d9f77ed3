"""Statistics Canada's tables, in the form that it offers for loading a database."""

import re

from mortlib.io.options import Options
from mortlib.io.parsing.roles import IGNORED
from mortlib.io.parsing.text import VOCABULARY, as_text
from mortlib.io.stage1_cells.sheets import Publication, Sheet
from mortlib.io.stage2_publishers.frames import as_sheet, below, recode

_BOOKKEEPING = VOCABULARY["statcan"]["bookkeeping"]


def prepare(sheet: Sheet, top: list[list[str]], options: Options) -> list[Sheet]:
    """Name the columns, and shorten labels that repeat their heading."""
    for header, row in enumerate(top):
        if {"REF_DATE", "GEO", "VALUE"} <= {cell.upper() for cell in row}:
            frame = below(sheet, header).rename(columns=str.upper)
            roles = dict.fromkeys(_BOOKKEEPING.split(), IGNORED) | {"REF_DATE": "year"}
            for heading in frame:
                if re.match("AGE|GEO|SEX|GENDER", heading):
                    frame[heading] = recode(frame[heading], _label)
                    roles |= {heading: "age"} if heading.startswith("AGE") else {}
            if set(frame.get("SCALAR_FACTOR", ())) <= {"units", "units ", ""}:
                roles["SCALAR_FACTOR"] = IGNORED
            else:  # the general reader refuses a scale in a column of units
                frame = frame.rename(columns={"SCALAR_FACTOR": "unit"})
            publication = Publication("Statistics Canada", roles=roles)
            return [as_sheet(sheet, header, frame, publication)]
    return []


def _label(cell: object) -> str:
    extra = r"^Age at time of death, |, place of residence$| - gender$|(?<=[Mm]en)\+$"
    return re.sub(extra, "", as_text(cell))
