"""Generalised Gibbs moves (Liu and Sabatti, 2000), which change many values at once.

The likelihood is flat along some directions, and nearly flat along others, so updates
of one factor at a time are slow there. Each move applies a one-parameter group of
transformations, and draws that parameter from the density times the Jacobian.
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.slices import draw_multiplier, open_slice, shrink
from mortlib.kernels.hierarchical.state import Cells, Factor, Layout, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear, copy

GROUP_WIDTH = 2.5  # of the slice sampler, on the scale of the log standard deviation
SHEAR_SCANS = 12  # the groups are coupled through the nation, and a scan costs little

# The rows of `Work.by_line`, in `shear` and `interweave`.
INFORMATION, SCORE, DISTANCE, COUPLING, WEIGHT = range(5)


@jit_no_alloc
def _scaled_prior(factor: Factor, first: int, last: int) -> tuple[float, float, float]:
    """Return (a, b) of the log prior bc - ac²/2, and the information about c.

    Here c multiplies the terms `first` to `last - 1` of a `Factor`.
    """
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested = factor.variance, factor.nested
    a = b = information = 0.0
    for k in range(first, last):
        for j in range(value.shape[1]):
            moving, fixed = value[k, j], mean[k, j]
            if 0 < k <= nested:
                fixed = value[0, j] if first else 0.0
                moving -= value[0, j] - fixed
            precision = 1 / variance[pool[k, j]]
            a += precision * moving * moving
            b += precision * moving * fixed
            information += precision * fixed * fixed
    return a, b, information


@jit_no_simd
def rescale(
    rng: np.random.Generator, curves: Factor, coefficients: Factor, layout: Layout
) -> None:
    """For each of `Layout.spans`, multiply its curves and divide its coefficients by c.

    No rate changes. This leaves invariant the joint distribution of the two factors
    given the variances and z. See `state` for the arrays.
    """
    curve, beta, spans = curves.value, coefficients.value, layout.spans
    ages, dates = curve.shape[1], beta.shape[1]
    for s in range(len(spans)):
        first, last = spans[s, 0], spans[s, 1]
        a, b, from_curves = _scaled_prior(curves, first, last)
        d, e, from_coefficients = _scaled_prior(coefficients, first, last)
        width = 8 / math.sqrt(16 + from_curves + from_coefficients)
        power = float((last - first) * (ages - dates))
        c = draw_multiplier(rng, width, power, (a, b), (d, e))
        for k in range(first, last):
            for x in range(ages):
                curve[k, x] *= c
            for t in range(dates):
                beta[k, t] /= c


@jit_no_simd
def rescale_group(
    rng: np.random.Generator,
    curves: Factor,
    coefficients: Factor,
    layout: Layout,
    work: Work,
) -> None:
    """Rescale the first terms of each group's regions together. See `state`.

    A region's high mortality can sit in its curve or in its coefficients, and the
    variances follow the choice that the group has made, so there can be two modes. No
    rate changes. This leaves invariant the two factors' joint distribution given z and
    the error variances, with their own variances integrated out, so draw those next.

    A region's log `level` has a part `in_beta`, which is a `share` of it plus a
    residual. Were the coefficients' standard deviation c times larger, the share would
    be c² and the residual c times larger, so c is slice-sampled along that path.
    """
    curve, beta, mean = curves.value, coefficients.value, coefficients.mean
    members, bounds, prior = layout.members, layout.bounds, curves.prior
    areas, ages, dates = len(members) + 1, curve.shape[1], beta.shape[1]
    clear(flat(work.by_line))
    own, cross = work.by_line[0], work.by_line[1]  # products with itself and the nation
    level, in_beta = work.by_line[2], work.by_line[3]
    nation = total = 0.0  # total: the first curves' sum of squares about their prior
    for x in range(ages):
        gap = curve[0, x] - curves.mean[0, x]
        nation += curve[0, x] * curve[0, x]
        total += gap * gap
    for i in range(1, areas):
        along = length = 0.0
        for x in range(ages):
            own[i] += curve[i, x] * curve[i, x]
            cross[i] += curve[i, x] * curve[0, x]
        for t in range(dates):
            along += beta[i, t] * mean[i, t]
            length += mean[i, t] * mean[i, t]
        total += own[i] - 2 * cross[i] + nation
        if along > 0 and cross[i] > 0:
            in_beta[i] = math.log(along / length)
            level[i] = in_beta[i] + math.log(cross[i] / nation)

    squares, multiplier = work.by_date[0], work.by_line[4]
    for g in range(len(bounds) - 1):
        group = members[bounds[g] : bounds[g + 1]]
        share = length = 0.0
        power = 1.0  # of c in the Jacobian
        for i in group:
            share += in_beta[i] * level[i]
            length += level[i] * level[i]
            power += in_beta[i] != 0
        if length == 0:
            continue
        share /= length
        log_c, new_total = open_slice(rng, GROUP_WIDTH), total
        while not log_c.done:
            clear(squares)
            density, new_total, c = power * log_c.point, total, math.exp(log_c.point)
            for i in group:
                step = (c - 1) * (in_beta[i] + c * share * level[i])
                step = max(-50.0, min(50.0, step))  # far beyond any slice
                multiplier[i] = m = math.exp(step)
                density += (dates - ages) * step
                new_total += (1 / m - 1) * (own[i] * (1 / m + 1) - 2 * cross[i])
                for t in range(dates):
                    gap = m * beta[i, t] - mean[i, t]
                    squares[t] += gap * gap
            shape = prior.shape + len(group) / 2
            for t in range(dates):
                density -= shape * math.log(prior.scale + squares[t] / 2)
            shape = prior.shape + areas * ages / 2
            density -= shape * math.log(prior.scale + new_total / 2)
            log_c = shrink(rng, log_c, density)
        total = new_total
        for i in group:
            for x in range(ages):
                curve[i, x] /= multiplier[i]
            for t in range(dates):
                beta[i, t] *= multiplier[i]


@jit_no_alloc
def _add_likelihood(cells: Cells, work: Work) -> None:
    """Add the Gaussian approximation's information and score along each `Work.line`."""
    weight, shrinkage, residual = cells.weight, cells.shrinkage, cells.residual
    u, v, line, sums = work.u, work.v, work.line, work.by_line
    areas, dates, ages = weight.shape
    for i in range(areas):
        for t in range(dates):
            information = score = 0.0
            for x in range(ages):
                weighted = weight[i, t, x] * shrinkage[i, t, x] * v[i, x]
                information += weighted * v[i, x]
                score += weighted * residual[i, t, x]
            sums[INFORMATION, line[i, t]] += information * u[i, t] * u[i, t]
            sums[SCORE, line[i, t]] += score * u[i, t]


@jit_no_alloc
def _move_residuals(cells: Cells, work: Work) -> None:
    """Update `Cells.residual` for a move of its DISTANCE along each `Work.line`."""
    residual, u, v, line = cells.residual, work.u, work.v, work.line
    areas, dates, ages = residual.shape
    for i in range(areas):
        for t in range(dates):
            b = work.by_line[DISTANCE, line[i, t]] * u[i, t]
            for x in range(ages):
                residual[i, t, x] -= b * v[i, x]


@jit_no_alloc
def _add_curve_prior(curves: Factor, work: Work) -> None:
    """Add the prior's information and score, as each first curve moves along `Work.v`.

    The nation is on line 0. As the regions' prior mean, it couples the others to that.
    """
    curve, v, sums, tau = curves.value, work.v, work.by_line, 1 / curves.variance[0]
    for i in range(len(v)):
        g = work.line[i, 0]
        vv = vr = vn = nn = nr = 0.0  # products of its step, the nation's and its gap
        for x in range(v.shape[1]):
            gap = curve[i, x] - (curve[0, x] if i else curves.mean[0, x])
            nation = v[0, x] if g else 0.0
            step = v[i, x] - (v[0, x] if i and not g else 0.0)
            vv, vr, vn = vv + step * step, vr + step * gap, vn + step * nation
            nn, nr = nn + nation * nation, nr + nation * gap
        sums[INFORMATION, g] += tau * vv
        sums[SCORE, g] -= tau * vr
        sums[COUPLING, g] += tau * vn
        sums[INFORMATION, 0] += tau * nn
        sums[SCORE, 0] += tau * nr


@jit_no_simd
def _draw_shear(
    rng: np.random.Generator, coefficients: Factor, first: int, lines: int, work: Work
) -> None:
    """Slice-sample each line's DISTANCE given the others', in a reversible scan.

    Line g moves the coefficients of term `first + g` along `Work.by_date[g]`. Each has
    a variance to itself, which would hold it fast. With that integrated out its prior
    is Student's t, and a slice sampler can cross between its peak and its tail.
    """
    beta, mean, prior = coefficients.value, coefficients.mean, coefficients.prior
    sums, distance, shape = work.by_line, work.by_line[DISTANCE], prior.shape + 0.5
    for _ in range(SHEAR_SCANS if lines > 1 else 1):
        forwards = rng.random() < 0.5
        for turn in range(lines):
            g = turn if forwards else lines - 1 - turn
            k, information = first + g, sums[INFORMATION, g]
            score = sums[SCORE, g] + sums[COUPLING, g] * distance[0]
            for other in range(1, 1 if g else lines):
                score += sums[COUPLING, other] * distance[other]
            step = open_slice(rng, 5 / math.sqrt(information))
            while not step.done:
                c = distance[g] + step.point
                density, product = c * (score - information * c / 2), 1.0
                for t in range(beta.shape[1]):
                    gap = beta[k, t] - mean[k, t] + c * work.by_date[g, t]
                    product *= 1 + gap * gap / (2 * prior.scale)
                    if product > 1e150:
                        density, product = density - shape * math.log(product), 1.0
                density -= shape * math.log(product)
                step = shrink(rng, step, density)
            distance[g] += step.point


@jit_no_simd
def shear(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    used: np.ndarray,
    work: Work,
) -> None:
    """Add c times a shared curve to its areas' first curves; offset its coefficients.

    `used` (area,) is a later component's row of `Layout.terms`, and each of its terms
    has its own c. The offset is the areas' mean first coefficient, weighted by their
    errors' precisions. See `state` for the other arrays.

    This is reversible for the Gaussian approximation's distribution of the first
    curves, those coefficients and their variances, given the rest.
    """
    curve, beta, prior = curves.value, coefficients.value, coefficients.prior
    areas, dates, ages = cells.z.shape
    offset, sums, first, lines = work.by_date, work.by_line, used[0], 1
    clear(flat(offset))
    clear(flat(sums))
    for i in range(areas):
        sums[WEIGHT, used[i] - first] += 1 / cells.error_variance[i]
        lines = max(lines, used[i] - first + 1)
    for i in range(areas):
        g = used[i] - first
        for t in range(dates):
            offset[g, t] -= beta[i, t] / (cells.error_variance[i] * sums[WEIGHT, g])
    for i in range(areas):
        g = used[i] - first
        for t in range(dates):
            work.u[i, t], work.line[i, t] = beta[i, t] + offset[g, t], g
        copy(curve[used[i]], work.v[i])
    _add_likelihood(cells, work)
    _add_curve_prior(curves, work)
    _draw_shear(rng, coefficients, first, lines, work)
    _move_residuals(cells, work)
    for i in range(areas):
        for x in range(ages):
            curve[i, x] += sums[DISTANCE, used[i] - first] * work.v[i, x]
    for k in range(first, first + lines):
        for t in range(dates):
            beta[k, t] += sums[DISTANCE, k - first] * offset[k - first, t]
            gap = beta[k, t] - coefficients.mean[k, t]
            scale = prior.scale + gap * gap / 2
            variance = scale / rng.standard_gamma(prior.shape + 0.5)
            coefficients.variance[coefficients.pool[k, t]] = variance


@jit_no_simd
def interweave(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    used: np.ndarray,
    of_curves: bool,
    work: Work,
) -> None:
    """Update a component's variances in the non-centred parameterisation.

    The standard deviations of its curves, or else its coefficients, are multiplied
    together with their deviations from the prior mean. `used` (area,) is the
    component's row of `Layout.terms`. See `state` for the other arrays.

    This is reversible for the Gaussian approximation's distribution of those variances
    given the standardised deviations and the rest.
    """
    factor = curves if of_curves else coefficients
    value, mean, pool, prior = factor.value, factor.mean, factor.pool, factor.prior
    curve, beta, variance = curves.value, coefficients.value, factor.variance
    u, v, line, sums = work.u, work.v, work.line, work.by_line
    areas, dates, ages = cells.z.shape
    clear(flat(sums))
    for i in range(areas):
        k = used[i]
        for t in range(dates):
            u[i, t] = beta[k, t] - (0.0 if of_curves else mean[k, t])
            line[i, t] = pool[k, 0 if of_curves else t]
            sums[WEIGHT, line[i, t]] = 1.0
        for x in range(ages):
            v[i, x] = curve[k, x] - (mean[k, x] if of_curves else 0.0)
    _add_likelihood(cells, work)
    for j in range(len(variance)):
        if sums[WEIGHT, j]:
            in_c = (sums[INFORMATION, j], sums[INFORMATION, j] + sums[SCORE, j])
            in_inverse = (2 * prior.scale / variance[j], 0.0)
            c = draw_multiplier(rng, 2.0, -2 * prior.shape, in_c, in_inverse)
            variance[j] *= c * c
            sums[DISTANCE, j] = c - 1
    _move_residuals(cells, work)
    for k in range(len(value)):
        for j in range(value.shape[1]):
            value[k, j] += sums[DISTANCE, pool[k, j]] * (value[k, j] - mean[k, j])
