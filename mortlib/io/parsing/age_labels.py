"""Reading age labels, alone and then in the light of their neighbours."""

import datetime
import functools
import html
import math
import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

from mortlib.core.ages import OLDEST_AGE
from mortlib.core.errors import InputError, notify, quote, some
from mortlib.io.parsing.text import as_text, unmarked


@dataclass(frozen=True)
class Age:
    """The ages from `start` up to but not including `stop`; None for a bare number."""

    start: int
    stop: float | None = None

    def __str__(self) -> str:
        if self.stop == math.inf:
            return f"{self.start}+"
        if self.stop is None or self.stop == self.start + 1:
            return str(self.start)
        return f"{self.start}-{self.stop - 1:.0f}"

    @property
    def end(self) -> float:
        """Where the group stops, a bare number being one year wide."""
        return self.start + 1 if self.stop is None else self.stop

    def overlaps(self, other: "Age") -> bool:
        """Tell whether the two groups have any age in common."""
        return self.start < other.end and other.start < self.end

    def order(self) -> tuple[int, float]:
        """Give the key that sorts groups by age, a wide one before its parts."""
        return self.start, -self.end


@dataclass(frozen=True)
class DateAge:
    """A date that a spreadsheet may have made of one of the age groups `candidates`."""

    text: str
    candidates: frozenset[Age]


@dataclass(frozen=True)
class OverAge:
    """An open group written "over 85", which may or may not include the age named."""

    named: int


_MONTHS = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_UNITS = re.compile(
    r"years?(old)?|yrs?|周?岁|[歳歲才세]|^(aged?s?|[xy])[_.]?(?=\D{0,5}\d)|y$"
)
_N = r"(\d{1,3})"
_ABOVE = r"[+-]|plus|(?:and|or|&)(?:over|above|older|more|up)|[及和或]?(?:\1)?以上"
_OPEN = rf"{_N}_?(?:{_ABOVE})|(?:>=|≥|ge){_N}|\[{_N}[,;]\+?(?:inf|∞)[)\]]"
_EXCEL_DAY_ZERO = datetime.date(1899, 12, 30)


def parse_age(cell: object) -> Age | DateAge | OverAge | None:
    """Read an age label such as ``5``, ``1 - 4``, ``<1``, ``80+`` or ``100岁及以上``.

    Examples
    --------
    >>> [str(parse_age(label)) for label in ("1 - 4", "under 1", "95+ years")]
    ['1-4', '0', '95+']
    """
    return _parse_text(as_text(cell))


@functools.lru_cache(maxsize=1024)
def _parse_text(cell: str) -> Age | DateAge | OverAge | None:
    text = re.sub(r"\s+", "", html.unescape(unmarked(cell)))
    text = text.removeprefix("'").rstrip(".")
    if text.startswith('="'):  # the usual way to keep Excel from making a date
        text = text[2:].removesuffix('"')
    if candidates := _date_candidates(text):
        return DateAge(cell.removesuffix(" 00:00:00"), candidates)
    text = _UNITS.sub("", text)
    if match := re.fullmatch(rf"(?:>|over|above|olderthan|大于){_N}", text):
        return OverAge(int(match[1])) if int(match[1]) < OLDEST_AGE else None
    age = _plain_age(text)
    if age is None or age.start > OLDEST_AGE or age.end <= age.start:
        return None
    return age if age.end <= OLDEST_AGE + 1 or age.end == math.inf else None


def _plain_age(text: str) -> Age | None:
    if match := re.fullmatch(rf"{_N}(?:[.,]0+)?", text):
        return Age(int(match[1]))
    if re.fullmatch(r"\d(\.\d+)?e\+?0*[012]", text) and float(text).is_integer():
        return Age(int(float(text)))
    if match := re.fullmatch(rf"{_N}(?:-+|to|至|到|_){_N}|\[{_N}[,;]{_N}\]", text):
        first, last = (int(number) for number in match.groups() if number)
        return Age(first, last + 1)
    if match := re.fullmatch(rf"\[{_N}[,;-]{_N}\)|{_N}(?:-|to)(?:<|under){_N}", text):
        start, stop = (int(number) for number in match.groups() if number)
        return Age(start, stop)
    if match := re.fullmatch(rf"(?:<|under|lessthan|lt|不满){_N}|{_N}以下", text):
        return Age(0, int(match[1] or match[2]))
    if match := re.fullmatch(_OPEN, text):
        return Age(int(match[1] or match[2] or match[3]), math.inf)
    return None


def _date_candidates(text: str) -> frozenset[Age]:
    """List the age groups that a spreadsheet would have turned into this date."""
    text = re.sub(r"t?0?0:00(:00)?$", "", text)
    if re.fullmatch(r"[3-5]\d{4}", text):  # a date shown as its serial number
        text = str(_EXCEL_DAY_ZERO + datetime.timedelta(days=int(text)))
    month = re.search(f"({_MONTHS})[a-z]*", text)
    if month:
        text = text.replace(month[0], f"/{_MONTHS.index(month[1]) // 4 + 1}/")
    if not re.fullmatch(r"[\d/.年月日-]{3,14}", text):
        return frozenset()
    numbers = [int(number) for number in re.findall(r"\d+", text)]
    years = [number for number in numbers if 1900 <= number <= 2100]
    small = [number for number in numbers if 1 <= number <= 99]
    if len(numbers) == 2 and not (month or "月" in text):
        return frozenset()
    if len(numbers) not in (2, 3) or len(years) + len(small) != len(numbers):
        return frozenset()
    if len(numbers) == 3 and not years:  # 5/9/24
        years = [small.pop()]
    pairs = [small] if len(small) == 2 else []
    # 10-14 is October 2014, which is stored as the first of that month.
    if len(years) == 1 and (len(small) == 1 or 1 in small):
        pairs.append([max(small), years[0] % 100])
    return frozenset(Age(a, b + 1) for a, b in map(sorted, pairs) if a < b)


def resolve_ages(name: str, places: Mapping[Hashable, str]) -> dict[Hashable, Age]:
    """Settle the labels of one table that cannot be read alone.

    `places` says where each label first stands. The result maps the labels that
    change: dates, "over 85", and ranges written 0-5, 5-10 rather than 0-4, 5-9.
    """
    known = [label for label in places if isinstance(label, Age)]
    dates = [label for label in places if isinstance(label, DateAge)]
    changes: dict[Hashable, Age] = {}

    ranged = {age.start for age in known if age.stop is not None}
    bare = {age.start for age in known if age.stop is None}
    overs = [label for label in places if isinstance(label, OverAge)]
    if any(age.start < age.end - 1 and age.end - 1 in ranged for age in known):
        ranged |= {over.named for over in overs}  # 75-80, 80-85, over 85
    for age in known:
        # 0-4 above the single ages 0 to 4 is their subtotal, and ends where it says.
        starts = ranged if age.start in bare else ranged | bare
        if age.stop is not None and age.start < age.stop - 1 and age.stop - 1 in starts:
            changes[age] = Age(age.start, age.stop - 1)
    if changes:
        repairs = (f"{old} as {new}" for old, new in changes.items())
        notify(f"{name}: age groups share their ends, so read {some(repairs, 3)}")
    known = [changes.get(age, age) for age in known]

    for over in overs:
        taken = any(age.start <= over.named < age.end for age in known)
        changes[over] = Age(over.named + taken, math.inf)
        notify(f"{name}: read the ages over {over.named} as {changes[over]}")
    known += [changes[over] for over in overs]

    for date in dates:
        others = [age for other in dates if other != date for age in other.candidates]
        fitting = [age for age in date.candidates if _fits(age, known, others)]
        if len(fitting) != 1:
            raise InputError(
                f"{places[date]}: the age {quote(date.text)} is a date, and the "
                "neighbouring ages do not show which group was meant. Format the "
                "column as text and type it again."
            )
        changes[date] = fitting[0]
    if dates:
        repairs = (f"{quote(date.text)} as {changes[date]}" for date in dates)
        notify(f"{name}: ages had been turned into dates; read {some(repairs)}")
    return changes


def _fits(age: Age, known: list[Age], doubtful: list[Age]) -> bool:
    """Tell whether a group fills a hole among the others exactly."""
    if age in known:
        return True
    if any(map(age.overlaps, known)):
        return False
    neighbours = known + doubtful
    return any(other.start == age.end for other in neighbours) and (
        any(other.end == age.start for other in neighbours)
        or all(other.start >= age.start for other in known)
    )
