r"""Moves of all the spatial effects and their precision matrix together.

Where the data say little about some direction of :math:`\theta`, it and :math:`\Psi`
hold each other still. These moves map :math:`\theta` linearly, and :math:`\Psi` so that
the CAR exponent stays the same. Only the likelihood and the Wishart prior resist them.
"""

import math

import numpy as np

from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear, copy
from mortlib.kernels.spatial.likelihood import (
    evaluate_age,
    moments,
    set_log_rates,
)
from mortlib.kernels.spatial.proposals import (
    Manner,
    Pair,
    accept,
    aim,
    pair_hastings,
    pair_step,
    step,
    step_density,
)
from mortlib.kernels.spatial.state import (
    CURVATURE,
    SLOPE,
    VALUE,
    Problem,
    State,
    Work,
)

# The curvature, for each spatial effect, above which the data fix their common scale.
_WELL_SCALED = 10.0


@jit_no_alloc
def _sum_over_ages(terms: np.ndarray, phi: np.ndarray, sums: np.ndarray) -> None:
    """Expand one sex's log likelihood in each region's theta."""
    clear(flat(sums))
    for x in range(len(terms)):
        weight = phi[x]
        for i in range(sums.shape[1]):
            sums[VALUE, i] += terms[x, VALUE, i]
            sums[SLOPE, i] += terms[x, SLOPE, i] * weight
            sums[CURVATURE, i] += terms[x, CURVATURE, i] * weight**2


@jit_no_alloc
def _evaluate_proposed(problem: Problem, state: State, work: Work, s: int) -> None:
    for x in range(problem.ages):
        trial, level, weight = work.trial[s, x], state.level[s, x], state.phi[s, x]
        set_log_rates(trial, level, weight, work.proposed[s], state.psi[s, x])
        evaluate_age(problem, work, state.alpha[0], s, x, trial)
    _sum_over_ages(work.trial[s], state.phi[s], work.trial_by_region[s])


@jit_no_alloc
def _expand_regression(
    problem: Problem,
    sums: np.ndarray,
    theta: np.ndarray,
    other: np.ndarray,
    beta: float,
    precision: float,
) -> tuple[float, Pair]:
    """Expand the log posterior in the log spread about the regression, and in beta."""
    sexes = len(problem.deaths)
    value = a = b = aa = ab = bb = 0.0
    for i in range(theta.size):
        residual = theta[i] - beta * other[i]
        value += sums[VALUE, i]
        a += sums[SLOPE, i] * residual
        b += sums[SLOPE, i] * other[i]
        aa += sums[CURVATURE, i] * residual**2
        ab += sums[CURVATURE, i] * residual * other[i]
        bb += sums[CURVATURE, i] * other[i] ** 2
    rate = problem.priors.wishart_rate * precision
    wishart = rate * (1 + beta**2)
    power = problem.pieces - problem.priors.wishart_degrees - sexes
    value -= (power * math.log(precision) + wishart) / 2
    a += power + wishart
    aa = max(aa + 2 * wishart, abs(a), 1.0)
    return value, Pair(a, b - rate * beta, aa, ab, bb + rate if sexes == 2 else 0.0)


@jit_no_simd
def _move_regression(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    manner: Manner,
    s: int,
) -> bool:
    """Regress one sex's theta on the other's; move the slope and stretch the rest."""
    o, rho = len(state.theta) - 1 - s, manner.rho
    theta, other, new = state.theta[s], state.theta[o], work.proposed[s]
    precision = state.precision[s, s]
    beta = -state.precision[s, o] / precision if o != s else 0.0
    before, here = _expand_regression(
        problem, work.by_region[s], theta, other, beta, precision
    )
    out = aim(here, rho, -math.inf)
    widening, tilt = pair_step(rng, out)
    stretch, new_beta = math.exp(widening), beta + tilt
    new_precision = precision / stretch**2
    for i in range(theta.size):
        new[i] = new_beta * other[i] + stretch * (theta[i] - beta * other[i])
    _evaluate_proposed(problem, state, work, s)
    after, there = _expand_regression(
        problem, work.trial_by_region[s], new, other, new_beta, new_precision
    )
    hastings = pair_hastings(widening, tilt, out, aim(there, rho, -math.inf))
    if not accept(rng, after - before + manner.hastings * hastings):
        return False
    copy(new, theta)
    copy(flat(work.trial_by_region[s]), flat(work.by_region[s]))
    state.precision[o, o] += new_beta**2 * new_precision - beta**2 * precision
    state.precision[s, o] = state.precision[o, s] = -new_beta * new_precision
    state.precision[s, s] = new_precision
    return True


@jit_no_alloc
def _expand_scale(
    problem: Problem, state: State, sums: np.ndarray, theta: np.ndarray, scale: float
) -> tuple[float, float, float]:
    """Expand the log posterior in the log of a common scale."""
    power = problem.pieces - 1 - problem.priors.wishart_degrees
    value = slope = curvature = 0.0
    for s in range(len(theta)):
        likelihood, _, first, _, _, second = moments(sums[s], theta[s])
        wishart = problem.priors.wishart_rate * state.precision[s, s] / scale**2
        value += likelihood + power * math.log(scale) - wishart / 2
        slope += first + power + wishart
        curvature += second + 2 * wishart
    return value, slope, max(curvature, abs(slope), 1.0)


@jit_no_simd
def _move_scale(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> None:
    """Scale all of theta, if the data leave room for that.

    To stay reversible, the move neither leaves nor enters the states where they do not.
    """
    sexes, rho = len(state.theta), manner.rho
    limit = _WELL_SCALED * sexes * problem.regions
    before, slope, curvature = _expand_scale(
        problem, state, work.by_region, state.theta, 1.0
    )
    if curvature > limit:
        return
    taken = step(rng, slope, curvature, rho, -math.inf)
    hastings = -step_density(taken, slope, curvature, rho, -math.inf)
    scale = math.exp(taken)
    for s in range(sexes):
        for i in range(problem.regions):
            work.proposed[s, i] = scale * state.theta[s, i]
        _evaluate_proposed(problem, state, work, s)
    after, slope, curvature = _expand_scale(
        problem, state, work.trial_by_region, work.proposed, scale
    )
    hastings += step_density(-taken, slope, curvature, rho, -math.inf)
    if curvature <= limit and accept(rng, after - before + manner.hastings * hastings):
        copy(flat(work.proposed), flat(state.theta))
        copy(flat(work.trial_by_region), flat(work.by_region))
        precision = flat(state.precision)
        for j in range(precision.size):
            precision[j] /= scale**2


@jit_no_simd
def stretch_regions(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> float:
    """Make the moves, from current terms. Only `work.by_region` is left current."""
    sexes, accepted = len(state.theta), 0
    for s in range(sexes):
        _sum_over_ages(work.terms[s], state.phi[s], work.by_region[s])
        accepted += _move_regression(rng, problem, state, work, manner, s)
    if sexes == 2:
        _move_scale(rng, problem, state, work, manner)
    return accepted / sexes
