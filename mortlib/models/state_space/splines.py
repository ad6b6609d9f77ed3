"""The B-spline basis that smooths a(x) and b(x) over age."""

import numpy as np

from mortlib.kernels.state_space.state import Basis

# The paper spreads its knots up to age 70 of 0-99, and leaves the oldest ages stiff.
KNOTTED_SHARE = 70 / 99
CUBIC = 4  # the order of a cubic spline, and the fewest ages that determine one


def age_basis(ages: np.ndarray, widths: np.ndarray, knots: int | None) -> np.ndarray:
    """Return the matrix (age, function) of cubic B-splines in ln(age + 1).

    They span the same space as the paper's truncated powers (its equation 13), and are
    well conditioned. A group of ages stands at its middle single age. An open group
    lies on no smooth curve through the others, so it has a function to itself. With
    ``knots=None`` every age has.
    """
    if knots is None:
        return np.eye(len(ages))
    from scipy.interpolate import BSpline

    closed = np.isfinite(widths)
    middle = ages[closed] + (widths[closed] - 1) / 2
    span = KNOTTED_SHARE * (middle[-1] - middle[0])
    inner = np.linspace(middle[0], middle[0] + span, knots + 1)[1:]
    nodes = np.log1p(np.r_[[middle[0]] * CUBIC, inner, [middle[-1]] * CUBIC])
    count = knots + CUBIC
    matrix = np.zeros((len(ages), count + (not closed.all())))
    matrix[closed, :count] = BSpline(nodes, np.eye(count), CUBIC - 1)(np.log1p(middle))
    matrix[~closed, -1] = 1.0
    return matrix


def has_full_rank(matrix: np.ndarray, observed: np.ndarray) -> bool:
    """Say whether the basis has full column rank at the observed ages, by a margin."""
    rows = matrix[observed]
    if len(rows) < rows.shape[1]:
        return False
    return bool(np.linalg.svd(rows, compute_uv=False)[-1] > 0.02)


def with_supports(matrix: np.ndarray) -> Basis:
    """Find each basis function's support, so that the kernel can skip its zeros."""
    present = matrix.T != 0
    first = present.argmax(axis=1).astype(np.uint64)
    stop = (len(matrix) - present[:, ::-1].argmax(axis=1)).astype(np.uint64)
    order = int(present.sum(axis=0).max())
    return Basis(np.ascontiguousarray(matrix.T), first, stop, order)
