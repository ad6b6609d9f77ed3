"""A posterior of negative binomial deaths, whose populations can be pooled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from mortlib.core.draws import SAMPLE
from mortlib.core.errors import InputError
from mortlib.core.surfaces import usable_cells
from mortlib.inference.posterior import Posterior

_AMPLE = 100  # deaths, which give a cell's rate to a tenth


def are_ample(deaths: np.ndarray) -> bool:
    """Say whether a typical cell has so many deaths that a sampler can move less."""
    return bool(np.median(deaths) >= _AMPLE)


class CountPosterior(Posterior):
    """A subclass fills in `_expected_deaths` and `_dispersion`, for every draw."""

    def _expected_deaths(self) -> xr.DataArray:
        raise NotImplementedError

    def _dispersion(self) -> xr.Variable:
        """Return alpha, by which a mean mu has the variance mu + mu² / alpha."""
        raise NotImplementedError

    def pooled_rate_draws(
        self, *keys: str, groups: Mapping[Any, str] | pd.Series | None = None
    ) -> xr.DataArray:
        r"""Return draws of the death rates of larger populations.

        A pooled rate is :math:`\sum E m / \sum E`. It is NaN if the exposure of one of
        its parts is missing. :func:`mortlib.expectancy` turns the result
        into draws of life expectancy.

        Parameters
        ----------
        *keys
            What to pool over, such as ``"residence"`` and ``"region"``.
        groups
            The group of each region. Regions are then pooled within their groups,
            whose names replace them along ``region``.
        """
        weights = self._weights(keys)
        members = None if groups is None else self._members(groups, keys)

        def pooled(cells: xr.DataArray) -> xr.DataArray:
            if members is None:
                return cells.sum(keys, skipna=False) if keys else cells
            sums = [
                cells.sel(region=regions).sum([*keys, "region"], skipna=False)
                for regions in members.values()
            ]
            joined = xr.concat(sums, "region", coords="minimal")
            return joined.assign_coords(region=list(members))

        parts = [pooled(part.rate_draws() * weights) for part in self._slices()]
        rates = xr.concat(parts, "draw", coords="minimal") / pooled(weights)
        order = (*SAMPLE, *self.data.deaths.dims)
        return rates.transpose(*order, missing_dims="ignore").rename("rate")

    def _weights(self, keys: tuple[str, ...]) -> xr.DataArray:
        for key in keys:
            if key not in self.data.keys:
                have = ", ".join(self.data.keys)
                raise InputError(f"cannot pool over {key!r}; the keys are: {have}")
        # Where no part has any exposure, the parts count equally.
        return self.data.exposure + 1e-12

    def _members(self, groups: Any, keys: tuple[str, ...]) -> dict[str, list]:
        if "region" in keys:
            raise InputError("pool over 'region' or give groups, but not both")
        members: dict[str, list] = {}
        for region in self.data.deaths["region"].values.tolist():
            if pd.isna(groups.get(region)):
                raise InputError(f"groups does not say where {region} belongs")
            members.setdefault(str(groups[region]), []).append(region)
        return members

    def _means(self) -> tuple[xr.DataArray, np.ndarray]:
        """Return the expected deaths, NaN in cells left out, and alpha to match."""
        means = self._expected_deaths().where(usable_cells(self.data).variable)
        return means, self._dispersion().set_dims(means.dims).values

    def log_likelihood(self) -> xr.DataArray:
        """Return the negative binomial log likelihood; NaN where a cell is left out."""
        means, alpha = self._means()
        deaths, odds = self.data.deaths.values, means.values / alpha
        values = special.gammaln(deaths + alpha) - special.gammaln(alpha)
        values += special.xlogy(deaths, odds) - special.gammaln(deaths + 1)
        values -= (deaths + alpha) * np.log1p(odds)
        return means.copy(data=values).rename("log_likelihood")

    def replicates(self, rng: np.random.Generator) -> xr.DataArray:
        """Simulate the deaths afresh, once for every draw."""
        means, alpha = self._means()
        risks = rng.standard_gamma(alpha, means.shape) * (means.values / alpha)
        deaths = np.where(np.isnan(risks), np.nan, rng.poisson(np.nan_to_num(risks)))
        return means.copy(data=deaths).rename("deaths")
