"""The index k as a random walk seen at uneven dates (Li, Lee and Tuljapurkar 2004)."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Self

import numpy as np
import xarray as xr

from mortlib.core.errors import InputError, notify
from mortlib.core.options import check_choice
from mortlib.core.populations import Populations
from mortlib.forecasting.forecaster import Request
from mortlib.forecasting.streams import Random
from mortlib.forecasting.time_series import (
    drift,
    random_walk,
    student_scale,
    walk_residuals,
)
from mortlib.models.lee_carter.estimation import Factor

BOUNDS = ("cautious", "unbiased", "wide", "narrow", "student")
BORROWED_SHOCK = 0.02  # a year's shock to the log rate of the average age
_NO_SHOCK = 1e-6  # on the same scale: k lies on a line, to rounding error
_FEW_DEGREES = 4.0  # with fewer, a normal 95% interval covers under 88%


@dataclass(frozen=True)
class Walk:
    """One random walk with drift for each population.

    `sigma_error` is the relative error of sigma and `sigma_df` its degrees of
    freedom. Both are NaN where sigma was given or borrowed. `usual_sigma` is the
    value that is borrowed.
    """

    last_year: np.ndarray
    last_k: np.ndarray
    span: np.ndarray
    drift: np.ndarray
    sigma: np.ndarray
    sigma_error: np.ndarray
    sigma_df: np.ndarray
    usual_sigma: np.ndarray

    @classmethod
    def estimate(
        cls,
        factor: Factor,
        populations: Populations,
        sigma: float | xr.DataArray | None,
    ) -> Self:
        """Estimate each walk; take `sigma` if given, and borrow it if need be."""
        rows = [_one_walk(populations.years, k) for k in factor.k]
        per_shock = 1 / np.abs(factor.b).mean(axis=1)
        walk = cls(*np.vstack([np.array(rows).T, BORROWED_SHOCK * per_shock]))
        fitted = np.isfinite(walk.drift)
        if sigma is not None:
            outside, values = fitted, populations.spread(xr.DataArray(sigma), "sigma")
            if not np.isfinite(values[fitted]).all() or (values[fitted] <= 0).any():
                raise InputError("sigma must be a positive number")
        else:
            outside = fitted & ~(walk.sigma > _NO_SHOCK * per_shock)
            values = walk.usual_sigma
            if outside.any():
                notify(
                    f"Sigma cannot be estimated for {populations.describe(outside)}: "
                    "two dates, or k on a straight line, give a drift and no more. "
                    f"It is borrowed, as a yearly shock of {BORROWED_SHOCK:.0%} to the "
                    "average age's death rate. Pass sigma= to choose another."
                )
        walk.sigma[outside] = values[outside]
        walk.sigma_error[outside] = walk.sigma_df[outside] = np.nan
        return walk

    @classmethod
    def read(cls, parameters: xr.Dataset, populations: Populations) -> Self:
        """Undo :meth:`variables`."""
        return cls(*(populations.flat(parameters[field.name]) for field in fields(cls)))

    def variables(self, populations: Populations) -> dict[str, xr.Variable]:
        """Label the estimates, for a fit's parameters."""
        return {
            name: populations.variable(values) for name, values in vars(self).items()
        }

    def horizons(self, years: np.ndarray) -> np.ndarray:
        """Return the time since each population's last date, as (year, population)."""
        return years[:, None] - self.last_year

    def simulator(
        self, request: Request, populations: Populations, bounds: str, uncertain: bool
    ) -> Callable[[np.ndarray, Random], np.ndarray]:
        """Return what draws some walks' changes, as (draw, year, population).

        If `uncertain`, they include the error of the drift.
        """
        years, draws = request.years, request.draws
        sigma = self._sigma_under(bounds, populations)

        def simulate(chosen: np.ndarray, rng: Random) -> np.ndarray:
            horizons, scale = years[:, None] - self.last_year[chosen], sigma[chosen]
            span = self.span[chosen] if uncertain else None
            noise = random_walk(horizons, draws, rng, span)
            if bounds == "student":
                df = np.nan_to_num(self.sigma_df[chosen], nan=1.0)
                scale = scale * student_scale(df, (draws, 1, df.size), rng)
            noise *= scale
            return self.drift[chosen] * horizons + noise

        return simulate

    def _sigma_under(self, bounds: str, populations: Populations) -> np.ndarray:
        check_choice("bounds", bounds, BOUNDS)
        if bounds == "unbiased":
            return self.sigma
        if bounds == "cautious":
            if (few := self.sigma_df < _FEW_DEGREES).any():
                notify(
                    f"Sigma rests on very few dates for {populations.describe(few)}. "
                    "It is raised, where it is lower, to a yearly shock of "
                    f"{BORROWED_SHOCK:.0%} to the average age's death rate; "
                    "bounds='unbiased' takes it as estimated."
                )
            return np.where(few, np.maximum(self.sigma, self.usual_sigma), self.sigma)
        outside = np.isfinite(self.sigma) & np.isnan(self.sigma_df)
        if outside.any():
            raise InputError(
                f"bounds={bounds!r} allows for the error in estimating sigma, but "
                f"sigma was given or borrowed for {populations.describe(outside)}"
            )
        if bounds == "student":
            return self.sigma
        multiple = 1 + (1.96 if bounds == "wide" else -1.96) * self.sigma_error
        if (multiple <= 0).any():
            raise InputError(
                f"the dates of {populations.describe(multiple <= 0)} are too few and "
                "too close for narrow bounds, whose width would not be positive"
            )
        return self.sigma * multiple


def _one_walk(years: np.ndarray, k: np.ndarray) -> tuple[float, ...]:
    """Return the estimated fields of :class:`Walk` for one index."""
    years, k = years[np.isfinite(k)].astype(float), k[np.isfinite(k)]
    if k.size < 2:
        return (np.nan,) * 7
    gaps, span = np.diff(years), years[-1] - years[0]
    known = years[-1], k[-1], span, float(drift(years, k))
    if k.size == 2:
        return *known, np.nan, np.nan, np.nan
    # The residuals have covariance sigma² C, with C = diag(gaps) - gaps gaps' / span.
    # Their sum of squares has mean sigma² tr(C) and variance 2 sigma⁴ tr(C²).
    residuals = walk_residuals(years, k)
    squares = gaps @ gaps
    trace = span - squares / span
    trace_of_square = squares - 2 * (gaps**3).sum() / span + (squares / span) ** 2
    sigma = np.sqrt(residuals @ residuals / trace)
    relative_error = np.sqrt(1 / (2 * trace))
    df = round(trace**2 / trace_of_square, 9)
    return *known, sigma, relative_error, df
