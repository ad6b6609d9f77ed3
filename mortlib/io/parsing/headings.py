"""Reading one heading, such as ``Age group``, ``male_deaths`` or ``0岁-男``."""

import functools
import re
from typing import Any

from mortlib.io.parsing import key_labels
from mortlib.io.parsing.age_labels import Age, parse_age
from mortlib.io.parsing.key_labels import OPEN, TOTAL, parse_sex, sexes_in
from mortlib.io.parsing.roles import UserKey
from mortlib.io.parsing.text import VOCABULARY, as_text, fold, look_up, squash

# What a heading says of the numbers below it. The keys are the axes, and "measure",
# "per" (rates per 1000), "unit" (counts in thousands), "total", "mid_year",
# and the "symbol" that a heading such as ex is written with.
Meaning = dict[str, Any]

_MEASURES, _AMOUNTS = VOCABULARY["measure"], VOCABULARY["amount"]
_PER, _UNIT = (re.compile(VOCABULARY["scale"][name]) for name in ("per", "unit"))
_FACET_VALUES = {"both": TOTAL, "yes": True}
_LONGEST = 200
# A life table's columns. Case tells lx from Lx; dx and ex may be counts as well.
_SYMBOL = re.compile(
    r"(?<![A-Za-z])(?:(1,?000) ?\*?|[n15]_?)?"
    r"(?:([qlLTadem]|(?<=n)M)(?:[°o0]?_?x|\(x(?:, ?n)?\))"
    r"|([QDE])[xX]|(L)X)(?![A-Za-z])"
)
_COUNTS = {"dx": "deaths", "ex": "exposure", "mx": "rate"}


def parse_key(cell: object) -> str | None:
    """Say which column of labels a heading names, if any."""
    if isinstance(cell, UserKey):
        return cell
    return look_up("key", as_text(cell).partition("\\")[0])  # a corner such as Age\Year


def _spaced(cell: object) -> str:
    """Fold a heading, with spaces between words and none between Chinese ones."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", as_text(cell)[:_LONGEST])
    text = re.sub(r"(?<=[a-z]{3})(?=\d)|_|(?<=[a-z])[.-](?=[a-z])", " ", fold(text))
    return re.sub(r"(?<=[一-鿿])\s+(?=[一-鿿])", "", text)


def _take_scale(text: str, meaning: Meaning) -> str:
    if match := _PER.search(text):
        amount = match[1]
        meaning["per"] = _AMOUNTS.get(amount) or float(re.sub(r"\D", "", amount))
        text = _PER.sub(" ", text)
    elif "‰" in text:
        meaning["per"] = 1e3
    if match := _UNIT.search(text):
        meaning["unit"] = _AMOUNTS.get(match[1] or match[2] or "", 1e3)
        text = _UNIT.sub(" ", text)
    return text.replace("‰", " ")


def _take(patterns: dict[str, str], text: str) -> tuple[list[str], str]:
    """Name the patterns that a text holds, and give what is left of it."""
    found = []
    for name, pattern in patterns.items():
        text, count = re.subn(pattern, " ", text)
        if count:
            found.append(name)
    return found, text


def _is_set_apart(symbol: re.Match[str]) -> bool:
    """Tell a life table's symbol that brackets or a dash part from its description."""
    before, after = symbol.string[: symbol.start()], symbol.string[symbol.end() :]
    bracketed = before.endswith(("(", "[")) and after.startswith((")", "]"))
    dashed = not before and re.match(r" ?[-–:] ", after)
    return bool((bracketed or dashed) and not symbol[3])


def _take_function(text: str, described: bool = True) -> tuple[Meaning, str]:
    """Find a life table's column by its symbol or its description."""
    folded = fold(text)
    if re.search(VOCABULARY["not"]["function"], folded):
        return {}, text
    meaning: Meaning = {}
    symbol = _SYMBOL.search(text)
    phrases = VOCABULARY["function"].items()
    phrase = next((k for k, said in phrases if re.search(said, folded)), "")
    if symbol:
        letter = (symbol[2] or (symbol[3] or symbol[4]).lower()).replace("M", "m")
        meaning["measure"] = (not phrase and _COUNTS.get(f"{letter}x")) or f"{letter}x"
        if (written := symbol[2] or symbol[3]) and written in "deDEQ":
            meaning["symbol"] = f"{written}x"
        meaning |= {"per": 1e3} if symbol[1] else {}
    elif phrase:
        meaning["measure"] = phrase
    if phrase or (symbol and described and _is_set_apart(symbol)):
        # The rest describes the column, apart from its sex, scale and year.
        kept = re.finditer(rf"[‰%]|{_PER.pattern}|[12]\d{{3}}", folded)
        return meaning, " ".join([*map(str, sexes_in(text)), *(m[0] for m in kept)])
    return meaning, _SYMBOL.sub(" ", text, 1)


def parse_heading(cell: object) -> Meaning | None:
    """Read what a heading says of its numbers; None unless every word is known.

    Examples
    --------
    >>> parse_heading("Male deaths (2010)")
    {'measure': 'deaths', 'sex': 'male', 'year': 2010.0}
    >>> parse_heading("deaths from cancer") is None
    True
    """
    said = _parse_text(as_text(cell)[: _LONGEST + 1])
    return None if said is None else dict(said)


@functools.lru_cache(maxsize=4096)  # every sheet of a workbook has the same headings
def _parse_text(text: str) -> Meaning | None:
    if not squash(text) and "‰" not in text:
        return None if text else {}
    if len(text) > _LONGEST:
        return None
    if fold(text) != "'000" and (whole := _whole_label(text)):
        return whole
    said = _parse_words(text, described=False)
    return _parse_words(text, described=True) if said is None else said


def _parse_words(text: str, described: bool) -> Meaning | None:
    meaning, text = _take_function(text, described)
    measures, text = _take(_MEASURES, _take_scale(_spaced(text), meaning))
    if len(measures) > 1:
        return None
    if measures:
        meaning.setdefault("measure", measures[0])
    if "%" in text:
        if meaning.get("measure") not in ("rate", "qx"):
            return None  # a share of the deaths or of the population
        meaning["per"] = 100.0
    if "per" in meaning and measures == ["deaths"]:
        meaning["measure"] = "rate"
    for facet, patterns in VOCABULARY["facet"].items():
        names, text = _take(patterns, text)
        if len(names) > 1:
            return None
        meaning |= {facet: _FACET_VALUES.get(names[0], names[0])} if names else {}
    rest = re.sub(VOCABULARY["not"]["telling"], " ", text).strip(" -.,:;/()[]%")
    if not squash(rest):
        return meaning
    label = _whole_label(rest)
    return None if label is None else meaning | label


def _whole_label(cell: object) -> Meaning | None:
    if (label := key_labels.parse_special_age(cell)) and label is not TOTAL:
        return {"age": label} if label is OPEN else {"unknown": True}
    age = parse_age(cell)
    # R puts an X before a heading that starts with a digit.
    year = key_labels.parse_year(re.sub(r"^(?:x|y|yr|year) ?", "", fold(cell)))
    if isinstance(age, Age) or (age is not None and year is None):
        return {"age": age}
    if year is not None:
        # A date among the headings is an age or a year: the other headings decide.
        return {"year": year} if age is None else {"year": year, "or_age": age}
    if province := key_labels.parse_province(cell):
        return {"region": province}
    if len(squash(cell)) > 1 and (sex := parse_sex(cell)) in ("female", "male"):
        return {"sex": sex}
    return None


def parse_title(text: str) -> Meaning:
    """Read the measure and the units from a title, or from a file's or sheet's name."""
    meaning: Meaning = {}
    measures, _ = _take(_MEASURES, _take_scale(_spaced(text), meaning))
    if measures == ["deaths"] and "per" in meaning:
        measures = ["rate"]
    if len(measures) == 1 and not re.search(VOCABULARY["not"]["measure"], fold(text)):
        meaning["measure"] = measures[0]
    elif len(measures) < 2:
        name = _take_function(text)[0].get("measure")
        meaning |= {"measure": name} if name in ("qx", "lx") else {}
    return meaning
