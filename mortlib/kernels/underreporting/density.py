"""The log posterior and its gradient.

The parameters are the *reported* log rates and completeness, and the true rates follow
from the two. The counts pin the first down, and say nothing of the second, so the
posterior has no narrow ridge.
"""

import math

import numpy as np

from mortlib.kernels.elementary import exp, log
from mortlib.kernels.underreporting.state import (
    CEILING,
    CEILING_SD,
    DISCORD,
    FIXED,
    Cells,
    Problem,
    kernel,
    multiply,
)
from mortlib.kernels.underreporting.witnesses import outside_estimates, survivors


@kernel
def _stirling(z: float, log_z: float) -> tuple[float, float]:
    """Return log gamma, less a constant, and digamma; good to 1e-5 from z = 3."""
    inverse = 1 / z
    square = inverse * inverse
    return (
        (z - 0.5) * log_z - z + inverse * (1 / 12 - square / 360),
        log_z - inverse / 2 - square * (1 / 12 - square / 120),
    )


@kernel
def _counts(
    cells: Cells, logs: np.ndarray, scale: np.ndarray, by_scale: np.ndarray
) -> float:
    """Return the negative binomial log likelihood; `logs` become its slopes."""
    total = 0.0
    for i in range(len(logs)):
        precision = 1 / scale[cells.scatter[i]] ** 2
        size = 3 + precision
        log_size = math.log(size)
        gamma, digamma = _stirling(size, log_size)
        by_size = 0.0
        for r in range(logs.shape[1]):
            deaths, mean = cells.deaths[i, r], cells.exposure[i, r] * exp(logs[i, r])
            both, log_sum = deaths + size, log(mean + size)
            upper, diupper = _stirling(both, log(both))
            total += upper - gamma + deaths * (logs[i, r] - log_sum)
            total += size * (log_size - log_sum)
            excess = (deaths - mean) / (mean + size)
            by_size += diupper - digamma + log_size - log_sum - excess
            logs[i, r] = size * excess
        by_scale[cells.scatter[i]] -= 2 * precision * by_size
    return total


@kernel
def log_density(
    problem: Problem, state: np.ndarray, gradient: np.ndarray, shortfall: np.ndarray
) -> float:
    """Fill `gradient`, and `shortfall` with log completeness at (knot, region)."""
    cells, pooling, at, place = (
        problem.cells,
        problem.pooling,
        problem.own,
        problem.shared,
    )
    regions = cells.deaths.shape[1]
    own = state[: place[0]].reshape(-1, regions)
    by_own = gradient[: place[0]].reshape(-1, regions)
    reported = own[: at[1]]

    # All but the reported rates are standard normal before they are scaled.
    total = 0.0
    for i in range(state.size):
        gradient[i] = 0.0 if i < reported.size else -state[i]
        total += gradient[i] * state[i] / 2
    scale, by_scale = np.ones(FIXED + 1), np.zeros(FIXED + 1)
    for j in range(FIXED):
        scale[j] = math.exp(
            pooling.scale_mean[j] + pooling.scale_sd[j] * state[place[4] + j]
        )

    effect_sd, effects = np.empty(at[2] - at[1]), np.empty((at[2] - at[1], regions))
    for i in range(effect_sd.size):
        first, second = pooling.effect_scale[0, i], pooling.effect_scale[1, i]
        effect_sd[i] = pooling.effect_sd[i] * scale[first] * scale[second]
        for r in range(regions):
            effects[i, r] = effect_sd[i] * own[at[1] + i, r]
    effects = multiply(pooling.effects[0].forward, effects)
    effects = multiply(pooling.effects[1].forward, effects)
    overall, shared_effects = np.zeros(len(reported)), pooling.shared_effects
    by_shared, shared = gradient[place[1] : place[2]], state[place[1] : place[2]]
    true = np.empty(reported.shape)
    for i in range(len(true)):
        for j in range(shared.size):
            overall[i] += shared_effects[i, j] * shared[j]
        for r in range(regions):
            shortfall[i, r] = pooling.usual + overall[i] + effects[i, r]
            true[i, r] = reported[i, r] - shortfall[i, r]

    contrasts = multiply(pooling.rate_contrasts[0].forward, true)
    contrasts = multiply(pooling.rate_contrasts[1].forward, contrasts)
    for i in range(len(contrasts)):
        sd = pooling.rate_sd[i] * scale[pooling.rate_scale[i]]
        common, squares, pull = (
            pooling.shared_rate_sd[i] * state[place[0] + i],
            0.0,
            0.0,
        )
        for r in range(regions):
            gap = (contrasts[i, r] - common) / sd
            squares += gap * gap
            contrasts[i, r] = -gap / sd
            pull += gap / sd
        total -= squares / 2 + regions * math.log(sd)
        by_scale[pooling.rate_scale[i]] += squares - regions
        gradient[place[0] + i] += pooling.shared_rate_sd[i] * pull
    contrasts = multiply(pooling.rate_contrasts[1].backward, contrasts)
    by_true = multiply(pooling.rate_contrasts[0].backward, contrasts)

    logs, rates = (
        multiply(cells.basis.forward, reported),
        multiply(cells.basis.forward, true),
    )
    for i in range(len(logs)):
        usual = cells.usual[i] + cells.pattern_sd * state[place[2] + cells.pattern[i]]
        for r in range(regions):
            logs[i, r] += usual
            rates[i, r] = exp(rates[i, r] + usual)
    total += _counts(cells, logs, scale, by_scale)

    bias, by_bias = np.empty(place[4] - place[3]), np.zeros(place[4] - place[3])
    for j in range(bias.size):
        bias[j] = state[place[3] + j] * scale[problem.bias_scale[j]]
    errors, by_error = own[at[2] : at[3]], by_own[at[2] : at[3]]
    gain, by_rate = outside_estimates(
        problem.estimates, rates, own[at[3]], bias, by_own[at[3]], by_bias
    )
    total += gain + survivors(
        problem.cohorts,
        rates,
        errors,
        bias,
        scale,
        by_rate,
        by_error,
        by_bias,
        by_scale,
    )
    # Discord can make a systematic bias larger than it was said to be, never smaller.
    excess = scale[DISCORD] ** 2 / (1 + scale[DISCORD] ** 2)
    for j in range(bias.size):
        gradient[place[3] + j] += by_bias[j] * scale[problem.bias_scale[j]]
        by_scale[problem.bias_scale[j]] += by_bias[j] * bias[j]
        if problem.bias_scale[j] == FIXED:
            total += (excess * bias[j] ** 2 - math.log1p(scale[DISCORD] ** 2)) / 2
            gradient[place[3] + j] += excess * bias[j]
            by_scale[DISCORD] += excess * ((1 - excess) * bias[j] ** 2 - 1)

    for i in range(len(logs)):
        pull = 0.0
        for r in range(regions):
            pull += logs[i, r] + by_rate[i, r]
        gradient[place[2] + cells.pattern[i]] += cells.pattern_sd * pull
    by_counts = multiply(cells.basis.backward, logs)
    by_witnesses = multiply(cells.basis.backward, by_rate)
    for i in range(len(true)):
        pull = 0.0
        for r in range(regions):
            effects[i, r] = -by_true[i, r] - by_witnesses[i, r]
            by_own[i, r] = by_counts[i, r] - effects[i, r]
            pull += effects[i, r]
        over = max(pooling.usual + overall[i] - CEILING, 0.0) / CEILING_SD
        total -= over**2 / 2
        for j in range(shared.size):
            by_shared[j] += shared_effects[i, j] * (pull - over / CEILING_SD)
    effects = multiply(pooling.effects[1].backward, effects)
    effects = multiply(pooling.effects[0].backward, effects)
    for i in range(effect_sd.size):
        stretch = 0.0
        for r in range(regions):
            by_own[at[1] + i, r] += effect_sd[i] * effects[i, r]
            stretch += effect_sd[i] * effects[i, r] * own[at[1] + i, r]
        by_scale[pooling.effect_scale[0, i]] += stretch
        by_scale[pooling.effect_scale[1, i]] += stretch
    for j in range(FIXED):
        gradient[place[4] + j] += pooling.scale_sd[j] * by_scale[j]
    return total
