"""The empirical coverage of prediction intervals."""

import numpy as np
import xarray as xr

from mortlib.core.data import MortalityData
from mortlib.core.draws import interval
from mortlib.core.errors import InputError
from mortlib.core.keys import keys_of
from mortlib.core.options import resolve_seed
from mortlib.forecasting.forecast import Forecast


def coverage(
    forecast: Forecast,
    observed: MortalityData,
    *,
    level: float = 0.95,
    poisson: bool = False,
    seed: int | None = None,
) -> xr.DataArray:
    r"""Mark the observed death rates that lie inside their prediction intervals.

    The mean of the result is the coverage rate. See :doc:`/book/hierarchical`.

    Parameters
    ----------
    forecast : Forecast
        Draws of rates, from any model.
    observed : MortalityData
        With the same age groups. Only cells in both are compared.
    level : float
        The intervals' probability.
    poisson : bool
        An observed rate :math:`D/E` scatters about the true rate :math:`m`. If True,
        the intervals allow for that: they are those of :math:`\text{Poisson}(E m) / E`.
    seed : int, optional
        For the Poisson draws.

    Returns
    -------
    xarray.DataArray
        1 inside, 0 outside, and NaN where nothing was observed.

    References
    ----------
    Gneiting, T., Balabdaoui, F. and Raftery, A. E. (2007). Probabilistic forecasts,
    calibration and sharpness. *Journal of the Royal Statistical Society, Series B* 69,
    243-268.

    Examples
    --------
    >>> data = MortalityData.from_arrays([2, 9], [100, 100], age=[0, 1])
    >>> draws = xr.DataArray(np.linspace(0.01, 0.05, 99), dims="draw")
    >>> draws = draws.broadcast_like(data.rates)
    >>> coverage(Forecast(draws.expand_dims("chain")), data).values
    array([1., 0.])
    """
    rates, seen = forecast.rates, observed.rates
    if not np.array_equal(rates["age"], seen["age"]):
        raise InputError("the forecast and the data must have the same age groups")
    for key in dict.fromkeys([*keys_of(rates), *keys_of(seen)]):
        if key in rates.coords and key in seen.coords:
            if not np.isin(seen[key], rates[key]).any():
                raise InputError(f"the forecast and the data have no {key} in common")
            if key not in seen.dims and key in rates.dims:
                rates = rates.sel({key: seen[key]})
            elif key not in rates.dims and key in seen.dims:
                seen = seen.sel({key: rates[key]})
        elif key in rates.dims or key in seen.dims:
            raise InputError(f"only one of the forecast and the data is split by {key}")
    rates, seen = xr.align(rates, seen, copy=False)
    if poisson:
        labels = {key: seen[key] for key in observed.keys}
        exposure = observed.person_years().exposure.sel(labels).where(seen.notnull())
        mean = rates * exposure
        deaths = np.random.default_rng(resolve_seed(seed)).poisson(mean.fillna(0))
        rates = mean.copy(data=deaths) / exposure
    bounds = interval(rates, "mx", level)
    inside = (seen >= bounds["mx_lower"]) & (seen <= bounds["mx_upper"])
    return inside.where(seen.notnull()).rename("covered")
