r"""Moves of the spatial effects and of their precision matrix.

To move one region alone, we let :math:`\theta` have any mean :math:`m`, which stands
for the state :math:`(\theta - m,\ \kappa + \eta + m \phi)`. The rates of the other
regions are then unchanged, and only the prior of the age effects notices :math:`m`.
"""

import math

import numpy as np

from mortlib.kernels.jit import jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import total
from mortlib.kernels.spatial.likelihood import (
    evaluate,
    moments,
)
from mortlib.kernels.spatial.proposals import (
    Manner,
    Pair,
    accept,
    aim,
    pair_hastings,
    pair_step,
)
from mortlib.kernels.spatial.state import (
    CURVATURE,
    SCRATCH,
    SLOPE,
    VALUE,
    Problem,
    State,
    Work,
)

# Rows of `work.by_sex`: the mean of theta, and the slope (at a mean of zero) and the
# curvature of the age effects' prior in that mean.
MEAN, PULL, STIFFNESS = range(3)


@jit_no_simd
def _expand_age_prior(problem: Problem, state: State, work: Work) -> None:
    """Expand the prior of the age effects in the mean of theta."""
    for s in range(len(state.theta)):
        level, phi = state.level[s], state.phi[s]
        scaled = total(phi) / (problem.priors.fixed_variance * problem.ages**2)
        pull, stiffness = -scaled * total(level), scaled * total(phi)
        for x in range(1, problem.ages):
            gap = phi[x] - phi[x - 1]
            pull -= state.omega[s] * gap * (level[x] - level[x - 1])
            stiffness += state.omega[s] * gap**2
        work.by_sex[MEAN, s] = 0.0
        work.by_sex[PULL, s], work.by_sex[STIFFNESS, s] = pull, stiffness


@jit_no_alloc
def _with_priors(
    problem: Problem, state: State, work: Work, i: int, first: float, last: float
) -> tuple[float, Pair]:
    """Return the log posterior and its expansion, with region i moved by two steps."""
    sexes, borders = len(state.theta), 0
    gap_first = gap_last = 0.0
    for k in range(problem.first_neighbour[i], problem.first_neighbour[i + 1]):
        j = problem.neighbours[k]
        gap_first += state.theta[0, i] + first - state.theta[0, j]
        gap_last += state.theta[sexes - 1, i] + last - state.theta[sexes - 1, j]
        borders += 1
    aa, ab, bb = state.precision[0, 0], 0.0, 0.0
    if sexes == 2:
        ab, bb = state.precision[0, 1], state.precision[1, 1]
    a, b = -(aa * gap_first + ab * gap_last), -(ab * gap_first + bb * gap_last)
    value = (a * gap_first + b * gap_last) / (2 * max(borders, 1))
    aa, ab, bb = aa * borders, ab * borders, bb * borders

    typical_weight = 1.0 if problem.model == 1 else 1 / problem.ages
    for s in range(sexes):
        mean = work.by_sex[MEAN, s] + (last if s else first) / problem.regions
        pull, stiffness = work.by_sex[PULL, s], work.by_sex[STIFFNESS, s]
        value += work.by_region[s, VALUE, i] + mean * (pull - stiffness * mean / 2)
        slope = work.by_region[s, SLOPE, i]
        # A typical log rate steps no further than one.
        curvature = max(work.by_region[s, CURVATURE, i], abs(slope) * typical_weight)
        slope += (pull - stiffness * mean) / problem.regions
        curvature += stiffness / problem.regions**2
        if s == 0:
            a, aa = a + slope, aa + curvature
        else:
            b, bb = b + slope, bb + curvature
    return value, Pair(a, b, aa, ab, bb)


@jit_no_alloc
def _evaluate_region(
    problem: Problem, state: State, work: Work, i: int, s: int, theta: float
) -> None:
    terms, level, phi = work.by_age, state.level[s], state.phi[s]
    for x in range(phi.size):
        terms[SCRATCH, x] = level[x] + phi[x] * theta
    if problem.model == 3:
        for x in range(problem.ages):
            terms[SCRATCH, x] += state.psi[s, x, i]
    deaths, exposure = problem.deaths_by_region[i, s], problem.exposure_by_region[i, s]
    evaluate(deaths, exposure, work.factor[s], state.alpha[0], terms, work.totals[1, s])
    value, _, slope, _, _, curvature = moments(terms, phi)
    sums = work.by_region[s]
    sums[VALUE, i], sums[SLOPE, i], sums[CURVATURE, i] = value, slope, curvature


@jit_no_alloc
def update_regions(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> float:
    """Move each region, both sexes at once. `work.by_region` must be current."""
    sexes, rho, accepted = len(state.theta), manner.rho, 0
    _expand_age_prior(problem, state, work)
    for i in range(problem.regions):
        before, here = _with_priors(problem, state, work, i, 0.0, 0.0)
        out = aim(here, rho, -math.inf)
        steps = first, last = pair_step(rng, out)
        for s in range(sexes):
            _evaluate_region(problem, state, work, i, s, state.theta[s, i] + steps[s])
        after, there = _with_priors(problem, state, work, i, first, last)
        hastings = pair_hastings(first, last, out, aim(there, rho, -math.inf))
        if accept(rng, after - before + manner.hastings * hastings):
            accepted += 1
            for s in range(sexes):
                state.theta[s, i] += steps[s]
                work.by_sex[MEAN, s] += steps[s] / problem.regions

    for s in range(sexes):
        mean = total(state.theta[s]) / problem.regions
        for i in range(problem.regions):
            state.theta[s, i] -= mean
        for x in range(problem.ages):
            state.level[s, x] += mean * state.phi[s, x]
    return accepted / problem.regions


@jit_no_simd
def update_precision(rng: np.random.Generator, problem: Problem, state: State) -> None:
    """Draw Psi from its Wishart conditional, as a regression of one sex on another."""
    last = len(state.theta) - 1
    aa = bb = problem.priors.wishart_rate
    ab = 0.0
    for i in range(problem.regions):
        for k in range(problem.first_neighbour[i], problem.first_neighbour[i + 1]):
            j = problem.neighbours[k]
            if j < i:
                a = state.theta[0, i] - state.theta[0, j]
                b = state.theta[last, i] - state.theta[last, j]
                aa, ab, bb = aa + a * a, ab + a * b, bb + b * b
    shape = (problem.priors.wishart_degrees + problem.regions - problem.pieces) / 2
    marginal = 2 * rng.standard_gamma(shape - last / 2) / aa
    state.precision[0, 0] = marginal
    if last:
        residual = 2 * rng.standard_gamma(shape) / (bb - ab * ab / aa)
        beta = ab / aa + rng.standard_normal() / math.sqrt(residual * aa)
        state.precision[0, 0] = marginal + beta * beta * residual
        state.precision[0, 1] = state.precision[1, 0] = -beta * residual
        state.precision[1, 1] = residual
