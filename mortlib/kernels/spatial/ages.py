r"""Moves of the age effects and the age weights.

Given :math:`\theta`, each age is a regression with intercept
:math:`\kappa + \eta_x` and slope :math:`\phi_x`. To move one weight alone, we let the
weights sum to any :math:`c`, which stands for the state
:math:`(\phi / c,\ c \theta,\ \Psi / c^2)`. That state has the same rates at every
other age and the same CAR exponent, so of all the priors and Jacobians only

.. math::

    c^{K - 1 - X - \nu} \exp(-\Psi_{ss} / 2 c^2)

remains, for :math:`X` ages, :math:`K` pieces of map and :math:`\nu` degrees of freedom.
"""

import math

import numpy as np

from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import copy, total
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
    bounded_precision,
    pair_hastings,
    pair_step,
)
from mortlib.kernels.spatial.state import (
    CURVATURE,
    SLOPE,
    VALUE,
    Problem,
    State,
    Work,
)


@jit_no_alloc
def _expand(
    problem: Problem,
    state: State,
    terms: np.ndarray,
    s: int,
    x: int,
    level_sum: float,
    scale: float,
) -> tuple[float, Pair]:
    """Return the log posterior and its expansion in one age's level and weight."""
    priors, ages = problem.priors, problem.ages
    value, a, b, aa, ab, bb = moments(terms, state.theta[s])
    stiffness = 1 / (priors.fixed_variance * ages**2)
    value -= stiffness * level_sum**2 / 2
    a -= stiffness * level_sum
    aa += stiffness
    for other in (x - 1, x + 1):
        if 0 <= other < ages:
            gap = state.level[s, x] - state.level[s, other]
            value -= state.omega[s] * gap**2 / 2
            a -= state.omega[s] * gap
            aa += state.omega[s]
    damping = max(1.0, abs(a) / aa)  # the level steps no further than one
    if problem.model == 1:
        return value, Pair(a, 0.0, aa * damping, 0.0, 0.0)
    power = problem.pieces - 1 - ages - priors.wishart_degrees
    wishart = priors.wishart_rate * state.precision[s, s] / scale**2
    value += power * math.log(scale) - wishart / 2
    b += (power + wishart) / scale
    # The Dirichlet prior has no curvature; this stands in for its spread.
    bb += (ages**2 / 2 + 3 * wishart) / scale**2
    return value, Pair(a, b, aa * damping, ab * damping, bb * damping)


@jit_no_alloc
def _prior_terms(psi: np.ndarray, zeta: float, regions: int, terms: np.ndarray) -> None:
    """Write psi's prior as terms, for a move in which psi offsets every change."""
    for i in range(psi.size):
        terms[VALUE, i] = -zeta * psi[i] ** 2 / 2
        terms[SLOPE, i] = zeta * psi[i]
        terms[CURVATURE, i] = zeta if i < regions else 0.0


@jit_no_alloc
def _move_age(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    manner: Manner,
    s: int,
    x: int,
    level_sum: float,
    scale: float,
    offset: bool,
) -> bool:
    """Move one age's level and weight. With `offset`, psi keeps the rates the same."""
    level, weight, rho = state.level[s, x], state.phi[s, x], manner.rho
    theta, psi, terms = state.theta[s], state.psi[s, x], work.terms[s, x]
    trial, new_psi = work.trial[s, x], work.proposed[s]
    if offset:
        terms = work.plain[s]
        _prior_terms(psi, state.zeta[x], problem.regions, terms)
    before, here = _expand(problem, state, terms, s, x, level_sum, scale)
    out = aim(here, rho, -weight)
    rise, tilt = pair_step(rng, out)
    state.level[s, x], state.phi[s, x] = level + rise, weight + tilt

    if offset:
        for i in range(psi.size):
            new_psi[i] = psi[i] - rise - tilt * theta[i] if i < problem.regions else 0.0
        _prior_terms(new_psi, state.zeta[x], problem.regions, trial)
    else:
        set_log_rates(trial, level + rise, weight + tilt, theta, psi)
        evaluate_age(problem, work, state.alpha[0], s, x, trial)
    after, there = _expand(problem, state, trial, s, x, level_sum + rise, scale + tilt)
    hastings = pair_hastings(rise, tilt, out, aim(there, rho, -weight - tilt))

    if not accept(rng, after - before + manner.hastings * hastings):
        state.level[s, x], state.phi[s, x] = level, weight
        return False
    if offset:
        copy(new_psi, psi)
    else:
        copy(flat(trial), flat(terms))
    return True


@jit_no_simd
def _normalise_weights(problem: Problem, state: State, s: int) -> None:
    scale = total(state.phi[s])
    for x in range(problem.ages):
        state.phi[s, x] /= scale
    for i in range(problem.regions):
        state.theta[s, i] *= scale
    for other in range(len(state.precision)):
        state.precision[s, other] /= scale
        state.precision[other, s] /= scale


@jit_no_alloc
def update_ages(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> float:
    """Move every age in turn, then omega. The terms must be current, and stay so."""
    accepted = 0
    for s in range(len(state.level)):
        level, phi = state.level[s], state.phi[s]
        level_sum, scale = total(level), total(phi)
        for x in range(problem.ages):
            for turn in range(2 if state.delta[x] else 1):
                old_level, old_weight, offset = level[x], phi[x], turn == 1
                moved = _move_age(
                    rng, problem, state, work, manner, s, x, level_sum, scale, offset
                )
                accepted += moved and not offset
                level_sum += level[x] - old_level
                scale += phi[x] - old_weight
        if problem.model > 1:
            _normalise_weights(problem, state, s)

        squares = 0.0
        for x in range(1, problem.ages):
            squares += (level[x] - level[x - 1]) ** 2
        limit = problem.priors.precision_limit
        state.omega[s] = bounded_precision(
            rng, state.omega[s], problem.ages - 1, squares, limit
        )
    return accepted / (len(state.level) * problem.ages)
