"""The Lee-Carter model, log m(x, t) = a[x] + b[x] k[t], with any cells missing.

The Poisson likelihood (Brouhns, Denuit and Vermunt, 2002) or a weighted sum of squares
is optimised by alternating Newton steps: in (a, b) given k, and in k given (a, b).
`fit_bilinear` documents the arrays. The other kernels take one group's part of them.
"""

import math

import numpy as np

from mortlib.kernels.elementary import exp
from mortlib.kernels.jit import jit
from mortlib.kernels.rows import total

TOLERANCE = 1e-12  # on what one sweep gains in log likelihood
MAX_SWEEPS = 5000
# A Newton step that moves no log rate by more than this always raises the likelihood.
MAX_STEP = 1.0


@jit(fastmath={"contract"})
def _score_date(
    values: np.ndarray,
    weights: np.ndarray,
    poisson: bool,
    a: np.ndarray,
    b: np.ndarray,
    k: float,
    score: np.ndarray,
    fisher: np.ndarray,
) -> None:
    """Fill `score` and `fisher` (age,) with the score and information of a + b k.

    The other arguments are those of `fit_bilinear`, for one group and one date.
    """
    if poisson:
        for x in range(a.size):
            fisher[x] = weights[x] * exp(a[x] + b[x] * k)
        for x in range(a.size):
            score[x] = values[x] - fisher[x] if weights[x] > 0.0 else 0.0
    else:
        for x in range(a.size):
            error = values[x] - a[x] - b[x] * k
            score[x] = weights[x] * error if weights[x] > 0.0 else 0.0
            fisher[x] = weights[x]


@jit
def _update_ages(
    values: np.ndarray,
    weights: np.ndarray,
    poisson: bool,
    precision: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    k: np.ndarray,
    information: np.ndarray,
) -> float:
    """Take a Newton step in each age's (a, b); return the squared Newton decrement.

    The arguments are those of `fit_bilinear`, for one group.
    """
    score, fisher = np.empty(a.size), np.empty(a.size)
    score_a, score_b = np.zeros(a.size), np.zeros(a.size)
    info_aa, info_ab, info_bb = np.zeros(a.size), np.zeros(a.size), np.zeros(a.size)
    lowest = highest = k[0]
    for t in range(k.size):
        index = k[t]
        lowest, highest = min(lowest, index), max(highest, index)
        _score_date(values[t], weights[t], poisson, a, b, index, score, fisher)
        for x in range(a.size):
            score_a[x] += score[x]
            score_b[x] += score[x] * index
        for x in range(a.size):
            info_aa[x] += fisher[x]
            info_ab[x] += fisher[x] * index
            info_bb[x] += fisher[x] * index * index

    gain = 0.0
    for x in range(a.size):
        if info_aa[x] == 0.0:
            continue
        centre = info_ab[x] / info_aa[x]
        information[x] = max(info_bb[x] - info_ab[x] * centre, 0.0)
        penalised = score_b[x] - precision[x] * b[x]
        curvature = information[x] + precision[x] + 1e-12
        step_b = (penalised - centre * score_a[x]) / curvature
        step_a = score_a[x] / info_aa[x] - centre * step_b
        largest = max(
            MAX_STEP, abs(step_a + step_b * lowest), abs(step_a + step_b * highest)
        )
        a[x] += step_a * MAX_STEP / largest
        b[x] += step_b * MAX_STEP / largest
        gain += score_a[x] * step_a + penalised * step_b
    return gain


@jit(fastmath={"reassoc"})
def _update_index(
    values: np.ndarray,
    weights: np.ndarray,
    poisson: bool,
    precision: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    k: np.ndarray,
    observed: np.ndarray,
) -> float:
    """Take a Newton step in each date's k, then restore mean 0 and variance 1.

    Returns the squared Newton decrement. The arguments are those of `fit_bilinear`,
    for one group.
    """
    dates = total(observed)
    prior = largest_b = 0.0
    for x in range(a.size):
        prior += precision[x] * b[x] * b[x] / dates
        largest_b = max(largest_b, abs(b[x]))

    score, fisher = np.empty(a.size), np.empty(a.size)
    gain = mean = 0.0
    for t in range(k.size):
        if not observed[t]:
            continue
        score_k, info_kk = -prior * k[t], prior + 1e-12
        _score_date(values[t], weights[t], poisson, a, b, k[t], score, fisher)
        for x in range(a.size):
            score_k += score[x] * b[x]
            info_kk += fisher[x] * b[x] * b[x]
        step = score_k / info_kk
        k[t] += step * MAX_STEP / max(MAX_STEP, abs(step) * largest_b)
        gain += score_k * step
        mean += k[t] / dates

    variance = 0.0
    for t in range(k.size):
        if observed[t]:
            k[t] -= mean
            variance += k[t] * k[t] / dates
    scale = math.sqrt(variance) if variance > 0.0 else 1.0
    for t in range(k.size):
        k[t] /= scale
    for x in range(a.size):
        a[x] += b[x] * mean
        b[x] *= scale
    return gain


@jit
def fit_bilinear(
    values: np.ndarray,
    weights: np.ndarray,
    poisson: bool,
    precision: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    k: np.ndarray,
    observed: np.ndarray,
    information: np.ndarray,
    converged: np.ndarray,
) -> None:
    """Improve ``a``, ``b`` and ``k`` in place until the likelihood stops rising.

    ``values`` and ``weights`` are (group, date, age): deaths and exposure if
    ``poisson``, else log rates and their weights. A weight of zero leaves the cell
    out, and ``observed`` (group, date) marks the dates that have any cell.

    ``a`` and ``b`` are (group, age), ``k`` is (group, date), and ``converged`` (group,)
    receives whether each fit met the tolerance.

    ``k`` is kept at mean 0 and variance 1. On that scale ``precision`` (group, age)
    is that of a normal prior on ``b``, zero for none, and ``information`` (group, age)
    receives the Fisher information for ``b``, with ``a`` profiled out.
    """
    for g in range(values.shape[0]):
        converged[g] = total(observed[g]) == 0
        sweeps = 0
        while not converged[g] and sweeps < MAX_SWEEPS:
            y, w, prior = values[g], weights[g], precision[g]
            gain = _update_ages(y, w, poisson, prior, a[g], b[g], k[g], information[g])
            gain += _update_index(y, w, poisson, prior, a[g], b[g], k[g], observed[g])
            converged[g] = gain < TOLERANCE
            sweeps += 1
