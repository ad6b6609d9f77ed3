"""What the Lee-Carter and Li-Lee fits share."""

import numpy as np
import xarray as xr

from mortlib.core.data import MortalityData
from mortlib.core.errors import InputError, notify
from mortlib.core.options import check_choice
from mortlib.core.populations import Populations
from mortlib.core.surfaces import Surfaces
from mortlib.forecasting.forecaster import Forecaster
from mortlib.inference.point import PointFit, estimate_of
from mortlib.models.lee_carter.estimation import Factor, deviance


def split(data: MortalityData, method: str, dates: int) -> tuple[Populations, Surfaces]:
    """Check that the data can give a trend, and flatten those with so many dates."""
    if data.dataset.sizes.get("year", 0) < 2:
        raise InputError("a trend needs rates by age for two years or more")
    if method == "poisson":
        data.require_counts("the Poisson Lee-Carter model")
    populations = Populations(data.dataset)
    surfaces = Surfaces.of(data, populations)
    return populations, keep_fittable(surfaces, populations, dates)


def keep_fittable(surfaces: Surfaces, populations: Populations, dates: int) -> Surfaces:
    """Leave out, with a notice, the populations with deaths at fewer dates."""
    fittable = surfaces.deaths.any(axis=2).sum(axis=1) >= dates
    if fittable.all():
        return surfaces
    lack = "no recorded deaths" if dates == 1 else "deaths at fewer than two dates"
    problem = f"There are {lack} in {populations.describe(~fittable)}"
    if not fittable.any():
        raise InputError(f"{problem}, so no trend can be fitted")
    notify(f"{problem}. Their estimates and forecasts are left empty.")
    return surfaces.only(fittable)


def factor_variables(
    factor: Factor,
    cancels: np.ndarray,
    surfaces: Surfaces,
    fitted: np.ndarray,
    populations: Populations,
) -> dict[str, xr.Variable]:
    """Label a factor, with its normalisation and the fit of the `fitted` log rates."""
    cells = np.count_nonzero(surfaces.exposure, axis=(1, 2))
    scale = np.where(cancels, "sum |b| = 1", "sum b = 1")
    return {
        "a": populations.variable(factor.a, "age"),
        "b": populations.variable(factor.b, "age"),
        "k": populations.variable(factor.k, "year"),
        "normalisation": populations.variable(np.where(cells > 0, scale, "")),
        "dates": populations.variable(surfaces.observed.sum(axis=1)),
        "cells": populations.variable(cells),
        "deviance": populations.variable(deviance(surfaces, fitted)),
    }


def read_factor(parameters: xr.Dataset, populations: Populations) -> Factor:
    """Return the flat a, b and k of a fit's parameters."""
    return Factor(
        populations.flat(parameters["a"], "age"),
        populations.flat(parameters["b"], "age"),
        populations.flat(parameters["k"], "year"),
    )


def mention_fitted_start(
    replaced: np.ndarray, populations: Populations, cause: str = "missing"
) -> None:
    """Name the (population, age) cells whose last rate cannot start a forecast."""
    if replaced.any():
        notify(
            f"The last observed rate is zero or {cause} at "
            f"{populations.describe(replaced, 'age')}. There the forecast starts "
            "from the fitted rate."
        )


class BilinearFit(Forecaster, PointFit):
    """A fit whose log rates are sums of age patterns times indices."""

    a = estimate_of("a", "The average log rate at each age.")
    b = estimate_of("b", "How strongly each age follows the index.")
    k = estimate_of("k", "The index, which sums to zero over the observed dates.")
    deviance = estimate_of("deviance", "The Poisson deviance; NaN without counts.")

    @property
    def rates(self) -> xr.DataArray:
        """The fitted death rates; NaN at a date without data."""
        logs = self._log_rates().transpose("year", ..., "age")
        return logs.copy(data=np.exp(logs.values)).rename("rate")

    def _fitted_rates(self) -> xr.DataArray:
        return self.rates

    def _log_rates(self) -> xr.DataArray:
        return self.a + self.b * self.k

    @property
    def _last_year(self) -> float:
        dated = self.k.notnull().any(self._populations.keys).values
        return self._populations.years[dated][-1]

    def _start(
        self, jump_off: str, dates: np.ndarray, fitted: np.ndarray
    ) -> np.ndarray:
        """Choose the (population, age) log rates, at each one's date, to start from."""
        check_choice("jump_off", jump_off, ("observed", "fitted"))
        if jump_off == "fitted":
            return fitted
        populations = self._populations
        columns = np.searchsorted(populations.years, np.nan_to_num(dates, nan=-np.inf))
        log_rates = Surfaces.of(self.data, populations).log_rates()
        observed = log_rates[np.arange(populations.size), columns]
        mention_fitted_start(np.isnan(observed) & np.isfinite(fitted), populations)
        return np.where(np.isnan(observed), fitted, observed)

    def _caption(self) -> str:
        years, ages = self._populations.years, self._populations.ages
        method = self.options["method"]
        return f"method {method}, {ages.size} ages, {years[0]:g} to {years[-1]:g}"
