"""Estimate a, b and k for every population at once, and again for a bootstrap."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import xlogy

from mortlib.core.ages import midpoints
from mortlib.core.errors import InputError, notify
from mortlib.core.populations import Populations
from mortlib.core.surfaces import Surfaces, ratio
from mortlib.inference.bootstrap import sound_refits, with_some_deaths
from mortlib.kernels.lee_carter import fit_bilinear

METHODS = ("auto", "poisson", "svd", "least-squares", "un")

# The next three are on the kernel's scale, where k has variance 1, so that b is the
# typical swing of an age's log rate.
PRIOR_PRECISION = 4.0  # a standard deviation of 0.5
ENOUGH_INFORMATION = 25.0  # a standard error of 0.2
LOG_RATE_WEIGHT = 100.0  # a rate without counts is taken as good to 10%

LEAST_NET_SHARE = 0.5  # of sum(|b|), for sum(b) to be safe to divide by
NEGLIGIBLE = 1e-9  # a change in log rates that is only rounding error

_BLOCK = 200_000  # cells resampled at a time


@dataclass
class Factor:
    """Estimates, by population. NaN marks a date or a population without data."""

    a: np.ndarray
    b: np.ndarray
    k: np.ndarray

    def change(self) -> np.ndarray:
        """Return b k as (population, date, age)."""
        return self.k[:, :, None] * self.b[:, None, :]

    def log_rates(self) -> np.ndarray:
        """Return a + b k as (population, date, age)."""
        return self.a[:, None, :] + self.change()


def choose_method(method: str, surfaces: Surfaces) -> str:
    """Resolve "auto": Poisson for counts, else SVD if every rate has a logarithm."""
    if method != "auto":
        return method
    if surfaces.has_counts:
        return "poisson"
    complete = (surfaces.deaths > 0)[surfaces.observed].all()
    return "svd" if complete else "least-squares"


def estimate(surfaces: Surfaces, populations: Populations, method: str) -> Factor:
    """Fit a + b k, with k summing to zero and b of arbitrary scale."""
    observed = surfaces.observed
    missing = (surfaces.exposure == 0) & observed[:, :, None]
    zero = (surfaces.deaths == 0) & (surfaces.exposure > 0)
    if method in ("svd", "un"):
        for cells, fault in ((zero, "is zero"), (missing, "is missing")):
            if cells.any():
                remedy = "poisson" if surfaces.has_counts else "least-squares"
                raise InputError(
                    f"method={method!r} needs the logarithm of every rate, but the "
                    f"rate {fault} at {populations.describe(cells, 'year', 'age')}. "
                    f"Use method={remedy!r}, or wider age groups"
                )
        factor = _closed_form(surfaces.log_rates(), method)
    else:
        mention_missing(missing, populations)
        if method != "poisson" and zero.any():
            notify(
                "Rates of zero have no logarithm and are left out of the fit: "
                f"{populations.describe(zero, 'year', 'age')}. This raises the fitted "
                "rates; method='poisson', on deaths and exposure, uses such cells."
            )
        factor = _iterate(surfaces, populations, poisson=method == "poisson")
    factor.k[~observed] = np.nan
    unfitted = ~observed.any(axis=1)
    factor.a[unfitted] = factor.b[unfitted] = np.nan
    return factor


def _refit(surfaces: Surfaces, method: str, start: Factor) -> tuple[Factor, np.ndarray]:
    """Fit resampled deaths without notices, and say which populations converged.

    b is NaN at an age with too few cells of its own.
    """
    usable = (surfaces.exposure if method == "poisson" else surfaces.deaths) > 0
    if method in ("svd", "un"):
        factor = _closed_form(surfaces.log_rates(), method)
        converged = np.ones(len(usable), bool)
    else:
        spread = np.sqrt(ratio(np.nansum(start.k**2, 1), surfaces.observed.sum(1)))
        scale = np.maximum(spread, NEGLIGIBLE)[:, None]
        guess = Factor(*map(np.nan_to_num, (start.a, start.b * scale, start.k / scale)))
        factor, _, converged, _ = _maximise(surfaces, method == "poisson", guess)
    factor.b[(usable.sum(axis=1) < 2) | ~surfaces.deaths.any(axis=1)] = np.nan
    return factor, converged


def normalise(factor: Factor) -> np.ndarray:
    """Scale b to sum to one, or |b| where b nearly cancels; return where it does."""
    swing = np.abs(factor.b).max(axis=1) * np.fmax.reduce(np.abs(factor.k), axis=1)
    unchanging = swing < NEGLIGIBLE
    factor.b[unchanging] = 1.0
    factor.k[unchanging] *= 0.0
    net, gross = factor.b.sum(axis=1), np.abs(factor.b).sum(axis=1)
    cancels = np.abs(net) < LEAST_NET_SHARE * gross
    scale = np.where(cancels, np.copysign(gross, net), net)[:, None]
    factor.b /= scale
    factor.k *= scale
    return cancels


def deviance(surfaces: Surfaces, log_rates: np.ndarray) -> np.ndarray:
    """Return each population's Poisson deviance; NaN without counts."""
    if not surfaces.has_counts:
        return np.full(len(log_rates), np.nan)
    deaths, expected = surfaces.deaths, surfaces.exposure * np.exp(log_rates)
    with np.errstate(invalid="ignore", divide="ignore"):
        cells = xlogy(deaths, deaths / expected) - deaths + expected
    total = np.maximum(2 * np.nansum(cells, axis=(1, 2)), 0.0)
    return np.where(surfaces.observed.any(axis=1), total, np.nan)


def mention_missing(missing: np.ndarray, populations: Populations) -> None:
    """Name the marked (population, date, age) cells, which a fit leaves out."""
    if missing.any():
        notify(
            "Cells that are missing or have no exposure are left out of the fit: "
            f"{populations.describe(missing, 'year', 'age')}."
        )


def _centre(log_rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each age's mean and the differences from it, with zero for a NaN."""
    known = np.isfinite(log_rates)
    centred = np.where(known, log_rates, 0.0)
    a = centred.sum(axis=1) / np.maximum(known.sum(axis=1), 1)
    centred -= a[:, None, :]
    centred *= known
    return a, centred


def _closed_form(log_rates: np.ndarray, method: str) -> Factor:
    """Fit by SVD or by the UN's sums, with the mean of its age in place of a NaN."""
    a, centred = _centre(log_rates)
    if method == "un":
        k = centred.sum(axis=2)
    else:
        k = _leading_index(centred, lambda gram: np.linalg.eigh(gram)[1][:, :, -1])
    squares = np.maximum((k * k).sum(axis=1, keepdims=True), NEGLIGIBLE**2)
    return Factor(a, (k[:, None, :] @ centred)[:, 0, :] / squares, k)


def _leading_index(
    centred: np.ndarray, eigenvector: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Return the first singular vector over dates, from the smaller Gram matrix."""
    flipped = centred.transpose(0, 2, 1)
    if centred.shape[1] <= centred.shape[2]:
        k = eigenvector(centred @ flipped)
    else:
        k = (centred @ eigenvector(flipped @ centred)[:, :, None])[:, :, 0]
    return k / np.maximum(np.linalg.norm(k, axis=1, keepdims=True), NEGLIGIBLE**2)


def _power_iteration(gram: np.ndarray) -> np.ndarray:
    """Return the longest column of the 64th power, which is ample for a start."""
    power = gram + NEGLIGIBLE**2 * np.eye(gram.shape[1])
    power /= np.trace(power, axis1=1, axis2=2)[:, None, None]
    for _ in range(6):
        power = power @ power
    diagonal = np.diagonal(power, axis1=1, axis2=2)
    longest = power[np.arange(len(power)), diagonal.argmax(axis=1)]
    return longest / diagonal.max(axis=1, keepdims=True)


def _iterate(surfaces: Surfaces, populations: Populations, poisson: bool) -> Factor:
    """Maximise the likelihood, and say what was assumed."""
    factor, penalised, converged, used = _maximise(surfaces, poisson)
    penalised &= used.sum(axis=1) > 1
    if penalised.any():
        notify(
            "Zero or missing cells leave too little to estimate b at "
            f"{populations.describe(penalised, 'age')}. "
            "There a prior draws b towards zero."
        )
    if not converged.all():
        notify(
            f"The fit to {populations.describe(~converged)} did not converge: no one "
            "pattern of change stands out from the noise. Pool ages or populations."
        )
    _fill_from_neighbours(factor, surfaces, populations, used)
    return factor


def _maximise(
    surfaces: Surfaces, poisson: bool, start: Factor | None = None
) -> tuple[Factor, np.ndarray, np.ndarray, np.ndarray]:
    """Maximise the likelihood, with a normal prior (ridge penalty) on b where needed.

    At an age with a zero or missing cell the maximum can lie at an infinite b. Such
    ages start under the prior, and are freed of it if their data prove sufficient.
    Also return those still under it, the populations that converged and the cells used.
    """
    positive = surfaces.deaths > 0
    if poisson:
        values = surfaces.deaths
        weights = surfaces.exposure * positive.any(axis=1, keepdims=True)
    else:
        values = np.nan_to_num(surfaces.log_rates())
        weights = LOG_RATE_WEIGHT * positive
    observed = weights.any(axis=2)

    def improve(factor: Factor, penalised: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        information = np.zeros(penalised.shape)
        converged = np.zeros(len(penalised), dtype=bool)
        state = factor.a, factor.b, factor.k, observed, information, converged
        fit_bilinear(values, weights, poisson, PRIOR_PRECISION * penalised, *state)
        return information, converged

    factor = start or _starting_values(
        surfaces.log_rates(), surfaces.deaths if poisson else weights
    )
    usable = positive.sum(axis=1)
    penalised = (usable > 0) & (usable < observed.sum(axis=1, keepdims=True))
    information, converged = improve(factor, penalised)

    freed = penalised & (information >= ENOUGH_INFORMATION)
    if freed.any():
        trial = Factor(factor.a.copy(), factor.b.copy(), factor.k.copy())
        information, finished = improve(trial, penalised & ~freed)
        sound = finished & ~(freed & (information < PRIOR_PRECISION)).any(axis=1)
        factor.a[sound], factor.b[sound] = trial.a[sound], trial.b[sound]
        factor.k[sound] = trial.k[sound]
        penalised[sound] &= ~freed[sound]
        converged |= sound

    return factor, penalised, converged, weights > 0


def _starting_values(log_rates: np.ndarray, weights: np.ndarray) -> Factor:
    """Take k from an SVD in which well-observed ages count for more."""
    a, centred = _centre(log_rates)
    centred *= np.sqrt(weights.mean(axis=1, keepdims=True))
    k = _leading_index(centred, _power_iteration)
    observed = np.isfinite(log_rates).any(axis=2)
    k *= observed * np.sqrt(observed.sum(axis=1, keepdims=True))
    return Factor(a, np.zeros(a.shape), k)


def _fill_from_neighbours(
    factor: Factor, surfaces: Surfaces, populations: Populations, used: np.ndarray
) -> None:
    """Interpolate b at ages seen at one date, and a as well at ages never seen."""
    dates = used.sum(axis=1)
    empty = (dates == 0) & dates.any(axis=1, keepdims=True)
    once = (dates == 1) & (dates > 1).any(axis=1, keepdims=True)
    if empty.any():
        notify(
            "No death is recorded at any date at "
            f"{populations.describe(empty, 'age')}. "
            "There a and b are taken from the neighbouring ages."
        )
    if once.any():
        notify(
            f"Only one date can be used at {populations.describe(once, 'age')}. There "
            "b is taken from the neighbouring ages."
        )
    if not (empty | once).any():
        return
    centres = midpoints(populations.ages, populations.widths)
    for g in np.flatnonzero((empty | once).any(axis=1)):
        known = ~(empty[g] | once[g])
        b = np.interp(centres, centres[known], factor.b[g, known])
        factor.a[g] += once[g] * (factor.b[g] - b) * (factor.k[g] @ used[g])
        factor.a[g] = np.interp(centres, centres[~empty[g]], factor.a[g, ~empty[g]])
        factor.b[g] = b
    if surfaces.has_counts and empty.any():
        # Half a death at most, but not in the open group: a low rate is a long life.
        expected = (surfaces.exposure * np.exp(factor.log_rates())).sum(axis=1)
        too_high = empty & (expected > 0.5) & np.isfinite(populations.widths)
        factor.a[too_high] += np.log(0.5 / expected[too_high])


def refit_many(
    surfaces: Surfaces,
    fitted: Factor,
    method: str,
    populations: Populations,
    count: int,
    rng: np.random.Generator,
) -> tuple[Factor, np.ndarray]:
    """Return the refits and their last dates' log rates, by (refit, population).

    Each k is scaled to have slope one on the fit's own, so that the fit's random walk
    serves them all.
    """
    dated = np.isfinite(fitted.k)
    surfaces = surfaces.only(dated.any(axis=1))
    last = dated.shape[1] - 1 - dated[:, ::-1].argmax(axis=1)
    parts, size = [], max(_BLOCK // surfaces.deaths.size, 1)
    for done in range(0, count, size):
        copies = min(size, count - done)
        drawn = _resampled(surfaces, copies, rng)
        start = Factor(*(np.tile(x, (copies, 1)) for x in vars(fitted).values()))
        factor, converged = _refit(drawn, method, start)
        cells = np.arange(len(converged)), np.tile(last, copies)
        ends = replace(
            drawn, deaths=drawn.deaths[cells], exposure=drawn.exposure[cells]
        )
        parts.append((*_aligned(factor, start), ends.log_rates(), converged))
    *found, converged = (
        np.concatenate(part).reshape(count, populations.size, *part[0].shape[1:])
        for part in zip(*parts, strict=True)
    )
    chosen = sound_refits(converged, populations), np.arange(populations.size)
    a, b, k, ends = (values[chosen] for values in found)
    return Factor(a, b, k), ends


def _resampled(surfaces: Surfaces, copies: int, rng: np.random.Generator) -> Surfaces:
    """Draw Poisson deaths about those observed, with the copies as more populations."""
    observed = np.tile(surfaces.deaths, (copies, 1, 1))
    deaths = rng.poisson(observed).astype(float)
    for axis in (1, 2):
        total = partial(np.sum, axis=axis, keepdims=True)
        deaths = with_some_deaths(deaths, observed, total)
    return Surfaces(deaths, np.tile(surfaces.exposure, (copies, 1, 1)), True)


def _aligned(factor: Factor, fitted: Factor) -> tuple[np.ndarray, ...]:
    """Scale a refit like the fit, whose a and b stand in where it has none."""
    own, k = np.nan_to_num(fitted.k), np.nan_to_num(factor.k)
    slope = ratio((k * own).sum(axis=1), (own * own).sum(axis=1))[:, None]
    known = np.isfinite(factor.b) & (slope != 0)
    return (
        np.where(known, factor.a, fitted.a),
        np.where(known, factor.b * slope, fitted.b),
        np.divide(k + 0 * fitted.k, slope, out=fitted.k.copy(), where=slope != 0),
    )
