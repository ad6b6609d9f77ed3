"""The table of outside estimates: checking it, and finding each row's population."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.errors import InputError, notify, some
from mortlib.core.frames import as_numbers, require_columns
from mortlib.core.keys import KEYS, keys_of
from mortlib.models.underreporting.tables import Tables

# By name: the range of any real population, and the age at which the measure ends.
MEASURES = {
    "e0": (15, 100, np.inf),
    "q0": (1e-4, 0.4, 1),
    "5q0": (1e-4, 0.6, 5),
    "crude_rate": (1e-4, 0.1, np.inf),
}
LEVELS = ["e0", "crude_rate"]  # the measures that tell of adults' mortality
COLUMNS = ["measure", "year", "value", "sd"]
YEARS_PER_LOG_RATE = 10  # roughly what e(0) loses when every rate is multiplied by e
VAGUEST = 0.3  # the largest error in log rates that still tells of their level
_REMARKS = ["source", "note", "notes", "comment"]


def refuse(table: pd.DataFrame, bad: Any, cause: str) -> None:
    """Refuse the first `bad` row; `cause` may name its columns in braces."""
    for position in np.flatnonzero(bad)[:1]:
        row, where = table.iloc[position], table.attrs.get("name", "evidence")
        raise InputError(f"{where}, row {row.name}: {cause.format(**row[COLUMNS])}")


def _text(cell: Any) -> str:
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))  # a blank makes pandas read a column of codes as floats
    return "" if pd.isna(cell) else str(cell).strip()


def checked(evidence: Any) -> pd.DataFrame:
    """Return the table with numbers and plain labels, or say what is wrong with it."""
    if evidence is None:
        evidence = pd.DataFrame({name: [] for name in COLUMNS})
    if isinstance(evidence, dict) and "row" in evidence:  # as a fit records it
        evidence = pd.DataFrame(evidence).set_index("row")
    name = getattr(evidence, "attrs", {}).get("name", "evidence")
    try:
        require_columns(evidence, [*COLUMNS, *getattr(evidence, "columns", [])])
        numbers = as_numbers(evidence, COLUMNS[1:])
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    if "row" in evidence:
        raise InputError(f"{name}: 'row' is no key of the data; drop that column")
    labels = {key: evidence[key].map(_text) for key in evidence if key not in numbers}
    table = pd.DataFrame({**labels, **numbers})[list(evidence)].rename_axis("row")
    table.attrs = dict(evidence.attrs)
    table["measure"] = table["measure"].astype(str).str.lower()
    for column in COLUMNS[1:]:
        refuse(table, table[column].isna(), f"{column} is empty")
    known = ", ".join(MEASURES)
    refuse(table, ~table["measure"].isin(MEASURES), f"{{measure!r}} is none of {known}")
    for measure, (low, high, _) in MEASURES.items():
        unit = "in years" if high > 1 else "as a proportion, not per 100 or 1,000"
        odd = (table["measure"] == measure) & ~table["value"].between(low, high)
        refuse(table, odd, f"{measure} cannot be {{value:g}}; give it {unit}")
    refuse(table, table["sd"] <= 0, "sd must be positive, not {sd:g}")
    refuse(
        table,
        table["sd"] >= table["value"],
        "an sd of {sd:g} exceeds the value, {value:g}; give both in the same unit",
    )
    refuse(table, table.duplicated(), "this repeats an earlier row")
    return table


def relative_sd(table: pd.DataFrame) -> np.ndarray:
    """Return each row's error as one in the level of the log rates."""
    unit = table["value"].where(table["measure"] != "e0", YEARS_PER_LOG_RATE)
    return (table["sd"] / unit).to_numpy(float)


def refuse_totals(table: pd.DataFrame, key: str) -> None:
    """Refuse the rows for the total over a key, of which the data hold only part."""
    labels = table.get(key, pd.Series("", table.index)).map(_text).str.lower()
    name = key.replace("{", "{{").replace("}", "}}")
    refuse(
        table,
        labels.isin(["", "total"]),
        f"this is for the total over {name}, of which only part is in the data. Fit "
        f"the whole, or name the row's {name} in a column",
    )


def _remarks(table: pd.DataFrame, dataset: xr.Dataset) -> list[str]:
    """Return the columns that cannot be keys, whatever they are called.

    A key that the data lack shows itself by its name, by holding the data's labels, or
    by being all that tells two rows apart.
    """
    keys = keys_of(dataset)
    labels = {_text(label).lower() for key in keys for label in np.ravel(dataset[key])}
    found = [
        name
        for name in table.columns.difference([*COLUMNS, *_REMARKS, *KEYS, "age", *keys])
        if not table[name].str.lower().isin(labels).any()
    ]
    if not found or table.drop(columns=[*found, "value", "sd"]).duplicated().any():
        return []
    notify(
        f"The evidence's {some(map(repr, found))} is no key, so it is taken as remarks."
    )
    return found


def members(table: pd.DataFrame, tables: Tables) -> np.ndarray:
    """Mark, as (row, region, table), the populations that each row describes."""
    dataset, rows = tables.data.dataset, len(table)
    chosen = np.ones((rows, *tables.people.shape[:2]), bool)
    if "year" in dataset.coords:
        years = table["year"].to_numpy()[:, None]
        same = np.abs(years - tables.years) < 1e-6
        same |= ~same.any(axis=1, keepdims=True) & (years == np.floor(tables.years))
        dates = ", ".join(f"{year:g}" for year in tables.years[:12])
        refuse(
            table, ~same.any(axis=1), f"the data have no year {{year:g}}, only {dates}"
        )
        chosen &= same[:, None, tables.date]
    else:
        cause = "the data have no year, so all the rows must be for one"
        refuse(table, table["year"] != table["year"].min(), cause)
    for key in set(keys_of(dataset)) - {"year"}:
        only = np.ravel(dataset[key])
        if (
            only.size == 1
            and (key == "sex" or key not in dataset.dims)
            and only[0] != "total"
        ):
            refuse_totals(table, key)
    others = table.columns.difference([*COLUMNS, *_REMARKS], sort=False)
    for key in others.difference(_remarks(table, dataset), sort=False):
        labels: Any = np.ravel(dataset[key]) if key in keys_of(dataset) else []
        have = [_text(label).lower() for label in labels]
        for position, label in enumerate(table[key]):
            if label.lower() in ("", "total") and (key in KEYS or have):
                continue
            if label.lower() not in have:
                cause = f"the data have no key {key!r}; drop the column, or these rows"
                if have:
                    named = ", ".join(map(str, labels[:40])) + ", ..." * (
                        len(have) > 40
                    )
                    cause = f"the data have no {key} {label!r}, only {named}"
                escaped = cause.replace("{", "{{").replace("}", "}}")
                refuse(table, (np.arange(rows) == position) & bool(label), escaped)
            elif key == "region":
                chosen[position] &= np.equal(have, label.lower())[:, None]
            else:
                chosen[position] &= tables.positions(key) == have.index(label.lower())
    return chosen


def tells_level(table: pd.DataFrame) -> np.ndarray:
    """Mark the rows that say something of the level of adult mortality."""
    overall = table["measure"].isin(LEVELS).to_numpy()
    return overall & (relative_sd(table) <= VAGUEST)


def refuse_unidentified(table: pd.DataFrame) -> None:
    """Refuse evidence that leaves the level of adult mortality unknown."""
    overall = table["measure"].isin(LEVELS).to_numpy()
    if tells_level(table).any():
        return
    need = (
        "The level needs an e0 or a crude_rate, or else cohort survival between two "
        "censuses 4 to 15 years apart"
    )
    refuse(table, overall, f"an sd of {{sd:g}} is too large to tell anything. {need}")
    refuse(table, ~overall, f"{{measure}} says nothing of adults' deaths. {need}")
    raise InputError(f"there is no evidence on how many deaths are missed. {need}")
