"""Printed tables: under titles and tiers of headings, abreast or one below another."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mortlib.core.errors import notify, quote, some
from mortlib.io.options import Options
from mortlib.io.parsing.age_labels import parse_age
from mortlib.io.parsing.age_runs import RUN_ROWS, Run, find_runs
from mortlib.io.parsing.headings import parse_heading, parse_key, parse_title
from mortlib.io.parsing.key_labels import (
    TOTAL,
    parse_sex,
    parse_year,
    sexes_in,
    years_in,
)
from mortlib.io.parsing.numbers import parse_number
from mortlib.io.parsing.roles import AXES, IGNORED
from mortlib.io.parsing.text import as_text, fold
from mortlib.io.stage1_cells.excerpts import make_heading_row
from mortlib.io.stage1_cells.sheets import SEARCHED_ROWS, Publication, Sheet
from mortlib.io.stage2_publishers.printed_columns import (
    Column,
    life_tables,
    numeric_columns,
)

_TIERS = 6  # of headings and units
_WOMEN = re.compile(r"(?<![A-Za-z])([qlLTdemp])(?:_?y|\(y\))(?![A-Za-z])")

Rows = list[list[str]]
Labels = dict[str, Any]


def prepare(sheet: Sheet, top: Rows, options: Options) -> list[Sheet]:
    """Give each life table, or each panel of counts, a sheet of its own."""
    rows = Sheet("", sheet.cells[:, : 2 * SEARCHED_ROWS]).top(RUN_ROWS)
    names = {fold(h): role for role, h in options.columns.items()} | {**options.labels}
    names |= {fold(heading): IGNORED for heading in options.ignore}
    runs = find_runs(
        [[names.get(fold(c), c) for c in row] for row in rows]
        if options.columns
        else rows
    )
    if not runs or runs[0].first_row > SEARCHED_ROWS:
        return []
    first = runs[0].first_row
    written = [row for row in rows[:first] if any(row)]
    above = _by_sex([[names.get(fold(cell), cell) for cell in row] for row in written])
    if "exposure_kind" in map(parse_key, (above or [[]])[-1]):
        return []  # mortlib wrote it
    tiers = [
        row
        if sum(map(bool, row)) > 1 or any(row[runs[0].column + 1 :])
        else [""] * len(row)
        for row in above
    ][-_TIERS:]
    found: list[tuple[Run, list[int], list[Column]]] = []
    for run, panel in zip(runs, _panels(runs, tiers, len(rows[0])), strict=True):
        others = [i for i in panel if i != run.column]
        texts = [rows[first][i] for i in others if not parse_number(rows[first][i])]
        if any(
            "measure" in (parse_heading(names.get(fold(t), t)) or {}) for t in texts
        ):
            return []  # the measures are stacked
        others = [i for i in others if all(row[i] != IGNORED for row in tiers)]
        columns = numeric_columns(sheet.cells[list(run.ages)], tiers, others, options)
        ages = np.array(list(run.ages.values()), dtype=float)
        guess = not options.holds and all(len(t) < 3 or parse_sex(t) for t in texts)
        tables = life_tables(columns, ages, guess) if columns else []
        taken = {column.position for table in tables for column in table}
        found += [
            (run, [i for i in panel if i not in taken], t) for t in tables or [[]]
        ]
    if len(found) == 1 and not found[0][2]:
        return []
    _mention_skipped(sheet, rows[:first], runs[0].column)
    ends = [max([c.position for c in table] or rest) for _, rest, table in found]
    meanings = [_labels(above, end) for end in ends]
    title = " ".join(cell for row in above for cell in row)
    if len(found) == 1:
        own = _labels([[cell] for cell in found[0][2][0].tiers[-2:]], 0)
        meanings = [{k: v for k, v in own.items() if v is not TOTAL} | _label(title)]
    regions = _names(above, ends, meanings, [min(r.ages.values()) for r, *_ in found])
    sheets = []
    for (run, rest, table), end, meaning, region in zip(
        found, ends, meanings, regions, strict=True
    ):
        clues = _year(title) | ({"region": region} if region else {})
        own_sheet = replace(sheet, publication=Publication("", meaning, clues=clues))
        if table:
            _head(own_sheet, run, rest, table, written[-_TIERS:], names)
            _label_blocks(own_sheet, sheet.cells, above, max(first, 1), table, end)
        else:
            own_sheet.cells = sheet.cells[:, rest]
        sheets.append(own_sheet)
    return sheets


def _by_sex(rows: Rows) -> Rows:
    """Spell out the actuaries' convention that x is a man's age, and y a woman's."""
    if not any(_WOMEN.search(cell) for row in rows[-_TIERS:] for cell in row):
        return rows

    def spelt(cell: str) -> str:
        if _WOMEN.search(cell):
            return _WOMEN.sub(r"\1x", cell) + " female"
        said = parse_heading(cell) or {}
        return f"{cell} male" if "measure" in said and "sex" not in said else cell

    return [[spelt(cell) for cell in row] for row in rows]


def _panels(runs: list[Run], tiers: Rows, width: int) -> list[list[int]]:
    """Give each column of ages those after it, and the labels that stand before."""
    starts = [run.column for run in runs]
    row = next((row for row in tiers[::-1] if row[starts[0]]), [""] * width)
    while starts[0] and starts[1:] and row[starts[0] - 1] == row[starts[1] - 1] != "":
        starts = [start - 1 for start in starts]
    stops = [*starts[1:], width]
    return [
        [*range(starts[0]), *range(a, b)] for a, b in zip(starts, stops, strict=True)
    ]


def _mention_skipped(sheet: Sheet, rows: Rows, age: int) -> None:
    skipped = [
        f"{sheet.row(i)} ({quote(row[age])})"
        for i, row in enumerate(rows)
        if sum(bool(parse_number(c)) and not parse_year(c) for c in row[age + 1 :]) > 1
    ]
    if skipped:
        notify(f"{sheet.name}: left out {some(skipped, 3)}, above the first age")


def _label(text: str) -> Labels:
    """Read the labels that a cell consists of, or the one sex that it names."""
    said = parse_heading(text) or {}
    labels = {axis: said[axis] for axis in AXES[:-1] if axis in said}
    if len(sexes := sexes_in(text)) == 1:
        labels["sex"] = sexes.pop()
    elif parse_sex(text) is TOTAL or "total" in said:
        labels["sex"] = TOTAL
    return labels


def _year(text: str) -> Labels:
    return {"year": years.pop()} if len(years := years_in(text)) == 1 else {}


def _labels(rows: Rows, last: int) -> Labels:
    """Give a table the nearest labels that stand above or before its `last` column."""
    cells = (cell for row in rows for cell in row[: last + 1] if cell)
    return {axis: name for cell in cells for axis, name in _label(cell).items()}


def _names(
    above: Rows, ends: list[int], meanings: list[Labels], youngest: list[int]
) -> list[str]:
    """Find the headings that tell tables apart, where no known label does."""
    known = [(str(m), age) for m, age in zip(meanings, youngest, strict=True)]
    for row in above[-_TIERS:] if len(set(known)) < len(known) else ():
        names = [next(filter(None, row[end::-1]), "") for end in ends]
        if all(names) and len(set(zip(known, names, strict=True))) == len(known):
            return names
    return [""] * len(ends)


def _head(
    sheet: Sheet,
    run: Run,
    rest: list[int],
    table: list[Column],
    tiers: Rows,
    names: dict[str, str],
) -> None:
    """Keep one table's columns, under one row of headings whose roles are known."""
    functions = {column.position: column for column in table}
    kept, first = sorted([*rest, *functions]), run.first_row
    title = parse_title(
        " ".join(" ".join(row) for row in tiers if sum(map(bool, row)) < 2)
    )
    headings: list[str] = []
    roles, overruled = sheet.publication.roles, []
    for i in kept:
        own = [
            row[i]
            for row in tiers
            if row[i] and (sum(map(bool, row)) > 1 or i > run.column)
        ]
        ranked = [c for c in own if fold(c) in names] or [
            c for c in own if parse_key(c) or "measure" in (parse_heading(c) or {})
        ]
        text = (ranked or [max(own, key=len, default="")])[-1]
        cell, role = sheet.cells[first, i], ""
        if i == run.column:
            role = "age"
        elif column := functions.get(i):
            role = "mx" if column.function == "rate" else column.function
            per = column.per or title.get("per", 1)
            role += f" per {per:.0f}" * (per > 1 and role in ("mx", "qx"))
            if column.function != "rate" and names.get(fold(text)) == "rate":
                text = ""  # a probability that is named as the rate is still one
        elif fold(text) in names or parse_key(text) not in (None, "age"):
            pass
        elif text and (parse_sex(cell) or parse_year(cell)) and i < min(functions):
            varies = (
                len(set(sheet.cells[list(run.ages), i]) - {""})
                == 1
                < len(set(sheet.cells[first:, i]) - {""})
            )
            role = ("sex" if parse_sex(cell) else "year") * varies
        elif text and (
            parse_number(cell) or parse_key(text) or parse_heading(text) is not None
        ):
            text = f"{text} (#{i + 1})"  # so that no later stage goes by its heading
        if (role and not text) or (text and fold(text) in map(fold, headings)):
            text = f"#{i + 1}" if role else f"{text} (#{i + 1})"
        headings.append(text)
        if role:
            roles[text] = role
        if (
            i in functions
            and (parse_heading(text) or {}).get(
                "symbol", (parse_heading(text) or {}).get("measure")
            )
            != functions[i].function
        ):
            overruled.append(f"{quote(text)} as {role}")
    if overruled:
        notify(f"{sheet.name}: by their arithmetic, read {some(overruled, 8)}")
    sheet.cells = sheet.cells[:, kept]
    if not first:
        make_heading_row(sheet)
    sheet.cells[:first], sheet.cells[max(first - 1, 0)] = "", headings
    sheet.publication.name = "a published life table"


def _label_blocks(
    sheet: Sheet,
    cells: np.ndarray,
    above: Rows,
    first: int,
    table: list[Column],
    end: int,
) -> None:
    """Clear the headings that come again lower down, and label the rows below them."""
    shift = len(sheet.cells) - len(cells)
    column = cells[first:, table[0].position]
    is_data = np.array([type(c) is not str or c[:1].isdigit() for c in column])
    publication, changes = sheet.publication, {}
    for i in first + np.flatnonzero(~is_data[: len(column) - is_data[::-1].argmax()]):
        row = [as_text(cell) for cell in cells[i, : end + 1]]
        if not any(row) or any(
            parse_age(cell) or parse_number(cell) and not parse_year(cell)
            for cell in row
        ):
            continue
        changes[i + shift] = labels = _year(" ".join(row)) | _labels([row], end)
        if labels or any(row == heading[: end + 1] for heading in above):
            sheet.cells[i + shift] = ""
    known = publication.clues | _labels(above, end) | publication.meaning
    for axis, label in known.items():
        later = {i: labels[axis] for i, labels in changes.items() if axis in labels}
        if set(later.values()) - {label}:
            names = np.full(len(sheet.cells), "", dtype=object)
            for i, name in ({first: label} | later).items():
                names[i:] = as_text(name)
            names[(sheet.cells == "").all(axis=1)], names[first - 1] = "", axis
            sheet.cells = np.column_stack([names, sheet.cells])
            notify(f"{sheet.name}: took the {axis} from the lines above each block")
