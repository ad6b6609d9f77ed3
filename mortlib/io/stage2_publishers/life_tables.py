"""Printed life tables: under titles, with tiers of headings, and side by side."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from mortlib.io.options import Options
from mortlib.io.parsing.headings import parse_heading, parse_key
from mortlib.io.parsing.key_labels import TOTAL, parse_sex, parse_year
from mortlib.io.parsing.numbers import parse_number
from mortlib.io.parsing.text import fold
from mortlib.io.stage1_cells.sheets import Publication, Sheet

_KEYS: tuple[str, ...] = ("year", "residence", "sex")  # that tell tables apart
_TIERS = 3  # of headings above the symbols, or of units below them
# Saves parsing every cell.
_HINT = re.compile(r"[ql].?x|prob|surviv|lives|概率|尚存", re.I)


def prepare(sheet: Sheet, top: list[list[str]], options: Options) -> list[Sheet]:
    """Give each table a sheet of its own, with one row of headings."""
    symbols = [_symbols(row) for row in top]
    first = next((i for i in range(len(top)) if _is_data(top[i], symbols[:i])), 0)
    header = max((i for i in range(first) if symbols[i]), default=None)
    if header is None:
        return []
    if any(_label(cell) for row in top[header + 1 : first] for cell in row):
        return []  # sexes under each symbol are an ordinary wide table
    tiers = top[max(header - _TIERS, 0) : first]
    headings = [
        cell
        if cell and parse_key(cell) != "year"
        else next(filter(parse_key, column), "")
        for cell, column in zip(top[header], zip(*tiers, strict=True), strict=True)
    ]
    filled = [i for i, heading in enumerate(headings) if heading]
    # Another table begins where a heading comes again, as long as its qx or lx does.
    symbol = headings[symbols[header][0]]
    starts = [0]
    if headings.count(symbol) > 1:
        lead = next(headings[i] for i in filled if headings.count(headings[i]) > 1)
        starts = [i for i in filled if headings[i] == lead]
    cells = sheet.cells.copy()
    cells[header], cells[header + 1 : first] = headings, ""
    again = (cells[first:, symbols[header][0]] == symbol).any()
    if again and header and _label("".join(top[header - 1])):
        # One table below another: the first's label joins the lines above each block.
        cells[[header - 1, header]] = cells[[header, header - 1]]
    title = " ".join(cell for row in top[:header] for cell in row)
    sheets = []
    for start, stop in zip(starts, [*starts[1:], len(headings)], strict=True):
        meaning, clues = _title(title)
        columns = np.r_[: starts[0], start:stop]
        own = cells[:, columns]
        if len(starts) > 1:
            names = [c for row in top[:header][-_TIERS:] for c in row[start:stop] if c]
            labels = {k: v for name in names for k, v in _label(name).items()}
            meaning |= labels
            if names and not labels:
                clues["region"] = names[-1]
            own[:header] = ""
        publication = Publication("a published life table", meaning, clues=clues)
        sheets.append(replace(sheet, cells=own, publication=publication))
    return sheets


def _symbols(row: list[str]) -> list[int]:
    """Find qx and lx among headings. Alone in its row, either is a title."""
    if sum(map(bool, row)) < 2:
        return []
    said = (parse_heading(cell) or {} if _HINT.search(cell) else {} for cell in row)
    return [i for i, m in enumerate(said) if m.get("measure") in ("qx", "lx")]


def _is_data(row: list[str], symbols: list[list[int]]) -> bool:
    return any(parse_number(row[i]) for above in symbols[-_TIERS:] for i in above)


def _label(text: str) -> dict[str, Any]:
    said = parse_heading(text) or {}
    labels = {key: said[key] for key in _KEYS if key in said}
    return labels or ({"sex": TOTAL} if parse_sex(text) is TOTAL else {})


def _title(text: str) -> tuple[dict[str, Any], dict[str, Any]]:
    """Find the one sex and the one period that a title names."""
    text = fold(text)
    sexes = set(map(parse_sex, re.findall(r"\b(?:(?:fe)?males?|(?:wo)?men)\b", text)))
    years = set(map(parse_year, re.findall(r"\b\d{4}(?:-\d{4})?\b", text))) - {None}
    return (
        {"sex": sexes.pop()} if len(sexes) == 1 else {},
        {"year": years.pop()} if len(years) == 1 else {},
    )
