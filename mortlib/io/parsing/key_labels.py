"""Reading one label: a year, a sex, a residence, a region or a total."""

import datetime
import enum
import functools
import re

from mortlib.core.provinces import provinces
from mortlib.io.parsing.text import VOCABULARY, as_text, fold, look_up, squash, unmarked

FIRST_YEAR, LAST_YEAR = 1500, 2500


class Special(enum.Enum):
    """Labels that name no group of their own."""

    TOTAL = "total"
    UNKNOWN = "unknown"
    OPEN = "open"  # the ages above those that its population gives

    def __str__(self) -> str:
        return self.value


TOTAL, UNKNOWN, OPEN = Special


class Period(float):
    """The middle of several calendar years, which knows the `first` and the `last`."""

    first: int
    last: int

    def __new__(cls, first: int, last: int) -> "Period":
        """Make the period that includes both years."""
        self = super().__new__(cls, (first + last) / 2)
        self.first, self.last = first, last
        return self


# Jilin City (吉林市) is not Jilin Province, so only these four may end in "city".
_MUNICIPALITIES = ("Beijing", "Tianjin", "Shanghai", "Chongqing")
_DATE = r"(\d{4})[./年-]\d{1,2}[./月-]\d{1,2}日?(?:t?00:00(?::00)?)?"


def parse_special(cell: object) -> Special | None:
    """Recognise the label of a total, or of people whose group is not known."""
    return Special(name) if (name := look_up("special", cell)) else None


def parse_special_age(cell: object) -> Special | None:
    """Recognise those too, and an open group that does not say where it starts."""
    return OPEN if look_up("other", cell) == "open_age" else parse_special(cell)


def is_subtotal(cell: object) -> bool:
    """Tell whether a label calls itself a total, as ``North total`` does."""
    return bool(re.search(r"\b(sub-?)?total\b|小计|合计|总计", fold(cell)))


def parse_year(cell: object) -> float | None:
    """Read a year, the year of a date, the middle of a period or a census's year."""
    text = str(cell.year) if isinstance(cell, datetime.date) else unmarked(cell)
    text = re.sub(r"\s+", "", text)
    if match := re.fullmatch(r"(\d{4}(?:[.,]\d+)?)(?:年度?)?|\d\.\d{3,}e\+?0*3", text):
        year = float((match[1] or text).replace(",", "."))
    elif match := re.fullmatch(r"([12])[,.'](\d{3})", text):  # a thousands mark
        year = float(match[1] + match[2])
    elif match := re.fullmatch(r"(\d{4})年?([-/]|to)(\d\d(\d\d)?)年?", text):
        first, last = int(match[1]), int(match[3])
        last = last if match[4] else first + (last - first) % 100
        month = last - first > 4 and not match[4]  # as 2000-05 may be
        if month or not FIRST_YEAR <= first <= last <= LAST_YEAR:
            return None
        # 2010/11 is one year that straddles two, and 2010-2011 is two.
        several = last - first > (match[2] == "/" or not match[4])
        return Period(first, last) if several else (first + last) / 2
    elif match := re.fullmatch(f"(?:{_DATE}[-至])?{_DATE}", text):
        year = float(match[2])
        if match[1] and not 0 <= year - int(match[1]) <= 1:
            return None
    else:
        return None
    return year if FIRST_YEAR <= year <= LAST_YEAR else None


def parse_sex(cell: object) -> str | Special | None:
    """Read a sex. Numeric codes differ between offices, so none is guessed."""
    sex = look_up("sex", cell)
    return TOTAL if sex == "total" else sex or parse_special(cell)


def sexes_in(text: str) -> set[str | Special | None]:
    """List the sexes that a title or a heading names among its words."""
    found = re.findall(r"[男女]|[^\W\d_男女]{2,}", fold(text))
    return {parse_sex(word) for word in found if word != "man"} & {"female", "male"}


def years_in(text: str) -> set[float]:
    """List the years and the periods that a title names."""
    found = re.findall(r"(?<!\d)\d{4}(?:(?:[-/]| to )\d{2,4})?(?!\d)", fold(text))
    return set(filter(None, (parse_year(x) or parse_year(x[:4]) for x in found)))


def parse_residence(cell: object) -> str | None:
    """Read one of the usual kinds of residence."""
    return look_up("residence", cell)


@functools.cache
def province_spellings() -> dict[str, str]:
    """Map each squashed spelling of a province to its name in mortlib."""
    spellings, listed = {}, VOCABULARY["province"]
    for name, chinese in provinces()["chinese"].items():
        endings = ["", *listed["endings"].split()]
        if name in _MUNICIPALITIES:
            endings += ["市", "city", "shi"]
        for stem in (squash(name), chinese, *listed.get(name, "").split()):
            spellings.update({stem + ending: str(name) for ending in endings})
    return spellings


def parse_province(cell: object) -> str | None:
    """Read the name of one of China's provinces, in English or Chinese."""
    return province_spellings().get(squash(cell))


def parse_name(cell: object) -> str:
    """Keep a name as written, less the apostrophe that guards it in our CSV files."""
    return re.sub(r"^'(?=[=+@-])", "", as_text(cell))


def parse_region(cell: object) -> str:
    """Keep a region's name as written, unless it is one of China's provinces."""
    return parse_province(cell) or parse_name(cell)


def parse_user_label(key: str, cell: object) -> str | Special:
    """Keep a label as written, unless it is a total such as ``All races``."""
    named = squash(cell).startswith((f"all{squash(key)}", f"total{squash(key)}"))
    return TOTAL if named or look_up("other", cell) == "own_total" else parse_name(cell)


NAME_PARSERS = {"region": parse_region, "residence": parse_residence, "sex": parse_sex}
