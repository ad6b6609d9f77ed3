"""Which cells of the data can enter a model, and what to tell the user of the rest."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from mortlib.core.cells import first_cell, name_cells
from mortlib.core.data import MortalityData
from mortlib.core.errors import notify
from mortlib.core.keys import are_totals


def without_totals(data: MortalityData, keys: Sequence[str]) -> MortalityData:
    """Leave out the totals over keys that a model pools, which would count twice."""
    for key in (key for key in keys if key in data.keys):
        labels = data.dataset[key].values
        if (totals := are_totals(labels)).any():
            notify(f"The total over {key} repeats its parts, so the fit leaves it out.")
            data = data.sel(**{key: labels[~totals].tolist()})
    return data


def usable_cells(data: MortalityData) -> xr.DataArray:
    """Mark the cells that can enter a likelihood of counts."""
    deaths = data.deaths
    return deaths.copy(False, ~np.isnan(deaths.values) & (data.exposure.values > 0))


def mention_deathless(data: MortalityData) -> None:
    """Tell the user of the regions in which people were counted and nobody died."""
    used = usable_cells(data)
    others = [dim for dim in used.dims if dim != "region"]
    deathless = used.any(others) & ~(used & (data.deaths > 0)).any(others)
    if deathless.any():
        notify(
            f"There are no recorded deaths in {name_cells(deathless)}. The model takes "
            "the zeros as true, which inflates life expectancy unless very few people "
            "live there. If the deaths are unknown, leave those cells empty."
        )


def mention_unexposed(data: MortalityData) -> None:
    """Tell the user of the deaths that a model must leave out for want of exposure."""
    used = usable_cells(data)
    lost = used.copy(data=~used.values & (data.deaths.values > 0))
    if count := np.count_nonzero(lost.values):
        cells = "1 cell has" if count == 1 else f"{count:,} cells have"
        notify(
            f"{cells} deaths but no exposure (first: {first_cell(lost)}). The model "
            "treats such cells as missing."
        )
