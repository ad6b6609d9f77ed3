"""The log likelihood of the witnesses. Each adds its slopes to the arrays given."""

import math

import numpy as np

from mortlib.kernels.lifetable import COALE_DEMENY, closed_group, years_if_dying
from mortlib.kernels.underreporting.state import (
    CRUDE,
    E0,
    MISCOUNT,
    Q0,
    Cohorts,
    Estimates,
    kernel,
    multiply,
)


@kernel
def survivors(
    cohorts: Cohorts,
    rates: np.ndarray,
    errors: np.ndarray,
    bias: np.ndarray,
    scale: np.ndarray,
    by_rate: np.ndarray,
    by_error: np.ndarray,
    by_bias: np.ndarray,
    by_scale: np.ndarray,
) -> float:
    """Compare each cohort's attrition with the hazard that it lived through."""
    regions = rates.shape[1]
    weighted, scaled = np.empty(rates.shape), np.empty(errors.shape)
    for i in range(len(rates)):
        for r in range(regions):
            weighted[i, r] = cohorts.share[i, r] * rates[i, r]
    for j in range(len(errors)):
        for r in range(regions):
            scaled[j, r] = scale[cohorts.own_scale[j]] * errors[j, r]
    hazard = multiply(cohorts.hazard.forward, weighted)
    pull = multiply(cohorts.own_errors.forward, scaled)

    total = 0.0
    for i in range(len(pull)):
        shared, miscount = 0.0, (scale[MISCOUNT] * cohorts.miscount[i]) ** 2
        for j in range(bias.size):
            shared += cohorts.shared_errors[i, j] * bias[j]
        all_pull = 0.0
        for r in range(regions):
            gap = cohorts.attrition[i, r] - hazard[i, r] - pull[i, r] - shared
            variance = cohorts.chance[i, r] + miscount
            pull[i, r] = gap / variance
            all_pull += pull[i, r]
            if variance < math.inf:
                total -= (gap * pull[i, r] + math.log(variance)) / 2
                by_scale[MISCOUNT] += miscount * (pull[i, r] ** 2 - 1 / variance)
        for j in range(bias.size):
            by_bias[j] += cohorts.shared_errors[i, j] * all_pull

    back = multiply(cohorts.hazard.backward, pull)
    for i in range(len(rates)):
        for r in range(regions):
            by_rate[i, r] += back[i, r] * weighted[i, r]
    back = multiply(cohorts.own_errors.backward, pull)
    for j in range(len(errors)):
        for r in range(regions):
            by_error[j, r] += back[j, r] * scale[cohorts.own_scale[j]]
            by_scale[cohorts.own_scale[j]] += back[j, r] * scaled[j, r]
    return total


@kernel
def _transposed(rates: np.ndarray) -> np.ndarray:
    """Put the ages last, so that a loop over one table's vectorises."""
    turned = np.empty((rates.shape[1], len(rates)))
    for r in range(len(turned)):
        for i in range(len(rates)):
            turned[r, i] = rates[i, r]
    return turned


@kernel
def _reach(estimates: Estimates, row: int) -> int:
    """Return the number of age groups that a row depends on."""
    kind, ages = estimates.measure[row], estimates.ages
    if kind in (E0, CRUDE):
        return ages.size
    count, end = 1, 1 if kind == Q0 else 5
    while count < ages.size and ages[count] < end:
        count += 1
    return count


@kernel
def _measure(
    estimates: Estimates, row: int, rates: np.ndarray, work: np.ndarray
) -> float:
    """Return what a row measures, and leave its slopes in the pooled rates in work[1].

    `rates` are (region, table × age).
    The slopes ignore the effect of a rate on a(x), which costs the sampler no accuracy.
    """
    ages, kind = estimates.ages, estimates.measure[row]
    pooled, slope, last = work[0], work[1], ages.size - 1
    reach = _reach(estimates, row)
    for x in range(ages.size):
        pooled[x] = slope[x] = 0.0
    for k in range(estimates.first_member[row], estimates.first_member[row + 1]):
        first, r = np.uint64(estimates.table[k] * ages.size), estimates.region[k]
        for x in range(reach):
            pooled[x] += estimates.weight[k, x] * rates[r, first + np.uint64(x)]
    if kind == CRUDE:
        crude = 0.0
        for x in range(ages.size):
            crude += estimates.age_share[row, x] * pooled[x]
        for x in range(ages.size):
            slope[x] = estimates.age_share[row, x] / crude
        return math.log(crude)

    closed = min(reach, last)
    alive, years = 1.0, 1 / pooled[last] if kind == E0 else 0.0
    slope[last] = -(years**2)
    for x in range(closed - 1, -1, -1):
        n = ages[x + 1] - ages[x]
        a = years_if_dying(work, 0, x, ages, n, COALE_DEMENY, estimates.sex[row])
        a, lived, work[2, x] = closed_group(pooled[x], a, n)
        loss = -(n - a + years) if kind == E0 else 1 / work[2, x]
        slope[x] = loss * lived**2 / n
        years = lived + work[2, x] * years
        alive *= work[2, x]
    factor = 1.0 if kind == E0 else alive / (1 - alive)
    for x in range(reach):
        slope[x] *= factor
        if kind == E0 and x < last:
            factor *= work[2, x]
    return years if kind == E0 else math.log(1 - alive)


@kernel
def outside_estimates(
    estimates: Estimates,
    rates: np.ndarray,
    errors: np.ndarray,
    bias: np.ndarray,
    by_error: np.ndarray,
    by_bias: np.ndarray,
) -> tuple[float, np.ndarray]:
    """Compare each estimate with the same measure of the true rates.

    Returns the log likelihood, and its slopes in the log rates.
    """
    turned = _transposed(rates)
    slopes = np.zeros(turned.shape)
    ages = estimates.ages.size
    total, work = 0.0, np.empty((3, ages))
    for row in range(estimates.value.size):
        home = estimates.region[estimates.first_member[row]]
        gap = estimates.value[row] - _measure(estimates, row, turned, work)
        gap -= estimates.regional_error[row] * errors[home]
        for j in range(bias.size):
            gap -= estimates.shared_errors[row, j] * bias[j]
        degrees, square = estimates.degrees, gap * gap * estimates.precision[row]
        pull = gap * estimates.precision[row] * (degrees + 1) / (degrees + square)
        total -= (degrees + 1) / 2 * math.log1p(square / degrees)
        by_error[home] += pull * estimates.regional_error[row]
        for j in range(bias.size):
            by_bias[j] += pull * estimates.shared_errors[row, j]
        reach = _reach(estimates, row)
        for k in range(estimates.first_member[row], estimates.first_member[row + 1]):
            first, r = np.uint64(estimates.table[k] * ages), estimates.region[k]
            for x in range(reach):
                slope = pull * work[1, x] * estimates.weight[k, x]
                slopes[r, first + np.uint64(x)] += slope
    for r in range(len(slopes)):
        for i in range(slopes.shape[1]):
            slopes[r, i] *= turned[r, i]
    return total, _transposed(slopes)


@kernel
def measures(estimates: Estimates, rates: np.ndarray, out: np.ndarray) -> None:
    """Fill (draw, row) with what the rows measure in (draw, table × age, region)."""
    work = np.empty((3, estimates.ages.size))
    for draw in range(len(out)):
        turned = _transposed(rates[draw])
        for row in range(out.shape[1]):
            out[draw, row] = _measure(estimates, row, turned, work)
