"""Knowing ages in any language, by the numbers in their labels and by their order."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from mortlib.core.ages import OLDEST_AGE
from mortlib.io.parsing.age_labels import Age, parse_age
from mortlib.io.parsing.headings import parse_heading, parse_key
from mortlib.io.parsing.key_labels import LAST_YEAR, parse_special
from mortlib.io.parsing.numbers import parse_number
from mortlib.io.parsing.text import unmarked

RUN_ROWS = 260  # the headings, and every single age with a blank line after each five
_SHORTEST_RUN = 6
WIDEST = 200  # columns in which to look
_FIRST = re.compile(r"(?!\d+[.,]\d*[1-9])\D{0,20}(\d{1,3})(?!\d).{0,30}")
_PART_OF_A_YEAR = re.compile(r"month|week|day")


@dataclass
class Run:
    """A column in which the ages of one population follow on."""

    column: int
    ages: dict[int, int]  # by row
    first_row: int  # of the data, which may begin above the run


def find_runs(rows: list[list[str]]) -> list[Run]:
    """Find the column of ages, or one for each panel where several stand abreast."""
    columns = range(min(len(rows[0]), WIDEST))
    runs = [run for column in columns if (run := _run(rows, column))]
    if not runs:
        return []
    above = [row for row in rows[: min(run.first_row for run in runs)] if any(row)]

    def heading(run: Run) -> str:
        return next((row[run.column] for row in above[:-4:-1] if row[run.column]), "")

    def merit(run: Run) -> tuple[bool, ...]:
        named = any(parse_key(row[run.column]) == "age" for row in above)
        counts_rows = list(run.ages.values())[:2] == [1, 2]
        measured = "measure" in (parse_heading(heading(run)) or {})
        return named, not measured, not counts_rows, bool(heading(run))

    best = max(runs, key=merit)
    named, unmeasured, *_ = merit(best)
    codes = min(best.ages.values()) % 5 and len(best.ages) <= 15
    elsewhere = "age" in map(parse_key, (above or [[]])[-1])
    if not named and (codes or elsewhere or not unmeasured):
        return []
    alike = {run.column: run for run in runs if merit(run)[:2] == merit(best)[:2]}
    later = (run for i, run in alike.items() if i > best.column and i - 1 not in alike)
    abreast = (run for run in later if run.first_row == best.first_row)
    return [best, *(run for run in abreast if named or heading(run) == heading(best))]


def _run(rows: list[list[str]], column: int) -> Run | None:
    ages: dict[int, int] = {}
    last = -OLDEST_AGE
    for i, row in enumerate(rows):
        match = _FIRST.fullmatch(row[column])
        steps = (1, 4) if last == 1 else (1,) if last % 5 else (1, 5, 10)
        if match and int(match[1]) - last in steps and last < OLDEST_AGE:
            ages[i] = last = int(match[1])
        elif row[column] and len(ages) >= _SHORTEST_RUN:
            break
        elif row[column]:
            last = int(match[1]) if match else -OLDEST_AGE
            ages = {i: last} if match else {}
    if len(ages) < _SHORTEST_RUN:
        return None
    first = min(ages)
    youngest = ages[first]
    for i in (i for i in reversed(range(first)) if any(rows[i])):
        label = rows[i][column]
        after = rows[i][column + 1 :]
        cells = map(parse_number, after if any(after) else rows[i][:column])
        numbers = [min(cell.values()) for cell in cells if cell]
        data = any(number % 1 or number > LAST_YEAR for number in numbers)
        infants = youngest == 1 and label and data and not parse_key(label)
        worded = youngest and (infants or _FIRST.fullmatch(label))
        numbering = {b - a for a, b in itertools.pairwise(numbers)} == {1}
        like_an_age = parse_age(label) or parse_special(label) or worded
        if not (numbers and like_an_age) or (numbering and numbers[0] in (1, 2)):
            break
        if first == min(ages) and youngest in (1, 5) and not parse_special(label):
            ages = {i: 0} | ages  # "under 1"
        first = i
    return Run(column, ages, first)


def ages_by_order(cells: Sequence[object], read: Sequence[object]) -> dict[int, Age]:
    """Read the labels that were not `read` alone, where their neighbours bear them out.

    Examples
    --------
    >>> labels = ["unter 1", "1 bis unter 5", "5 bis unter 10", "10 und mehr"]
    >>> [str(age) for age in ages_by_order(labels, [None] * 4).values()]
    ['0', '1-4', '5-9', '10+']
    """
    places = [i for i, age in enumerate(read) if age is None or isinstance(age, Age)]
    texts = [unmarked(cells[i]) for i in places]
    numbers = [[int(n) for n in re.findall(r"\d+", text)] for text in texts]
    wordings = [re.sub(r"\d+", "0", text) for text in texts]
    count, found = Counter(wordings), {}
    for k, (i, own) in enumerate(zip(places, numbers, strict=True)):
        if read[i] is not None or len(places) < 3 or _PART_OF_A_YEAR.search(texts[k]):
            continue
        start = own[0] if own else -1
        if k + 1 < len(places):
            following = (numbers[k + 1] or [-1])[0]
            usual = count[wordings[k]] > 1 or start in (0, 1)  # else a slip of the pen
            if k == 0 and following > 0 and (own or [1]) == [following]:
                found[i] = Age(0, following)
            elif usual and len(own) == 1 and start < following:
                found[i] = Age(start)
            elif usual and len(own) == 2 and following - own[1] in (0, 1):
                found[i] = Age(start, following)
        elif numbers[k - 1] and numbers[k - 1][0] < start <= OLDEST_AGE:
            if own[-1] > start:
                found[i] = Age(start, own[-1] + start - numbers[k - 1][-1])
            else:
                found[i] = Age(start, None if count[wordings[k]] > 1 else math.inf)
    return {i: age for i, age in found.items() if age.start < age.end}
