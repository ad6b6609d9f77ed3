r"""Moves of model 3's age-area effects, their precisions and their indicators.

An indicator cannot be switched with :math:`\psi` held fixed, because effects drawn
from their prior never fit. So we expand one age's log likelihood around
:math:`\psi = 0`, with slopes :math:`g_j` and curvatures :math:`h_j`, and integrate
:math:`\psi` out of the expansion. That leaves the log Bayes factor

.. math::

    M(\zeta) = \frac12 \sum_j \Bigl[\frac{g_j^2}{h_j + \zeta}
    - \log\Bigl(1 + \frac{h_j}{\zeta}\Bigr)\Bigr].

A short reversible chain on :math:`(\delta, \zeta)` under :math:`M` makes the proposal,
:math:`\psi` follows from its Gaussian conditional, and a Metropolis-Hastings test on
the error of the expansion makes the whole move exact.
"""

import math

import numpy as np

from mortlib.kernels.elementary import log
from mortlib.kernels.jit import flat, jit_no_alloc
from mortlib.kernels.rows import copy
from mortlib.kernels.spatial.likelihood import evaluate_age, set_log_rates
from mortlib.kernels.spatial.proposals import (
    Manner,
    accept,
    bounded_precision,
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

_LONGEST_WALK = 24


@jit_no_alloc
def _evaluate_proposed(
    problem: Problem, state: State, work: Work, s: int, x: int, terms: np.ndarray
) -> None:
    level, weight = state.level[s, x], state.phi[s, x]
    set_log_rates(terms, level, weight, state.theta[s], work.proposed[s])
    evaluate_age(problem, work, state.alpha[0], s, x, terms)


@jit_no_alloc
def _expand(
    terms: np.ndarray, i: int, psi: float, zeta: float
) -> tuple[float, float, float]:
    slope = terms[SLOPE, i] - zeta * psi
    curvature = max(terms[CURVATURE, i] + zeta, abs(slope))
    return terms[VALUE, i] - zeta * psi**2 / 2, slope, curvature


@jit_no_alloc
def _move_effects(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    manner: Manner,
    x: int,
) -> None:
    """Move each effect of an included age, then their precision."""
    zeta, rho, squares = state.zeta[x], manner.rho, 0.0
    for s in range(len(state.psi)):
        psi, new = state.psi[s, x], work.proposed[s]
        terms, trial = work.terms[s, x], work.trial[s, x]
        for i in range(problem.regions):
            _, slope, curvature = _expand(terms, i, psi[i], zeta)
            new[i] = psi[i] + step(rng, slope, curvature, rho, -math.inf)
        _evaluate_proposed(problem, state, work, s, x, trial)
        for i in range(problem.regions):
            taken = new[i] - psi[i]
            before, slope, curvature = _expand(terms, i, psi[i], zeta)
            hastings = -step_density(taken, slope, curvature, rho, -math.inf)
            after, slope, curvature = _expand(trial, i, new[i], zeta)
            hastings += step_density(-taken, slope, curvature, rho, -math.inf)
            if accept(rng, after - before + manner.hastings * hastings):
                psi[i] = new[i]
                for row in (VALUE, SLOPE, CURVATURE):
                    terms[row, i] = trial[row, i]
            squares += psi[i] ** 2
    count, limit = len(state.psi) * problem.regions, problem.priors.precision_limit
    state.zeta[x] = bounded_precision(rng, zeta, count, squares, limit)


@jit_no_alloc
def _log_bayes_factor(plain: np.ndarray, zeta: float) -> float:
    twice = 0.0
    for s in range(len(plain)):
        for i in range(plain.shape[2]):
            slope, curvature = plain[s, SLOPE, i], plain[s, CURVATURE, i]
            twice += slope**2 / (curvature + zeta) - log(1 + curvature / zeta)
    return twice / 2


@jit_no_alloc
def _walk(
    rng: np.random.Generator,
    problem: Problem,
    plain: np.ndarray,
    included: bool,
    zeta: float,
) -> tuple[bool, float]:
    """Run the reversible chain on (delta, zeta) under the expansion."""
    limit, prior = problem.priors.precision_limit, problem.priors.inclusion
    log_odds = math.log(prior / (1 - prior))
    evidence = _log_bayes_factor(plain, zeta) if included else 0.0
    # Some walks are short: where the expansion is poor, only a small move is accepted.
    for _ in range(1 + int(_LONGEST_WALK * rng.random())):
        switch = rng.random() < 0.5
        if included and switch:
            included = not accept(rng, -log_odds - evidence)
        elif included:
            change = rng.standard_normal() * problem.regions ** (-rng.random() / 2)
            new = zeta * math.exp(change)
            if new < limit:
                candidate = _log_bayes_factor(plain, new)
                if accept(rng, candidate - evidence + change):
                    zeta, evidence = new, candidate
        elif switch:
            evidence = _log_bayes_factor(plain, zeta)
            included = accept(rng, log_odds + evidence)
        else:
            zeta = limit * (1 - rng.random())
    return included, zeta


@jit_no_alloc
def _expansion_error(plain: np.ndarray, terms: np.ndarray, psi: np.ndarray) -> float:
    error = 0.0
    for i in range(psi.size):
        expected = psi[i] * (plain[SLOPE, i] - plain[CURVATURE, i] * psi[i] / 2)
        error += terms[VALUE, i] - plain[VALUE, i] - expected
    return error


@jit_no_alloc
def _jump(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, x: int
) -> None:
    """Move one age's indicator, precision and effects together."""
    sexes, was_included, old_zeta = len(state.psi), state.delta[x] == 1, state.zeta[x]
    for s in range(sexes):
        for i in range(work.proposed.shape[1]):
            work.proposed[s, i] = 0.0
        if was_included:
            _evaluate_proposed(problem, state, work, s, x, work.plain[s])
        else:
            copy(flat(work.terms[s, x]), flat(work.plain[s]))
    included, zeta = _walk(rng, problem, work.plain, was_included, old_zeta)
    if not (included or was_included):
        state.zeta[x] = zeta
        return

    gain = 0.0
    for s in range(sexes):
        plain, psi, new = work.plain[s], state.psi[s, x], work.proposed[s]
        for i in range(problem.regions if included else 0):
            slope, curvature = plain[SLOPE, i], plain[CURVATURE, i]
            if was_included:  # keep the standardised value, so that errors cancel
                old = curvature + old_zeta
                noise = (psi[i] - slope / old) * math.sqrt(old)
            else:
                noise = rng.standard_normal()
            new[i] = slope / (curvature + zeta) + noise / math.sqrt(curvature + zeta)
        _evaluate_proposed(problem, state, work, s, x, work.trial[s, x])
        gain += _expansion_error(plain, work.trial[s, x], new)
        gain -= _expansion_error(plain, work.terms[s, x], psi)
    if accept(rng, gain):
        state.delta[x], state.zeta[x] = included, zeta
        for s in range(sexes):
            copy(work.proposed[s], state.psi[s, x])
            copy(flat(work.trial[s, x]), flat(work.terms[s, x]))


@jit_no_alloc
def update_interactions(
    rng: np.random.Generator, problem: Problem, state: State, work: Work, manner: Manner
) -> None:
    """Move psi, zeta and delta at every age. The terms must be current, and stay so."""
    for x in range(problem.ages):
        if (
            manner.hastings
        ):  # the indicators keep their start until the rest has settled
            _jump(rng, problem, state, work, x)
        if state.delta[x]:
            _move_effects(rng, problem, state, work, manner, x)
