"""Fit a model to the past and score its forecast on what came after."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.cells import first_cell
from mortlib.core.data import MortalityData
from mortlib.core.draws import SAMPLE, interval, tails
from mortlib.core.errors import InputError, notify
from mortlib.core.frames import indexed_frame, select
from mortlib.core.keys import are_totals
from mortlib.core.options import resolve_seed
from mortlib.demography import old_ages
from mortlib.demography.lifetable import ends_early, expectancy, mention_closed
from mortlib.forecasting.forecast import Forecast

FEWEST_DEATHS = 0.5  # stands in for none, which has no logarithm


class Comparison(NamedTuple):
    """Draws of what might be observed, of the point forecast, and what was observed."""

    draws: xr.DataArray
    centres: xr.DataArray
    observed: xr.DataArray


@dataclass(frozen=True, eq=False, repr=False)
class Backtest:
    """The result of :func:`backtest`.

    Attributes
    ----------
    forecast : Forecast
        What the model forecast.
    log_rate, ex : xarray.Dataset
        For each log death rate and each life expectancy: ``observed``, ``forecast``,
        ``forecast_lower``, ``forecast_upper``, ``error`` (forecast less observed),
        ``covered`` (1 or 0) and ``crps``. The last three are NaN where nothing was
        scored.

    Examples
    --------
    The rates halve each decade:

    >>> import mortlib as ml
    >>> deaths = [[400, 4000], [200, 2000], [100, 1000]]
    >>> data = ml.MortalityData.from_arrays(
    ...     deaths, [[1e4, 1e4]] * 3, age=[60, 70], year=[2000, 2010, 2020]
    ... )
    >>> result = ml.backtest(ml.LeeCarter(sigma=0.04), data, 2010, seed=1)
    >>> result.log_rate["covered"].values
    array([[1., 1.]])
    """

    forecast: Forecast
    log_rate: xr.Dataset
    ex: xr.Dataset

    def summary(self, by: str | Sequence[str] = ()) -> pd.DataFrame:
        """Average the scores, in one row or in a row for each label of the keys `by`.

        For ``log_rate`` and for each life expectancy, such as ``e0``, the columns end
        in ``_mae``, ``_bias``, ``_coverage``, ``_width`` and ``_crps``. A label
        ``total`` repeats the others, so it is left out of an average over its key.
        """
        kept = [by] if isinstance(by, str) else list(by)
        keys = [dim for dim in self.ex["error"].dims if dim != "age"]
        if unknown := [key for key in kept if key not in keys]:
            raise InputError(f"cannot summarise by {unknown[0]!r}; choose from {keys}")
        parts = {"log_rate": self.log_rate}
        parts |= {f"e{x}": self.ex.sel(age=x, drop=True) for x in self.ex["age"].values}
        columns = {}
        once = {k: ~are_totals(self.ex[k].values) for k in keys if k not in kept}
        for name, every in parts.items():
            scores = every.isel(once)
            width = scores["forecast_upper"] - scores["forecast_lower"]
            measures = {
                "mae": abs(scores["error"]),
                "bias": scores["error"],
                "coverage": scores["covered"],
                "width": width.where(scores["error"].notnull()),
                "crps": scores["crps"],
            }
            for measure, values in measures.items():
                over = [dim for dim in values.dims if dim not in kept]
                columns[f"{name}_{measure}"] = values.mean(over).transpose(*kept)
        if not kept:
            return pd.DataFrame([{name: x.item() for name, x in columns.items()}])
        return indexed_frame(xr.Dataset(columns))

    def __repr__(self) -> str:
        scores = self.summary().iloc[0].to_string(float_format="{:.3f}".format)
        return f"Backtest of: {self.forecast!r}\n{scores}"


def backtest(
    model: Any,
    data: MortalityData,
    cutoff: float,
    *,
    ages: Sequence[int] | None = None,
    level: float = 0.95,
    seed: int | None = None,
    fit_options: Mapping[str, Any] | None = None,
    forecast_options: Mapping[str, Any] | None = None,
) -> Backtest:
    r"""Fit a model to the years up to `cutoff`, and score it on every later year.

    The proper score is the continuous ranked probability score,

    .. math:: \mathrm{CRPS} = \mathrm{E}|X - y| - \tfrac12 \mathrm{E}|X - X'|,

    for an outcome :math:`y` and independent draws :math:`X, X'` of its forecast. Lower
    is better. Given counts, the draws are of :math:`\text{Poisson}(E m) / E`, so no
    model is blamed for Poisson noise. Observed life expectancy is that of
    :func:`life_table`, from the counts as they are. See :doc:`/book/the-2020-test` and
    :doc:`/book/reference/backtesting`.

    Parameters
    ----------
    model
        Anything whose ``fit(data)`` has ``forecast(years=, seed=)``.
    data : MortalityData
        With years, whole or not, on both sides of the cut-off.
    cutoff : number
        The last year that the model may see.
    ages : sequence of int, optional
        Where to score life expectancy. By default the first age, and 65 if a group
        starts there; or nowhere, if the ages end too early for a life table.
    level : float
        The intervals' probability.
    seed : int, optional
        For the fit, if it takes one, the forecast and the deaths.
    fit_options, forecast_options : mapping, optional
        Further arguments for the two verbs.

    References
    ----------
    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction,
    and estimation. *Journal of the American Statistical Association* 102(477), 359-378.

    Examples
    --------
    The rates halve each decade, so the trend forecasts them exactly.

    >>> from mortlib import LeeCarter
    >>> data = MortalityData.from_arrays(
    ...     [[400, 4000], [200, 2000], [100, 1000]], np.full((3, 2), 1e4),
    ...     age=[60, 70], year=[2000, 2010, 2020],
    ... )
    >>> result = backtest(LeeCarter(sigma=0.04), data, 2010, seed=1)
    >>> result.summary()[["log_rate_mae", "e60_mae", "e60_coverage"]].round(4)
       log_rate_mae  e60_mae  e60_coverage
    0           0.0      0.0           1.0
    """
    check_model(model)
    tails(level)
    forecast, rates, ex = compare(
        model, data, cutoff, ages, seed, fit_options, forecast_options
    )
    log_rate = _score(*rates, level)
    _mention(
        log_rate["error"].isnull(),
        "Cells that lack a forecast or an observed log rate are not scored",
    )
    lives = log_rate.isel(age=[]) if ex is None else _score(*ex, level)
    return Backtest(forecast, log_rate, lives)


def check_model(model: Any) -> None:
    """Refuse a class or a fit in the place of a model."""
    if isinstance(model, type) or not hasattr(model, "fit"):
        raise InputError("model must be a model not yet fitted, such as LeeCarter()")


def compare(
    model: Any,
    data: MortalityData,
    cutoff: float,
    ages: Sequence[int] | None,
    seed: int | None,
    fit_options: Mapping[str, Any] | None,
    forecast_options: Mapping[str, Any] | None,
) -> tuple[Forecast, Comparison, Comparison | None]:
    """Forecast from the cut-off; line up log rates and any life expectancies."""
    past, future = _split(data, cutoff)
    observed = future.rates
    if ages is None and ends_early(observed):
        notify("The ages end too early for life expectancy, so only rates are scored.")
        ages = []
    elif ages is None:
        ages = [x for x in data.ages if x in (data.ages[0], 65)]
    ages = np.atleast_1d(ages).tolist()
    if ages:
        observed = mention_closed(observed)
        select(observed, {"age": ages})

    streams = np.random.SeedSequence(resolve_seed(seed)).generate_state(3).tolist()
    options = dict(fit_options or {})
    if "seed" in inspect.signature(model.fit).parameters:
        options.setdefault("seed", streams[0])
    forecast = model.fit(past, **options).forecast(
        years=observed["year"].values.tolist(),
        **{"seed": streams[1], **(forecast_options or {})},
    )

    outcomes = _like(forecast.rates, observed)
    if forecast.central is None:
        centres = outcomes
    else:
        centres = _like(forecast.central, observed).expand_dims(SAMPLE)
    exposure = None
    if future.has_counts:
        exposure = future.person_years().exposure.where(observed.notnull()).values
        outcomes = _with_poisson_noise(outcomes, exposure, streams[2])
        _mention(observed == 0, "Log rates take no deaths as half a death")

    log_rate = Comparison(
        _log_rates(outcomes, exposure),
        _log_rates(centres, None),
        _log_rates(observed, exposure),
    )
    if not ages:
        return forecast, log_rate, None
    deathless = (observed == 0).all("age")
    _mention(deathless, "Populations with no deaths have no life expectancy to score")
    ex = Comparison(
        expectancy(_closed(outcomes, exposure), ages),
        expectancy(centres, ages),
        expectancy(_closed(observed.where(~deathless), exposure), ages),
    )
    return forecast, log_rate, ex


def _split(data: MortalityData, cutoff: float) -> tuple[MortalityData, MortalityData]:
    """Return copies of the years up to the cut-off, and of those after it."""
    if not isinstance(data, MortalityData) or "year" not in data.keys:
        raise InputError("a backtest needs MortalityData for several years")
    years = data.dataset["year"].values
    if not isinstance(cutoff, Real) or not years.min() <= cutoff < years.max():
        raise InputError(
            f"the cut-off must leave years on both sides, but it is {cutoff!r} and the "
            f"data run from {years.min():g} to {years.max():g}"
        )
    known = years <= cutoff
    return data.sel(year=years[known].tolist()), data.sel(year=years[~known].tolist())


def _log_rates(rates: xr.DataArray, exposure: np.ndarray | None) -> xr.DataArray:
    fewest = np.nan if exposure is None else FEWEST_DEATHS / exposure
    values = np.where(rates.values == 0, np.asarray(fewest, rates.dtype), rates.values)
    return rates.copy(data=np.log(values, out=values))


def _closed(rates: xr.DataArray, exposure: np.ndarray | None) -> xr.DataArray:
    """Pool an open group that has no deaths with those below, as a life table does."""
    endless = (rates.values[..., -1] == 0) & ~np.isnan(rates.values).any(axis=-1)
    if not endless.any():
        return rates
    values = rates.values.copy()
    time = np.broadcast_to(1.0 if exposure is None else exposure, rates.shape)[endless]
    deaths = values[endless] * time
    deaths[~deaths.any(axis=1), -1] = FEWEST_DEATHS  # a path on which nobody died
    ages = rates["age"].values
    values[endless] = old_ages.pool(deaths, time, ages, exposure is not None)[0]
    return rates.copy(data=values)


def _mention(cells: xr.DataArray, what: str) -> None:
    if cells.any():
        first = first_cell(cells)
        notify(f"{what}: {int(cells.sum()):,} in all, the first at {first}.")


def _like(rates: xr.DataArray, observed: xr.DataArray) -> xr.DataArray:
    """Put forecast rates in the order of the observed ones."""
    if set(rates.dims) - {"chain", "draw"} != set(observed.dims):
        raise InputError(
            "the forecast must have the keys of the data; to score a total, add the "
            "data up first"
        )
    rates = rates.transpose(..., *observed.dims).reindex_like(observed, copy=False)
    return rates.assign_coords(width=observed["width"].variable)


def _with_poisson_noise(
    paths: xr.DataArray, exposure: np.ndarray, seed: int
) -> xr.DataArray:
    """Return the rates that would be observed if each path were the truth."""
    rng = np.random.default_rng(seed)
    outcomes = np.empty(paths.shape, np.float32)
    for index in np.ndindex(paths.shape[:2]):
        mean = paths.values[index] * exposure
        deaths = rng.poisson(np.nan_to_num(mean).clip(max=1e18))
        outcomes[index] = np.where(np.isnan(mean), np.nan, deaths / exposure)
    return paths.copy(data=outcomes)


def _score(
    draws: xr.DataArray, centres: xr.DataArray, observed: xr.DataArray, level: float
) -> xr.Dataset:
    centre = centres.median(SAMPLE, skipna=False)
    scores = interval(draws, "forecast", level, centre).assign(observed=observed)
    error = scores["forecast"] - observed
    inside = (scores["forecast_lower"] <= observed) & (
        observed <= scores["forecast_upper"]
    )
    score = crps(draws.values.reshape(-1, *observed.shape), observed.values)
    return scores.assign(
        error=error, covered=inside.where(error.notnull()), crps=(observed.dims, score)
    )


def crps(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """Estimate the score without bias, so that more draws are no advantage."""
    errors, n = np.sort(draws - outcome, axis=0), len(draws)
    half_spread = np.tensordot(2 * np.arange(n) - n + 1, errors, 1) / (n * (n - 1))
    return np.abs(errors).mean(axis=0) - half_spread
