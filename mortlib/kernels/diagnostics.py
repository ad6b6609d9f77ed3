"""Rank-normalised R-hat and effective sample size, after Vehtari et al. (2021).

Each chain is split in two, and the draws of all these half-chains are laid end to end.
Arrays of draws have the shape (quantity, draw).
"""

import math

import numpy as np

from mortlib.kernels.jit import jit, jit_no_alloc

_jit_exact = jit(allocates=False)  # for comparisons and NaN, which fastmath may change


@_jit_exact
def normal_scores(
    ascending: np.ndarray, order: np.ndarray, scores: np.ndarray, out: np.ndarray
) -> None:
    """Fill `out` with the normal score of each draw's rank; ties share their mean rank.

    `ascending` holds the sorted draws and `order` their places in `out`; all three are
    (quantity, draw). ``scores[k]`` is the score of the rank ``1 + k / 2``.
    """
    for row in range(len(ascending)):
        values, places, first = ascending[row], order[row], 0
        for last in range(values.size):
            if last + 1 < values.size and values[last + 1] == values[last]:
                continue
            score = scores[first + last]
            out[row, places[last]] = score
            for i in range(first, last):
                out[row, places[i]] = score
            first = last + 1


@jit_no_alloc
def _autocovariance(
    centred: np.ndarray, length: int, known: np.ndarray, lag: int
) -> float:
    """Return one quantity's autocovariance at `lag`, averaged over the half-chains.

    The arguments are one row of those of `autocorrelation_times`.
    """
    if known.size:
        return known[lag]
    total = 0.0
    for first in range(0, centred.size, length):
        earlier, later = centred[first:], centred[first + lag :]
        for i in range(length - lag):
            total += earlier[i] * later[i]
    return total / centred.size


@_jit_exact
def autocorrelation_times(
    centred: np.ndarray,
    length: int,
    between: np.ndarray,
    known: np.ndarray,
    most_lags: int,
    times: np.ndarray,
) -> None:
    """Sum each row's autocorrelations by Geyer's initial monotone sequence.

    Parameters
    ----------
    centred : (quantity, draw)
        Draws less the mean of their half-chain, which has `length` draws.
    between : (quantity,)
        The variance of the half-chains' means.
    known : (quantity, lag)
        Autocovariances. With no lags, each is worked out when it is needed.
    times : (quantity,)
        Takes the integrated autocorrelation time, or NaN if it needs over `most_lags`.
    """
    for row in range(times.size):
        series, lags = centred[row], known[row]
        variance = _autocovariance(series, length, lags, 0)
        within, pooled = variance * length / (length - 1), variance + between[row]
        even = 1.0
        odd = 1.0 - (within - _autocovariance(series, length, lags, 1)) / pooled
        total, smallest_pair, lag = 0.0, math.inf, 2
        while lag < length - 2 and even + odd > 0:
            if lag >= most_lags:
                total = math.nan
                break
            if even + odd < smallest_pair:
                smallest_pair = even + odd
            total += smallest_pair
            even = 1.0 - (within - _autocovariance(series, length, lags, lag)) / pooled
            lag += 1
            odd = 1.0 - (within - _autocovariance(series, length, lags, lag)) / pooled
            lag += 1
        times[row] = 2 * total - 1 + (even if even > 0 or even + odd >= 0 else 0.0)
