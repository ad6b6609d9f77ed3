"""Deaths and people whose label gives them no place on the grid."""

import math
from typing import Any

import numpy as np

from mortlib.core.errors import some
from mortlib.io import limits
from mortlib.io.parsing.age_labels import Age
from mortlib.io.parsing.key_labels import OPEN, UNKNOWN
from mortlib.io.stage4_grid.grid import Grid


def place_open_group(grid: Grid) -> None:
    """Start an open group that names no age where each population's ages stop."""
    labels = grid.labels["age"]
    if OPEN not in labels:
        return
    position = labels.index(OPEN)
    ends = np.array([age.end if isinstance(age, Age) else 0 for age in labels])
    starts = {}  # of each population's open group; -1 if it has none
    for measure, array in grid.arrays.items():
        oldest = np.where(np.isnan(array), 0, ends).max(-1)
        starts[measure] = np.where(np.isnan(array[..., position]), -1, oldest)
    if any(np.isinf(start).any() for start in starts.values()):
        raise grid.error(
            "has an open-ended class as well as an open group such as 85+. Remove one."
        )
    found = sorted({int(x) for a in starts.values() for x in np.unique(a) if x > 0})
    top = int(ends[np.isfinite(ends)].max())
    groups = {label for label in labels if isinstance(label, Age)}
    groups |= {Age(x, math.inf) for x in (*found, top)}
    ages: list[Any] = sorted(groups, key=Age.order)
    ages += [label for label in labels if not isinstance(label, Age)]
    sizes = {axis: len(names) for axis, names in grid.labels.items()}
    limits.check_grid(grid.name, sizes | {"age": len(ages)}, math.prod(sizes.values()))
    if "deaths" in starts:
        ageless = starts["deaths"][..., None] == 0
        lost = grid.arrays["deaths"][..., [position]] * ageless
        grid.account(lost, "age", "are in an open class above no ages", "", False)
    for measure, array in grid.arrays.items():
        wider = np.full((*array.shape[:-1], len(ages)), np.nan)
        wider[..., [ages.index(label) for label in labels]] = array
        for x in found:
            cells = wider[..., ages.index(Age(x, math.inf))]
            np.copyto(cells, array[..., position], where=starts[measure] == x)
        grid.arrays[measure] = wider
    grid.labels["age"] = ages
    grid.drop("age", [ages.index(OPEN)])
    if found:
        advice = ". To keep finer ages, use --select (in Python, select=)"
        grid.notify(
            "the open-ended class begins where the ages stop, at "
            f"{some(found, 8)}{advice if found[1:] else ''}"
        )


def prorate_unknowns(grid: Grid) -> None:
    """Spread those of unknown age pro rata, and leave out the other unknowns."""
    for axis, names in reversed(grid.labels.items()):
        if UNKNOWN not in names:
            continue
        if len(names) == 1:
            raise grid.error(f"every {axis} is unknown")
        position = names.index(UNKNOWN)
        part = grid.part(axis, [position])
        spread = {}
        counts = grid.arrays.keys() & {"deaths", "exposure"}
        for measure in counts if axis == "age" else ():
            array = grid.arrays[measure]
            unknown = np.nan_to_num(array[part])
            known = np.nansum(array, axis=-1, keepdims=True) - unknown
            array *= 1 + np.divide(unknown, known, out=0 * unknown, where=known > 0)
            array[part] = unknown * (known <= 0)
            spread[measure] = (unknown - array[part]).sum()
        if any(spread.values()):
            amounts = (f"{m} of {spread[m]:,.10g}" for m in sorted(spread) if spread[m])
            grid.notify(
                f"spread {' and '.join(amounts)} whose age is unknown over the other "
                "ages, pro rata"
            )
        people = np.nansum(grid.arrays["exposure"][part]) if "exposure" in counts else 0
        if "deaths" in grid.arrays:
            grid.account(
                grid.arrays["deaths"][part],
                axis,
                f"are of unknown {axis}",
                f"Share them out among the others, or remove the column of the {axis} "
                "and add up its rows.",
                # People who are left out with their deaths bias nobody else's rates.
                refuse=axis != "age" and not people,
            )
        if people or "rate" in grid.arrays:
            what = f"exposure of {people:,.10g}" if people else "rates"
            grid.notify(f"left out {what} whose {axis} is unknown")
        grid.drop(axis, [position])
