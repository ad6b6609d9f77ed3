"""Coordinates in which the posterior is nearly round, from its mean curvature.

Given the shared parameters the regions are independent, but for estimates of totals. So
one gradient measures the curvature along a parameter in every region at once, and the
cost grows only in proportion to the regions. The totals add a few stiff directions.
"""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from scipy import linalg
from scipy.linalg import lapack

from mortlib.inference.threads import resolve_threads
from mortlib.kernels.underreporting.hamiltonian import apply_metric, trajectory
from mortlib.kernels.underreporting.state import FIXED, VECTOR, Metric, Problem

_NUDGE = 1e-6
# What the regions share matters to every table, so it is made to swing further.
_SHARED_HASTE, _SCALE_HASTE = 1.5, 2.0
_FLATTEST = 0.5  # a standard normal prior alone has a curvature of one
_SLIGHT = 0.3  # the regions do not follow a shared move by fewer standard deviations


def _packed(own: np.ndarray, shared: np.ndarray, alone: int) -> Metric:
    """Round (region, coordinate, parameter) and (coordinate, state) to 16 bits."""
    regions, parameters, _ = own.shape
    size, largest = regions * parameters, abs(shared).max(axis=0)
    largest[:size] = np.maximum(largest[:size], abs(own).max(axis=1).T.ravel())
    unit = np.where(largest > 0, largest, 1) / np.iinfo(np.int16).max
    own = np.rint(own / unit[:size].reshape(-1, regions).T[:, None]).astype(np.int16)
    rows = np.rint(shared / unit).astype(np.int16)
    padding = (0, 0), (0, -parameters % 4), (0, -parameters % VECTOR)
    nothing = np.empty((0, unit.size), np.float32)
    return Metric(
        own=np.pad(own, padding).copy(),  # in C order, even if there is one region
        shared=np.pad(rows, [(0, -len(rows) % 4), (0, 0)]),
        unit=unit,
        size=size,
        alone=alone,
        stiff=nothing,
        stiff_moves=nothing,
        shrink=np.empty(0),
    )


_NONE = _packed(np.ones((1, 2, 2)), np.ones((2, 2)), 0)


def stretch(metric: Metric, vector: np.ndarray, transposed: bool) -> np.ndarray:
    """Apply the metric's map to a vector, or its transpose to a gradient."""
    return apply_metric(metric, vector, transposed, not transposed)


def newton_step(metric: Metric, gradient: np.ndarray) -> np.ndarray:
    """Multiply a gradient by the covariance that the metric stands for."""
    return apply_metric(metric, gradient, True, True)


def evaluate(
    problem: Problem, state: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the log density, its gradient, and log completeness at the knots."""
    gradient = np.empty(state.size)
    shortfall = np.empty((problem.own[1], problem.cells.deaths.shape[1]))
    density, _ = trajectory(
        problem, _NONE, state, gradient, gradient, shortfall, 0.0, 0
    )
    return density, gradient, shortfall


def _curvature(
    problem: Problem, states: Sequence[np.ndarray], directions: np.ndarray
) -> np.ndarray:
    """Return the mean over some states of minus the Hessian times each direction."""
    gradients = sum(evaluate(problem, state)[1] for state in states)

    def along(direction: np.ndarray) -> np.ndarray:
        nudged = (state + _NUDGE * direction for state in states)
        return np.sum([evaluate(problem, state)[1] for state in nudged], axis=0)

    with ThreadPoolExecutor(resolve_threads(None)) as pool:
        found = gradients - np.array(list(pool.map(along, directions)))
    return found / (_NUDGE * len(states))


def _inverse_root(curvature: np.ndarray) -> np.ndarray:
    """Return the upper triangle U for which U U' inverts a curvature, made positive."""
    curvature = (curvature + curvature.T) / 2
    if lapack.dpotrf(curvature - _FLATTEST * np.eye(len(curvature)))[1]:
        values, vectors = linalg.eigh(curvature, subset_by_value=(-np.inf, _FLATTEST))
        curvature += vectors * (np.maximum(abs(values), _FLATTEST) - values) @ vectors.T
    return lapack.dtrtri(linalg.cholesky(curvature))[0]


def measure(problem: Problem, states: Sequence[np.ndarray], *, scales: bool) -> Metric:
    """Measure the metric at some states. Without `scales`, those are held still."""
    size, parameters = problem.shared[0], problem.own[-1]
    regions, shared = size // parameters, problem.shared[-1] - size
    estimates = problem.estimates
    members = np.split(estimates.region, estimates.first_member[1:])[:-1]
    totals = np.array([np.ptp(regions) > 0 for regions in members], bool)
    apart = problem._replace(
        estimates=estimates._replace(precision=estimates.precision * ~totals)
    )

    axes = linalg.block_diag(np.eye(parameters).repeat(regions, axis=1), np.eye(shared))
    few = states[:: -(-len(states) // 3)]
    columns = _curvature(apart, few, axes[:-FIXED])
    own = columns[:parameters, :size].reshape(parameters, parameters, regions).T
    links = columns[parameters:, :size].reshape(-1, parameters, regions).T
    roots = np.array([_inverse_root(curvature) for curvature in own])
    explained = roots.mT @ np.ascontiguousarray(links)
    stacked = explained.reshape(size, -1)
    overlap = stacked.T @ stacked
    root = _inverse_root(columns[parameters:, size:-FIXED] - overlap)
    # Turned to their principal axes, half the shared moves hardly pull the regions.
    squares, turn = linalg.eigh(root.T @ overlap @ root)
    root, alone = root @ turn, int((squares < _SLIGHT**2).sum()) // 4 * 4
    directions = np.zeros((shared, size + shared))
    following = roots @ (explained @ root[:, alone:])
    directions[alone:-FIXED, :size] = -following.T.reshape(-1, size)
    directions[:-FIXED, size:-FIXED] = root.T
    metric = _packed(roots.mT, directions, alone)
    if totals.any():
        metric = _narrowed(metric, apart, problem, few, int(totals.sum()))
    if scales:
        # Each scale takes the rest along with it. Its curvature varies much from state
        # to state, so it is averaged over them all.
        moves = axes[-FIXED:]
        moves -= [
            newton_step(metric, pull) for pull in _curvature(problem, states, moves)
        ]
        root = _inverse_root(_curvature(problem, states, moves) @ moves.T)
        directions[-FIXED:] = _SCALE_HASTE * root.T @ moves
        directions[:-FIXED] *= _SHARED_HASTE
        metric = _with_moves(
            _packed(roots.mT, directions, alone)._replace(
                stiff=metric.stiff, shrink=metric.shrink
            )
        )
    return metric


def _with_moves(metric: Metric) -> Metric:
    plain = metric._replace(shrink=np.empty(0))
    moves = [
        stretch(plain, direction.astype(float), False) for direction in metric.stiff
    ]
    return metric._replace(
        stiff_moves=np.array(moves, np.float32).reshape(metric.stiff.shape)
    )


def _narrowed(
    metric: Metric,
    apart: Problem,
    whole: Problem,
    states: Sequence[np.ndarray],
    rank: int,
) -> Metric:
    """Add the directions that estimates of totals narrow, by subspace iteration."""

    def added(vectors: np.ndarray) -> np.ndarray:
        moves = np.array([stretch(metric, vector, False) for vector in vectors])
        extra = _curvature(whole, states, moves) - _curvature(apart, states, moves)
        return np.array([stretch(metric, vector, True) for vector in extra])

    probes = np.random.default_rng(0).standard_normal((rank + 4, states[0].size))
    for _ in range(2):
        probes = np.ascontiguousarray(linalg.qr(added(probes).T, mode="economic")[0].T)
    inner = probes @ added(probes).T
    values, vectors = linalg.eigh((inner + inner.T) / 2)
    kept = values > 0.1
    stiff = np.ascontiguousarray(vectors[:, kept].T @ probes, np.float32)
    return _with_moves(
        metric._replace(stiff=stiff, shrink=(1 + values[kept]) ** -0.5 - 1)
    )
