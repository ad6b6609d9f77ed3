"""The log rates of cells, and how far their likelihood is from a parabola."""

import math

import numpy as np

from mortlib.kernels.hierarchical.state import Cells
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd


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
    """Decide a Metropolis move."""
    return log_ratio >= 0 or log_ratio > -rng.standard_exponential()


@jit_no_alloc
def set_residuals(
    cells: Cells, terms: np.ndarray, curves: np.ndarray, coefficients: np.ndarray
) -> None:
    """Subtract the terms of each area from its working log rates."""
    residual, working = cells.residual, cells.working
    areas, dates, ages = residual.shape
    for i in range(areas):
        for t in range(dates):
            slope = coefficients[i, t]
            for x in range(ages):
                residual[i, t, x] = working[i, t, x] - slope * curves[i, x]
            for p in range(1, len(terms)):
                k = terms[p, i]
                slope = coefficients[k, t]
                for x in range(ages):
                    residual[i, t, x] -= slope * curves[k, x]


@jit_no_alloc
def set_misfits(cells: Cells, noise: np.ndarray, out: np.ndarray) -> float:
    """Fill `out` with the log likelihood less its parabola, and return the total."""
    centre, working = flat(cells.centre), flat(cells.working)
    pull, residual = flat(cells.pull), flat(cells.residual)
    spread, weight = flat(cells.spread), flat(cells.weight)
    normal, misfit = flat(noise), flat(out)
    total = 0.0
    for c in range(len(misfit)):
        log_rate = working[c] - pull[c] * residual[c] + spread[c] * normal[c]
        misfit[c] = -weight[c] * exp_remainder(log_rate - centre[c])
        total += misfit[c]
    return total


@jit_no_simd
def set_shrinkage(cells: Cells, error_variance: np.ndarray) -> None:
    """Bring `pull` and `spread` into line with the variances of the errors."""
    for i in range(len(error_variance)):
        weight, variance = flat(cells.weight[i]), error_variance[i]
        pull, spread = flat(cells.pull[i]), flat(cells.spread[i])
        for c in range(len(weight)):
            pull[c] = 1 / (1 + weight[c] * variance)
            spread[c] = math.sqrt(variance * pull[c])


@jit_no_alloc
def log_rates(cells: Cells, out: np.ndarray) -> None:
    """Write the current log rates."""
    working, pull = flat(cells.working), flat(cells.pull)
    residual, spread = flat(cells.residual), flat(cells.spread)
    noise = flat(cells.noise)
    for c in range(len(out)):
        out[c] = working[c] - pull[c] * residual[c] + spread[c] * noise[c]


@jit_no_simd
def recentre(
    cells: Cells, deaths: np.ndarray, exposure: np.ndarray, gain: float
) -> None:
    """Move each centre a share `gain` of the way to its log rate, and expand there."""
    centre, working = flat(cells.centre), flat(cells.working)
    pull, residual = flat(cells.pull), flat(cells.residual)
    weight, died, exposed = flat(cells.weight), flat(deaths), flat(exposure)
    for c in range(len(centre)):
        step = working[c] - pull[c] * residual[c] - centre[c]
        centre[c] += gain * max(-1.0, min(1.0, step))
        weight[c] = exposed[c] * math.exp(centre[c])
        peak = centre[c] + (died[c] / weight[c] - 1 if weight[c] > 0 else 0.0)
        residual[c] += peak - working[c]
        working[c] = peak


@jit_no_alloc
def draw_noise(rng: np.random.Generator, cells: Cells, scratch: np.ndarray) -> None:
    """Propose a fresh log rate for every cell, and accept each by itself."""
    proposed, proposed_misfit = flat(scratch[0]), flat(scratch[1])
    noise, misfit = flat(cells.noise), flat(cells.misfit)
    for c in range(len(noise)):
        proposed[c] = rng.standard_normal()
    set_misfits(cells, scratch[0], scratch[1])
    # Rejections come when the losses, summed over cells, use up an exponential draw.
    # It has no memory, so one draw decides many cells, each independently.
    credit = rng.standard_exponential()
    for c in range(len(noise)):
        credit += min(proposed_misfit[c] - misfit[c], 0.0)
        if credit > 0:
            noise[c], misfit[c] = proposed[c], proposed_misfit[c]
        else:
            credit = rng.standard_exponential()
