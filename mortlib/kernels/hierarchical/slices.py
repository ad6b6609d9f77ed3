"""The bracket of a slice sampler (Neal, 2003), for a move that starts from zero.

The bracket is so wide that it is only ever shrunk. The caller works out the density at
its point, and shrinks it until that point lies in the slice.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import jit_no_alloc

MOST_TRIES = 100


class Bracket(NamedTuple):
    """An interval round zero, and the point in it that is being tried."""

    low: float
    high: float
    point: float


@jit_no_alloc
def open_bracket(rng: np.random.Generator, width: float) -> Bracket:
    """Place a bracket at random round zero, which is its first point."""
    low = -width * rng.random()
    return Bracket(low, low + width, 0.0)


@jit_no_alloc
def shrink(rng: np.random.Generator, bracket: Bracket) -> Bracket:
    """Cut off what lies beyond the point, unless that is zero, and draw another."""
    low, high, point = bracket
    if point < 0:
        low = point
    elif point > 0:
        high = point
    return Bracket(low, high, low + (high - low) * rng.random())
