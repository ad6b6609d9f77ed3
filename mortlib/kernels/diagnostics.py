"""Rank-normalised R-hat and effective sample size, after Vehtari et al. (2021).

A row holds one quantity's draws, as half-chains of equal length laid end to end.
"""

import math

import numpy as np

from mortlib.kernels.jit import jit

_exact = jit(_nrt=False)
_summing = jit(_nrt=False, fastmath={"reassoc", "contract"})
_ONE = np.uint64(1)  # unsigned places spare numba its test for negative ones


@_exact
def _sort_exactly(draws: np.ndarray, order: np.ndarray, ascending: np.ndarray) -> None:
    """Finish an `order` that is right but for near ties, and gather the draws in it."""
    highest = -math.inf
    for i in range(draws.size):
        place = order[i]
        ascending[i] = value = draws[place]
        if value >= highest:
            highest = value
            continue
        j = i
        while j > 0 and ascending[j - 1] > value:
            ascending[j], order[j] = ascending[j - 1], order[j - 1]
            j -= 1
        ascending[j], order[j] = value, place


@_exact
def _fold(
    ascending: np.ndarray, order: np.ndarray, distance: np.ndarray, place: np.ndarray
) -> None:
    """Sort the distances to the median, which replace `ascending`, by merging.

    One merge runs outwards from the median and one inwards from the ends, as each step
    of either must wait for its last. A branch would be mispredicted half the time, so
    the choice is looked up in four spare entries at the end of `place`.
    """
    size, half = ascending.size, ascending.size // 2
    median = (ascending[half - 1] + ascending[half]) / 2
    for i in range(size):
        ascending[i] = abs(ascending[i] - median)
    low, high = np.uint64(0), np.uint64(size - 1)
    below, above = np.uint64(half - 1), np.uint64(half)
    heads = place[size:]
    for i in range(half):
        heads[0], heads[1], heads[2], heads[3] = high, low, below, above
        lower = np.uint64(ascending[low] > ascending[high])
        far, last = heads[lower], np.uint64(size - 1 - i)
        low, high = low + lower, high + lower - _ONE
        upper = np.uint64(ascending[below] > ascending[above])
        near = heads[upper + _ONE + _ONE]
        below, above = below + upper - _ONE, above + upper
        distance[i], place[i] = ascending[near], order[near]
        distance[last], place[last] = ascending[far], order[far]


@_exact
def _score_ranks(
    ascending: np.ndarray, place: np.ndarray, normal: np.ndarray, out: np.ndarray
) -> None:
    """Give each draw the normal score of its rank; ties share their mean rank."""
    for i in range(ascending.size):
        out[place[i]] = normal[2 * i]
    ties = first = 0
    for i in range(1, ascending.size):
        ties += ascending[i] == ascending[i - 1]
    while ties:
        last = first
        while last + 1 < ascending.size and ascending[last + 1] == ascending[first]:
            last += 1
        if last > first:
            for i in range(first, last + 1):
                out[place[i]] = normal[first + last]
        ties, first = ties - (last - first), last + 1


@_summing
def _centre(scores: np.ndarray, pieces: int) -> tuple[float, float]:
    """Centre each piece in place; return the variance within and between pieces."""
    length = scores.size // pieces
    within = sum_of_means = sum_of_squared_means = 0.0
    for piece in range(pieces):
        values = scores[piece * length : (piece + 1) * length]
        mean = 0.0
        for i in range(length):
            mean += values[i]
        mean /= length
        for i in range(length):
            values[i] -= mean
            within += values[i] * values[i]
        sum_of_means += mean
        sum_of_squared_means += mean * mean
    between = (sum_of_squared_means - sum_of_means**2 / pieces) / (pieces - 1)
    return within / (pieces * (length - 1)), between


@_exact
def rank_r_hat(
    draws: np.ndarray,
    order: np.ndarray,
    normal: np.ndarray,
    pieces: int,
    work: np.ndarray,
    place: np.ndarray,
    out: np.ndarray,
) -> None:
    """Replace `draws` by their centred normal scores.

    `order` sorts each row but for near ties, and ``normal[k]`` is the score of the
    rank ``1 + k / 2``. `work` is three rows, and `place` is as in `_fold`. The two
    rows of `out` take R-hat and the scores' variance between pieces.
    """
    shrink = 1.0 - pieces / draws.shape[1]
    ascending, distance, folded = work[0], work[1], work[2]
    for row in range(draws.shape[0]):
        scores, sorting = draws[row], order[row]
        _sort_exactly(scores, sorting, ascending)
        _score_ranks(ascending, sorting, normal, scores)
        within, out[1, row] = _centre(scores, pieces)
        ratio = out[1, row] / within
        _fold(ascending, sorting, distance, place)
        if distance[0] < distance[-1]:
            _score_ranks(distance, place, normal, folded)
            within, between = _centre(folded, pieces)
            ratio = between / within if between / within > ratio else ratio
        out[0, row] = math.sqrt(ratio + shrink)


@_exact
def centre_rows(rows: np.ndarray, pieces: int, between: np.ndarray) -> None:
    """Centre each row's pieces in place, and fill the variance `between` them."""
    for row in range(rows.shape[0]):
        between[row] = _centre(rows[row], pieces)[1]


@_summing
def _autocovariance(
    centred: np.ndarray, length: int, known: np.ndarray, lag: int
) -> float:
    """Return the autocovariance at one lag, averaged over the pieces."""
    if known.size:
        return known[lag]
    total = 0.0
    for first in range(0, centred.size, length):
        earlier, later = centred[first:], centred[first + lag :]
        for i in range(length - lag):
            total += earlier[i] * later[i]
    return total / centred.size


@_exact
def autocorrelation_times(
    centred: np.ndarray,
    length: int,
    between: np.ndarray,
    known: np.ndarray,
    most_lags: int,
    times: np.ndarray,
) -> None:
    """Sum each row's autocorrelations by Geyer's initial monotone sequence.

    Pieces have `length` draws. If the rows of `known` autocovariances are empty, each
    is worked out when it is needed. The time is NaN if it needs over `most_lags`.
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
