"""What a user can tell the reader, and how a message points to it."""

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
    sheet: str | None = None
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
        columns, codes, select = (
            (given[name] or {}).items() for name in ("columns", "sex_codes", "select")
        )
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
            ignore=_listed(given["ignore"]),
            holds=_listed(given["holds"]),
            select={key: list(map(str, _listed(labels))) for key, labels in select},
            sex_codes={fold(code): sex for code, sex in codes},
        )
        return cls(**given)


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
