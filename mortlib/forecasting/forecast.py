"""The one kind of forecast that every model returns."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from mortlib.core.draws import interval
from mortlib.core.errors import InputError, notify
from mortlib.core.frames import indexed_frame, long_frame, select
from mortlib.demography.lifetable import (
    Ages,
    LifeTable,
    ends_early,
    expectancy,
    life_table_from_rates,
    mention_closed,
)
from mortlib.forecasting.blocks import Blocks, Where

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LONGEST_HORIZON = 200


def forecast_years(
    last_year: float, to: int | None = None, years: Iterable[float] | None = None
) -> NDArray[Any]:
    """Return the whole years after `last_year` up to `to`, or the chosen `years`.

    Those may be exact dates, such as 2020.83. If all are whole, they are integers.

    >>> forecast_years(2020, to=2023)
    array([2021, 2022, 2023])
    """
    if (to is None) == (years is None):
        raise InputError(
            "give either the last year to forecast (to) or a list of years"
        )
    if np.iterable(to):
        raise InputError("to is one year, the last; pass a list of years as years=")
    given: Any = to if years is None else years
    chosen = np.unique(list(given) if np.iterable(given) else given)
    if (
        not chosen.size
        or chosen.dtype.kind not in "iuf"
        or not np.isfinite(chosen).all()
    ):
        raise InputError("the years to forecast must be numbers")
    whole = (chosen % 1 == 0).all()
    if years is None and not whole:
        raise InputError("to must be a whole year; pass an exact date as years=")
    if chosen[0] < last_year or (years is None and chosen[0] == last_year):
        raise InputError(
            f"cannot forecast to {chosen[0]:g}: the data run to {last_year:g}"
        )
    if chosen[-1] - last_year > LONGEST_HORIZON:
        raise InputError(
            f"{chosen[-1]:g} is more than {LONGEST_HORIZON} years after the data "
            f"end in {last_year:g}"
        )
    if years is None:
        return np.arange(math.floor(last_year) + 1, int(chosen[0]) + 1)
    return chosen.astype(np.int64 if whole else float)


class Forecast:
    """Simulated paths of future death rates.

    Life expectancy is computed path by path, so its interval reflects how errors at
    different ages move together. A model's forecast of over a gigabyte holds no draws:
    each method simulates the same paths again, a few populations at a time.

    Parameters
    ----------
    rates : xarray.DataArray
        Draws, with dimensions ``chain``, ``draw``, ``year``, any keys, and ``age``.
    central : xarray.DataArray, optional
        A point forecast. Without one, the median of the draws is reported.
    synthetic : bool
        Whether the model was fitted to made-up data.

    Attributes
    ----------
    options : dict
        The seed and the other options of the call to ``forecast`` that made it.

    Examples
    --------
    >>> rates = xr.DataArray(
    ...     np.reshape([0.04, 0.05, 0.10], (1, 3, 1, 1)),
    ...     {"year": [2030], "age": [65], "width": ("age", [np.inf])},
    ...     ("chain", "draw", "year", "age"),
    ... )
    >>> Forecast(rates).life_expectancy(65, level=0.5)
            ex  ex_lower  ex_upper
    year
    2030  20.0      15.0      22.5
    """

    def __init__(
        self,
        rates: xr.DataArray | Blocks,
        *,
        central: xr.DataArray | None = None,
        synthetic: bool = False,
    ) -> None:
        if not isinstance(rates, Blocks):
            rates = rates.transpose("chain", "draw", ..., "age").rename("mx")
        self._draws = rates
        self.central = central
        self.synthetic = bool(synthetic)
        self.options: dict[str, Any] = {}
        # Gives the rates of the years that were fitted, for cohorts that start there.
        self._past: Callable[[], xr.DataArray] | None = None

    @property
    def rates(self) -> xr.DataArray:
        """All the draws. Of a large forecast, :meth:`sel` what you need first."""
        if isinstance(self._draws, Blocks):
            self._draws = self._draws.load()
        return self._draws

    @rates.setter
    def rates(self, rates: xr.DataArray) -> None:
        self._draws = rates

    def sel(self, **labels: Any) -> Self:
        """Select years or groups by label."""
        if "age" in labels:
            raise InputError(
                "a forecast keeps all its ages: select from .rates instead"
            )
        draws, central = self._draws, self.central
        rates = (
            draws.sel(labels) if isinstance(draws, Blocks) else select(draws, labels)
        )
        if central is not None:
            shared = {
                dim: label for dim, label in labels.items() if dim in central.dims
            }
            central = select(central, shared)
        chosen = type(self)(rates, central=central, synthetic=self.synthetic)
        chosen.options, chosen._past = self.options, self._past
        return chosen

    def life_expectancy_draws(self, age: Ages = "first") -> xr.DataArray:
        """Return period life expectancy on each path, by default at the first age."""
        found = self._opened()._gather(
            lambda part: expectancy(part.rates, age).to_dataset()
        )
        return found["ex"]

    def life_expectancy(self, age: Ages = "first", level: float = 0.95) -> pd.DataFrame:
        """Return ``ex``, ``ex_lower`` and ``ex_upper`` at `age`, by year and group."""
        return indexed_frame(self._opened()._gather(lambda part: part._ex(age, level)))

    def life_table(self, level: float = 0.95) -> LifeTable:
        """Return the life tables of the central rates, with the paths' intervals."""
        summary = self._opened()._summary(level)
        table = life_table_from_rates(summary["mx"], synthetic=self.synthetic)
        table.dataset.update(summary[["ex_lower", "ex_upper"]])
        return table

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Return the long table that ``mortlib forecast`` writes.

        If the ages end before life does, the columns of ``ex`` are empty.
        """
        if not ends_early(self._witness()):
            return long_frame(self._opened()._summary(level), year_last=True)
        notify("The ages end before life does, so life expectancy is left empty.")
        rates = self._gather(lambda part: part._mx(level))
        empty = dict.fromkeys(["ex", "ex_lower", "ex_upper"], np.nan)
        return long_frame(rates, year_last=True).assign(**empty)

    def _opened(self) -> Self:
        """Take a closed last group as open, with one notice, or refuse it."""
        draws, central = self._draws, self.central
        rates = mention_closed(self._witness())
        if central is not None and "width" in rates.coords:
            central = central.sortby("age").assign_coords(width=rates["width"].variable)
        if isinstance(draws, Blocks):
            draws = replace(
                draws, cells=draws.cells.assign_coords(width=rates["width"])
            )
        else:
            draws = rates
        return type(self)(draws, central=central, synthetic=self.synthetic)

    def _witness(self) -> xr.DataArray:
        """Return rates that end early if and only if some path does."""
        if not isinstance(self._draws, Blocks) or self.central is None:
            return self.rates
        deathless = xr.zeros_like(self.central)  # ends early if the ages allow it
        if ends_early(self.central) or not ends_early(deathless):
            return self.central

        def early(part: Forecast) -> xr.Dataset:
            return xr.full_like(part._cells, ends_early(part.rates)).to_dataset()

        return deathless if self._gather(early)["mx"].any() else self.central

    def plot(
        self, age: int | Literal["first"] = "first", level: float = 0.95
    ) -> "Figure":
        """Draw life expectancy at `age`, by default the first, with its interval."""
        from mortlib.plots.life_tables import plot_forecast

        age = int(self._cells["age"][0]) if age == "first" else age
        frame = self.life_expectancy(age, level)
        if "year" not in self._cells.dims:
            frame["year"] = self._cells["year"].item()
        return plot_forecast(frame, age, level, self.synthetic)

    def __repr__(self) -> str:
        kind = "SYNTHETIC forecast" if self.synthetic else "Forecast"
        years, draws = self._cells["year"].values, self._draws
        paths = draws.draws if isinstance(draws, Blocks) else math.prod(draws.shape[:2])
        cells = " × ".join(f"{n} {dim}" for dim, n in self._cells.sizes.items())
        return f"{kind}, {years.min()} to {years.max()}: {paths:,} paths of {cells}"

    @property
    def _cells(self) -> xr.DataArray:
        """An array with the labels of one path."""
        if isinstance(self._draws, Blocks):
            return self._draws.cells
        return self._draws.isel(chain=0, draw=0, drop=True)

    def _gather(self, compute: Callable[["Forecast"], xr.Dataset]) -> xr.Dataset:
        """Compute on the draws: at once if they are held, or else block by block."""
        if not isinstance(self._draws, Blocks):
            return compute(self)

        def on_block(rates: xr.DataArray, where: Where) -> xr.Dataset:
            central = None if self.central is None else self.central.isel(where)
            return compute(Forecast(rates, central=central))

        return self._draws.gather(on_block)

    def _summary(self, level: float) -> xr.Dataset:
        if isinstance(self._draws, Blocks) or self._cells.sizes.get("year", 1) == 1:
            return self._gather(lambda p: p._mx(level).assign(p._ex(None, level)))
        years = self.rates["year"].values  # one at a time, to spare memory
        parts = [self.sel(year=[year])._summary(level) for year in years]
        return xr.concat(parts, "year", coords="minimal", compat="override")

    def _mx(self, level: float) -> xr.Dataset:
        return interval(self.rates, "mx", level, self.central)

    def _ex(self, age: Ages, level: float) -> xr.Dataset:
        centre = None if self.central is None else expectancy(self.central, age)
        return interval(expectancy(self.rates, age), "ex", level, centre)
