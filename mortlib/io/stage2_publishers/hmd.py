"""The text files of the Human Mortality Database, and of its national offshoots."""

import re

from mortlib.core.errors import InputError
from mortlib.io.options import Options
from mortlib.io.parsing.key_labels import parse_sex
from mortlib.io.parsing.text import VOCABULARY, as_text
from mortlib.io.stage1_cells.sheets import BEFORE_CHANGE, JANUARY, Publication, Sheet
from mortlib.io.stage2_publishers.frames import as_sheet, below, recode

_MEASURES = VOCABULARY["hmd"]
_TITLE = re.compile(
    rf"(?P<country>.+?),? (?P<subject>{'|'.join(_MEASURES)}) \((?:(?P<kind>period|"
    r"cohort) \d+x\d+|abridged|[15]-year|(?P<lexis>Lexis))[^)]*\),? ?"
    r"(?P<sex>Females|Males|Total)?"
)


def prepare(sheet: Sheet, top: list[list[str]], options: Options) -> list[Sheet]:
    """Read the title, and the years in which the territory changed."""
    titles = (_TITLE.match(" ".join(filter(None, row))) for row in top)
    match = next(filter(None, titles), None)
    if not match:
        return []
    if match["kind"] == "cohort" or match["lexis"]:
        raise InputError(
            f"{sheet.name}: is by year of birth, and mortlib works by calendar year. "
            "Use the period file."
        )
    meaning: dict[str, object] = {"measure": _MEASURES[match["subject"]]}
    if match["sex"]:
        meaning["sex"] = parse_sex(match["sex"])
    sheet.publication = publication = Publication(
        "the Human Mortality Database",
        meaning,
        clues={"region": match["country"]},
        roles={"mx": "rate"},  # of a life table, as the database works from these
        rate_per=1,
    )
    if match["subject"] == "Population size":
        publication.exposure_kind = JANUARY
        for header, row in enumerate(top):
            if {"Year", "Age"} <= set(row):
                frame = below(sheet, header)
                frame["Year"] = recode(frame["Year"], _date)
                return [as_sheet(sheet, header, frame, publication)]
    return [sheet]


def _date(year: object) -> object:
    """Date 1959+, on the new territory, as 1959; and 1959- as the end of 1958."""
    text = as_text(year)
    if not re.fullmatch(r"\d{4}[+-]|-\d{4}", text):  # a spreadsheet may move the sign
        return year
    return float(text.strip("+-")) + (BEFORE_CHANGE - 1 if "-" in text else 0)
