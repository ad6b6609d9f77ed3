"""The time series that carry the period and the cohort terms forward."""

from typing import NamedTuple, Self

import numpy as np

from mortlib.forecasting.projection import matrix_root
from mortlib.forecasting.streams import Random
from mortlib.forecasting.time_series import (
    AR1,
    ar1_noise,
    random_walk,
    student_scale,
    walk_residuals,
)

COHORT_PROCESSES = ("arima", "ar1")


class PeriodWalk(NamedTuple):
    """A multivariate random walk with drift, seen at even or uneven dates."""

    covariance: np.ndarray
    degrees: int

    @classmethod
    def estimate(cls, years: np.ndarray, k: np.ndarray) -> Self:
        """Estimate a year's shocks from k as (term, date)."""
        shocks = walk_residuals(years, k) / np.sqrt(np.diff(years))
        return cls(shocks @ shocks.T / (years.size - 2), years.size - 2)

    def noise(
        self, horizons: np.ndarray, span: float | None, draws: int, rng: Random
    ) -> np.ndarray:
        """Draw k about its drift line, as (draw, year, term).

        With the `span` of the data, the drift and the shocks' size are uncertain too.
        """
        times = np.repeat(horizons[:, None], len(self.covariance), axis=1)
        noise = random_walk(times, draws, rng, span)
        if span is not None:
            noise *= student_scale(self.degrees, (draws, 1, 1), rng)
        return noise @ matrix_root(self.covariance)


class CohortProcess(NamedTuple):
    """An AR(1): in g's changes about their mean, or in g about its straight line.

    Either way a line added to g is added to its forecast and changes nothing else.
    """

    integrated: bool
    ar1: AR1
    length: int

    @classmethod
    def estimate(cls, g: np.ndarray, name: str) -> Self:
        """Estimate by Yule and Walker's equations, which keep the AR(1) stationary."""
        integrated = name == "arima"
        rest = _detrended(g, integrated)[0]
        return cls(integrated, AR1.yule_walker(rest), rest.size)

    def expected(self, g: np.ndarray, steps: int) -> np.ndarray:
        """Return the mean of the next g."""
        rest, slope = _detrended(g, self.integrated)
        ahead = np.arange(1, steps + 1)
        change = self.ar1.expected_change(rest[-1], ahead)
        if self.integrated:
            change = (rest[-1] + change).cumsum()
        return g[-1] + slope * ahead + change

    def noise(self, steps: int, uncertain: bool, draws: int, rng: Random) -> np.ndarray:
        """Draw the next g about their mean, perhaps with the error of a drift."""
        shocks = rng.standard_normal((draws, steps))
        if uncertain and self.integrated:
            shocks += rng.standard_normal((draws, 1)) / np.sqrt(self.length)
        ahead = np.arange(1, steps + 1)
        noise = self.ar1.sigma * ar1_noise(shocks, ahead, self.ar1.persistence)
        return noise.cumsum(axis=1) if self.integrated else noise

    def completed(self, g: np.ndarray, size: int) -> np.ndarray:
        """Lengthen g to `size`, with the mean wherever there is no estimate."""
        first, last = np.flatnonzero(np.isfinite(g))[[0, -1]]
        known = unbroken(g)
        before = self.expected(known[::-1], first)[::-1]
        return np.concatenate([before, known, self.expected(known, size - last - 1)])


def unbroken(g: np.ndarray) -> np.ndarray:
    """Return g from its first estimate to its last, with gaps bridged by lines."""
    (seen,) = np.isfinite(g).nonzero()
    return np.interp(np.arange(seen[0], seen[-1] + 1), seen, g[seen])


def _detrended(g: np.ndarray, integrated: bool) -> tuple[np.ndarray, float]:
    """Return the series that is taken as stationary, and g's slope."""
    if integrated:
        changes = np.diff(g)
        return changes - changes.mean(), changes.mean()
    position = np.arange(g.size) - (g.size - 1) / 2
    slope = position @ g / (position @ position)
    return g - g.mean() - slope * position, slope
