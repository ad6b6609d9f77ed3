"""The second witness: outside estimates, checked and matched to the data."""

import itertools
from typing import Any

import numpy as np
import pandas as pd

from mortlib.core.errors import InputError, notify
from mortlib.core.frames import as_numbers, name_rows, require_columns
from mortlib.core.keys import KEYS, SEXES, keys_of
from mortlib.kernels.underreporting import state
from mortlib.kernels.underreporting.state import Estimates
from mortlib.kernels.underreporting.witnesses import measures
from mortlib.models.underreporting.tables import Tables

# By name: the kernel's code, the range of any real population, and the age it ends at.
MEASURES = {
    "e0": (state.E0, 15, 100, np.inf),
    "q0": (state.Q0, 1e-4, 0.4, 1),
    "5q0": (state.Q5, 1e-4, 0.6, 5),
    "crude_rate": (state.CRUDE, 1e-4, 0.1, np.inf),
}
COLUMNS = ["measure", "year", "value", "sd"]
YEARS_PER_LOG_RATE = 10  # roughly what e(0) loses when every rate is multiplied by e
VAGUEST = 0.3  # the largest error in log rates that still tells of their level
# Shares of a row's variance: its source's, its source's in that year, and its region's.
_SOURCE, _SOURCE_YEAR, _REGION = 0.25, 0.25, 0.3
_DEGREES = 4.0  # so that one mistaken row cannot overrule the rest
_FINEST = 0.004  # no estimate matches a table of age groups more closely than this
# Of true to reported deaths: the least, the most at all ages, and the most for
# children.
_SMALLEST_FACTOR, _LARGEST_FACTOR, _LARGEST_FOR_CHILDREN = 0.8, 8, 15
_OUTLYING = 4  # standard deviations
_MOST_DISCORD = 6
_REMARKS = ["source", "note", "notes", "comment"]


def _refuse(table: pd.DataFrame, bad: Any, cause: str) -> None:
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
        _refuse(table, table[column].isna(), f"{column} is empty")
    known = ", ".join(MEASURES)
    _refuse(
        table, ~table["measure"].isin(MEASURES), f"{{measure!r}} is none of {known}"
    )
    for measure, (code, low, high, _) in MEASURES.items():
        unit = (
            "in years" if code == state.E0 else "as a proportion, not per 100 or 1,000"
        )
        odd = (table["measure"] == measure) & ~table["value"].between(low, high)
        _refuse(table, odd, f"{measure} cannot be {{value:g}}; give it {unit}")
    _refuse(table, table["sd"] <= 0, "sd must be positive, not {sd:g}")
    _refuse(
        table,
        table["sd"] >= table["value"],
        "an sd of {sd:g} exceeds the value, {value:g}; give both in the same unit",
    )
    _refuse(table, table.duplicated(), "this repeats an earlier row")
    return table


def relative_sd(table: pd.DataFrame) -> np.ndarray:
    """Return each row's error as one in the level of the log rates."""
    unit = table["value"].where(table["measure"] != "e0", YEARS_PER_LOG_RATE)
    return (table["sd"] / unit).to_numpy(float)


def refuse_totals(table: pd.DataFrame, key: str) -> None:
    """Refuse the rows for the total over a key, of which the data hold only part."""
    labels = table.get(key, pd.Series("", table.index)).map(_text).str.lower()
    name = key.replace("{", "{{").replace("}", "}}")
    _refuse(
        table,
        labels.isin(["", "total"]),
        f"this is for the total over {name}, of which only part is in the data. Fit "
        f"the whole, or name the row's {name} in a column",
    )


def _members(table: pd.DataFrame, tables: Tables) -> np.ndarray:
    """Mark, as (row, table, region), the populations that each row describes."""
    dataset, rows = tables.data.dataset, len(table)
    chosen = np.ones((rows, tables.populations.size, tables.regions), bool)
    if "year" in dataset.coords:
        years = table["year"].to_numpy()[:, None]
        same = np.abs(years - tables.years) < 1e-6
        same |= ~same.any(axis=1, keepdims=True) & (years == np.floor(tables.years))
        dates = ", ".join(f"{year:g}" for year in tables.years[:12])
        _refuse(
            table, ~same.any(axis=1), f"the data have no year {{year:g}}, only {dates}"
        )
        chosen &= same[:, tables.date, None]
    else:
        cause = "the data have no year, so all the rows must be for one"
        _refuse(table, table["year"] != table["year"].min(), cause)
    for key in set(keys_of(dataset)) - {"year"}:
        only = np.ravel(dataset[key])
        if (
            only.size == 1
            and (key == "sex" or key not in dataset.dims)
            and only[0] != "total"
        ):
            refuse_totals(table, key)
    for key in table.columns.difference([*COLUMNS, *_REMARKS], sort=False):
        labels: Any = np.ravel(dataset[key]) if key in keys_of(dataset) else []
        have = [_text(label).lower() for label in labels]
        for position, label in enumerate(table[key]):
            if label.lower() in ("", "total") and (key in KEYS or have):
                continue
            if label.lower() not in have:
                cause = f"the data have no key {key!r}; drop the column, or these rows"
                if have:
                    some = ", ".join(map(str, labels[:40])) + ", ..." * (len(have) > 40)
                    cause = f"the data have no {key} {label!r}, only {some}"
                escaped = cause.replace("{", "{{").replace("}", "}}")
                _refuse(table, (np.arange(rows) == position) & bool(label), escaped)
            elif key == "region":
                chosen[position] &= np.equal(have, label.lower())
            else:
                chosen[position, tables.positions(key) != have.index(label.lower())] = (
                    False
                )
    return chosen


def witness(table: pd.DataFrame, tables: Tables) -> Estimates:
    """Match the rows to the data, and share their errors out."""
    ages, rows = tables.data.ages, len(table)
    codes = np.array([MEASURES[name][0] for name in table["measure"]], np.int64)
    ends = np.array([MEASURES[name][3] for name in table["measure"]])
    _refuse(
        table, np.full(rows, ages[0] > 0), "{measure} needs data that start at birth"
    )
    _refuse(
        table,
        ~np.isin(ends, ages + tables.data.widths),
        "no age group of the data ends where {measure} does",
    )
    chosen = _members(table, tables)
    row, member, region = np.nonzero(chosen)
    first = np.searchsorted(row, np.arange(rows + 1))
    people = tables.filled_people()[member, :, region] + 1e-9
    totals = np.zeros((rows, ages.size))
    np.add.at(totals, row, people)

    sexes = np.ravel(tables.data.dataset.coords.get("sex", "total"))
    present = [np.unique(tables.sex[part.any(axis=1)]) for part in chosen]
    sex = [
        SEXES.index(sexes[found[0]] if found.size == 1 else "total")
        for found in present
    ]

    # A source that overstates deaths understates life expectancy.
    in_years = codes == state.E0
    sd = relative_sd(table) * np.where(in_years, -YEARS_PER_LOG_RATE, 1)
    source = table["measure"].replace("5q0", "q0")
    if "source" in table:
        source = table["source"].where(table["source"] != "", source)
    # One bias has one size, or rows of unequal sd would seem to measure it.
    least = pd.Series(abs(sd)).groupby([source.to_numpy(), codes]).transform("min")
    bias = np.copysign(least.to_numpy(), sd)[:, None]
    dated = source + " " + table["year"].astype(str)
    shared = np.hstack(
        [
            bias * share**0.5 * pd.get_dummies(groups).to_numpy(float)
            for groups, share in ((source, _SOURCE), (dated, _SOURCE_YEAR))
        ]
    )
    alone = (chosen.any(axis=1).sum(axis=1) == 1) & (tables.regions > 1)
    regional = alone * sd * _REGION**0.5
    finest = _FINEST * np.where(in_years, YEARS_PER_LOG_RATE, 1)
    return Estimates(
        measure=codes,
        value=np.where(
            in_years, table["value"], np.log(table["value"].to_numpy(float))
        ),
        precision=1 / (sd**2 - (shared**2).sum(axis=1) - regional**2 + finest**2),
        degrees=_DEGREES,
        sex=np.array(sex, np.int8),
        first_member=first,
        table=member.copy(),
        region=region.copy(),
        weight=people / totals[row],
        age_share=totals / totals.sum(axis=1, keepdims=True),
        ages=ages.astype(float),
        regional_error=regional,
        shared_errors=np.ascontiguousarray(shared),  # or kernels compile twice
    )


def measured(estimates: Estimates, rates: np.ndarray) -> np.ndarray:
    """Return each row's measure, in its unit, of (..., table, age, region) rates."""
    flat = rates.reshape(-1, rates.shape[-3] * rates.shape[-2], rates.shape[-1])
    found = np.empty((len(flat), estimates.value.size))
    measures(estimates, np.ascontiguousarray(flat, float), found)
    logged = estimates.measure != state.E0
    found[:, logged] = np.exp(found[:, logged])
    return found.reshape(*rates.shape[:-3], -1)


def check_against(
    table: pd.DataFrame, estimates: Estimates, tables: Tables, rates: np.ndarray
) -> None:
    """Refuse a row that no completeness could square with the reported `rates`."""
    reported, values = measured(estimates, rates), table["value"].to_numpy(float)
    in_years = (reported - values) / YEARS_PER_LOG_RATE
    excess = np.where(
        estimates.measure == state.E0, in_years, np.log(values / reported)
    )
    for position, (first, last) in enumerate(
        itertools.pairwise(estimates.first_member)
    ):
        cells = tables.deaths[
            estimates.table[first:last], :, estimates.region[first:last]
        ]
        deaths = cells[:, estimates.ages < MEASURES[table["measure"].iloc[position]][3]]
        chance, here = (
            4 / np.sqrt(deaths.sum() + 0.5),
            np.arange(len(table)) == position,
        )
        cause = (
            f"{{measure}} is {{value:g}}, but the deaths give {reported[position]:.3g}"
        )
        young = estimates.measure[position] in (state.Q0, state.Q5)
        if excess[position] - chance > np.log(
            _LARGEST_FOR_CHILDREN if young else _LARGEST_FACTOR
        ):
            _refuse(table, here, f"{cause}; check its unit")
        if excess[position] + chance + 3 * relative_sd(table)[position] < np.log(
            _SMALLEST_FACTOR
        ):
            _refuse(
                table,
                here,
                f"{cause}, and unreported deaths can only add to those; check its "
                "unit, its year and its keys",
            )


def review(table: pd.DataFrame, corrected: np.ndarray, discord: float) -> None:
    """Name the rows that the other witnesses overruled; refuse a hopeless conflict."""
    if table.empty:
        return
    values = table["value"].to_numpy(float)
    gap = np.where(
        table["measure"] == "e0",
        (corrected - values) / YEARS_PER_LOG_RATE,
        np.log(corrected / values),
    )
    distance = abs(gap) / np.hypot(relative_sd(table), _FINEST)
    if discord > _MOST_DISCORD:
        _refuse(
            table,
            distance == distance.max(),
            f"the witnesses differ by {discord:.0f} times their stated errors, and "
            "this {measure} of {value:g} fits worst. Check the rows, raise their sd, "
            "or, if people often leave or enter the country, pass survivors=False",
        )
    if (outlying := distance > _OUTLYING).any():
        worst = distance.argmax()
        notify(
            f"The other witnesses overrule {name_rows(table, outlying)} of the "
            f"evidence. Row {table.index[worst]} gives {values[worst]:g}, and the fit "
            f"{corrected[worst]:.3g}. Check the value, and whether its sd is too small."
        )


def tells_level(table: pd.DataFrame) -> np.ndarray:
    """Mark the rows that say something of the level of adult mortality."""
    overall = table["measure"].isin(["e0", "crude_rate"]).to_numpy()
    return overall & (relative_sd(table) <= VAGUEST)


def refuse_unidentified(table: pd.DataFrame) -> None:
    """Refuse evidence that leaves the level of adult mortality unknown."""
    overall = table["measure"].isin(["e0", "crude_rate"]).to_numpy()
    if tells_level(table).any():
        return
    need = (
        "The level needs an e0 or a crude_rate, or else the survivors between two "
        "censuses 4 to 15 years apart"
    )
    _refuse(table, overall, f"an sd of {{sd:g}} is too large to tell anything. {need}")
    _refuse(table, ~overall, f"{{measure}} says nothing of adults' deaths. {need}")
    raise InputError(f"there is no evidence on how many deaths are missed. {need}")
