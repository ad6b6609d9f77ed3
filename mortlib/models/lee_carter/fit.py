"""A fitted Lee-Carter model, and its forecasts."""

from collections.abc import Sequence
from functools import cache, partial

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.cells import first_cell
from mortlib.core.errors import InputError
from mortlib.core.frames import indexed_frame
from mortlib.core.options import resolve_seed, whole_number
from mortlib.core.surfaces import Surfaces
from mortlib.demography.lifetable import expectancy
from mortlib.forecasting import projection
from mortlib.forecasting.forecaster import Request
from mortlib.forecasting.projection import Paths
from mortlib.forecasting.streams import Block
from mortlib.inference.point import estimate_of
from mortlib.models.lee_carter import bilinear
from mortlib.models.lee_carter.estimation import Factor, refit_many
from mortlib.models.lee_carter.index_regression import IndexRegression, driven_paths
from mortlib.models.lee_carter.walk import Walk


class LeeCarterFit(bilinear.BilinearFit):
    """The result of :meth:`LeeCarter.fit <mortlib.LeeCarter.fit>`.

    Examples
    --------
    The rates halve each decade:

    >>> import mortlib as ml
    >>> deaths = [[400, 4000], [200, 2000], [100, 1000]]
    >>> data = ml.MortalityData.from_arrays(
    ...     deaths, [[1e4, 1e4]] * 3, age=[60, 70], year=[2000, 2010, 2020]
    ... )
    >>> fit = ml.LeeCarter(sigma=0.04).fit(data)
    >>> fit.project([2030]).values.round(4)
    array([[0.005, 0.05 ]])
    """

    model = "lee-carter"
    _in_blocks = True

    drift = estimate_of("drift", "The mean yearly change in k.")
    sigma = estimate_of("sigma", "The standard deviation of a year's shock to k.")

    def summary(self) -> pd.DataFrame:
        """Tabulate the estimates, a row for each population.

        ``dates`` and ``cells`` count what had data. ``sigma_error`` is the relative
        error of ``sigma``, and is NaN where that was given or borrowed.
        """
        error = self.sigma / self.parameters["span"] ** 0.5
        columns = ["dates", "cells", "drift", "drift_se", "sigma", "sigma_error"]
        table = self.parameters.assign(drift_se=error)
        return indexed_frame(table[[*columns, "deviance", "normalisation"]])

    def _panels(self) -> dict[str, xr.DataArray]:
        return {"$a_x$": self.a, "$b_x$": self.b, "$k_t$": self.k}

    def project(
        self, years: Sequence[float], *, jump_off: str = "observed"
    ) -> xr.DataArray:
        """Return the death rates with k on its drift line, at any dates.

        The line runs through the first and last k, so the dates may lie before,
        among or after the observed ones. `jump_off` is as in :meth:`forecast`.
        """
        dates = np.atleast_1d(years)
        if dates.dtype.kind not in "iuf" or not np.isfinite(dates).all():
            raise InputError(f"years must be numbers, not {years!r}")
        walk = Walk.read(self.parameters, self._populations)
        start, b = self._start_and_b(walk, jump_off)
        logs = projection.project(start, [(b, walk.drift * walk.horizons(dates))])
        return projection.by_year(self._populations, dates, logs)

    def _simulate(
        self,
        request: Request,
        *,
        jump_off: str = "observed",
        bounds: str = "cautious",
        drift_uncertainty: bool = True,
        regression: IndexRegression | None = None,
        scenario: pd.DataFrame | None = None,
        bootstrap: int = 0,
    ) -> Paths:
        r"""Simulate k and return the death rates that follow.

        .. math:: \log m_{x,t} = \log m_{x,T} + b_x (k_t - k_T)

        Parameters
        ----------
        jump_off : {"observed", "fitted"}
            The rates :math:`m_{x,T}`. An observed rate that is zero or missing gives
            way to the fitted one, with a notice.
        bounds : {"cautious", "unbiased", "wide", "narrow", "student"}
            ``"unbiased"`` takes :math:`\sigma` as estimated, ``"wide"`` and
            ``"narrow"`` move it by 1.96 relative errors, and ``"student"`` draws it.
            ``"cautious"`` is ``"unbiased"``, except that an estimate from very few
            dates is raised to at least the value that two dates would borrow.
        drift_uncertainty : bool
            Include the error of the drift, or of the regression's coefficients.
        regression : IndexRegression, optional
            Drive k by covariates, in place of the drift and :math:`\sigma`.
        scenario : pandas.DataFrame, optional
            The regression's covariates in every year after the last observed.
            Indexed by year, and by any keys over which they vary.
        bootstrap : int
            Share the paths among this many fits to resampled deaths, to include the
            error of a, b and the starting rates. That matters in small populations.

        References
        ----------
        Li, N., Lee, R. and Tuljapurkar, S. (2004). Using the Lee-Carter method to
        forecast mortality for populations with limited data. *International Statistical
        Review* 72(1), 19-36.

        Lee, R. and Miller, T. (2001). Evaluating the performance of the Lee-Carter
        method for forecasting mortality. *Demography* 38(4), 537-549.
        """
        populations, dates = self._populations, request.years
        walk = Walk.read(self.parameters, populations)
        if regression is None and scenario is None:
            change = walk.drift * walk.horizons(dates)
            changes = walk.simulator(request, populations, bounds, drift_uncertainty)
        elif regression is None or scenario is None:
            raise InputError("give both a regression and a scenario, or neither")
        elif bounds != "cautious":
            raise InputError("bounds apply to the random walk, not to a regression")
        else:
            change, changes = driven_paths(
                regression,
                scenario,
                walk.last_year,
                request,
                populations,
                drift_uncertainty,
            )
        start, b = self._start_and_b(walk, jump_off)
        central = projection.project(start, [(b, change)])
        count = min(whole_number("bootstrap", bootstrap, minimum=0), request.draws)

        @cache
        def refitted() -> tuple[np.ndarray, np.ndarray]:
            """Return the start and b of each refit."""
            found, observed = request.once(self._refits, count, request.rng)
            last = np.searchsorted(populations.years, np.nan_to_num(walk.last_year))
            starts = found.a + found.b * found.k[:, range(last.size), last, None]
            if jump_off == "observed":
                starts = np.where(np.isnan(observed), starts, observed)
            return starts, found.b

        def logs(block: Block) -> np.ndarray:
            chosen = block.numbers
            paths = changes(chosen, block.own())
            if not count:
                return projection.project_draws(start[chosen], [(b[chosen], paths)])
            starts, bs = (values[:, chosen] for values in refitted())
            found = np.empty((*paths.shape, b.shape[1]), np.float32)
            for n in range(count):
                term = bs[n], paths[n::count]
                found[n::count] = projection.project_draws(starts[n], [term])
            return found

        return self._paths(request, start, central, logs)

    def bootstrap(self, refits: int, *, seed: int | None = None) -> xr.Dataset:
        """Return a, b and k of fits to resampled deaths, by ``chain`` and ``draw``.

        Each k is on the scale of the fit's own. :func:`mortlib.summarise` turns any of
        the three into intervals.

        References
        ----------
        Brouhns, N., Denuit, M. and Van Keilegom, I. (2005). Bootstrapping the Poisson
        log-bilinear model for mortality forecasting. *Scandinavian Actuarial Journal*
        2005(3), 212-224.
        """
        refits = whole_number("refits", refits, minimum=2)
        found, _ = self._refits(refits, np.random.default_rng(resolve_seed(seed)))
        label = partial(self._populations.variable, leading=["chain", "draw"])
        draws = {
            name: label(values[None], "year" if name == "k" else "age")
            for name, values in vars(found).items()
        }
        return xr.Dataset(draws, self.parameters.coords)

    def _refits(
        self, count: int, rng: np.random.Generator
    ) -> tuple[Factor, np.ndarray]:
        self.data.require_counts("a bootstrap")
        populations, method = self._populations, self.options["method"]
        surfaces = Surfaces.of(self.data, populations)
        fitted = bilinear.read_factor(self.parameters, populations)
        return refit_many(surfaces, fitted, method, populations, count, rng)

    def index_matching(self, life_expectancy: xr.DataArray) -> xr.DataArray:
        """Solve for the k at which a + b k gives these life expectancies.

        This recovers a yearly index where only life expectancy is published yearly.
        It is at the fit's first age, and may vary by year and by the fit's keys.
        """
        a, b = (p.drop_vars("source", errors="ignore") for p in (self.a, self.b))
        order = {key: a[key].values for key in self._populations.keys}
        target = life_expectancy.reindex(
            {key: v for key, v in order.items() if key in life_expectancy.dims}
        )

        def excess(k: xr.DataArray) -> xr.DataArray:
            ex = expectancy(xr.apply_ufunc(np.exp, a + b * k), "first")
            return ex.drop_vars(["age", "width"], errors="ignore") - target

        # Out to a 150-fold change in the rate of the age that follows k most closely.
        high = 5 / abs(b).max("age") + 0 * target
        low = -high
        reached = (excess(low) >= 0) & (excess(high) <= 0)
        if not reached.all():
            where = first_cell(~reached)
            raise InputError(f"no k gives the life expectancy asked for at {where}")
        for _ in range(40):
            middle = (low + high) / 2
            too_long = excess(middle) > 0
            low, high = middle.where(too_long, low), high.where(too_long, middle)
        return low.transpose(*target.dims, ...).rename("k")

    def _start_and_b(self, walk: Walk, jump_off: str) -> tuple[np.ndarray, np.ndarray]:
        factor = bilinear.read_factor(self.parameters, self._populations)
        fitted = factor.a + factor.b * walk.last_k[:, None]
        return self._start(jump_off, walk.last_year, fitted), factor.b
