"""The random walk with drift and the AR(1), observed at even or uneven dates.

An observed series has the date on its last axis. Simulated noise is (draw, year, ...),
starts from zero, and has yearly innovations of unit variance. Its `horizons` are the
rising times since the last date, as (year, ...).
"""

from typing import Any, NamedTuple, Self

import numpy as np

from mortlib.forecasting.streams import Random

_GRID_STEP = 0.005  # of the search for an AR(1)'s coefficient


def drift(years: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Estimate a random walk's drift, which is its mean yearly change."""
    return (k[..., -1] - k[..., 0]) / (years[-1] - years[0])


def walk_residuals(years: np.ndarray, k: np.ndarray) -> np.ndarray:
    """Return the changes between dates, less the drift over each gap."""
    return np.diff(k) - np.multiply.outer(drift(years, k), np.diff(years))


def random_walk(
    horizons: np.ndarray, draws: int, rng: Random, span: Any = None
) -> np.ndarray:
    """Draw walks about their drift line; given the data's `span`, with its error."""
    noise = rng.standard_normal((draws, *horizons.shape))
    noise *= np.sqrt(np.diff(horizons, axis=0, prepend=0.0))
    np.cumsum(noise, axis=1, out=noise)
    if span is not None:
        noise += drift_error(horizons, draws, rng, span)
    return noise


def drift_error(
    horizons: np.ndarray, draws: int, rng: Random, span: Any, dtype: Any = float
) -> np.ndarray:
    """Draw the error of a drift estimated over `span` years, times the horizon."""
    error = rng.standard_normal((draws, 1, *horizons.shape[1:]), dtype)
    return error * (horizons / np.sqrt(span))


def student_scale(df: Any, size: tuple[int, ...], rng: Random) -> np.ndarray:
    """Draw sigma over its estimate, which turns normal noise into Student's t."""
    return np.sqrt(df / rng.chisquare(df, size))


def ar1_noise(normals: np.ndarray, horizons: np.ndarray, phi: Any) -> np.ndarray:
    """Turn standard normal draws into an AR(1) with coefficient `phi`, in place."""
    for step, gap in enumerate(np.diff(horizons, axis=0, prepend=0.0)):
        normals[:, step] *= np.sqrt(_geometric_sum(phi**2, gap))
        if step:
            normals[:, step] += phi**gap * normals[:, step - 1]
    return normals


def _geometric_sum(ratio: Any, terms: np.ndarray) -> np.ndarray:
    """Return 1 + ratio + ratio² + ..., to a number of terms that need not be whole."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return np.where(ratio == 1, terms, (1 - ratio**terms) / (1 - ratio))


class AR1(NamedTuple):
    """A year takes k to drift + persistence × k + sigma × a standard normal draw.

    A persistence of one is a random walk. The fields are numbers, or arrays of them.
    """

    persistence: Any
    drift: Any
    sigma: Any

    @classmethod
    def yule_walker(cls, k: np.ndarray) -> Self:
        """Fit an even, detrended series. The estimate is always stationary."""
        phi = k[1:] @ k[:-1] / max(k @ k, 1e-300)
        residuals = k[1:] - phi * k[:-1]
        return cls(phi, 0.0, np.sqrt(residuals @ residuals / max(k.size - 3, 1)))

    @classmethod
    def maximum_likelihood(
        cls, years: np.ndarray, k: np.ndarray, constant: bool, unit_root: bool
    ) -> Self:
        """Fit given the first k. Without `unit_root`, phi is sought from 0 to 1."""
        gaps = np.diff(years)

        def profile(phi: float, constant: bool) -> tuple[float, float, float]:
            """Return the deviance, the constant and the weighted sum of squares."""
            variance, x = _geometric_sum(phi**2, gaps), _geometric_sum(phi, gaps)
            y = k[1:] - phi**gaps * k[:-1]
            c = constant * (x * y / variance).sum() / (x**2 / variance).sum()
            squares = ((y - c * x) ** 2 / variance).sum()
            with np.errstate(divide="ignore"):
                return gaps.size * np.log(squares) + np.log(variance).sum(), c, squares

        phi, searched = 1.0, not unit_root
        if searched:
            grid = np.linspace(0, 1, round(1 / _GRID_STEP) + 1)[::-1]
            phi = min(grid, key=lambda p: profile(p, constant)[0])
        if searched and constant:
            from scipy.optimize import minimize_scalar  # slow to import

            near = max(phi - _GRID_STEP, 0), min(phi + _GRID_STEP, 1)
            best = minimize_scalar(lambda p: profile(p, True)[0], bounds=near).x
            phi = min(phi, best, key=lambda p: profile(p, True)[0])
            constant = phi < 1  # or the series would drift away for ever
        _, c, squares = profile(phi, constant)
        if k.size == 2:  # no residual is left about a drift, so the step measures sigma
            constant, squares = False, profile(1.0, False)[2]
        return cls(phi, c + 0.0, np.sqrt(squares / (gaps.size - searched - constant)))

    def expected_change(self, last: Any, horizons: np.ndarray) -> np.ndarray:
        """Return the mean of k at the horizons, less its `last` value."""
        reversion = (self.persistence**horizons - 1) * last
        return reversion + self.drift * _geometric_sum(self.persistence, horizons)
