"""The two GLM families: Poisson with a log link, binomial with a logit link."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import expit, gammaln, xlogy


@dataclass(frozen=True)
class Poisson:
    """Deaths in so many person-years; the predictor is the log rate."""

    deaths: np.ndarray
    size: np.ndarray

    @classmethod
    def of(cls, deaths: np.ndarray, exposure: np.ndarray) -> Self:
        """Take deaths and person-years."""
        return cls(deaths, exposure)

    def log_rates(self) -> np.ndarray:
        """Return the observed log rates; NaN where nobody died."""
        return np.log(np.where(self.deaths > 0, self.deaths, np.nan) / self.size)

    @staticmethod
    def log_rate(eta: np.ndarray) -> np.ndarray:
        """Turn the predictor into the log of a central death rate."""
        return eta

    def crude(self) -> np.ndarray:
        """Return each cell's own predictor, kept finite by half a death."""
        return np.log((self.deaths + 0.5) / self.size)

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the deaths."""
        mean = self.size * np.exp(eta)
        return mean, mean

    def deviances(self, mean: np.ndarray) -> np.ndarray:
        """Return each cell's part of the deviance."""
        return 2 * (xlogy(self.deaths, self.deaths / mean) - self.deaths + mean)

    def saturated(self) -> float:
        """Return the log likelihood of a perfect fit."""
        d = self.deaths
        return float((xlogy(d, d) - d - gammaln(d + 1)).sum())

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        """Draw deaths about those observed."""
        return rng.poisson(self.deaths).astype(float)


class Binomial(Poisson):
    """Deaths among E + D/2 lives at the year's start; the predictor is logit q."""

    @classmethod
    def of(cls, deaths: np.ndarray, exposure: np.ndarray) -> Self:
        """Take deaths and person-years."""
        return cls(deaths, exposure + deaths / 2)

    def log_rates(self) -> np.ndarray:
        """Return the observed log rates; NaN where nobody died."""
        return super().log_rates() - np.log1p(-self.deaths / self.size / 2)

    @staticmethod
    def log_rate(eta: np.ndarray) -> np.ndarray:
        """Return the log of m = q / (1 - q/2), which undoes the rule for the lives."""
        return -np.logaddexp(-eta, np.log(0.5))

    def crude(self) -> np.ndarray:
        """Return each cell's own predictor, kept finite by half a death."""
        return np.log((self.deaths + 0.5) / (self.size - self.deaths + 0.5))

    def moments(self, eta: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the variance of the deaths."""
        mean = self.size * expit(eta)
        return mean, mean * expit(-eta)

    def deviances(self, mean: np.ndarray) -> np.ndarray:
        """Return each cell's part of the deviance."""
        d, alive = self.deaths, self.size - self.deaths
        return 2 * (xlogy(d, d / mean) + xlogy(alive, alive / (self.size - mean)))

    def saturated(self) -> float:
        """Return the log likelihood of a perfect fit."""
        d, n = self.deaths, self.size
        ways = gammaln(n + 1) - gammaln(d + 1) - gammaln(n - d + 1)
        return float((ways + xlogy(d, d / n) + xlogy(n - d, 1 - d / n)).sum())

    def resampled(self, rng: np.random.Generator) -> np.ndarray:
        """Draw deaths about those observed."""
        lives = np.ceil(self.size).astype(np.int64)
        return rng.binomial(lives, self.deaths / self.size) * self.size / lives


FAMILIES: dict[str, type[Poisson]] = {"log": Poisson, "logit": Binomial}
