r"""A generalised linear mixed model, fitted by Laplace's method. Both stages are one.

Each *block*, the nation or one region, has a latent vector x: its n reported log rates,
its n true log rates and q errors. Given the scales s, the blocks are independent, and

    x ~ N(mean + sum of s[j] m[j],  sum of s[j]^2 F[j] F[j]'),    log s[j] ~ normal
    deaths ~ negative binomial(exposure exp(reported log rate), overdispersion)
    row = f(true log rates) + L errors + noise,

where the *rows* are the cohorts' losses and the outside estimates. Linearising about
the mode, as in iteratively reweighted least squares (IRLS), gives y = Z x + noise. Then
x integrates out, y ~ N(Z E[x], V), and the scales have a known posterior density.

1. `_fit` alternates IRLS with average-information steps for the log scales (Gilmour,
   Thompson and Cullis, 1995). Student's t noise is a weight on each row, found by EM.
2. `log_density` weights draws of the scales, for importance sampling.
3. `draw` simulates x given the scales by Matheron's rule, and corrects each draw for
   the curvature of f by one Gauss-Newton step.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

DEGREES_OF_FREEDOM = 4  # of an estimate's own error, so that one mistake is overruled
_MOST_STEPS, _TOLERANCE = 100, 0.02


class Effect(NamedTuple):
    """A random effect: `loadings` (latent, any) times standard normals, plus `mean`.

    Both are multiplied by the learned scale of that name, unless it is None.
    """

    scale: str | None
    loadings: np.ndarray
    mean: np.ndarray | float = 0.0


class Rows(NamedTuple):
    """The observations other than deaths.

    The functions take true log rates as (draw, block, n). `predict` and `residuals`
    return (draw, row), the latter less what the blocks share. `constrained` returns the
    log rates that the residuals and the draws are to have.
    """

    block: np.ndarray
    variance: np.ndarray  # of the row's own noise
    heavy_tailed: np.ndarray
    errors: np.ndarray  # L, as (row, q)
    predict: Callable[[np.ndarray], np.ndarray]
    residuals: Callable[[np.ndarray], np.ndarray]
    constrained: Callable[[np.ndarray], np.ndarray] = np.asarray


class Block(NamedTuple):
    """One block's linear model. Its first n observations are the reported log rates."""

    rows: np.ndarray  # the places of the others among the `Rows`
    design: np.ndarray  # theirs, on the true log rates and the errors
    response: np.ndarray
    variance: np.ndarray

    def observe(self, latent: np.ndarray) -> np.ndarray:
        """Multiply by Z."""
        n = self.response.size - self.rows.size
        return np.concatenate([latent[:n], self.design @ latent[n:]])


class _Marginal(NamedTuple):
    """The normal distribution of a block's observations, given the scales."""

    block: Block
    noise: np.ndarray
    cross: np.ndarray  # the covariance of the rows with x
    cholesky: np.ndarray  # the upper factor of V
    residual: np.ndarray

    def solve(self, values: np.ndarray) -> np.ndarray:
        """Multiply by the inverse of V."""
        return linalg.cho_solve((self.cholesky, False), values, check_finite=False)


class MixedModel:
    """The model of the module's docstring.

    Parameters
    ----------
    deaths, exposure : (block, n) arrays
    mean : (2 n + q,) array
    effects, rows
    overdispersion
        For each scale that is the sd of a cell's own error, a mask of its cells.
    priors
        Each scale's prior median, and the sd of its logarithm.
    """

    def __init__(
        self,
        deaths: np.ndarray,
        exposure: np.ndarray,
        mean: np.ndarray,
        effects: Sequence[Effect],
        rows: Rows,
        overdispersion: Mapping[str, np.ndarray],
        priors: Mapping[str, tuple[float, float]],
    ) -> None:
        self.deaths, self.exposure, self.rows = deaths, exposure, rows
        self.n, self.names = deaths.shape[1], list(priors)
        medians, self.prior_sd = np.array(list(priors.values())).T
        self.prior_mean = np.log(medians)
        # By scale, with the fixed part last.
        self.means = np.zeros((len(priors) + 1, mean.size))
        self.covariances = np.zeros((len(priors) + 1, mean.size, mean.size))
        self.means[-1], self.covariances[-1] = mean, 1e-10 * np.eye(mean.size)
        for effect in effects:
            j = [*self.names, None].index(effect.scale)
            self.means[j] += effect.mean
            self.covariances[j] += effect.loadings @ effect.loadings.T
        self.dispersed = np.array(
            [overdispersion.get(s, np.zeros(self.n)) for s in priors]
        )
        self._fit()

    def _fit(self) -> None:
        """Find the `mode` of x, that of the `log_scales`, and their `information`."""
        n, rows, nu = self.n, self.rows, DEGREES_OF_FREEDOM
        self.mode, noise = np.tile(self.means[-1], (len(self.deaths), 1)), rows.variance
        expected = self.exposure * np.exp(self.mode[:, :n])
        self.mode[:, : 2 * n] += np.tile(np.log((self.deaths + 1) / (expected + 1)), 2)
        # The scales are first held at generous values. So a lone mistaken row is found
        # before they can grow to excuse it, and a sound one is not taken for a mistake.
        self.log_scales = self.prior_mean + self.prior_sd * (len(self.deaths) == 1)
        step, length = np.zeros(len(self.names)), 1.0
        for free, tolerance in ((False, 5 * _TOLERANCE), (True, _TOLERANCE)):
            for _ in range(_MOST_STEPS):
                self._linearise(noise)
                mode, score, information, squares = self._derivatives(self.log_scales)
                last, step = step, free * np.linalg.solve(information, score)
                overshot = step @ information @ last < 0
                length = length / 2 if overshot else min(1, 1.5 * length)
                self.log_scales += length * np.clip(step, -1, 1)
                move = mode - self.mode
                self.mode += np.clip(move, -1, 1)
                reweighted = (nu * rows.variance + squares) / (nu + 1)
                was, noise = noise, np.where(rows.heavy_tailed, reweighted, noise)
                changes = step @ score, abs(move).max(), *abs(noise / was - 1)
                if max(changes) < tolerance:
                    break
        self._linearise(noise)
        self.information = information

    @property
    def true_mode(self) -> np.ndarray:
        """The true log rates at the mode, as (block, n)."""
        return self.mode[:, self.n : 2 * self.n]

    def observed_information(self) -> np.ndarray:
        """Return the log scales' curvature, but at least a quarter of the prior's."""
        sd = self.prior_sd
        nudges = np.vstack([np.zeros(sd.size), 1e-3 * np.diag(sd)])
        scores = np.array([self._derivatives(self.log_scales + d)[1] for d in nudges])
        curvature = (scores[0] - scores[1:]) * sd / 1e-3
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        return (vectors * np.maximum(values, 0.25)) @ vectors.T / np.outer(sd, sd)

    def _linearise(self, noise: np.ndarray) -> None:
        """Make the working responses of IRLS, with f's Jacobian by differences."""
        n, rows = self.n, self.rows
        reported, true = self.mode[:, :n], self.true_mode
        expected = self.exposure * np.exp(reported) + 1e-9
        working = reported + (self.deaths - expected) / expected
        nudges = np.array_split(1e-6 * np.eye(n)[:, None], 1 + n * true.size // 10**6)
        moved = np.vstack([rows.predict(true + d) for d in nudges if d.size])
        jacobian = (moved - rows.predict(true[None])).T / 1e-6
        (residuals,) = rows.residuals(rows.constrained(true[None]))
        response = residuals + (jacobian * true[rows.block]).sum(1)
        design, self.blocks = np.hstack([jacobian, rows.errors]), []
        for block in range(len(true)):
            own = np.flatnonzero(rows.block == block)
            y = np.append(working[block], response[own])
            variance = np.append(1 / expected[block], noise[own])
            self.blocks.append(Block(own, design[own], y, variance))

    def prior(self, log_scales: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and the covariance of x."""
        scales = np.append(np.exp(log_scales), 1)
        return scales @ self.means, np.tensordot(scales**2, self.covariances, 1)

    def _marginals(
        self, log_scales: np.ndarray, mean: np.ndarray, covariance: np.ndarray
    ) -> Iterator[_Marginal]:
        n, overdispersion = self.n, np.exp(2 * log_scales) @ self.dispersed
        for block in self.blocks:
            noise = np.append(block.variance[:n] + overdispersion, block.variance[n:])
            cross = block.design @ covariance[n:]
            lower = np.zeros((noise.size, noise.size))
            lower[:n, :n], lower[n:] = covariance[:n, :n], block.observe(cross.T).T
            lower[np.diag_indices(noise.size)] += noise
            residual = block.response - block.observe(mean)
            upper = linalg.cho_factor(lower.T, overwrite_a=True, check_finite=False)[0]
            yield _Marginal(block, noise, cross, upper, residual)

    def _derivatives(self, log_scales: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return E[x], the scales' score and information, and each row's E[noise²].

        With a the inverse of V times the residual, a variance component G has the score
        tr(G (a a' - inverse of V)) / 2. `excess` is that bracket, on the latent scale.
        """
        n, scales = self.n, np.exp(log_scales)
        mean, covariance = self.prior(log_scales)
        covariances, means = self.covariances[:-1], scales[:, None] * self.means[:-1]
        excess, alphas = np.zeros(covariance.shape), np.empty(self.mode.shape)
        squares, inverses = np.empty(self.rows.block.size), []
        marginals = self._marginals(log_scales, mean, covariance)
        for number, (block, noise, _, cholesky, residual) in enumerate(marginals):
            inverse = np.triu(linalg.lapack.dpotri(cholesky)[0])
            inverse += np.triu(inverse, 1).T
            alpha = inverse @ residual
            alphas[number] = np.append(alpha[:n], alpha[n:] @ block.design)
            excess[:n, :n] -= inverse[:n, :n]
            of_rows = np.hstack([inverse[n:, :n], inverse[n:, n:] @ block.design])
            excess[n:] -= block.design.T @ of_rows
            expected_square = noise + noise**2 * (alpha**2 - inverse.diagonal())
            squares[block.rows] = expected_square[n:]
            inverses.append(inverse)
        excess[:n, n:] = excess[n:, :n].T
        excess += alphas.T @ alphas
        traces = np.tensordot(covariances, excess)
        score = scales**2 * (traces + self.dispersed @ excess.diagonal()[:n])
        information = np.diag(self.prior_sd**-2 + np.maximum(-2 * score, 0))
        score += means @ alphas.sum(axis=0)
        score += (self.prior_mean - log_scales) / self.prior_sd**2
        effects = covariances @ alphas.T  # as (scale, latent, block)
        effects[:, :n] += self.dispersed[..., None] * alphas.T[:n]
        effects = np.sqrt(2) * scales**2 * effects.T
        for block, inverse, effect in zip(self.blocks, inverses, effects, strict=True):
            for slopes in map(block.observe, (effect, means.T)):
                information += slopes.T @ inverse @ slopes
        return mean + alphas @ covariance, score, information, squares

    def log_density(self, log_scales: np.ndarray) -> float:
        """Return the log posterior density of the log scales, up to a constant."""
        total = -np.sum(((log_scales - self.prior_mean) / self.prior_sd) ** 2) / 2
        for part in self._marginals(log_scales, *self.prior(log_scales)):
            total -= part.residual @ part.solve(part.residual) / 2
            total -= np.log(part.cholesky.diagonal()).sum()
        return float(total)

    def draw(
        self, rng: np.random.Generator, log_scales: np.ndarray, shifts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return reported and true log rates as (draw, block, n), given the scales.

        `shifts`, as (draw, n), is added to the true log rates of every block.
        """
        n, count, (mean, covariance) = self.n, len(shifts), self.prior(log_scales)
        root = np.linalg.cholesky(covariance).astype(np.float32)
        draws = np.empty((count, len(self.blocks), 2 * n))
        gains, linear = [], np.empty((count, self.rows.block.size))
        for number, part in enumerate(self._marginals(log_scales, mean, covariance)):
            block, size = part.block, part.noise.size
            x = root @ rng.standard_normal((mean.size, count), np.float32)
            noise = np.sqrt(part.noise)[:, None] * rng.standard_normal((size, count))
            misfit = part.residual[:, None] - block.observe(x) - noise
            solved = part.solve(np.hstack([misfit, np.eye(size, size - n, -n)])).T
            moves = solved[:, :n] @ covariance[:n, : 2 * n]
            moves += solved[:, n:] @ part.cross[:, : 2 * n]
            draws[:, number] = mean[: 2 * n] + x[: 2 * n].T + moves[:count]
            predicted = draws[:, number, n:] @ block.design[:, :n].T
            linear[:, block.rows] = block.response[n:] - predicted
            gains.append(moves[count:].copy())
        true = self.rows.constrained(draws[..., n:]) + shifts[:, None]
        curvature = self.rows.residuals(true) - linear
        for number, (block, gain) in enumerate(zip(self.blocks, gains, strict=True)):
            draws[:, number] += curvature[:, block.rows] @ gain
        return draws[..., :n], self.rows.constrained(draws[..., n:]) + shifts[:, None]
