"""The updates of the dispersion alpha, and of each sex and residence's intercept."""

import math

import numpy as np

from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear, copy, total
from mortlib.kernels.spatial.likelihood import (
    LOG_TERM,
    PROBABILITY,
    evaluate_age,
    log_gamma_terms,
    set_factors,
)
from mortlib.kernels.spatial.proposals import Pair, accept, hastings, step
from mortlib.kernels.spatial.state import INFO, SCORE, VALUE, Problem, State, Work


@jit_no_alloc
def evaluate_all(
    problem: Problem, state: State, work: Work
) -> tuple[float, float, float]:
    """Evaluate every cell at `state`, into `work.trial` and `work.totals`.

    Returns the log likelihood, less the constant sum of deaths times log exposure, and
    its score and observed information in log alpha.
    """
    alpha = state.alpha[0]
    log_alpha = math.log(alpha)
    value, score, hessian = log_gamma_terms(problem, log_alpha)
    set_factors(state, work)
    clear(flat(work.totals))
    for s in range(len(state.gamma)):
        for x in range(problem.ages):
            terms, psi = work.trial[s, x], state.psi[s, x]
            evaluate_age(problem, state, work, s, x, state.theta[s], psi, terms)
            value += total(terms[VALUE])
        for r in range(state.gamma.shape[1]):
            sums = work.totals[s, r]
            value += problem.total_deaths[s, r] * (state.gamma[s, r] - log_alpha)
            score -= alpha * sums[LOG_TERM] + sums[SCORE]
            hessian += alpha * (2 * sums[PROBABILITY] - sums[LOG_TERM])
            hessian -= sums[INFO]
    return value, score, -hessian


@jit_no_alloc
def keep_trial(work: Work) -> None:
    """Make what `evaluate_all` last computed the current terms and totals."""
    copy(flat(work.trial), flat(work.terms))
    copy(flat(work.totals), flat(work.current_totals))


@jit_no_simd
def _log_prior(problem: Problem, state: State) -> float:
    """Return the log prior density of the fixed effects, kappa and gamma."""
    squares = 0.0
    for s in range(len(state.gamma)):
        kappa = total(state.level[s]) / problem.ages
        squares += kappa * kappa
        for r in range(state.gamma.shape[1]):
            squares += state.gamma[s, r] * state.gamma[s, r]
    return -squares / (2 * problem.priors.fixed_variance)


@jit_no_simd
def _shift_intercepts(problem: Problem, state: State, work: Work, sign: float) -> None:
    """Add `sign` times `work.shift` to the log rates of each sex and residence."""
    for s in range(len(state.gamma)):
        for x in range(problem.ages):
            state.level[s, x] += sign * work.shift[s, 0]
        for r in range(1, state.gamma.shape[1]):
            state.gamma[s, r] += sign * (work.shift[s, r] - work.shift[s, 0])


@jit_no_alloc
def _damped(gradient: float, curvature: float) -> Pair:
    """Raise a curvature so that neither the Newton step nor its variance exceeds 1."""
    return gradient, max(curvature, abs(gradient), 1.0)


@jit_no_simd
def update(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, exact: bool
) -> float:
    """Update alpha and the intercepts together; return 1 if the proposal is accepted.

    This leaves p(alpha, kappa, gamma | the rest) invariant, and makes the terms
    current. Residences share no cell, and the mean of a negative binomial is orthogonal
    to its dispersion, so the Fisher information is diagonal and the steps independent.
    """
    before, score, information = evaluate_all(problem, state, work)
    keep_trial(work)
    before += _log_prior(problem, state)

    # The step is in minus log alpha, so that the upper limit of alpha is a lower bound.
    # On that scale the uniform prior adds -1 to the gradient.
    alpha, old = state.alpha[0], _damped(-score - 1, information)
    lower = math.log(alpha / problem.priors.alpha_high)
    taken = step(rng, old, lower)
    if not alpha * math.exp(-taken) > problem.priors.alpha_low:
        return 0.0
    state.alpha[0] = alpha * math.exp(-taken)
    sums = work.current_totals
    for s in range(len(sums)):
        for r in range(sums.shape[1]):
            at = _damped(sums[s, r, SCORE], sums[s, r, INFO])
            work.shift[s, r] = step(rng, at, -math.inf)
    _shift_intercepts(problem, state, work, 1.0)

    after, score, information = evaluate_all(problem, state, work)
    after += _log_prior(problem, state) - taken
    correction = hastings(taken, old, _damped(-score - 1, information), lower)
    for s in range(len(sums)):
        for r in range(sums.shape[1]):
            old = _damped(sums[s, r, SCORE], sums[s, r, INFO])
            new = _damped(work.totals[s, r, SCORE], work.totals[s, r, INFO])
            correction += hastings(work.shift[s, r], old, new, -math.inf)

    if accept(rng, after - before + exact * correction):
        keep_trial(work)
        return 1.0
    state.alpha[0] = alpha
    _shift_intercepts(problem, state, work, -1.0)
    set_factors(state, work)
    return 0.0
