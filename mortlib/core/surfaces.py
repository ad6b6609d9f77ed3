"""The counts that can enter a model, as flat arrays, and notices of the rest."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import xarray as xr

from mortlib.core.cells import first_cell, name_cells
from mortlib.core.data import MortalityData
from mortlib.core.errors import notify
from mortlib.core.keys import are_totals
from mortlib.core.populations import Populations


@dataclass(frozen=True)
class Surfaces:
    """Deaths and exposure as (population, date, age); both zero where missing.

    Rates without counts are held as that many deaths in an exposure of one.
    """

    deaths: np.ndarray
    exposure: np.ndarray
    has_counts: bool

    @classmethod
    def of(cls, data: MortalityData, populations: Populations) -> Self:
        """Flatten data whose exposure is in person-years."""
        variables = data.dataset.variables
        if data.has_counts:
            deaths = populations.flat(variables["deaths"], "year", "age")
            exposure = populations.flat(variables["exposure"], "year", "age")
        else:
            deaths = populations.flat(variables["rate"], "year", "age")
            exposure = np.ones(deaths.shape)
        present = np.isfinite(deaths) & (exposure > 0)
        counts = (np.where(present, cells, 0.0) for cells in (deaths, exposure))
        deaths, exposure = (np.ascontiguousarray(cells, float) for cells in counts)
        return cls(deaths, exposure, data.has_counts)

    @cached_property
    def observed(self) -> np.ndarray:
        """Which (population, date) have any cell."""
        return self.exposure.sum(axis=2) > 0

    def log_rates(self) -> np.ndarray:
        """Return the log rates, NaN where the rate is zero or missing."""
        with np.errstate(invalid="ignore", divide="ignore"):
            logs = np.log(self.deaths / self.exposure)
        return np.where(self.deaths > 0, logs, np.nan)

    def relative_to(self, offset: np.ndarray) -> Self:
        """Return the surfaces with `offset` taken from their log rates."""
        return replace(self, exposure=self.exposure * np.exp(np.nan_to_num(offset)))

    def only(self, marked: np.ndarray) -> Self:
        """Return the surfaces with all but the marked populations missing."""
        kept = marked[:, None, None]
        return replace(self, deaths=self.deaths * kept, exposure=self.exposure * kept)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Divide, with zero where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)


def fill_holes(
    deaths: np.ndarray,
    exposure: np.ndarray,
    holes: np.ndarray,
    members: tuple[int, ...],
) -> tuple[np.ndarray, np.ndarray]:
    """Impute missing cells, so that an absent member does not move the sum of them all.

    Arrays end in (date, age), and hold zero in the holes. A member keeps the exposure
    and the level, beside the others on the axes `members`, that it has at other dates.
    """

    def share(top: np.ndarray, bottom: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        return ratio(top.sum(axes, keepdims=True), bottom.sum(axes, keepdims=True))

    level = np.ones(deaths.shape)
    for _ in range(30):  # iterative proportional fitting of exposure × rate × level
        rate = share(deaths, exposure * level, members)
        level = share(deaths, exposure * rate, (-2,))
    exposure = np.where(holes, share(exposure, exposure > 0, (-2,)), exposure)
    return np.where(holes, exposure * rate * level, deaths), exposure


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
