"""What the hierarchical model asks of its data."""

import numpy as np

from mortlib.core.cells import first_cell
from mortlib.core.data import MortalityData, refusal
from mortlib.core.errors import notify
from mortlib.core.surfaces import (
    mention_deathless,
    mention_unexposed,
    usable_cells,
    without_totals,
)


def usable(data: MortalityData, components: int) -> MortalityData:
    """Return the data without a total and without empty years, or refuse them."""
    data = without_totals(data, ["region"])
    sizes = data.dataset.sizes
    if sizes.get("region", 1) < 2:
        raise refusal(
            data,
            "the hierarchical model needs two or more regions; "
            "for one population use lee-carter or state-space",
        )
    seen = usable_cells(data)
    if "year" in sizes:
        filled = seen.any([dim for dim in seen.dims if dim != "year"])
        if filled.sum() >= 2 and not filled.all():
            empty = ", ".join(f"{year:g}" for year in seen.year.values[~filled.values])
            notify(
                f"No region has data for {empty}, which the fit leaves out. "
                "Its estimate() fills years between the dates observed."
            )
            data = data.sel(year=seen.year.values[filled.values].tolist())
            seen = usable_cells(data)
    if "year" not in sizes or filled.sum() < 2:
        raise refusal(
            data,
            "the hierarchical model needs data for two or more dates; "
            "for a single date use the spatial model or a life table",
        )
    if sizes["age"] < components:
        raise refusal(
            data,
            f"{components} components need at least {components} age groups, and the "
            f"data have {sizes['age']}",
        )
    for across in ("region", "age"), ("region", "year"):
        if (gaps := ~seen.any(across)).any():
            raise refusal(
                data,
                f"no region has data for {first_cell(gaps)}; leave that out, or use "
                "wider age groups",
            )
    if (lifeless := data.deaths.where(seen).sum(["region", "age"]) == 0).any():
        raise refusal(data, f"no region has any deaths for {first_cell(lifeless)}")
    mention_unexposed(data)
    mention_deathless(data)
    return data


def groups(
    data: MortalityData, levels: int | None
) -> tuple[list[str], np.ndarray | None]:
    """Return the groups' names and each region's number, or None for two levels."""
    grouped = "group" in data.dataset.coords
    if levels == 2 or (levels is None and not grouped):
        return [], None
    if not grouped:
        raise refusal(
            data,
            "three levels need a group for each region: add a group column, or call "
            "with_groups()",
        )
    labels = data.dataset["group"]
    if (loose := labels == "").any():
        names = ", ".join(map(str, labels.region.values[loose.values]))
        raise refusal(
            data, f"in no group: {names}. Give every region a group, or fit two levels"
        )
    unique, numbers = np.unique(labels.values, return_inverse=True)
    seen = usable_cells(data)
    for number, name in enumerate(unique):
        members = seen.isel(region=numbers == number)
        if (gaps := ~members.any(["region", "age"])).any():
            raise refusal(
                data,
                f"group {name} has no data for {first_cell(gaps)}, so there is "
                "nothing to pool; merge it with another, or fit two levels",
            )
    return [str(name) for name in unique], numbers
