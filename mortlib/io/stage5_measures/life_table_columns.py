"""Knowing the columns of a life table, and putting death rates in their place."""

import math

import numpy as np
import xarray as xr

from mortlib.core.ages import OLDEST_AGE
from mortlib.core.errors import InputError, notify
from mortlib.demography.inversion import rates_from_columns
from mortlib.io.options import option
from mortlib.io.parsing.age_labels import Age
from mortlib.io.parsing.roles import FUNCTIONS
from mortlib.io.stage4_grid.grid import Grid


def replace_with_rates(grid: Grid) -> None:
    """Turn the columns of a life table, if the grid has any, into death rates."""
    _identify_functions(grid)
    arrays = grid.arrays
    if not arrays.keys() & {"qx", "lx", "dx"}:
        for name in FUNCTIONS:
            arrays.pop(name, None)
        if not arrays:
            raise InputError(f"{grid.name}: a life table needs one of qx, lx and dx")
        return
    _merge_ages(grid)
    for name, wrong, cause in (
        ("qx", lambda q: q > 1, "a probability is above 1. If they are per 1,000, say "
         f"so with {option('rate_per', 1000)}."),
        ("lx", lambda lx: np.diff(lx, prepend=np.inf) > 0, "the survivors lx rise"),
    ):  # fmt: skip
        if name in arrays and (found := wrong(arrays[name])).any():
            raise InputError(f"{grid.place(found, name)}: {cause}")
    ages = grid.labels["age"]
    coords = {str(axis): list(map(str, names)) for axis, names in grid.labels.items()}
    used = [name for name in ("rate", *FUNCTIONS) if name in arrays]
    columns = xr.Dataset(
        {name: (list(coords), arrays.pop(name)) for name in used},
        coords | {"age": [age.start for age in ages]},
    )
    arrays["rate"], closed, remarks = rates_from_columns(columns)
    last = ages[-1].start
    width = last - ages[-2].start if len(ages) > 1 else 1
    ages[-1] = Age(last, math.inf if closed else last + width)
    notify(f"{grid.name}: turned a life table into death rates. {' '.join(remarks)}")


def _identify_functions(grid: Grid) -> None:
    """Tell by their values what Lx, dx and ex mean, where the headings leave doubt."""
    arrays = grid.arrays
    unpaired = "Lx" in arrays and "lx" not in arrays
    if unpaired and np.log10(arrays["Lx"].max() or 2) % 1 == 0:
        arrays["lx"] = arrays.pop("Lx")  # only l(x) starts at a round number, the radix
    symbols = {m["measure"]: m.get("symbol") for t in grid.tables for m in t.columns}
    has_ex = symbols.get("exposure") == "ex"
    has_ex = has_ex and not (arrays["exposure"] > OLDEST_AGE).any()
    if has_ex and "deaths" not in arrays:
        del arrays["exposure"]
    elif symbols.get("deaths") == "dx" and (has_ex or "exposure" not in arrays):
        sums = np.nansum(arrays["deaths"], axis=-1)
        radix = 10 ** np.round(np.log10(max(sums.max(), 1)))
        if np.allclose(sums, radix, rtol=0.1 if has_ex else 1e-3):
            arrays["dx"] = arrays.pop("deaths")
            if has_ex:
                arrays["ex"] = arrays.pop("exposure")


def _merge_ages(grid: Grid) -> None:
    """Make one age of 100 and 100+, where tables end at different ages."""
    ages = grid.labels["age"]
    redundant = [i for i, age in enumerate(ages) if not isinstance(age, Age)]
    for i in range(len(ages) - len(redundant) - 1):
        if ages[i].start == ages[i + 1].start and ages[i].end == math.inf:
            for array in grid.arrays.values():
                array[..., i + 1] = np.fmax(array[..., i], array[..., i + 1])
            redundant.append(i)
    grid.drop("age", redundant)
