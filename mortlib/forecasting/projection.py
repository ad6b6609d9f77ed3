"""Turning paths of an index, on flat arrays, into labelled death rates."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import xarray as xr

from mortlib.core.populations import Populations
from mortlib.forecasting.blocks import Blocks

LOG_RATE_LIMIT = 30.0  # keeps the far tail of Student's t finite
_RATES_AT_ONCE = 50_000

# b as (population, age), and changes in its index as ([draw,] year, population).
Term = tuple[np.ndarray, np.ndarray]


class Paths(NamedTuple):
    """The rates that a forecast starts from, its draws, and perhaps a central path."""

    start: xr.DataArray
    draws: xr.DataArray | Blocks
    central: xr.DataArray | None = None

    @property
    def rates(self) -> xr.DataArray:
        """All the draws at once."""
        return self.draws.load() if isinstance(self.draws, Blocks) else self.draws

    @classmethod
    def label(
        cls,
        populations: Populations,
        years: np.ndarray,
        start: np.ndarray,
        central: np.ndarray,
        draws: np.ndarray,
    ) -> Self:
        """Take log rates that end in (population, age); `draws` is overwritten.

        `central` begins with the year, and `draws` with the draw and the year.
        """
        path = by_year(populations, years, central)
        rates = np.exp(draws, out=draws).reshape(1, len(draws), *path.shape)
        labelled = xr.DataArray(rates, path.coords, ("chain", "draw", *path.dims))
        return cls(starting(path, start), labelled, path)


def starting(path: xr.DataArray, log_rates: np.ndarray) -> xr.DataArray:
    """Return the rates whose logs are (population, age), labelled like one year's."""
    first = path.isel(year=0, drop=True)
    return first.copy(data=np.exp(log_rates).reshape(first.shape))


def by_year(
    populations: Populations, years: np.ndarray, log_rates: np.ndarray
) -> xr.DataArray:
    """Return the rates whose logs are given as (year, population, age)."""
    rates = populations.variable(np.exp(log_rates), "age", leading=["year"])
    return xr.DataArray(rates, populations.by_date(years), name="rate")


def project(start: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """Return the log rates `start` plus the terms, along one path."""
    return start + sum(change[..., None] * b for b, change in terms)


def project_draws(start: np.ndarray, terms: Sequence[Term]) -> np.ndarray:
    """Return :func:`project` for every draw, in single precision."""
    draws, years, _ = terms[0][1].shape
    logs = np.empty((draws, years, *start.shape), dtype=np.float32)
    step = max(_RATES_AT_ONCE // logs[0].size, 1)  # no temporary as large as the result
    for first in range(0, draws, step):
        some = slice(first, first + step)
        path = project(start, [(b, change[some]) for b, change in terms])
        logs[some] = path.clip(-LOG_RATE_LIMIT, LOG_RATE_LIMIT)
    return logs


def matrix_root(covariance: np.ndarray) -> np.ndarray:
    """Return the symmetric square root, ignoring any negative eigenvalue."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(values.clip(0))[..., None, :]) @ vectors.swapaxes(-1, -2)
