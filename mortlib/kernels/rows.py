"""NumPy's copy, fill and sum, for kernels that count no references.

numba's own are general, and take longer to compile than the samplers' moves do.
"""

import numpy as np

from mortlib.kernels.jit import jit_no_alloc


@jit_no_alloc
def copy(source: np.ndarray, target: np.ndarray) -> None:
    """Copy a one-dimensional array into another of its size."""
    for j in range(source.size):
        target[j] = source[j]


@jit_no_alloc
def clear(values: np.ndarray) -> None:
    """Set a one-dimensional array to zero."""
    for j in range(values.size):
        values[j] = 0.0


@jit_no_alloc
def total(values: np.ndarray) -> float:
    """Return the sum of a one-dimensional array."""
    result = 0.0
    for j in range(values.size):
        result += values[j]
    return result
