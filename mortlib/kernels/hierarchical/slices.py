"""Slice sampling by shrinkage (Neal, 2003), for a scalar that starts from zero.

The interval is so wide that it is never stepped out. The caller opens a slice and,
until that is `done`, passes the log density at its `point` to `shrink`.
"""

import math
from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import jit_no_alloc, jit_no_simd

MAX_TRIES = 100  # by then the interval has shrunk to the starting point


class Slice(NamedTuple):
    """An interval round zero, and the point in it that is being tried."""

    low: float
    high: float
    point: float
    height: float  # the log density that a point must exceed
    tries: int
    done: bool  # the point last tried is the draw


@jit_no_alloc
def open_slice(rng: np.random.Generator, width: float) -> Slice:
    """Place an interval of this `width` at random round zero, its first point."""
    low = -width * rng.random()
    return Slice(low, low + width, 0.0, 0.0, 0, False)


@jit_no_alloc
def shrink(rng: np.random.Generator, tried: Slice, log_density: float) -> Slice:
    """Accept the point `tried`, or cut off what lies beyond it and draw another."""
    low, high, point, height, tries, _ = tried
    if tries == 0:
        height = log_density - rng.standard_exponential()
    elif log_density > height or tries == MAX_TRIES:
        return Slice(low, high, point, height, tries, True)
    else:
        low, high = (point, high) if point < 0 else (low, point)
    return Slice(low, high, low + (high - low) * rng.random(), height, tries + 1, False)


@jit_no_simd
def draw_multiplier(
    rng: np.random.Generator,
    width: float,
    power: float,
    in_c: tuple[float, float],
    in_inverse: tuple[float, float],
) -> float:
    """Slice-sample log c, now 0, from a bracket of this `width`, and return c.

    The log density of log c is `power` log c + f(c; `in_c`) + f(1/c; `in_inverse`),
    with f(c; a, b) = bc - ac²/2.
    """
    log_c, c = open_slice(rng, width), 1.0
    while not log_c.done:
        c = math.exp(log_c.point)
        density = power * log_c.point + (c - 1) * (in_c[1] - in_c[0] * (c + 1) / 2)
        density += (1 / c - 1) * (in_inverse[1] - in_inverse[0] * (1 / c + 1) / 2)
        log_c = shrink(rng, log_c, density)
    return c
