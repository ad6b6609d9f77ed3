"""The variance of each area's random effects, drawn together with its first curve.

Given the curve, the residuals all but fix their variance, and the variance fixes how
closely the curve follows them. So the variance is proposed with the curve integrated
out, and then the curve given the variance.
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.cells import accepts, set_remainders, set_shrinkage
from mortlib.kernels.hierarchical.slices import open_slice, shrink
from mortlib.kernels.hierarchical.state import Cells, Factor, Work
from mortlib.kernels.jit import flat, jit_no_alloc
from mortlib.kernels.rows import total

SLICE_WIDTH = 4.0  # on the scale of the log variance


@jit_no_alloc
def _log_marginal(
    cells: Cells, i: int, s2: float, beta: np.ndarray, precision: float, work: Work
) -> float:
    """Return area i's log marginal likelihood of `s2`, in the Gaussian approximation.

    Its random effects and first curve are integrated out. That curve has coefficients
    `beta` (date,) and a prior `precision`. Row 0 of `Work.by_age` holds the gradient of
    its log prior; rows 1 and 2 receive its posterior's gradient and precision.
    """
    weight, residual, by_age = cells.weight[i], cells.residual[i], work.by_age
    dates, ages = weight.shape
    result = 0.0
    for x in range(ages):  # row 3 gathers the factors of the determinant
        by_age[1, x], by_age[2, x], by_age[3, x] = by_age[0, x], precision, 1.0
    for t in range(dates):
        b = beta[t]
        for x in range(ages):
            shrinkage = 1 / (1 + weight[t, x] * s2)
            w = weight[t, x] * shrinkage
            result -= w * residual[t, x] * residual[t, x]
            by_age[1, x] += w * b * residual[t, x]
            by_age[2, x] += w * b * b
            by_age[3, x] *= shrinkage
        if t % 8 == 7:  # logarithms are dear, so one serves many cells
            for x in range(ages):
                result += math.log(by_age[3, x])
                by_age[3, x] = 1.0
    for x in range(ages):
        result += by_age[1, x] * by_age[1, x] / by_age[2, x]
        by_age[3, x] *= precision / by_age[2, x]
    product = 1.0
    for x in range(ages):
        product *= by_age[3, x]
        if product < 1e-150:
            result, product = result + math.log(product), 1.0
    return (result + math.log(product)) / 2


@jit_no_alloc
def _move_area(
    cells: Cells, i: int, s2: float, beta: np.ndarray, step: np.ndarray, sign: float
) -> float:
    """Update area i's cells, and return the sum of their remainders.

    Its variance becomes `s2`, and its first curve, with coefficients `beta` (date,),
    has changed by `sign` times `step` (age,).
    """
    residual = cells.residual[i]
    for t in range(len(beta)):
        b = sign * beta[t]
        for x in range(len(step)):
            residual[t, x] -= b * step[x]
    cells.error_variance[i] = s2
    set_shrinkage(cells, i, i + 1)
    return set_remainders(cells, i, i + 1)


@jit_no_alloc
def draw_error_variances(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    count: int,
    work: Work,
) -> None:
    """Update the error variance and first curve of each of the first `count` areas.

    This leaves invariant their joint distribution given z and the other parameters.
    See `state` for the arrays.
    """
    areas, _, ages = cells.z.shape
    curve, prior, tau = curves.value, curves.prior, 1 / curves.variance[0]
    by_age, step = work.by_age, work.by_age[3]
    for i in range(count):
        for x in range(ages):
            prior_mean = curve[0, x] if i else curves.mean[0, x]
            by_age[0, x] = tau * (prior_mean - curve[i, x])
        for region in range(1, 1 if i else areas):  # the nation is their prior mean
            for x in range(ages):
                by_age[0, x] += tau * (curve[region, x] - curve[0, x])
        precision, beta = tau if i else tau * areas, coefficients.value[i]

        old = s2 = cells.error_variance[i]
        log_c = open_slice(rng, SLICE_WIDTH)
        while not log_c.done:
            s2 = old * math.exp(log_c.point)
            density = _log_marginal(cells, i, s2, beta, precision, work)
            density -= prior.shape * log_c.point + prior.scale / s2
            log_c = shrink(rng, log_c, density)

        for x in range(ages):
            normal = math.sqrt(by_age[2, x]) * rng.standard_normal()
            step[x] = (by_age[1, x] + normal) / by_age[2, x]
        before = total(flat(cells.remainder[i]))
        if accepts(rng, _move_area(cells, i, s2, beta, step, 1.0) - before):
            for x in range(ages):
                curve[i, x] += step[x]
        else:
            _move_area(cells, i, old, beta, step, -1.0)
