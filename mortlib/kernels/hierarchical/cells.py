"""The cells' log rates and remainders. `state` documents the arguments."""

import math

import numpy as np

from mortlib.kernels.hierarchical.state import Cells, Factor, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import copy


@jit_no_alloc
def exp_remainder(gap: float) -> float:
    """Return exp(gap) - 1 - gap - gap²/2 by arithmetic that a loop can vectorise."""
    x = max(min(gap, 48.0), -48.0) * (1 / 32)
    u = 1 / 720 + x * (1 / 5040 + x * (1 / 40320 + x * (1 / 362880)))
    u = x + x * x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * u))))
    u *= u + 2  # from expm1(x) to expm1(2x), five times over
    u *= u + 2
    u *= u + 2
    u *= u + 2
    u *= u + 2
    return u - gap - gap * gap / 2


@jit_no_alloc
def accepts(rng: np.random.Generator, log_ratio: float) -> bool:
    """Decide a Metropolis-Hastings step, from the log of its acceptance ratio."""
    return log_ratio >= 0 or log_ratio > -rng.standard_exponential()


@jit_no_alloc
def set_residuals(
    cells: Cells, terms: np.ndarray, curves: Factor, coefficients: Factor
) -> None:
    """Set the residuals y - mu. See `state` for the arrays."""
    residual, working = cells.residual, cells.working
    curve, beta = curves.value, coefficients.value
    areas, dates, ages = residual.shape
    for i in range(areas):
        for t in range(dates):
            b = beta[i, t]
            for x in range(ages):
                residual[i, t, x] = working[i, t, x] - b * curve[i, x]
            for p in range(1, len(terms)):
                k = terms[p, i]
                b = beta[k, t]
                for x in range(ages):
                    residual[i, t, x] -= b * curve[k, x]


@jit_no_alloc
def set_shrinkage(cells: Cells, first: int, last: int) -> None:
    """Set `Cells.shrinkage` and `Cells.sd` in the areas `first` to `last - 1`."""
    for i in range(first, last):
        weight, variance = flat(cells.weight[i]), cells.error_variance[i]
        shrinkage, sd = flat(cells.shrinkage[i]), flat(cells.sd[i])
        for c in range(len(weight)):
            b = 1 / (1 + weight[c] * variance)
            shrinkage[c], sd[c] = b, math.sqrt(variance * b)


@jit_no_alloc
def set_remainders(cells: Cells, first: int, last: int) -> float:
    """Set `Cells.remainder` in the areas `first` to `last - 1`, and return its sum."""
    centre, working = flat(cells.centre), flat(cells.working)
    shrinkage, residual = flat(cells.shrinkage), flat(cells.residual)
    sd, z, weight = flat(cells.sd), flat(cells.z), flat(cells.weight)
    remainder, size, total = flat(cells.remainder), cells.z[0].size, 0.0
    # Unsigned positions need no test for wrapping, which would stop vectorisation.
    for c in range(np.uint64(first * size), np.uint64(last * size)):
        log_rate = working[c] - shrinkage[c] * residual[c] + sd[c] * z[c]
        remainder[c] = -weight[c] * exp_remainder(log_rate - centre[c])
        total += remainder[c]
    return total


@jit_no_alloc
def refresh(
    cells: Cells, terms: np.ndarray, curves: Factor, coefficients: Factor
) -> None:
    """Set the residuals and remainders after a factor has changed. See `state`."""
    set_residuals(cells, terms, curves, coefficients)
    set_remainders(cells, 0, len(cells.z))


@jit_no_alloc
def log_rates(cells: Cells, out: np.ndarray) -> None:
    """Write the log rates of all the `Cells` into the flat array `out`."""
    working, shrinkage = flat(cells.working), flat(cells.shrinkage)
    residual, sd, z = flat(cells.residual), flat(cells.sd), flat(cells.z)
    for c in range(len(out)):
        out[c] = working[c] - shrinkage[c] * residual[c] + sd[c] * z[c]


@jit_no_simd
def recentre(cells: Cells, step_size: float) -> None:
    """Move `Cells.centre` this share of the way to the mean log rate; expand there."""
    centre, working = flat(cells.centre), flat(cells.working)
    shrinkage, residual = flat(cells.shrinkage), flat(cells.residual)
    weight = flat(cells.weight)
    deaths, exposure = flat(cells.deaths), flat(cells.exposure)
    for c in range(len(centre)):
        step = working[c] - shrinkage[c] * residual[c] - centre[c]
        centre[c] += step_size * max(-1.0, min(1.0, step))
        weight[c] = exposure[c] * math.exp(centre[c])
        working[c] = centre[c] + (deaths[c] / weight[c] - 1 if weight[c] > 0 else 0.0)


@jit_no_alloc
def draw_z(rng: np.random.Generator, cells: Cells, work: Work) -> None:
    """Propose each z from N(0, 1), and accept each by itself. See `state`.

    This leaves invariant the distribution of the log rates given the parameters.
    """
    z, remainder = flat(cells.z), flat(cells.remainder)
    old_z, old_remainder = flat(work.old_z), flat(work.old_remainder)
    copy(remainder, old_remainder)
    for c in range(len(z)):
        old_z[c], z[c] = z[c], rng.standard_normal()
    set_remainders(cells, 0, len(cells.z))
    # Rejections come when the losses, summed over cells, use up an exponential draw.
    # It has no memory, so one draw decides many cells, each independently.
    threshold = rng.standard_exponential()
    for c in range(len(z)):
        threshold += min(remainder[c] - old_remainder[c], 0.0)
        if not threshold > 0:
            z[c], remainder[c] = old_z[c], old_remainder[c]
            threshold = rng.standard_exponential()
