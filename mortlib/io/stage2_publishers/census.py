"""The tables of China's censuses, as the National Bureau of Statistics gives them."""

import re

from mortlib.io.options import Options
from mortlib.io.parsing.key_labels import TOTAL, parse_residence, parse_year
from mortlib.io.parsing.text import fold
from mortlib.io.stage1_cells.sheets import Publication, Sheet

_TITLE = re.compile(
    r"^(?:长?表)?l?(?P<number>\d+-\d+)[abc]?(?P<scope>.*)分(?:年龄、性别|性别、年龄)的"
    r"(?P<subject>死亡人口|人口)",
    re.MULTILINE,
)
# A table of population gives no date, but each census numbered and worded it anew.
_YEARS = {
    ("1-7", "省、自治区、直辖市"): 2000.0,
    ("1-7", "各地区"): 2010.0,
    ("1-5", "各地区"): 2020.0,
}


def prepare(sheet: Sheet, top: list[list[str]], options: Options) -> list[Sheet]:
    """Read the measure, the year and the residence from the title."""
    lines = ("".join(row) for row in top if 0 < sum(map(bool, row)) < 4)
    title = "\n".join(re.sub(r"\s", "", fold(line)) for line in lines)
    match = _TITLE.search(title)
    if not match:
        return []
    meaning: dict[str, object] = {
        "measure": "exposure" if match["subject"] == "人口" else "deaths",
        "residence": TOTAL,
    }
    if year := _YEARS.get((match["number"], match["scope"])):
        meaning["year"] = year
    for remark in re.findall(r"\((.*?)\)", title):
        if year := parse_year(remark):
            meaning["year"] = year
        elif residence := parse_residence(remark):
            meaning["residence"] = residence
    sheet.publication = Publication(
        "China's census",
        meaning,
        blank="zero",
        exposure_kind="census-day-shifted",
        caution="China's censuses miss many deaths, so these raw counts overstate life "
        "expectancy, often by several years",
        mismatch="The census's long-form tables are a 10% sample under almost the same "
        "title. Use the full count of the same people: table 1-7, or 1-5 in 2020.",
    )
    return [sheet]
