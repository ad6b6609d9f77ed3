"""The columns in which a table of data says what it is.

Columns survive what attributes do not: files, spreadsheets, filters and joins.
"""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from mortlib.core.errors import InputError
from mortlib.core.keys import KEYS

_FLAGS = dict.fromkeys(("true", "yes", "1", "1.0"), True)
_FLAGS |= dict.fromkeys(("false", "no", "0", "0.0", ""), False)


def metadata_columns(keys: Sequence[str], kind: str, synthetic: bool) -> dict[str, Any]:
    """Return the columns. The one that lists keys is only for users' own."""
    own = "/".join(key for key in keys if key not in KEYS)  # no key has a slash
    columns = {"exposure_kind": kind, "synthetic": synthetic}
    return columns | {"keys": own} if own else columns


def has_metadata(headings: Sequence[Any] | pd.Index) -> bool:
    """Tell whether a table has the columns of metadata that mortlib always writes."""
    return "exposure_kind" in headings and "synthetic" in headings


def parse_flag(cell: object) -> bool | None:
    """Read a cell of the column ``synthetic``; None if it is neither yes nor no."""
    return _FLAGS.get(str(cell).strip().lower())


def read_metadata(frame: pd.DataFrame, given: dict[str, Any]) -> dict[str, Any]:
    """Return what a clean table says of itself, where `given` does not say."""

    def distinct(name: str) -> list[Any]:
        if name not in frame or name in given:
            return []
        return ["" if pd.isna(cell) else cell for cell in frame[name].unique()]

    found: dict[str, Any] = {}
    if len(kinds := distinct("exposure_kind")) > 1:
        raise InputError(
            f"the column exposure_kind holds both {kinds[0]!r} and {kinds[1]!r}. Take "
            "the rows of each kind separately, or treat all alike with exposure_kind="
        )
    if any(kinds):
        found["exposure_kind"] = kinds[0]
    for cell in distinct("synthetic"):
        if (flag := parse_flag(cell)) is None:
            raise InputError(f"the column synthetic holds {cell!r}, not true or false")
        found["synthetic"] = found.get("synthetic") or flag
    return found | given


def listed_keys(frame: pd.DataFrame) -> list[str]:
    """Return the users' own keys that a clean table lists and still has."""
    if "keys" not in frame or not has_metadata(frame.columns):
        return []
    cells = frame["keys"].dropna().unique()
    return [key for cell in cells for key in str(cell).split("/") if key in frame]
