"""Hamiltonian trajectories, in the coordinates of a `Metric`.

A step spends most of its time reading the metric, so that is held in 16 bits, and
applied in single precision. It is the same linear map at every step, so the
trajectories are still reversible.
"""

import numpy as np

from mortlib.kernels.jit import jit_no_alloc
from mortlib.kernels.underreporting.density import log_density
from mortlib.kernels.underreporting.state import (
    VECTOR,
    Metric,
    Problem,
    kernel,
)


@jit_no_alloc
def _four_rows(
    rows: np.ndarray,
    j: int,
    first: int,
    stop: int,
    values: np.ndarray,
    out: np.ndarray,
    gather: bool,
    spread: bool,
) -> None:
    """Apply some columns of rows j to j + 3: their transpose, themselves, or both.

    Coordinates, whether in `values` or in `out`, have the places of their rows.
    """
    one, two, three, four = rows[j], rows[j + 1], rows[j + 2], rows[j + 3]
    columns = range(np.uint64(first), np.uint64(stop))
    a = b = c = d = np.float32(0)
    if gather:
        for i in columns:
            a += np.float32(one[i]) * values[i]
            b += np.float32(two[i]) * values[i]
            c += np.float32(three[i]) * values[i]
            d += np.float32(four[i]) * values[i]
    else:
        a, b, c, d = values[j], values[j + 1], values[j + 2], values[j + 3]
    if not spread:
        out[j], out[j + 1], out[j + 2], out[j + 3] = a, b, c, d
        return
    for i in columns:
        pair = a * np.float32(one[i]) + b * np.float32(two[i])
        out[i] += pair + c * np.float32(three[i]) + d * np.float32(four[i])


@jit_no_alloc
def _add_along(
    out: np.ndarray, weight: float, seen: np.ndarray, vector: np.ndarray, to: np.ndarray
) -> None:
    """Add `to` to `out`, in proportion to how far `vector` goes along `seen`."""
    along = 0.0
    for i in range(vector.size):
        along += seen[i] * vector[i]
    for i in range(vector.size):
        out[i] += weight * along * to[i]


@kernel
def apply_metric(
    metric: Metric, vector: np.ndarray, gather: bool, spread: bool
) -> np.ndarray:
    """Apply the metric's transpose, its map, or both in one reading of it."""
    (regions, rows, width), size = metric.own.shape, metric.size
    values = np.zeros(size + len(metric.shared), np.float32)
    found = np.zeros(values.size, np.float32)
    for i in range(vector.size):
        values[i] = vector[i] * (metric.unit[i] if gather else 1.0)
    source, to = np.zeros(width, np.float32), np.zeros(width, np.float32)
    for r in range(regions):
        for i in range(size // regions):
            source[i], to[i] = values[i * regions + r], 0
        for j in range(0, rows, 4):
            stop = (j // VECTOR + 1) * VECTOR
            _four_rows(metric.own[r], j, 0, stop, source, to, gather, spread)
        for i in range(size // regions):
            found[i * regions + r] = to[i]
    source, to = values[0 if gather else size :], found[0 if spread else size :]
    for j in range(0, len(metric.shared), 4):
        first = size if j < metric.alone else 0
        _four_rows(metric.shared, j, first, vector.size, source, to, gather, spread)

    out = np.empty(vector.size)
    for i in range(vector.size):
        out[i] = found[i] * (metric.unit[i] if spread else 1.0)
    for j in range(metric.shrink.size):
        shrink, axis, move = metric.shrink[j], metric.stiff[j], metric.stiff_moves[j]
        weight = shrink * (2 + shrink) if gather and spread else shrink
        _add_along(
            out, weight, move if gather else axis, vector, move if spread else axis
        )
    return out


@kernel
def trajectory(
    problem: Problem,
    metric: Metric,
    state: np.ndarray,
    gradient: np.ndarray,
    velocity: np.ndarray,
    shortfall: np.ndarray,
    step: float,
    steps: int,
) -> tuple[float, float]:
    """Take leapfrog steps in place, and return the first log density and the gain.

    The gain is the rise in log density less that in kinetic energy, which is the work
    done; so the momentum is never needed. With no steps this just evaluates `state`.
    """
    first = density = work = 0.0
    for taken in range(steps + 1):
        density = log_density(problem, state, gradient, shortfall)
        if not taken:
            first = density
        if not steps:
            break
        push = apply_metric(metric, gradient, True, True)
        kick = step if 0 < taken < steps else step / 2
        drift = step if taken < steps else 0.0
        for i in range(state.size):
            work += kick * gradient[i] * (velocity[i] + kick * push[i] / 2)
            velocity[i] += kick * push[i]
            state[i] += drift * velocity[i]
    return first, density - first - work
