"""The Gibbs sampler of the state-space Lee-Carter model.

The posterior is stated in :mod:`mortlib.models.state_space`. A sweep has four blocks:

1. the volatility, the drift and the path ``kappa`` together;
2. ``alpha`` and ``beta`` together, and the rescaling that keeps ``sum(beta) = 1``;
3. the cells to be imputed, if any;
4. the error variances.

Surfaces are (year, age). A sweep allocates nothing, and reads each cell twice.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference, flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.kalman import Filter, run_filter, sample_backwards, sum_year
from mortlib.kernels.rows import clear, copy, total

DRIFT, VOLATILITY, DEVIANCE = range(3)  # the entries of State.scalars


@by_reference
class Cells(NamedTuple):
    """The log death rates as the sampler sees them."""

    y: np.ndarray  # zero where not used; imputed cells are redrawn in every sweep
    used: np.ndarray  # 1.0 where a cell is observed or imputed, else 0.0
    imputed: np.ndarray  # (cell, 2): year and age
    source: np.ndarray  # of each year
    counts: np.ndarray  # used cells of each source
    years: np.ndarray  # those with a cell in use


@by_reference
class Basis(NamedTuple):
    """Functions of age, each of which overlaps only its next few neighbours."""

    values: np.ndarray  # (function, age)
    first: np.ndarray  # a function is zero outside first <= age < stop;
    stop: np.ndarray  # unsigned, which spares numba its test for negative indices
    order: int  # functions this far apart never overlap


class Priors(NamedTuple):
    """The constants of the priors. A precision or a shape of 0 gives a flat one."""

    drift_precision: float
    volatility_precision: float  # half-normal
    volatility_power: float  # times volatility ** power
    volatility_floor: float
    variance_shape: float  # inverse gamma
    variance_scale: float


@by_reference
class State(NamedTuple):
    """The parameters. With a leading axis on each array, the stored draws."""

    alpha: np.ndarray
    beta: np.ndarray
    kappa: np.ndarray
    variance: np.ndarray  # of each source
    scalars: np.ndarray


@by_reference
class Work(NamedTuple):
    """One chain's working memory."""

    precision: np.ndarray  # of each year's errors
    sums: np.ndarray  # (5, age)
    band: np.ndarray  # (coefficient, lag); see `draw_banded`
    coefficients: np.ndarray
    squares: np.ndarray  # of each source's errors


def new_work(cells: Cells, basis: Basis) -> Work:
    """Allocate one chain's working memory."""
    (years, ages), size = cells.y.shape, 2 * len(basis.values)
    shapes = years, (5, ages), (size, 2 * basis.order), size, len(cells.counts)
    return Work(*map(np.zeros, shapes))


@jit_no_alloc
def _log_prior(priors: Priors, volatility: float) -> float:
    """Log prior density of the logarithm of the volatility."""
    if volatility < priors.volatility_floor:
        return -math.inf
    power = (priors.volatility_power + 1.0) * math.log(volatility)
    return power - 0.5 * priors.volatility_precision * volatility**2


@jit_no_simd
def _impute(rng: np.random.Generator, cells: Cells, state: State) -> None:
    for cell in range(len(cells.imputed)):
        t, x = cells.imputed[cell, 0], cells.imputed[cell, 1]
        error = math.sqrt(state.variance[cells.source[t]]) * rng.standard_normal()
        cells.y[t, x] = state.alpha[x] + state.beta[x] * state.kappa[t] + error


@jit_no_alloc
def _draw_walk(
    rng: np.random.Generator, kalman: Filter, priors: Priors, state: State
) -> None:
    """Draw the volatility with drift and path integrated out, then those two.

    Given the path, the volatility hardly moves when most years are empty or noisy.
    Its logarithm is slice sampled (Neal, 2003) by shrinking a bracket so wide that
    stepping out is not needed.
    """
    volatility = state.scalars[VOLATILITY]
    height = run_filter(kalman, volatility, priors.drift_precision)[0]
    height += _log_prior(priors, volatility) - rng.standard_exponential()
    left = -3.0 * rng.random()
    right = left + 3.0
    while True:
        jump = left + (right - left) * rng.random()
        proposal = volatility * math.exp(jump)
        fit, mean, precision = run_filter(kalman, proposal, priors.drift_precision)
        if fit + _log_prior(priors, proposal) >= height or right - left < 1e-12:
            break
        if jump < 0.0:
            left = jump
        else:
            right = jump
    drift = mean + rng.standard_normal() / math.sqrt(precision)
    sample_backwards(rng, kalman, drift, proposal, state.kappa)
    state.scalars[DRIFT], state.scalars[VOLATILITY] = drift, proposal

    centre = total(state.kappa) / len(state.kappa)
    for t in range(len(state.kappa)):
        state.kappa[t] -= centre
    for x in range(len(state.alpha)):
        state.alpha[x] += state.beta[x] * centre


@jit_no_alloc
def _sum_over_years(
    cells: Cells, precision: np.ndarray, kappa: np.ndarray, sums: np.ndarray
) -> None:
    """Give each age its weighted sums of 1, kappa, kappa**2, y and kappa * y."""
    y, used, years = cells.y, cells.used, cells.years
    clear(flat(sums))
    # Two years at a time halve the stores, which are most of the cost.
    for i in range(0, len(years), 2):
        paired = i + 1 < len(years)
        s, t = years[i], years[i + paired]
        v, w = precision[s], precision[t] * paired
        vk, wk = v * kappa[s], w * kappa[t]
        vkk, wkk = vk * kappa[s], wk * kappa[t]
        for x in range(y.shape[1]):
            first, second = used[s, x], used[t, x]
            sums[0, x] += v * first + w * second
            sums[1, x] += vk * first + wk * second
            sums[2, x] += vkk * first + wkk * second
        for x in range(y.shape[1]):
            first, second = y[s, x], y[t, x]
            sums[3, x] += v * first + w * second
            sums[4, x] += vk * first + wk * second


@jit_no_alloc
def _normal_equations(
    basis: Basis, sums: np.ndarray, ridge: float, band: np.ndarray, right: np.ndarray
) -> None:
    """Build the regression of y on the basis and on kappa times the basis.

    The coefficients of alpha and beta alternate, which makes the precision matrix
    banded: ``band[i, lag]`` is its entry ``(i + lag, i)``.
    """
    values = basis.values
    clear(flat(band))
    for j in range(len(values)):
        for lag in range(min(basis.order, len(values) - j)):
            plain = mixed = squared = 0.0
            for x in range(basis.first[j + lag], basis.stop[j]):
                overlap = values[j, x] * values[j + lag, x]
                plain += overlap * sums[0, x]
                mixed += overlap * sums[1, x]
                squared += overlap * (sums[2, x] + ridge)
            band[2 * j, 2 * lag], band[2 * j, 2 * lag + 1] = plain, mixed
            band[2 * j + 1, 2 * lag] = squared
            if lag > 0:
                band[2 * j + 1, 2 * lag - 1] = mixed
        plain = mixed = 0.0
        for x in range(basis.first[j], basis.stop[j]):
            plain += values[j, x] * sums[3, x]
            mixed += values[j, x] * sums[4, x]
        right[2 * j], right[2 * j + 1] = plain, mixed


@jit_no_simd
def draw_banded(rng: np.random.Generator, band: np.ndarray, right: np.ndarray) -> None:
    """Replace ``right`` by a draw from N(inverse(Q) right, inverse(Q)).

    ``band[i, lag]`` holds ``Q[i + lag, i]`` and is overwritten by the factors L D L'.
    """
    size, width = band.shape
    for i in range(size):
        inverse = 1.0 / band[i, 0]
        reach = min(width, size - i)
        for lag in range(1, reach):
            factor = band[i, lag] * inverse
            for other in range(np.uint64(lag), np.uint64(reach)):
                band[i + lag, other - np.uint64(lag)] -= factor * band[i, other]
            right[i + lag] -= factor * right[i]
            band[i, lag] = factor
        right[i] = right[i] * inverse + math.sqrt(inverse) * rng.standard_normal()
    for i in range(size - 1, -1, -1):
        rest = right[i]
        for lag in range(min(width, size - i) - 1, 0, -1):
            rest -= band[i, lag] * right[i + lag]
        right[i] = rest


@jit_no_alloc
def _draw_age_patterns(
    rng: np.random.Generator,
    basis: Basis,
    priors: Priors,
    state: State,
    work: Work,
) -> None:
    """Draw alpha and beta without the constraint, then move beta's sum into the walk.

    Rescaling changes the prior density of the drift and the volatility, so the move is
    a Metropolis-Hastings proposal. It is nearly always accepted, and the test is what
    makes the constrained posterior exact.
    """
    functions, ages = basis.values.shape
    sums, band, coefficients = work.sums, work.band, work.coefficients
    length = 0.0
    for x in range(ages):
        length += state.beta[x] ** 2
    # The prior |beta| ** -functions is a gamma mixture of ridge penalties.
    ridge = 2.0 * rng.standard_gamma(0.5 * functions) / length
    _normal_equations(basis, sums, ridge, band, coefficients)
    draw_banded(rng, band, coefficients)

    clear(flat(sums[:2]))  # these now take the proposal
    scale = 0.0
    for j in range(functions):
        for x in range(basis.first[j], basis.stop[j]):
            sums[0, x] += basis.values[j, x] * coefficients[2 * j]
            sums[1, x] += basis.values[j, x] * coefficients[2 * j + 1]
    for x in range(ages):
        scale += sums[1, x]

    drift, volatility = state.scalars[DRIFT], state.scalars[VOLATILITY]
    log_ratio = (
        math.log(abs(scale))
        - 0.5 * priors.drift_precision * drift**2 * (scale**2 - 1.0)
        + _log_prior(priors, volatility * abs(scale))
        - _log_prior(priors, volatility)
    )
    if log_ratio > -rng.standard_exponential():
        for x in range(ages):
            state.alpha[x], state.beta[x] = sums[0, x], sums[1, x] / scale
        for t in range(len(state.kappa)):
            state.kappa[t] *= scale
        state.scalars[DRIFT] = drift * scale
        state.scalars[VOLATILITY] = volatility * abs(scale)


@jit_no_alloc
def _sum_years(cells: Cells, state: State, kalman: Filter, squares: np.ndarray) -> None:
    """Sum the squared errors, and give the filter each year's sums, unweighted."""
    clear(squares)
    for t in cells.years:
        kalman.information[t], kalman.score[t], errors = sum_year(
            cells.y[t], cells.used[t], state.alpha, state.beta, state.kappa[t]
        )
        squares[cells.source[t]] += errors


@jit_no_simd
def _draw_variances(
    rng: np.random.Generator,
    cells: Cells,
    priors: Priors,
    state: State,
    squares: np.ndarray,
) -> None:
    """Draw each source's variance, and note the deviance of all the cells in use."""
    deviance = 0.0
    for source in range(len(squares)):
        count, errors = cells.counts[source], squares[source]
        gamma = rng.standard_gamma(priors.variance_shape + 0.5 * count)
        variance = (priors.variance_scale + 0.5 * errors) / gamma
        state.variance[source] = variance
        deviance += count * math.log(2.0 * math.pi * variance) + errors / variance
    state.scalars[DEVIANCE] = deviance


@jit_no_simd
def run_sweeps(
    rng: np.random.Generator,
    cells: Cells,
    basis: Basis,
    priors: Priors,
    kalman: Filter,
    work: Work,
    state: State,
    draws: State,
    first: int,
    last: int,
    warmup: int,
    thin: int,
) -> None:
    """Run sweeps ``first`` to ``last - 1``, keeping every ``thin``-th after warm-up."""
    if first == 0:
        _impute(rng, cells, state)
        _sum_years(cells, state, kalman, work.squares)
    for sweep in range(first, last):
        for t in cells.years:
            work.precision[t] = precision = 1.0 / state.variance[cells.source[t]]
            kalman.information[t] *= precision
            kalman.score[t] *= precision
        _draw_walk(rng, kalman, priors, state)
        _sum_over_years(cells, work.precision, state.kappa, work.sums)
        _draw_age_patterns(rng, basis, priors, state, work)
        _impute(rng, cells, state)
        _sum_years(cells, state, kalman, work.squares)
        _draw_variances(rng, cells, priors, state, work.squares)
        if sweep >= warmup and (sweep - warmup + 1) % thin == 0:
            row = (sweep - warmup) // thin
            copy(state.alpha, draws.alpha[row])
            copy(state.beta, draws.beta[row])
            copy(state.kappa, draws.kappa[row])
            copy(state.variance, draws.variance[row])
            copy(state.scalars, draws.scalars[row])
