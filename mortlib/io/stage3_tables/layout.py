"""Finding the headings of a sheet, and what each column holds."""

import re
from collections import defaultdict
from dataclasses import dataclass, field

from mortlib.core.errors import InputError, quote, some
from mortlib.core.frames import has_metadata
from mortlib.core.keys import MEASURES, METADATA
from mortlib.io.options import Options, column_option, label_option, option
from mortlib.io.parsing.age_labels import parse_age
from mortlib.io.parsing.age_runs import find_runs
from mortlib.io.parsing.headings import Meaning, parse_heading, parse_key
from mortlib.io.parsing.key_labels import Special, parse_name, parse_sex, parse_year
from mortlib.io.parsing.numbers import MISSING, parse_number
from mortlib.io.parsing.roles import AXES, FUNCTIONS, IGNORED, UserKey
from mortlib.io.parsing.text import fold, squash
from mortlib.io.stage1_cells.sheets import SEARCHED_ROWS, NoTable, Rows, Sheet

_LABELLING = {*AXES, "total", "unknown"}  # what makes a heading a label of its numbers
_QUANTITIES = (*MEASURES, *FUNCTIONS)
_PROBABILITY = re.compile(r"(?<![a-z])n?q_?x?(?![a-z])|\bprob|wahrscheinlich|概率")


@dataclass
class Layout:
    """Where a sheet's table starts, and each column's role."""

    title: str
    header_row: int
    first_row: int
    headings: list[str]  # as written, for messages
    keys: dict[str, int]
    values: dict[int, Meaning]
    ignored: set[int] = field(default_factory=set)  # at the user's wish
    remarks: list[str] = field(default_factory=list)
    by_mortlib: bool = False  # laid out by MortalityData.to_frame

    @property
    def unused(self) -> list[int]:
        """The columns that have no role."""
        used = {*self.keys.values(), *self.values, *self.ignored}
        return [column for column in range(len(self.headings)) if column not in used]


def find_layout(sheet: Sheet, options: Options) -> Layout:
    """Take the first row that, with those next to it, heads ages and numbers."""
    written = sheet.top(SEARCHED_ROWS)
    rows = _with_roles(written, options, sheet.publication.roles)
    candidates = list(enumerate(rows))
    if options.header and not sheet.publication.name:  # only a title is left above it
        candidates = [candidates[min(options.header, 2) - 1]]
    for guess_corner in (False, True):
        for header, row in candidates:
            if _is_prose(row):
                continue
            keys = {i: key for i, cell in enumerate(row) if (key := parse_key(cell))}
            if guess_corner:
                keys = {} if keys else _guess_corner(rows, header)
            if keys and (layout := _try_header(sheet, rows, written, header, keys)):
                if guess_corner:
                    ((i, key),) = keys.items()
                    which = f"column {i + 1}" if i else "the first column"
                    remark = f"{which} has no heading, and was read as the {key}"
                    layout.remarks.append(remark)
                return layout
    runs = find_runs(written)
    if runs and min(runs[0].ages.values()) != 1:  # as the rows' numbers would
        age, above = runs[0].column, rows[: runs[0].first_row]
        header = max((i for i, r in enumerate(above) if any(r[age + 1 :])), default=-1)
        if header >= 0 and "age" not in map(parse_key, rows[header]):
            rows[header][age] = "age"
            keys = {i: k for i, c in enumerate(rows[header]) if (k := parse_key(c))}
            if layout := _try_header(sheet, rows, written, header, keys):
                layout.remarks.append(f"column {age + 1} runs like ages, so is the age")
                return layout
    raise NoTable(_explain(sheet, written, rows))


def _with_roles(written: Rows, options: Options, roles: dict[str, str]) -> Rows:
    """Replace headings by the roles that the publisher, user or table gives them."""
    known = set(map(fold, roles))
    chosen = {parse_key(r) or r for r, h in options.columns.items() if fold(h) in known}
    names = {fold(h): IGNORED if role in chosen else role for h, role in roles.items()}
    names |= options.labels
    own = {fold(key): UserKey(key) for key in options.keys}
    names |= {k: key for k, key in own.items() if k not in map(fold, options.columns)}
    for role, heading in options.columns.items():
        if role == "rate" and _PROBABILITY.search(fold(heading)):
            role = heading if parse_heading(heading) else "qx"  # still a probability
        names[fold(heading)] = own.get(fold(role), role)
    names |= {fold(heading): IGNORED for heading in options.ignore}
    rows = [[names.get(fold(cell), cell) for cell in row] for row in written]
    rows[0] = [re.sub(r"^Unnamed: \d+$", "", c) if "Unn" in c else c for c in rows[0]]
    for i, row in enumerate(written):
        folded = [fold(cell) for cell in row]
        if "keys" in folded and has_metadata([parse_key(cell) for cell in row]):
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
    if key not in headings and fold(key) not in (*AXES, *METADATA):
        key, headings = fold(key), [fold(heading) for heading in headings]
    return headings.index(key) if key and key in headings else None


def _is_prose(row: list[str]) -> bool:
    """Tell a title that the separator has cut up, by the brackets it leaves open."""
    return any(cell.startswith("(") and ")" not in cell for cell in row)


def is_name(cell: object) -> bool:
    """Tell whether a cell could be a region's name: it has words, and no number."""
    return bool(squash(cell)) and not parse_number(cell) and fold(cell) not in MISSING


def _guess_corner(rows: Rows, header: int) -> dict[int, str]:
    """Name a first column with no heading, if all other headings are understood."""
    row, below = rows[header], [r for r in rows[header + 1 :] if any(r)][:3]
    corner = next((i for i, cell in enumerate(row) if cell), 0) - 1
    if corner < 0 or not below or not all(parse_heading(cell) for cell in row if cell):
        return {}
    tests = {"year": parse_year, "age": parse_age, "sex": parse_sex, "region": is_name}
    for key, parse in tests.items():
        if all(parse(other[corner]) for other in below):
            return {corner: key}
    return {}


def _try_header(
    sheet: Sheet, rows: Rows, written: Rows, header: int, keys: dict[int, str]
) -> Layout | None:
    top = bottom = header
    # pandas writes the names of the rows' labels on a line of their own.
    alone = sum(map(bool, rows[header])) == len(keys)
    while top > 0 and _heads_groups(rows[top - 1], keys, alone):
        top -= 1
    while bottom + 1 < len(rows) and _continues(rows[bottom], rows[bottom + 1], keys):
        bottom += 1
    if bottom > header:  # "Year" above 2000, 2010, ... heads numbers, not labels
        below = [parse_heading(cell) or {} for cell in rows[header + 1]]
        keys = {i: key for i, key in keys.items() if key not in below[i]}
    block = _unmerge(rows[top : bottom + 1], keys)
    shown = zip(*_unmerge(written[top : bottom + 1], keys), strict=True)
    tier, spanned = header - top, _is_spanned(rows[header], keys)
    tiers = {i: c for i, c in enumerate(zip(*block, strict=True)) if i not in keys}
    columns = {i: m for i in tiers if (m := _combine_tiers(tiers[i], tier, spanned))}
    values = _value_columns(columns, set(keys.values()))
    ages = {meaning["age"] for meaning in values.values() if "age" in meaning}
    if not values or ("age" not in keys.values() and len(ages) < 2):
        return None

    headings = [" ".join(dict.fromkeys(filter(None, c))) for c in shown]
    title = "\n".join(" ".join(filter(None, row)) for row in written[:top] if any(row))
    layout = Layout(title, header, bottom + 1, headings, {}, values)
    layout.ignored = {i for i, c in enumerate(block[tier]) if c == IGNORED}
    for row in range(header + 1, bottom + 1):
        if not spanned and any(parse_heading(cell) is None for cell in rows[row]):
            layout.remarks.append(f"{sheet.row(row)} was taken for a row of units")
    _mark_totals(values, "unknown", Special.UNKNOWN)
    _choose_among_duplicates(sheet, layout, keys, rows[header])
    _refuse_mistyped_labels(sheet, layout)
    _mark_totals(values, "heading", Special.TOTAL)
    return layout


def _heads_groups(row: list[str], keys: dict[int, str], alone: bool) -> bool:
    """Tell whether a row above the headings is part of them, like Male and Female."""
    said = [parse_heading(cell) for i, cell in enumerate(row) if cell and i not in keys]
    return (
        (alone or not any(row[column] for column in keys))
        and len(said) > 1
        and all(m and m.keys() & {*_LABELLING, "measure"} for m in said)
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
        unit = fold(cell).strip("(").startswith("years")
        if parse_key(cell) and cell != upper and not unit:
            return False  # these are the real headings, and those above were a title
    if any(parse_number(cell) for cell in cells):
        under_gaps = any(cell and not above[i] for i, cell in enumerate(row))
        repeats = len(set(filter(None, above))) < len(list(filter(None, above)))
        may_head = not row[min(keys)] and (under_gaps or repeats)
        return may_head and all(map(parse_heading, cells))
    return not any(parse_age(row[i]) or parse_year(row[i]) for i in keys)


def _unmerge(block: Rows, keys: dict[int, str]) -> Rows:
    """Copy each merged heading over the columns that it covers."""
    block = [list(row) for row in block]
    for level in reversed(range(len(block) - 1)):
        row, below = block[level], block[level + 1]
        for i in range(1, len(row)):
            if not row[i] and below[i] and i not in keys and i - 1 not in keys:
                row[i] = row[i - 1]
    return block


def _combine_tiers(
    cells: tuple[str, ...], header: int, spanned: bool
) -> Meaning | None:
    """Put together what the headings of one column say."""
    if not any(cells):
        return None
    meaning: Meaning = {}
    for level, cell in enumerate(cells):
        said = parse_heading(cell)
        if said is None and (spanned or level == header) and not parse_key(cell):
            return None
        meaning |= said or {}
    if "per" in meaning and meaning.get("measure") == "deaths":
        meaning["measure"] = "rate"
    meaning["heading"] = squash(cells[header])
    return meaning


def _value_columns(columns: dict[int, Meaning], keys: set[str]) -> dict[int, Meaning]:
    """Choose the columns of numbers among those whose headings could be read."""
    by_age = "age" not in keys
    for meaning in columns.values():
        if by_age and "or_age" in meaning:
            meaning["age"] = meaning.pop("or_age")
            del meaning["year"]
    values = {i: m for i, m in columns.items() if not m.keys() & keys}
    named = {i: meaning for i, meaning in values.items() if "measure" in meaning}
    labelled = {i: m for i, m in values.items() if m.keys() & _LABELLING}
    if by_age:
        values = {i: m for i, m in values.items() if i in named or i in labelled}
    else:
        values = named or labelled or values
    kept = set(map(id, choose_measures(list(values.values()))))
    if "exposure_kind" in keys:  # mortlib writes a table's own a(x) beside its rates
        kept |= {id(m) for m in values.values() if m["heading"] == "ax"}
    return {i: meaning for i, meaning in values.items() if id(meaning) in kept}


def choose_measures(columns: list[Meaning]) -> list[Meaning]:
    """Keep counts, else a life table, else rates, where a table has several."""
    said = {(meaning.get("measure"), meaning.get("symbol")) for meaning in columns}
    measures = {measure for measure, _ in said}
    symbols = {symbol for _, symbol in said}
    has_counts = {("deaths", None), ("exposure", None)} <= said
    has_counts |= {"Dx", "Ex"} <= symbols and "Qx" not in symbols
    named = any(meaning["heading"] == "rate" for meaning in columns)
    redundant = set(FUNCTIONS)
    if life_table := measures & {"qx", "lx"}:
        for meaning in columns:
            symbol = meaning.get("symbol", "")
            if symbol in ("dx", "ex") or (symbol in ("Dx", "Ex") and not has_counts):
                twin = symbol != symbol.lower() and symbol.lower() in symbols
                meaning["measure"] = "redundant" if twin else symbol.lower()
            elif fold(meaning["heading"]) in ("px", "npx"):
                meaning["measure"] = "redundant"
        if not has_counts:
            redundant = {"deaths", *(FUNCTIONS if named else ())}
            redundant |= set() if "rate" in measures else {"exposure"}
    elif "exposure" not in measures and (
        "dx" in symbols | measures or measures == {"Lx"}
    ):
        redundant = set()
    has_counts |= not life_table and {"deaths", "exposure"} <= measures - redundant
    if has_counts:
        redundant.add("rate")
    redundant.add("redundant")
    return [meaning for meaning in columns if meaning.get("measure") not in redundant]


def _choose_among_duplicates(
    sheet: Sheet, layout: Layout, keys: dict[int, str], row: list[str]
) -> None:
    """Choose one column where several have one role, or ask the user to."""
    claims: dict[tuple, list[int]] = defaultdict(list)
    for column, key in keys.items():
        claims[(key,)].append(column)
    for column, meaning in layout.values.items():
        claims[tuple(meaning.get(name) for name in ("measure", *AXES))].append(column)
    for (role, *_), columns in claims.items():
        chosen = columns
        if len(chosen) > 1:  # a heading that is the very name wins
            chosen = [column for column in columns if squash(row[column]) == role]
        if not chosen and role in _QUANTITIES:  # and a word wins over a symbol
            chosen = [i for i in columns if squash(row[i])[2:] or not row[i].isascii()]
        if not chosen and role == "region":  # one country, and its many provinces
            body = sheet.cells[layout.first_row :]
            chosen = [i for i in columns if len({*body[:, i]} - {""}) > 1]
            chosen = chosen or columns[:1]
        if len(chosen) != 1:
            names = some(quote(layout.headings[column]) for column in columns)
            last = f"#{columns[-1] + 1}"
            fix = (
                f"Leave one out with {option('ignore', last)}, or name each by its "
                f"position, as in {column_option('male deaths', last)}."
            )
            if role and len({fold(layout.headings[column]) for column in columns}) > 1:
                fix = f"Choose with {column_option(role)}."
            raise InputError(
                f"{sheet.place(layout.header_row)}: the columns {names} all seem to "
                f"hold the same {role or 'numbers'}. {fix}"
            )
        for column in set(columns) - set(chosen):
            layout.values.pop(column, None)
        if role and role not in _QUANTITIES:
            layout.keys[role] = chosen[0]


def _refuse_mistyped_labels(sheet: Sheet, layout: Layout) -> None:
    """Stop at a mistyped year or age among the headings of a wide table."""
    said = {axis for meaning in layout.values.values() for axis in meaning}
    axis = next((axis for axis in ("age", "year") if axis in said), "")
    for column in layout.unused:
        if axis and (heading := layout.headings[column])[:1].isdigit():
            raise InputError(
                f"{sheet.place(layout.header_row)}: the heading {quote(heading)} "
                f"cannot be read as the {axis} of a column. Say what it means with "
                f"{label_option(heading, axis.upper())}, or leave it out with "
                f"{option('ignore', f'#{column + 1}')}. If the headings are "
                f"elsewhere, use {option('header', 1)}."
            )


def _mark_totals(values: dict[int, Meaning], having: str, label: Special) -> None:
    """Take a column that names no sex, beside those that do, as total or unknown."""
    for axis in reversed(AXES):
        if any(axis in meaning for meaning in values.values()):
            for meaning in values.values():
                if having in meaning and axis not in meaning:
                    meaning[axis] = label
                    meaning.pop("unknown", None)


def _explain(sheet: Sheet, written: Rows, rows: Rows) -> str:
    """Say what the likeliest row of headings lacks."""

    def score(index: int) -> tuple[bool, int, int]:
        words = [cell for cell in rows[index] if cell and not parse_number(cell)]
        said = [parse_key(w) or (parse_heading(w) or {}).get("measure") for w in words]
        return "age" in map(parse_key, rows[index]), sum(map(bool, said)), len(said)

    best = max(range(len(rows)), key=score)
    if runs := find_runs(rows):
        above = [i for i in range(runs[0].first_row) if sum(map(bool, rows[i])) > 1]
        best = max(above[-3:][::-1], key=score, default=0)
    if not any(written[best]):
        return f"{sheet.name}: has no table in its first {SEARCHED_ROWS} rows"
    found = some((quote(cell) for cell in written[best] if cell), 12)
    where = (
        f"A column can be named by its position, as in {column_option('age', '#1')}, "
        f"and the row of headings chosen with {option('header', best + 1)}."
    )
    if "age" not in map(parse_key, rows[best]):
        return (
            f"{sheet.place(best)}: there is no column of ages among the headings "
            f"{found}. If the table is by age, name it with {column_option('age')}. "
            f"{where}"
        )
    return (
        f"{sheet.place(best)}: there is no column of deaths, exposure or rates among "
        f"the headings {found}. Name a life table's with {column_option('qx')} or as "
        f"lx; counts with {column_option('deaths')} and as exposure; or central death "
        f"rates as rate. {where}"
    )
