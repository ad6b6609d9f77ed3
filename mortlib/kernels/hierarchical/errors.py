"""The variance of each area's cell errors, drawn together with its own curve.

Given the curve, the errors all but fix their variance, and the variance the curve's
wiggles. So the variance is drawn from the normal model with the curve integrated out,
the curve given the variance, and the pair is accepted on the area's misfit.
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.cells import accepts, exp_remainder
from mortlib.kernels.hierarchical.slices import MOST_TRIES, open_bracket, shrink
from mortlib.kernels.hierarchical.state import Cells, Factor, Prior, Work
from mortlib.kernels.jit import flat, jit_no_alloc
from mortlib.kernels.rows import copy

SLICE_WIDTH = 4.0  # on the scale of the log variance


@jit_no_alloc
def _log_evidence(
    variance: float,
    weight: np.ndarray,
    residual: np.ndarray,
    slopes: np.ndarray,
    curve_precision: float,
    by_age: np.ndarray,
) -> float:
    """Return an area's log likelihood with its curve and its errors integrated out.

    Row 0 of `by_age` holds the gradient of the curve's log prior. Rows 1 and 2 are left
    holding the gradient and the curvature of its log posterior.
    """
    dates, ages = weight.shape
    total = 0.0
    for x in range(ages):
        by_age[1, x], by_age[2, x], by_age[3, x] = by_age[0, x], curve_precision, 1.0
    for t in range(dates):
        slope = slopes[t]
        for x in range(ages):
            pull = 1 / (1 + weight[t, x] * variance)
            precision = weight[t, x] * pull
            total -= precision * residual[t, x] ** 2
            by_age[1, x] += precision * slope * residual[t, x]
            by_age[2, x] += precision * slope * slope
            by_age[3, x] *= pull
        if t % 8 == 7:  # logarithms are dear, so one serves many cells
            for x in range(ages):
                total += math.log(by_age[3, x])
                by_age[3, x] = 1.0
    for x in range(ages):
        total += by_age[1, x] ** 2 / by_age[2, x]
        by_age[3, x] *= curve_precision / by_age[2, x]
    product = 1.0
    for x in range(ages):
        product *= by_age[3, x]
        if product < 1e-150:
            total, product = total + math.log(product), 1.0
    return (total + math.log(product)) / 2


@jit_no_alloc
def _try_area(cells: Cells, i: int, variance: float, new: np.ndarray) -> float:
    """Return the gain in an area's misfit at another variance and other residuals.

    The rows of `new` are its pull, spread, residual (which is given) and misfit.
    """
    pull, spread, residual, misfit = (
        flat(new[0]),
        flat(new[1]),
        flat(new[2]),
        flat(new[3]),
    )
    weight, noise, old = (
        flat(cells.weight[i]),
        flat(cells.noise[i]),
        flat(cells.misfit[i]),
    )
    working, centre = flat(cells.working[i]), flat(cells.centre[i])
    for c in range(pull.size):
        share = 1 / (1 + weight[c] * variance)
        pull[c], spread[c] = share, math.sqrt(variance * share)
    gain = 0.0
    for c in range(pull.size):
        gap = working[c] - centre[c] - pull[c] * residual[c] + spread[c] * noise[c]
        value = -weight[c] * exp_remainder(gap)
        gain += value - old[c]
        misfit[c] = value
    return gain


@jit_no_alloc
def draw_error_variances(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    slopes: np.ndarray,
    variance: np.ndarray,
    prior: Prior,
    work: Work,
) -> None:
    """Update the error variance and first curve of as many areas as `variance` has."""
    weight, residual = cells.weight, cells.residual
    areas, dates, ages = weight.shape
    shapes, precision = curves.value, 1 / curves.variance[curves.pool[0, 0]]
    by_age, step, new = work.by_age[0], work.by_age[1, 0], work.area
    for i in range(len(variance)):
        for x in range(ages):
            anchor = shapes[0, x] if i else curves.mean[0, x]
            by_age[0, x] = precision * (anchor - shapes[i, x])
        for child in range(1, 1 if i else areas):
            for x in range(ages):
                by_age[0, x] += precision * (shapes[child, x] - shapes[0, x])
        tie = precision if i else precision * areas
        weights, residuals, own = weight[i], residual[i], slopes[i]

        shift, level, proposed = open_bracket(rng, SLICE_WIDTH), 0.0, variance[i]
        for attempt in range(MOST_TRIES):
            proposed = variance[i] * math.exp(shift.point)
            density = _log_evidence(proposed, weights, residuals, own, tie, by_age)
            density -= prior.shape * shift.point + prior.scale / proposed
            if attempt == 0:
                level = density - rng.standard_exponential()
            elif density > level:
                break
            shift = shrink(rng, shift)

        for x in range(ages):
            normal = math.sqrt(by_age[2, x]) * rng.standard_normal()
            step[x] = (by_age[1, x] + normal) / by_age[2, x]
        for t in range(dates):
            for x in range(ages):
                new[2, t, x] = residuals[t, x] - own[t] * step[x]
        ratio = _try_area(cells, i, proposed, new)
        if accepts(rng, ratio):
            variance[i] = proposed
            for x in range(ages):
                shapes[i, x] += step[x]
            copy(flat(new[0]), flat(cells.pull[i]))
            copy(flat(new[1]), flat(cells.spread[i]))
            copy(flat(new[2]), flat(residual[i]))
            copy(flat(new[3]), flat(cells.misfit[i]))
