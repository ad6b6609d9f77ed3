"""Moves that enlarge a curve and shrink its coefficients, so that no rate changes."""

import math

import numpy as np

from mortlib.kernels.hierarchical.slices import MOST_TRIES, open_bracket, shrink
from mortlib.kernels.hierarchical.state import Factor, Prior, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear

TRADE_WIDTH = 2.5  # on the scale of the log standard deviation


@jit_no_simd
def draw_multiplier(
    rng: np.random.Generator,
    width: float,
    power: float,
    rising: tuple[float, float],
    falling: tuple[float, float],
) -> float:
    """Slice-sample c, now 1, on the log scale, where its log density is given below.

    It is `power` log c + f(c; rising) + f(1/c; falling), with f(c; a, b) = bc - ac²/2.
    """
    level = -rng.standard_exponential()
    log_c = open_bracket(rng, width)
    for _ in range(MOST_TRIES):
        log_c = shrink(rng, log_c)
        c = math.exp(log_c.point)
        density = power * log_c.point + (c - 1) * (rising[1] - rising[0] * (c + 1) / 2)
        density += (1 / c - 1) * (falling[1] - falling[0] * (1 / c + 1) / 2)
        if density > level:
            return c
    return 1.0


@jit_no_alloc
def _stretch_prior(factor: Factor, first: int, last: int) -> tuple[float, float, float]:
    """Return (a, b) of the log prior when terms are multiplied, and a scale for it."""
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
def stretch(
    rng: np.random.Generator, curves: Factor, coefficients: Factor, spans: np.ndarray
) -> None:
    """Rescale each span of terms, curves against coefficients; no rate changes."""
    shapes, slopes = curves.value, coefficients.value
    ages, dates = shapes.shape[1], slopes.shape[1]
    for s in range(len(spans)):
        first, last = spans[s, 0], spans[s, 1]
        a, b, from_curves = _stretch_prior(curves, first, last)
        d, e, from_coefficients = _stretch_prior(coefficients, first, last)
        width = 8 / math.sqrt(16 + from_curves + from_coefficients)
        power = float((last - first) * (ages - dates))
        c = draw_multiplier(rng, width, power, (a, b), (d, e))
        for k in range(first, last):
            for x in range(ages):
                shapes[k, x] *= c
            for t in range(dates):
                slopes[k, t] /= c


@jit_no_simd
def trade_levels(
    rng: np.random.Generator,
    curves: Factor,
    coefficients: Factor,
    members: np.ndarray,
    bounds: np.ndarray,
    prior: Prior,
    work: Work,
) -> None:
    """Shift the levels of a whole group's regions between curves and coefficients.

    A region's high mortality can sit in either, and the variances follow the choice
    that the group has made. They are integrated out here, so draw them next. Group g's
    regions are `members[bounds[g] : bounds[g + 1]]`.

    The part `held` by the coefficients is a share of the whole `level`, plus scatter.
    Were their standard deviation c times larger, the share would be c² and the scatter
    c times larger, so that is the path along which c is slice-sampled.
    """
    shapes, slopes, mean = curves.value, coefficients.value, coefficients.mean
    areas, ages, dates = len(members) + 1, shapes.shape[1], slopes.shape[1]
    clear(flat(work.by_term))
    own, cross = work.by_term[0], work.by_term[1]
    level, held = work.by_term[2], work.by_term[3]
    nation = total = 0.0  # total: the squared gaps of all first curves from their prior
    for x in range(ages):
        nation += shapes[0, x] ** 2
        total += (shapes[0, x] - curves.mean[0, x]) ** 2
    for i in range(1, areas):
        along = length = 0.0
        for x in range(ages):
            own[i] += shapes[i, x] ** 2
            cross[i] += shapes[i, x] * shapes[0, x]
        for t in range(dates):
            along += slopes[i, t] * mean[i, t]
            length += mean[i, t] ** 2
        total += own[i] - 2 * cross[i] + nation
        if along > 0 and cross[i] > 0:
            held[i] = math.log(along / length)
            level[i] = held[i] + math.log(cross[i] / nation)

    squares, growth = work.by_date[0, 0], work.by_term[4]
    for g in range(len(bounds) - 1):
        group = members[bounds[g] : bounds[g + 1]]
        share = length = 0.0
        power = 1.0  # of c in the Jacobian
        for i in group:
            share += held[i] * level[i]
            length += level[i] ** 2
            power += held[i] != 0
        if length == 0:
            continue
        share /= length
        log_c, height, gaps = open_bracket(rng, TRADE_WIDTH), 0.0, total
        for attempt in range(MOST_TRIES):
            clear(squares)
            density, gaps, c = power * log_c.point, total, math.exp(log_c.point)
            for i in group:
                step = (c - 1) * (held[i] + c * share * level[i])
                step = max(-50.0, min(50.0, step))  # far beyond any slice
                growth[i] = times = math.exp(step)
                density += (dates - ages) * step
                gaps += own[i] * (1 / times**2 - 1) - 2 * cross[i] * (1 / times - 1)
                for t in range(dates):
                    squares[t] += (times * slopes[i, t] - mean[i, t]) ** 2
            shape = prior.shape + len(group) / 2
            for t in range(dates):
                density -= shape * math.log(prior.scale + squares[t] / 2)
            shape = prior.shape + areas * ages / 2
            density -= shape * math.log(prior.scale + gaps / 2)
            if attempt == 0:
                height = density - rng.standard_exponential()
            elif density > height:
                break
            log_c = shrink(rng, log_c)
        total = gaps
        for i in group:
            for x in range(ages):
                shapes[i, x] /= growth[i]
            for t in range(dates):
                slopes[i, t] *= growth[i]
