"""Exponential and logarithm in plain arithmetic, so that loops over them vectorise.

A call to the C library's ``exp`` or ``log`` keeps a loop scalar. These two are
accurate to a few units in the last place and do not.
"""

import math
from typing import Any

import numpy as np

from mortlib.kernels.jit import jit

_LOG2_HIGH = 0.6931471803691238  # log 2 in two parts; multiples of this one are exact
_LOG2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_ATANH_SERIES = tuple(2 / k for k in range(1, 20, 2))
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_MANTISSA = 52
_SHIFTER = 2.0**_MANTISSA + 1023  # and the exponent's bias

# Reassociation would undo the range reductions, so only fused multiply-add is allowed.
_inlined: Any = jit(fastmath={"contract"}, forceinline=True)


@_inlined
def _cubic(c: tuple[float, ...], first: int, x: float) -> float:
    """Sum four terms of the power series `c`, from `first`, by Estrin's scheme."""
    return (c[first] + c[first + 1] * x) + (c[first + 2] + c[first + 3] * x) * (x * x)


@_inlined
def exp(x: float) -> float:
    """Return e^x, with x first clipped to [-700, 700]."""
    x = min(max(x, -700.0), 700.0)
    twos = np.floor(x * (1 / math.log(2)) + 0.5)
    rest = (x - twos * _LOG2_HIGH) - twos * _LOG2_LOW
    c, fourth = _EXP_SERIES, (rest * rest) ** 2
    series = _cubic(c, 8, rest) + c[12] * fourth
    series = _cubic(c, 0, rest) + fourth * (_cubic(c, 4, rest) + fourth * series)
    # Adding 2^52 puts the biased exponent in the lowest bits.
    exponent = np.float64(twos + _SHIFTER).view(np.int64)
    return series * np.int64(exponent << _MANTISSA).view(np.float64)


@_inlined
def log(x: float) -> float:
    """Return log x, for x positive, finite and not subnormal."""
    bits = np.float64(x).view(np.int64)
    twos = (bits - _ROOT_HALF_BITS) >> _MANTISSA
    mantissa = np.int64(bits - (twos << _MANTISSA)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    c, square = _ATANH_SERIES, ratio * ratio
    fourth = (square * square) ** 2
    series = _cubic(c, 4, square) + fourth * (c[8] + c[9] * square)
    series = _cubic(c, 0, square) + fourth * series
    return np.float64(np.int32(twos)) * math.log(2) + ratio * series
