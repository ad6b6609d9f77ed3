"""The move of what every age and region share: the residences' levels and alpha."""

import math

import numpy as np

from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear, copy, total
from mortlib.kernels.spatial.likelihood import (
    LOG_TERM,
    SHARE,
    count_terms,
    evaluate,
    set_factors,
    set_log_rates,
)
from mortlib.kernels.spatial.proposals import Manner, accept, step, step_density
from mortlib.kernels.spatial.state import (
    CURVATURE,
    SLOPE,
    VALUE,
    Problem,
    State,
    Work,
)

_WANDERING_STEPS = 4
_SHARP = 20.0


@jit_no_alloc
def evaluate_all(
    problem: Problem, state: State, work: Work, terms: np.ndarray, totals: np.ndarray
) -> tuple[float, float, float]:
    """Evaluate every cell; return the log likelihood and its slope and curvature.

    The derivatives are in log alpha. The constant, deaths times log exposure, is left
    out.
    """
    alpha = state.alpha[0]
    log_alpha = math.log(alpha)
    value, slope, bend = count_terms(problem, log_alpha)
    set_factors(state, work)
    clear(flat(totals))
    for s in range(len(terms)):
        for x in range(problem.ages):
            row, theta = terms[s, x], state.theta[s]
            set_log_rates(
                row, state.level[s, x], state.phi[s, x], theta, state.psi[s, x]
            )
            deaths, exposure = problem.deaths[s, x], problem.exposure[s, x]
            evaluate(deaths, exposure, work.factor[s], alpha, row, totals[s])
            value += total(row[VALUE])
        for r in range(totals.shape[1]):
            sums = totals[s, r]
            value += problem.total_deaths[s, r] * (state.gamma[s, r] - log_alpha)
            slope -= alpha * sums[LOG_TERM] + sums[SLOPE]
            bend += alpha * (2 * sums[SHARE] - sums[LOG_TERM]) - sums[CURVATURE]
    return value, slope, -bend


@jit_no_simd
def _fixed_prior(problem: Problem, state: State) -> float:
    squares = 0.0
    for s in range(len(state.gamma)):
        squares += (total(state.level[s]) / problem.ages) ** 2
        for r in range(state.gamma.shape[1]):
            squares += state.gamma[s, r] ** 2
    return -squares / (2 * problem.priors.fixed_variance)


@jit_no_simd
def _shift_residences(problem: Problem, state: State, work: Work, sign: float) -> None:
    for s in range(len(state.gamma)):
        for x in range(problem.ages):
            state.level[s, x] += sign * work.shift[s, 0]
        for r in range(1, state.gamma.shape[1]):
            state.gamma[s, r] += sign * (work.shift[s, r] - work.shift[s, 0])


@jit_no_alloc
def _damped(slope: float, curvature: float) -> float:
    """Raise a curvature so that neither the step nor its spread exceeds one."""
    return max(curvature, abs(slope), 1.0)


@jit_no_simd
def _wander(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    value: float,
    slope: float,
    curvature: float,
) -> tuple[float, float, float]:
    """Take long random steps in log alpha, if the data say little about it.

    Few deaths cannot tell a large alpha from an infinite one. Its posterior then has a
    shelf up to the limit, which Newton steps cross slowly. To stay reversible, these
    steps neither leave nor enter the states with a sharp curvature.
    """
    for _ in range(_WANDERING_STEPS if curvature < _SHARP else 0):
        alpha, change = state.alpha[0], 1.5 * rng.standard_normal()
        new = alpha * math.exp(change)
        if problem.priors.alpha_low < new < problem.priors.alpha_high:
            state.alpha[0] = new
            there = evaluate_all(problem, state, work, work.trial, work.totals[1])
            if there[2] < _SHARP and accept(rng, there[0] - value + change):
                value, slope, curvature = there
                copy(flat(work.trial), flat(work.terms))
                copy(flat(work.totals[1]), flat(work.totals[0]))
            else:
                state.alpha[0] = alpha
                set_factors(state, work)
    return value, slope, curvature


@jit_no_simd
def update_overall(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> float:
    """Move alpha and the level of each sex and residence; leave the terms current.

    Residences share no cell, and the mean of a negative binomial is orthogonal to its
    dispersion, so the curvature of this move is diagonal.
    """
    rho, now, then = manner.rho, work.totals[0], work.totals[1]
    value, slope, curvature = evaluate_all(problem, state, work, work.terms, now)
    value, slope, curvature = _wander(
        rng, problem, state, work, value, slope, curvature
    )
    gain = -value - _fixed_prior(problem, state)

    # The step is in minus log alpha, so that the upper limit of alpha is a lower one.
    alpha = state.alpha[0]
    lowest = math.log(alpha / problem.priors.alpha_high)
    slope = -(slope + 1)  # the 1 is the uniform prior, on the log scale
    fall = step(rng, slope, _damped(slope, curvature), rho, lowest)
    hastings = -step_density(fall, slope, _damped(slope, curvature), rho, lowest)
    if not alpha * math.exp(-fall) > problem.priors.alpha_low:
        return 0.0
    state.alpha[0] = alpha * math.exp(-fall)
    for s in range(len(now)):
        for r in range(now.shape[1]):
            slope = now[s, r, SLOPE]
            curvature = _damped(slope, now[s, r, CURVATURE])
            work.shift[s, r] = step(rng, slope, curvature, rho, -math.inf)
            hastings -= step_density(work.shift[s, r], slope, curvature, rho, -math.inf)
    _shift_residences(problem, state, work, 1.0)

    value, slope, curvature = evaluate_all(problem, state, work, work.trial, then)
    gain += value + _fixed_prior(problem, state) - fall
    slope = -(slope + 1)
    hastings += step_density(
        -fall, slope, _damped(slope, curvature), rho, lowest - fall
    )
    for s in range(len(now)):
        for r in range(now.shape[1]):
            slope = then[s, r, SLOPE]
            curvature = _damped(slope, then[s, r, CURVATURE])
            back = -work.shift[s, r]
            hastings += step_density(back, slope, curvature, rho, -math.inf)

    if accept(rng, gain + manner.hastings * hastings):
        copy(flat(work.trial), flat(work.terms))
        return 1.0
    state.alpha[0] = alpha
    _shift_residences(problem, state, work, -1.0)
    set_factors(state, work)
    return 0.0
