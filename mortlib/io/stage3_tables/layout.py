"""Finding the headings of a sheet, and what each column holds."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from mortlib.core.errors import InputError, quote, some
from mortlib.core.keys import MARKS, MEASURES
from mortlib.core.marks import is_marked
from mortlib.io.options import Options, column_option
from mortlib.io.parsing.age_labels import parse_age
from mortlib.io.parsing.headings import (
    AXES,
    FUNCTIONS,
    IGNORED,
    Facets,
    UserKey,
    choose_measures,
    parse_facets,
    parse_key,
)
from mortlib.io.parsing.key_labels import (
    TOTAL,
    UNKNOWN,
    Special,
    fold,
    parse_name,
    parse_sex,
    parse_year,
    squash,
)
from mortlib.io.parsing.numbers import MISSING, readings
from mortlib.io.stage1_cells.sheets import SEARCHED_ROWS, NoTable, Sheet

_PROBABILITY = re.compile(r"(?<![a-z])n?q_?x?(?![a-z])|\bprob|wahrscheinlich|概率")


@dataclass
class Layout:
    """Where a sheet's table starts, and the part each column plays."""

    title: str
    header_row: int
    first_row: int
    headings: list[str]  # as written, for messages
    keys: dict[str, int]
    values: dict[int, Facets]
    ignored: set[int] = field(default_factory=set)  # at the user's wish
    remarks: list[str] = field(default_factory=list)

    @property
    def unused(self) -> list[int]:
        """The columns that play no part."""
        used = {*self.keys.values(), *self.values, *self.ignored}
        return [column for column in range(len(self.headings)) if column not in used]


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Take the first row that, with those next to it, heads ages and numbers."""
    written = sheet.top(SEARCHED_ROWS)
    rows = _with_names(written, options, sheet.publication.roles)
    for guess_corner in (False, True):
        for anchor, row in enumerate(rows):
            if _is_prose(row):
                continue
            keys = {i: key for i, cell in enumerate(row) if (key := parse_key(cell))}
            if guess_corner:
                keys = {} if keys else _guess_corner(rows, anchor)
            if keys and (layout := _try_anchor(sheet, rows, written, anchor, keys)):
                if guess_corner:
                    layout.remarks.append(
                        f"the first column has no heading, and was read as the "
                        f"{next(iter(layout.keys))}"
                    )
                return layout
    raise NoTable(_explain(sheet, written, rows))


def _with_names(
    written: list[list[str]], options: Options, roles: dict[str, str]
) -> list[list[str]]:
    """Put the parts that the publisher, the user or the table gives for headings."""
    chosen = {
        parse_key(r) or r
        for r, h in options.columns.items()
        if fold(h) in map(fold, roles)
    }
    names = {fold(h): IGNORED if role in chosen else role for h, role in roles.items()}
    own = {fold(key): UserKey(key) for key in options.keys}
    names |= {k: key for k, key in own.items() if k not in map(fold, options.columns)}
    for role, heading in options.columns.items():
        if role == "rate" and _PROBABILITY.search(fold(heading)):
            role = heading if parse_facets(heading) else "qx"  # and stays a probability
        names[fold(heading)] = own.get(fold(role), role)
    names |= {fold(heading): IGNORED for heading in options.ignore}
    rows = [[names.get(fold(cell), cell) for cell in row] for row in written]
    rows[0] = [re.sub(r"^Unnamed: \d+$", "", c) if "Unn" in c else c for c in rows[0]]
    for i, row in enumerate(written):
        folded = [fold(cell) for cell in row]
        if "keys" in folded and is_marked([parse_key(cell) for cell in row]):
            column = folded.index("keys")
            listed = {parse_name(below[column]) for below in written[i + 1 :]}
            for key in {key.strip() for text in listed for key in text.split("/")}:
                found = _headed(key, row)
                if found is not None and folded[found] not in names:
                    rows[i][found] = UserKey(key)
            rows[i][column] = IGNORED
            break
    return rows


def _headed(key: str, row: list[str]) -> int | None:
    """Find a listed key's column, even if its heading has since changed case."""
    headings = [parse_name(cell) for cell in row]
    if key not in headings and fold(key) not in (*AXES, *MARKS):
        key, headings = fold(key), [fold(heading) for heading in headings]
    return headings.index(key) if key and key in headings else None


def _is_prose(row: list[str]) -> bool:
    """Tell a title that the separator has cut up, by the brackets it leaves open."""
    return any(cell.startswith("(") and ")" not in cell for cell in row)


def is_name(cell: object) -> bool:
    """Tell whether a cell could be a region's name: it has words, and no number."""
    return bool(squash(cell)) and not readings(cell) and fold(cell) not in MISSING


def _guess_corner(rows: list[list[str]], anchor: int) -> dict[int, str]:
    """Name a first column with no heading, if all other headings are understood."""
    row, below = rows[anchor], [r for r in rows[anchor + 1 :] if any(r)][:3]
    corner = next((i for i, cell in enumerate(row) if cell), 0) - 1
    if corner < 0 or not below or not all(parse_facets(cell) for cell in row if cell):
        return {}
    guesses = {
        "year": parse_year,
        "age": parse_age,
        "sex": parse_sex,
        "region": is_name,
    }
    for key, parse in guesses.items():
        if all(parse(other[corner]) for other in below):
            return {corner: key}
    return {}


def _try_anchor(
    sheet: Sheet,
    rows: list[list[str]],
    written: list[list[str]],
    anchor: int,
    keys: dict[int, str],
) -> Layout | None:
    top = bottom = anchor
    # pandas writes the names of the rows' labels on a line of their own.
    alone = sum(map(bool, rows[anchor])) == len(keys)
    while top > 0 and _heads_groups(rows[top - 1], keys, alone):
        top -= 1
    while bottom + 1 < len(rows) and _continues(rows[bottom], rows[bottom + 1], keys):
        bottom += 1
    if bottom > anchor:  # "Year" above 2000, 2010, ... heads numbers, not labels
        below = [parse_facets(cell) or {} for cell in rows[anchor + 1]]
        keys = {i: key for i, key in keys.items() if key not in below[i]}
    block = _spread(rows[top : bottom + 1], keys)
    shown = _spread(written[top : bottom + 1], keys)
    spanned = _is_spanned(rows[anchor], keys)
    columns = {}
    for column, cells in enumerate(zip(*block, strict=True)):
        facets = _stack(cells, anchor - top, spanned) if column not in keys else None
        if facets is not None:
            columns[column] = facets
    values = _value_columns(columns, set(keys.values()))
    ages = {facets["age"] for facets in values.values() if "age" in facets}
    if not values or ("age" not in keys.values() and len(ages) < 2):
        return None

    headings = [
        " ".join(dict.fromkeys(filter(None, c))) for c in zip(*shown, strict=True)
    ]
    title = "\n".join(" ".join(filter(None, row)) for row in written[:top] if any(row))
    layout = Layout(title, anchor, bottom + 1, headings, {}, values)
    layout.ignored = {
        i for i, cell in enumerate(block[anchor - top]) if cell == IGNORED
    }
    for row in range(anchor + 1, bottom + 1):
        if not spanned and any(parse_facets(cell) is None for cell in rows[row]):
            layout.remarks.append(f"{sheet.row(row)} was taken for a row of units")
    _mark_totals(values, "unknown", UNKNOWN)
    _settle_rivals(sheet, layout, keys, rows[anchor])
    _refuse_stray_labels(sheet, layout)
    _mark_totals(values, "heading", TOTAL)
    return layout


def _heads_groups(row: list[str], keys: dict[int, str], alone: bool) -> bool:
    """Tell whether a row above the headings is part of them, like Male and Female."""
    facets = [
        parse_facets(cell) for i, cell in enumerate(row) if cell and i not in keys
    ]
    return (
        (alone or not any(row[column] for column in keys))
        and len(facets) > 1
        and all(
            facet and facet.keys() & {*AXES, "measure", "total", "unknown"}
            for facet in facets
        )
    )


def _is_spanned(row: list[str], keys: dict[int, str]) -> bool:
    """Tell whether some heading covers several columns: merged, or written again."""
    cells = [cell for i, cell in enumerate(row) if i not in keys]
    filled = [i for i, cell in enumerate(cells) if cell]
    if not filled:
        return True
    distinct = {cells[i] for i in filled}
    return len(distinct) < filled[-1] - filled[0] + 1 or len(cells) - filled[-1] > 2


def _continues(above: list[str], row: list[str], keys: dict[int, str]) -> bool:
    """Tell whether a row below the headings holds more of them, or their units."""
    cells = [cell for i, cell in enumerate(row) if i not in keys and cell]
    if all(fold(cell) in MISSING or not cell.strip("-=:") for cell in cells):
        return False
    for cell, upper in zip(row, above, strict=True):
        if (
            parse_key(cell)
            and cell != upper
            and not fold(cell).strip("(").startswith("years")
        ):
            return False  # these are the real headings, and those above were a title
    if any(readings(cell) for cell in cells):
        under_gaps = any(cell and not above[i] for i, cell in enumerate(row))
        repeats = len(set(filter(None, above))) < len(list(filter(None, above)))
        return (
            not row[min(keys)]
            and (under_gaps or repeats)
            and all(parse_facets(cell) for cell in cells)
        )
    return not any(parse_age(row[i]) or parse_year(row[i]) for i in keys)


def _spread(block: list[list[str]], keys: dict[int, str]) -> list[list[str]]:
    """Copy each merged heading over the columns that it covers."""
    block = [list(row) for row in block]
    for level in reversed(range(len(block) - 1)):
        row, below = block[level], block[level + 1]
        for i in range(1, len(row)):
            if not row[i] and below[i] and i not in keys and i - 1 not in keys:
                row[i] = row[i - 1]
    return block


def _stack(cells: tuple[str, ...], anchor: int, spanned: bool) -> Facets | None:
    """Put together what the headings of one column say."""
    if not any(cells):
        return None
    facets: Facets = {}
    for level, cell in enumerate(cells):
        said = parse_facets(cell)
        if said is None and (spanned or level == anchor) and not parse_key(cell):
            return None
        facets |= said or {}
    if "per" in facets and facets.get("measure") == "deaths":
        facets["measure"] = "rate"
    facets["heading"] = squash(cells[anchor])
    return facets


def _value_columns(columns: dict[int, Facets], keys: set[str]) -> dict[int, Facets]:
    """Choose the columns of numbers among those whose headings could be read."""
    by_age = "age" not in keys
    for facets in columns.values():
        if by_age and "or_age" in facets:
            facets["age"] = facets.pop("or_age")
            del facets["year"]
    values = {i: f for i, f in columns.items() if not f.keys() & keys}
    named = {i: facets for i, facets in values.items() if "measure" in facets}
    labelled = {
        i: f for i, f in values.items() if f.keys() & {*AXES, "total", "unknown"}
    }
    if by_age:
        values = {i: f for i, f in values.items() if i in named or i in labelled}
    else:
        values = named or labelled or values
    kept = set(map(id, choose_measures(list(values.values()))))
    return {i: facets for i, facets in values.items() if id(facets) in kept}


def _settle_rivals(
    sheet: Sheet, layout: Layout, keys: dict[int, str], row: list[str]
) -> None:
    """Choose one column where several claim a part, or ask the user to."""
    claims: dict[tuple, list[int]] = defaultdict(list)
    for column, key in keys.items():
        claims[(key,)].append(column)
    for column, facets in layout.values.items():
        claims[tuple(facets.get(name) for name in ("measure", *AXES))].append(column)
    for (role, *_), rivals in claims.items():
        chosen = rivals
        if len(chosen) > 1:  # a heading that is the very name wins
            chosen = [column for column in rivals if squash(row[column]) == role]
        if not chosen and role in (
            *MEASURES,
            *FUNCTIONS,
        ):  # and a word wins over a symbol such as ex
            chosen = [
                column
                for column in rivals
                if len(squash(row[column])) > 2 or not row[column].isascii()
            ]
        if not chosen and role == "region":  # one country, and its many provinces
            body = sheet.cells[layout.first_row :]
            chosen = [i for i in rivals if _varies(body[:, i])] or rivals[:1]
        if len(chosen) != 1:
            names = some(quote(layout.headings[column]) for column in rivals)
            fix = "Rename or remove all but one."
            if role and len({fold(layout.headings[column]) for column in rivals}) > 1:
                fix = f"Choose with {column_option(role)}."
            raise InputError(
                f"{sheet.place(layout.header_row)}: the columns {names} all seem to "
                f"hold the same {role or 'numbers'}. {fix}"
            )
        for column in set(rivals) - set(chosen):
            layout.values.pop(column, None)
        if role and role not in (*MEASURES, *FUNCTIONS):
            layout.keys[role] = chosen[0]


def _varies(column: np.ndarray) -> bool:
    return len(set(column) - {""}) > 1


def _refuse_stray_labels(sheet: Sheet, layout: Layout) -> None:
    """Stop at a mistyped year or age among the headings of a wide table."""
    for axis in ("age", "year"):
        if any(axis in facets for facets in layout.values.values()):
            for column in layout.unused:
                if layout.headings[column][:1].isdigit():
                    raise InputError(
                        f"{sheet.place(layout.header_row)}: the heading "
                        f"{quote(layout.headings[column])} cannot be read as the "
                        f"{axis} of a column"
                    )


def _mark_totals(values: dict[int, Facets], having: str, label: Special) -> None:
    """Take a column that names no sex, beside those that do, as total or unknown."""
    for axis in reversed(AXES):
        if any(axis in facets for facets in values.values()):
            for facets in values.values():
                if having in facets and axis not in facets:
                    facets[axis] = label
                    facets.pop("unknown", None)


def _explain(sheet: Sheet, written: list[list[str]], rows: list[list[str]]) -> str:
    """Say what the likeliest row of headings lacks."""

    def likelihood(index: int) -> tuple[int, int]:
        words = [cell for cell in rows[index] if cell and not readings(cell)]
        known = sum(
            bool(parse_key(w) or "measure" in (parse_facets(w) or {})) for w in words
        )
        return known, len(words)

    best = max(range(len(rows)), key=likelihood)
    if not any(written[best]):
        return f"{sheet.name}: has no table in its first {SEARCHED_ROWS} rows"
    found = some((quote(cell) for cell in written[best] if cell), 12)
    if "age" in map(parse_key, rows[best]):
        lack, role = "no column of deaths, exposure or rates", "deaths"
    else:
        lack, role = "no column of ages", "age"
    return (
        f"{sheet.place(best)}: there is {lack} among the headings {found}. A table "
        f"needs age, deaths and exposure; name a column with {column_option(role)}."
    )
