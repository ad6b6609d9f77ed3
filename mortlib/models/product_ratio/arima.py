"""Choosing an ARIMA specification for each series of scores, and forecasting with it.

A model is held as its variogram, half the variance of a change over each lag. So one
calculation serves stationary and integrated models, at any dates.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln


class Specification(NamedTuple):
    """An ARIMA order, its coefficient, and how many parameters AIC counts."""

    family: str
    value: float
    parameters: int
    drift: bool = False

    def variogram(self, lag: np.ndarray) -> np.ndarray:
        """Return half the variance of a change over `lag` years, up to a scale."""
        lag, v = np.abs(lag), self.value
        if self.family == "AR(1)":
            return 1 - v**lag
        if self.family == "ARFIMA(0,d,0)":
            logs = gammaln(lag + v) - gammaln(lag + 1 - v) + gammaln(1 - v) - gammaln(v)
            return 1 - np.exp(logs)
        if self.family == "ARIMA(1,1,0)":
            return lag - 2 * v * (1 - v**lag) / (1 - v**2)
        return lag + v * (lag > 0)  # ARIMA(0,1,1): a walk seen through noise


_WALKS = [
    Specification("ARIMA(0,1,1)", 0, 0),
    *(
        Specification("ARIMA(0,1,1)", noise, 1)
        for noise in (0.25, 0.5, 1, 2, 4, 8, 16, 64)
    ),
    *(Specification("ARIMA(1,1,0)", phi, 1) for phi in (0.2, 0.4, 0.6, 0.8)),
]
STATIONARY = [
    Specification("AR(1)", 0, 0),
    *(
        Specification("AR(1)", phi, 1)
        for phi in (0.2, 0.4, 0.6, 0.7, 0.8, 0.9, 0.95, 0.98)
    ),
    *(Specification("ARFIMA(0,d,0)", d, 1) for d in (0.1, 0.2, 0.3, 0.4, 0.45, 0.49)),
]
DRIFTING = [Specification(family, value, n + 1, True) for family, value, n, _ in _WALKS]
SPECIFICATIONS = [
    *STATIONARY,
    *_WALKS,
    *DRIFTING,
]  # saved fits hold positions: only append


def _covariance(spec: Specification, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the covariance of changes from the last date, at times `a` and `b`."""
    return (
        spec.variogram(a)[:, None] + spec.variogram(b) - spec.variogram(a[:, None] - b)
    )


def _regress(
    spec: Specification, years: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the past times, their precision, each series' drift and its residuals."""
    past, changes = years[:-1] - years[-1], scores[:, :-1] - scores[:, -1:]
    precision = np.linalg.inv(_covariance(spec, past, past))
    drift = spec.drift * (changes @ precision @ past) / (past @ precision @ past)
    return past, precision, drift, changes - drift[:, None] * past


def choose(
    specs: list[Specification], years: np.ndarray, scores: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return, for each row of scores, the specification of least AIC and its scale."""
    criteria, scales = [], []
    for spec in specs:
        past, precision, _, residuals = _regress(spec, years, scores)
        squares = ((residuals @ precision) * residuals).sum(axis=1).clip(1e-30)
        fit = past.size * np.log(squares) - np.linalg.slogdet(precision)[1]
        criteria.append(fit + 2 * spec.parameters)
        scales.append(np.sqrt(squares / (past.size - spec.drift)))
    best = np.argmin(criteria, axis=0)
    positions = np.array([SPECIFICATIONS.index(spec) for spec in specs])
    return positions[best], np.array(scales)[best, np.arange(len(scores))]


def predict(
    spec: Specification, years: np.ndarray, scores: np.ndarray, horizons: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each series' mean at the horizons, and their covariance at unit scale."""
    past, precision, drift, residuals = _regress(spec, years, scores)
    cross = _covariance(spec, past, horizons)
    weights = precision @ cross
    mean = scores[:, -1:] + drift[:, None] * horizons + residuals @ weights
    covariance = _covariance(spec, horizons, horizons) - cross.T @ weights
    leverage = spec.drift * (horizons - past @ weights)
    return mean, covariance + np.outer(leverage, leverage) / (past @ precision @ past)
