"""What a user can tell the reader, and how a message points to it."""

import re
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from mortlib.core.errors import InputError, quote
from mortlib.core.keys import check_key_names
from mortlib.core.options import check_choice
from mortlib.io.parsing.key_labels import parse_sex
from mortlib.io.parsing.roles import AXES
from mortlib.io.parsing.text import fold, squash


@dataclass(frozen=True)
class Options:
    """The keywords of :func:`mortlib.read`."""

    keys: tuple[str, ...] = ()  # users' own
    columns: Mapping[str, str] = field(default_factory=dict)
    ignore: tuple[str, ...] = ()
    holds: tuple[str, ...] = ()
    select: Mapping[str, list[str]] = field(default_factory=dict)
    sex_codes: Mapping[str, str] = field(default_factory=dict)
    labels: Mapping[str, str] = field(default_factory=dict)  # by the folded label
    sheet: tuple[str, ...] = ()
    header: int | None = None
    cells: tuple[slice, slice] | None = None  # rows and columns
    encoding: str | None = None
    decimal: str | None = None
    blank: str | None = None
    absent: str | None = None
    rate_per: float | None = None
    exposure_kind: Any = None

    @classmethod
    def of(cls, **given: Any) -> Self:
        """Check the keywords, and put each in one form."""
        own = {fold(k): k for k in _listed(given["keys"]) if fold(k) not in AXES}
        check_key_names(own.values())
        columns, codes, select, labels = (
            (given[name] or {}).items()
            for name in ("columns", "sex_codes", "select", "labels")
        )
        if given["header"] is not None and given["header"] not in range(1, 2**31):
            raise InputError("header must be the number of a row, counting from 1")
        for _, sex in codes:
            if parse_sex(sex) is None:
                raise InputError(
                    f"a sex code cannot mean {quote(sex)}. Give the code first, then "
                    "female, male, total or unknown."
                )
        check_choice("decimal", given["decimal"], (None, ".", ","))
        for name in ("blank", "absent"):
            check_choice(name, given[name], (None, "missing", "zero"))
        if given["rate_per"] is not None and not 0 < given["rate_per"] < float("inf"):
            raise InputError("rate_per must be a positive number, such as 1000")
        given.update(
            keys=tuple(own.values()),
            columns={role: str(heading) for role, heading in columns},
            ignore=tuple(map(str, _listed(given["ignore"]))),
            labels={fold(label): str(meant) for label, meant in labels},
            cells=given["cells"] and _parse_range(given["cells"]),
            holds=_listed(given["holds"]),
            sheet=_listed(given["sheet"]),
            select={key: list(map(str, _listed(labels))) for key, labels in select},
            sex_codes={fold(code): sex for code, sex in codes},
        )
        return cls(**given)


def _parse_range(text: object) -> tuple[slice, slice]:
    """Read a spreadsheet's range, such as ``B5:H106``, ``5:106`` or ``B:H``."""
    corner = r"([a-z]{0,3})([1-9]\d{0,9})?"
    if not (match := re.fullmatch(f"{corner}:{corner}", fold(text))):
        raise InputError(f"cells must be a range such as B5:H106, not {quote(text)}")
    left, right = (column_number(match[i].upper().encode()) for i in (1, 3))
    top, bottom = (int(match[i] or 0) for i in (2, 4))
    rows = slice(max(top - 1, 0), bottom or None)
    return rows, slice(max(left - 1, 0), right or None)


def column_number(letters: bytes) -> int:
    """Count a spreadsheet's column from 1, as 27 for AA."""
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[::-1]))


def _listed(value: Any) -> tuple[Any, ...]:
    if isinstance(value, str) or not isinstance(value, Iterable):
        return () if value is None else (value,)
    return tuple(value)


def option(name: str, value: str | int) -> str:
    """Spell an option for both the command line and Python."""
    flag = f"--{name.replace('_', '-')} {shlex.quote(str(value))}"
    return f"{flag} (in Python, {name}={value!r})"


def column_option(role: str, heading: str = "HEADING") -> str:
    """Spell the option that names a column."""
    flag = f"--column {shlex.quote(f'{role}={heading}')}"
    return f"{flag} (in Python, columns={{{role!r}: {heading!r}}})"


def label_option(label: str, meant: str) -> str:
    """Spell the option that says what a label means."""
    flag = f"--label {shlex.quote(f'{label}={meant}')}"
    return f"{flag} (in Python, labels={{{label!r}: {meant!r}}})"


def key_option(headings: Sequence[str]) -> str:
    """Spell the options that make keys of some columns."""
    names: dict[str, str] = {}
    for heading in headings:
        try:
            check_key_names([heading])
            names[heading] = heading
        except InputError:
            names[f"by_{squash(heading)}"] = heading
    renamed = {name: heading for name, heading in names.items() if name != heading}
    flags = [f"--key {shlex.quote(name)}" for name in names]
    flags += [f"--column {shlex.quote(f'{n}={h}')}" for n, h in renamed.items()]
    columns = f", columns={renamed!r}" if renamed else ""
    return f"{' '.join(flags)} (in Python, keys={list(names)!r}{columns})"
