"""Draws too many to hold, simulated a few populations at a time whenever needed."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import xarray as xr

from mortlib.core.draws import SAMPLE
from mortlib.core.frames import select
from mortlib.core.memory import require_memory
from mortlib.forecasting.streams import Block
from mortlib.inference.chains import progress_bar, resolve_threads

BLOCK_RATES = 8_000_000
MOST_THREADS = 4  # each holds a block, so memory would otherwise grow with the cores

# Gives a block's log rates, as (draw, year, population, age).
Simulate = Callable[[Block], np.ndarray]
Where = dict[str, slice]


@dataclass(frozen=True, eq=False)
class Blocks:
    """A lazy simulation of a forecast's draws, or of some years and populations.

    `cells` has the labels of what is selected, and holds each cell's flat position in
    `shape`, the whole forecast's (year, population, age).
    """

    simulate: Simulate
    seed: int
    draws: int
    shape: tuple[int, ...]
    cells: xr.DataArray

    def sel(self, labels: Mapping[str, Any]) -> Self:
        """Select years or groups by label, simulating nothing."""
        return replace(self, cells=select(self.cells, labels))

    def load(self) -> xr.DataArray:
        """Return all the draws at once, if memory allows."""
        return self.gather(lambda rates, _: rates.to_dataset())["mx"]

    def gather(
        self, compute: Callable[[xr.DataArray, Where], xr.Dataset]
    ) -> xr.Dataset:
        """Join what `compute` makes of each block's rates and its place in `cells`."""
        places = list(self._places())

        def work(where: Where) -> xr.Dataset:
            return compute(self._rates(where), where)

        first = work(places[0])  # alone, so that a refusal comes at once
        whole = self._room_for(first)
        pool = ThreadPoolExecutor(min(resolve_threads(None), MOST_THREADS))
        try:
            with progress_bar(len(places), "blocks", None) as move_to:
                parts = itertools.chain([first], pool.map(work, places[1:]))
                for done, (where, part) in enumerate(zip(places, parts, strict=True)):
                    for name in whole:
                        whole.variables[name][where] = part.variables[name]
                    move_to(done + 1)
        finally:
            pool.shutdown(cancel_futures=True)
        return whole

    @property
    def _keys(self) -> list[str]:
        return [str(dim) for dim in self.cells.dims if dim not in ("year", "age")]

    def _places(self) -> Iterator[Where]:
        """Split the keys, the first most finely. Every year has to be simulated."""
        years, _, ages = self.shape
        room, cuts = BLOCK_RATES // (self.draws * years * ages), {}
        for key in reversed(self._keys):
            size = max(self.cells.sizes[key], 1)
            step = min(max(room, 1), size)
            cuts[key] = [slice(first, first + step) for first in range(0, size, step)]
            room //= step
        for slices in itertools.product(*cuts.values()):
            yield dict(zip(cuts, slices, strict=True))

    def _rates(self, where: Where) -> xr.DataArray:
        cells = self.cells.isel(where)
        year, number, age = np.unravel_index(cells.values, self.shape)
        numbers = np.unique(number) if number.size else np.zeros(1, int)
        logs = self.simulate(Block(numbers, self.seed))
        position = year, np.searchsorted(numbers, number), age
        wanted = np.ravel_multi_index(position, logs.shape[1:]).ravel()
        logs = logs.reshape(self.draws, -1)
        if not np.array_equal(wanted, np.arange(logs.shape[1])):
            logs = logs.take(wanted, axis=1)
        rates = np.exp(logs, out=logs).reshape(1, self.draws, *cells.shape)
        return xr.DataArray(rates, cells.coords, (*SAMPLE, *cells.dims), name="mx")

    def _room_for(self, part: xr.Dataset) -> xr.Dataset:
        """Return empty variables like one block's, for all the blocks."""
        sizes = dict(part.sizes) | {key: self.cells.sizes[key] for key in self._keys}
        shapes = {name: [sizes[dim] for dim in part[name].dims] for name in part}
        require_memory(
            sum(math.prod(shapes[name]) * part[name].dtype.itemsize for name in part),
            f"all {self.draws:,} paths at once",
            "Select some years or populations with the forecast's sel(), or ask for "
            "its life_expectancy(), life_table() or to_frame().",
        )
        coords = {
            name: (self.cells if set(label.dims) & {*self._keys} else part)
            .coords[name]
            .variable
            for name, label in part.coords.items()
        }
        empty = {
            name: (part[name].dims, np.empty(shapes[name], part[name].dtype))
            for name in part
        }
        return xr.Dataset(empty, coords)
