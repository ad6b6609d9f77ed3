"""Moves along ridges on which log rates barely change, drawn from the normal model.

A curve can take on some of another while its coefficients give it back (`shear`).
And a variance can grow together with the deviations that it describes (`inflate`).
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.scales import draw_multiplier
from mortlib.kernels.hierarchical.state import Cells, Factor, Prior, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear

TIED_ROUNDS = 12  # the groups are tied through the nation, and a round costs little


@jit_no_alloc
def _along(
    cells: Cells,
    slopes: np.ndarray,
    shapes: np.ndarray,
    owner: np.ndarray,
    change: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add up curvature and gradient of the log likelihood along each owner's line.

    The line changes an area's log rates by the sum of two products, of its `slopes`
    (2, area, date) and its `shapes` (2, area, age). That is left in `change`.
    """
    weight, pull, residual = cells.weight, cells.pull, cells.residual
    areas, dates, ages = weight.shape
    for i in range(areas):
        for t in range(dates):
            one, two = slopes[0, i, t], slopes[1, i, t]
            curvature = gradient = 0.0
            for x in range(ages):
                step = one * shapes[0, i, x] + two * shapes[1, i, x]
                change[i, t, x] = step
                weighted = weight[i, t, x] * pull[i, t, x] * step
                curvature += weighted * step
                gradient += weighted * residual[i, t, x]
            sums[owner[i, t], 0] += curvature
            sums[owner[i, t], 1] += gradient


@jit_no_alloc
def _travel(
    residual: np.ndarray, owner: np.ndarray, change: np.ndarray, distance: np.ndarray
) -> None:
    areas, dates, ages = residual.shape
    for i in range(areas):
        for t in range(dates):
            length = distance[owner[i, t]]
            for x in range(ages):
                residual[i, t, x] -= length * change[i, t, x]


@jit_no_alloc
def _direction(
    own: np.ndarray,
    other: np.ndarray,
    value: np.ndarray,
    variance: np.ndarray,
    direction: np.ndarray,
    total: np.ndarray,
) -> None:
    """For each term in `own`, average the `other` term's values over its areas."""
    clear(flat(direction))
    clear(total)
    for i in range(len(own)):
        total[own[i]] += 1 / variance[i]
    for i in range(len(own)):
        k, source, share = own[i], other[i], 1 / (variance[i] * total[own[i]])
        for j in range(value.shape[1]):
            direction[k, j] += share * value[source, j]


@jit_no_alloc
def _normal_prior(
    factor: Factor, part: np.ndarray, direction: np.ndarray, sums: np.ndarray
) -> None:
    """Add the prior's curvature, gradient and tie to part 0 for each term's `part`."""
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested = factor.variance, factor.nested
    for k in range(len(value)):
        if part[k] < 0:
            continue
        curvature = gradient = tie = nation_curvature = nation_gradient = 0.0
        child = 0 < k <= nested
        for j in range(value.shape[1]):
            precision, step = 1 / variance[pool[k, j]], direction[k, j]
            gap = value[k, j] - (value[0, j] if child else mean[k, j])
            lead = direction[0, j] if child else 0.0
            curvature += precision * step * step
            gradient -= precision * step * gap
            tie += precision * step * lead
            nation_curvature += precision * lead * lead
            nation_gradient += precision * lead * gap
        sums[part[k], 0] += curvature
        sums[part[k], 1] += gradient
        sums[0, 0] += nation_curvature
        sums[0, 1] += nation_gradient
        if part[k]:
            sums[part[k], 2] += tie
        else:
            sums[0, 0] -= 2 * tie


@jit_no_simd
def _heavy_tailed_distances(
    rng: np.random.Generator,
    gaps: np.ndarray,
    steps: np.ndarray,
    sums: np.ndarray,
    parts: int,
    prior: Prior,
    distance: np.ndarray,
) -> None:
    """Draw how far each part moves its shared coefficients, now `gaps` off centre.

    Each has a variance to itself, which would hold it fast. With that integrated out
    its prior is Student's t, and a slice sampler can cross between its peak and tail.
    """
    each, shape = len(gaps) // parts, prior.shape + 0.5
    for _ in range(TIED_ROUNDS if parts > 1 else 1):
        forwards = rng.random() < 0.5
        for turn in range(parts):
            g = turn if forwards else parts - 1 - turn
            curvature, gradient = sums[g, 0], sums[g, 1] + sums[g, 2] * distance[0]
            for other in range(1, 1 if g else parts):
                gradient += sums[other, 2] * distance[other]
            width = 5 / math.sqrt(curvature)
            start = now = distance[g]
            low = start - width * rng.random()
            high, level = low + width, 0.0
            for attempt in range(100):
                density, product = now * (gradient - curvature * now / 2), 1.0
                for c in range(g * each, (g + 1) * each):
                    gap = gaps[c] + now * steps[c]
                    product *= 1 + gap * gap / (2 * prior.scale)
                    if product > 1e150:
                        density, product = density - shape * math.log(product), 1.0
                density -= shape * math.log(product)
                if attempt == 0:
                    level = density - rng.standard_exponential()
                elif density > level:
                    distance[g] = now
                    break
                elif now < start:
                    low = now
                else:
                    high = now
                now = low + (high - low) * rng.random()


@jit_no_simd
def shear(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    taker: np.ndarray,
    giver: np.ndarray,
    part: np.ndarray,
    error_variance: np.ndarray,
    prior: Prior,
    work: Work,
) -> None:
    """Add c times the `giver` curves to the `taker` ones, and offset the coefficients.

    The log rates are linear in c, which is drawn from the normal model. Each `part` of
    the areas has its own: all are part 0, or the nation is and each group is another.
    """
    shapes, slopes = curves.value, coefficients.value
    change, by_date, by_age, owner = (
        work.cells[0],
        work.by_date,
        work.by_age,
        work.owner,
    )
    areas, dates, ages = change.shape
    gained, offset, term_part = by_age[2], by_date[2], work.part
    _direction(taker, giver, shapes, error_variance, gained, work.by_term[0])
    _direction(giver, taker, slopes, error_variance, offset, work.by_term[0])
    parts, last = 1, giver[0]
    for k in range(len(offset)):
        term_part[0, k] = term_part[1, k] = -1
        for t in range(dates):
            offset[k, t] = -offset[k, t]
    for i in range(areas):
        a, b = taker[i], giver[i]
        term_part[0, a] = term_part[1, b] = part[i]
        parts, last = max(parts, part[i] + 1), max(last, b)
        for t in range(dates):
            by_date[0, i, t], by_date[1, i, t] = slopes[a, t], offset[b, t]
            owner[i, t] = part[i]
        for x in range(ages):
            by_age[0, i, x], by_age[1, i, x] = gained[a, x], shapes[b, x]
    sums, distance = work.sums, work.by_term[0]
    clear(flat(sums))
    clear(distance)
    _along(cells, by_date, by_age, owner, change, sums)
    _normal_prior(curves, term_part[0], gained, sums)

    first, shared = giver[0], giver[0] >= areas
    if shared:
        gaps = by_date[3, : last + 1 - first]
        for k in range(first, last + 1):
            for t in range(dates):
                gaps[k - first, t] = slopes[k, t] - coefficients.mean[k, t]
        steps = flat(offset[first : last + 1])
        _heavy_tailed_distances(rng, flat(gaps), steps, sums, parts, prior, distance)
    else:
        _normal_prior(coefficients, term_part[1], offset, sums)
        for g in range(parts):
            noise = math.sqrt(sums[g, 0]) * rng.standard_normal()
            distance[g] = (sums[g, 1] + noise) / sums[g, 0]

    _travel(cells.residual, owner, change, distance)
    for k in range(len(shapes)):
        if term_part[0, k] >= 0:
            for x in range(ages):
                shapes[k, x] += distance[term_part[0, k]] * gained[k, x]
        elif term_part[1, k] >= 0:
            for t in range(dates):
                slopes[k, t] += distance[term_part[1, k]] * offset[k, t]
                if shared:
                    scale = (
                        prior.scale + (slopes[k, t] - coefficients.mean[k, t]) ** 2 / 2
                    )
                    variance = scale / rng.standard_gamma(prior.shape + 0.5)
                    coefficients.variance[coefficients.pool[k, t]] = variance


@jit_no_simd
def inflate(
    rng: np.random.Generator,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    own: np.ndarray,
    of_curves: bool,
    prior: Prior,
    work: Work,
) -> None:
    """Rescale a component's variances and deviations together, in the normal model."""
    factor = curves if of_curves else coefficients
    value, mean, pool, variance = (
        factor.value,
        factor.mean,
        factor.pool,
        factor.variance,
    )
    change, by_date, by_age, owner = (
        work.cells[0],
        work.by_date,
        work.by_age,
        work.owner,
    )
    areas, dates, ages = change.shape
    sums, used, growth = work.sums, work.by_term[0], work.by_term[1]
    clear(flat(by_date[1]))
    clear(flat(by_age[1]))
    clear(flat(work.by_term))
    clear(flat(sums))
    shapes, slopes = curves.value, coefficients.value
    for i in range(areas):
        k = own[i]
        for t in range(dates):
            by_date[0, i, t] = slopes[k, t] - (0.0 if of_curves else mean[k, t])
            owner[i, t] = pool[k, 0 if of_curves else t]
            used[owner[i, t]] = 1.0
        for x in range(ages):
            by_age[0, i, x] = shapes[k, x] - (mean[k, x] if of_curves else 0.0)
    _along(cells, by_date, by_age, owner, change, sums)
    for v in range(len(variance)):
        if used[v]:
            rising = (sums[v, 0], sums[v, 0] + sums[v, 1])
            falling = (2 * prior.scale / variance[v], 0.0)
            c = draw_multiplier(rng, 2.0, -2 * prior.shape, rising, falling)
            variance[v] *= c * c
            growth[v] = c - 1
    _travel(cells.residual, owner, change, growth)
    for k in range(len(value)):
        for j in range(value.shape[1]):
            value[k, j] += growth[pool[k, j]] * (value[k, j] - mean[k, j])
