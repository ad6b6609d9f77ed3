"""A fitted hierarchical model: rates at, between and after the dates observed."""

from collections.abc import Iterator
from typing import Literal, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import gammaln

from mortlib.core.draws import SAMPLE
from mortlib.core.errors import InputError, notify
from mortlib.core.options import check_choice, resolve_seed
from mortlib.core.surfaces import usable_cells
from mortlib.forecasting.forecast import (
    Forecast,
)
from mortlib.forecasting.forecaster import Forecaster, Request
from mortlib.forecasting.projection import Paths
from mortlib.inference.posterior import Posterior, thinned
from mortlib.models.hierarchical import trends

DATES_FOR_STEPS = 10  # with fewer, the size of a step is too poorly known to rely on
_UNCERTAINTIES = (None, "spread", "steps", "posterior")


class HierarchicalFit(Forecaster, Posterior):
    """The posterior of a :class:`Hierarchical` model.

    Its life tables and criteria are those of the regions. For the nation, pass
    ``national=True`` to :meth:`estimate` or :meth:`forecast`. The variables are listed
    in :doc:`/book/reference/hierarchical`.

    Examples
    --------
    Made-up deaths at two censuses, and a year between them:

    >>> import numpy as np, mortlib as ml
    >>> deaths = np.multiply.outer([[1, 1.2, 0.9], [0.8, 1, 0.7]], [900, 3000, 9000])
    >>> data = ml.MortalityData.from_arrays(
    ...     deaths, np.full(deaths.shape, 1e5),
    ...     year=[2010, 2020], region=["A", "B", "C"], age=[60, 70, 80],
    ... )
    >>> fit = ml.Hierarchical().fit(data, seed=1)
    >>> fit.estimate([2015], seed=1).life_expectancy()["ex"][2015].idxmax()
    'C'
    """

    model = "hierarchical"

    def rate_draws(self) -> xr.DataArray:
        """Return the regions' death rates at the dates observed, for every draw."""
        log_rates = self.posterior["log_rate"]
        return log_rates.copy(data=np.exp(log_rates.values)).rename("rate")

    def log_likelihood(self) -> xr.DataArray:
        """Return each region's Poisson log likelihood, by cell and draw."""
        deaths, log_mean = self._observed(), self._log_expected_deaths()
        return log_mean * deaths - np.exp(log_mean) - gammaln(deaths + 1)

    def replicates(self, rng: np.random.Generator) -> xr.DataArray:
        """Simulate the regions' deaths afresh, once for every draw."""
        log_mean = self._log_expected_deaths()
        deaths = rng.poisson(np.exp(log_mean.fillna(0).values))
        return log_mean.copy(data=deaths).where(log_mean.notnull())

    def _observed(self) -> xr.DataArray:
        return self.data.deaths.where(usable_cells(self.data))

    def _log_expected_deaths(self) -> xr.DataArray:
        exposure = self.data.exposure.where(usable_cells(self.data))
        return self.posterior["log_rate"].astype(float) + np.log(exposure)

    def estimate(
        self,
        years: ArrayLike | None = None,
        *,
        national: bool = False,
        cell_errors: bool = True,
        seed: int | None = None,
    ) -> Forecast:
        r"""Estimate death rates at or between the dates observed.

        Between two dates the coefficients follow a straight line, and each cell has a
        new error :math:`\varepsilon`. At a date observed it has its fitted one.

        Parameters
        ----------
        years : list of numbers, optional
            By default, the dates observed.
        national : bool
            Give the nation's rates in place of the regions'.
        cell_errors : bool
            If False, give the sum of the components alone.
        seed : int, optional
            For the new errors.
        """
        dates = self.posterior["year"].values
        chosen = dates if years is None else np.unique(np.asarray(years))
        if not (
            chosen.size
            and chosen.dtype.kind in "iuf"
            and dates[0] <= chosen[0] <= chosen[-1] <= dates[-1]
        ):
            raise InputError(
                f"estimate() takes years from {dates[0]:g} to {dates[-1]:g}; "
                "for later ones use forecast()"
            )
        coefficients = self._last("coefficient", "term", "year")
        paths = (coefficients @ trends.interpolation_weights(dates, y) for y in chosen)
        seed = resolve_seed(seed)
        rates = self._rates(chosen, paths, national, cell_errors, seed)
        if cell_errors:
            both = np.intersect1d(chosen, dates)
            fitted = self.posterior["national_log_rate" if national else "log_rate"]
            rates.loc[{"year": both}] = np.exp(fitted.sel(year=both).values)
        return Forecast(rates, synthetic=self.data.synthetic)

    def _simulate(
        self,
        request: Request,
        *,
        national: bool = False,
        uncertainty: Literal["spread", "steps", "posterior"] | None = None,
        break_year: float | None = None,
        cell_errors: bool = True,
    ) -> Paths:
        r"""Forecast death rates by extending each coefficient's trend.

        With :math:`T` years between the first date and the last, and :math:`n` since,

        .. math::

            \beta_{\text{last} + n} = \beta_\text{last}
            + n \, (\beta_\text{last} - \beta_\text{first}) / T + \text{shock}.

        The same seed gives a year the same draws, whichever years are asked for.

        Parameters
        ----------
        national : bool
            Forecast the nation in place of the regions.
        uncertainty : {None, "spread", "steps", "posterior"}
            ``"spread"``, the paper's rule, gives each first coefficient a shock of
            variance :math:`V_\text{last} + n^2 (V_\text{last} + V_\text{first}) / T^2`,
            where :math:`V` is the variance across the regions of its group.
            ``"steps"`` is a random walk with steps like the past ones and an uncertain
            drift; it needs three dates. ``"posterior"`` adds no shock. The default is
            ``"steps"`` given ten dates or more, and otherwise ``"spread"``.
        break_year : number, optional
            Use the broken trend: the least-squares line through the dates from this
            year on.
        cell_errors : bool
            Give each cell a new error :math:`\varepsilon`. The paper does not.
        """
        future, draws, seed, rng, _ = request
        fit = self if draws is None else self._thinned(draws)
        dates = self.posterior["year"].values.astype(float)
        used = np.ones(len(dates), bool) if break_year is None else dates >= break_year
        if used.sum() < 2:
            raise InputError(
                f"a trend needs two dates, so break_year must be at most {dates[-2]:g}"
            )
        check_choice("uncertainty", uncertainty, _UNCERTAINTIES)
        if uncertainty is None:
            uncertainty = "steps" if used.sum() >= DATES_FOR_STEPS else "spread"
        if uncertainty == "steps" and used.sum() < 3:
            raise InputError(
                "two dates give a drift but no size of step; use uncertainty='spread'"
            )
        dates, past = dates[used], fit._last("coefficient", "term", "year")[..., used]
        end, slope = trends.line_weights(dates, least_squares=break_year is not None)
        level, drift = past @ end, past @ slope
        horizons = future - dates[-1]
        if uncertainty == "steps":
            every_year = np.arange(np.ceil(dates[-1]), future[-1] + 1) - dates[-1]
            every_year = np.union1d(every_year, horizons)
            shocks = trends.walk_shocks(rng, past, dates, every_year, horizons)
            paths = (
                level + n * drift + s for n, s in zip(horizons, shocks, strict=True)
            )
        else:
            if uncertainty == "spread":
                shift, tilt = trends.spread_shocks(rng, past, self._groups(), slope)
                level, drift = level + shift, drift + tilt
            paths = (level + n * drift for n in horizons)
        rates = fit._rates(future, paths, national, cell_errors, seed)
        fitted = fit.posterior["national_log_rate" if national else "log_rate"]
        start = fitted.isel(year=-1, drop=True).mean(SAMPLE)
        return Paths(xr.apply_ufunc(np.exp, start), rates)

    def _thinned(self, draws: int) -> Self:
        tree = self.tree.copy()
        tree["posterior"] = xr.DataTree(thinned(self.posterior, draws))
        return type(self)(tree)

    def _groups(self) -> np.ndarray:
        """Return each region's group as a number; mention groups of one."""
        if self.options["levels"] == 2:
            return np.zeros(self.posterior.sizes["region"], int)
        names, numbers, sizes = np.unique(
            self.posterior["group"].values, return_inverse=True, return_counts=True
        )
        if (sizes == 1).any():
            notify(
                f"A group of one has no spread ({', '.join(names[sizes == 1])}), "
                "so its forecast uses the spread across all regions."
            )
        return numbers

    def _last(self, name: str, *dims: str) -> np.ndarray:
        """Return a variable as (chain, draw, keys fitted separately, `dims`)."""
        return self.posterior[name].transpose("chain", "draw", ..., *dims).values

    def _rates(
        self,
        years: np.ndarray,
        paths: Iterator[np.ndarray],
        national: bool,
        cell_errors: bool,
        seed: int,
    ) -> xr.DataArray:
        """Turn the coefficients of every term, a year at a time, into death rates."""
        constants = self.tree["constant_data"].to_dataset()
        if national:
            terms = constants["national_term"].values[:, None]
            variance = self._last("national_error_variance")[..., None]
        else:
            terms = constants["regional_term"].values
            variance = self._last("error_variance", "region")
        curves = self._last("curve", "term", "age")
        shapes = [curves[..., row if np.ptp(row) else row[:1], :] for row in terms]
        rates = np.zeros((len(years), *shapes[0].shape), np.float32)
        for out, year, coefficients in zip(rates, years, paths, strict=True):
            if cell_errors:
                stream = [seed, int(national), abs(round(1000 * float(year)))]
                np.random.default_rng(stream).standard_normal(dtype=out.dtype, out=out)
                out *= np.sqrt(variance)[..., None]
            for row, shape in zip(terms, shapes, strict=True):
                out += coefficients[..., row, None].astype(np.float32) * shape
            np.exp(out, out=out)

        fitted = self.posterior["national_log_rate" if national else "log_rate"]
        like = fitted.isel(year=0, drop=True)
        order = like.dims if national else like.transpose(..., "region", "age").dims
        labelled = xr.DataArray(
            rates[..., 0, :] if national else rates,
            {**like.coords, "year": years},
            ("year", *order),
        )
        return labelled.transpose(*fitted.dims)
