"""The regular age pattern, and how rates and completeness are pooled.

Every standard deviation here is on the log scale. :doc:`/book/reference/underreporting`
gives the reasons for them.
"""

import functools
import itertools

import numpy as np
from scipy import linalg, sparse

from mortlib.core.ages import midpoints
from mortlib.kernels.underreporting import state
from mortlib.kernels.underreporting.state import Linear, Pooling, Sparse

KNOTS = np.array([0.5, 3, 12, 22, 35, 50, 65, 80, 95])
_ADULT = 6  # the knot whose rate is a table's level
_REGIONAL_SD = np.array([0.45, 0.45, 0.3, 0.3, 0.25, 0.2, 0.15, 0.12, 0.08])

# Completeness bends at infants, children, young adults, older adults and the old.
_BANDS = np.array([0.5, 3, 25, 60, 90])
_ADULT_BAND = 3
_BAND_SD = np.array([1.5, 1.2, 1.0, 1.0, 1.0])
_SHARED_BAND_SD = np.array([1.0, 0.7, 0.45, 0.35, 0.35])
USUAL_COMPLETENESS = 0.85

# By name: each learned scale's place, its prior median, and the sd of its logarithm.
SCALES = {
    "true level": (state.TRUE_LEVEL, 1.0, 0.5),
    "true age pattern": (state.TRUE_SHAPE, 1.0, 0.4),
    "true change": (state.TRUE_CHANGE, 1.0, 0.4),
    "completeness between regions": (state.LASTING, 0.6, 0.5),
    "completeness between dates": (state.CHANGING, 0.4, 0.5),
    "completeness within regions": (state.WITHIN, 0.4, 0.5),
    "completeness between ages": (state.BY_AGE, 1.0, 0.4),
    "scatter": (state.SCATTER, 0.04, 0.7),
    "scatter from 80": (state.OLD_SCATTER, 0.06, 0.7),
    "coverage": (state.COVERAGE, 0.015, 0.7),
    "migration": (state.MIGRATION, 0.02, 0.8),
    "misstated ages": (state.MISSTATEMENT, 0.04, 0.5),
    "miscounts": (state.MISCOUNT, 0.01, 0.7),
    "irregular cohorts": (state.IRREGULARITY, 0.007, 0.8),
    "discord": (state.DISCORD, 0.5, 1.0),
}


def entries(matrix: np.ndarray | sparse.sparray) -> Linear:
    """Lay a matrix out for the kernels."""
    return Linear(_in_fours(matrix), _in_fours(matrix.T))


def _in_fours(matrix: np.ndarray | sparse.sparray) -> Sparse:
    found = sparse.csr_array(matrix, copy=True)
    found.eliminate_zeros()
    counts = np.diff(found.indptr)
    groups = -(-counts // 4)
    shifts = 4 * (groups.cumsum() - groups) - found.indptr[:-1]
    places = np.arange(found.nnz) + shifts.repeat(counts)
    columns = np.zeros((groups.sum(), 4), np.uint32)
    values = np.zeros(columns.shape)
    columns.flat[places], values.flat[places] = found.indices, found.data
    rows = np.arange(counts.size, dtype=np.uint32).repeat(groups)
    return Sparse(rows, columns, values, counts.size)


def _hats(at: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Return the weights, as (place, knot), that interpolate in straight lines."""
    return np.array([np.interp(at, knots, row) for row in np.eye(knots.size)]).T


def age_basis(ages: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Return the weights of the knots in each age group."""
    # The deaths of a group that starts at birth are mostly those of infants.
    return _hats(np.where(ages == 0, 0, midpoints(ages, widths)), KNOTS)


def _loadings(ages: np.ndarray, sd: np.ndarray, first: int) -> np.ndarray:
    """Factor a covariance over age. The first factor is the value at one chosen age."""
    # Infancy is as unlike childhood as if it were fifteen years earlier.
    place = np.where(ages < 1, -12, ages)
    correlation = 0.4 + 0.6 * np.exp(-np.abs(place[:, None] - place) / 30)
    order = np.argsort(np.abs(np.arange(ages.size) - first), kind="stable")
    root = linalg.cholesky(correlation[np.ix_(order, order)], lower=True)
    return sd[:, None] * root[np.argsort(order)]


def _contrasts(size: int) -> np.ndarray:
    """Return the mean, then contrasts that independent effects make standard normal."""
    return np.column_stack([np.ones(size), linalg.helmert(size).T])


def _walk_contrasts(years: np.ndarray) -> np.ndarray:
    """Return the same for a random walk of variance one a decade, smoothest first."""
    decades = (years - years[0]) / 10
    centre = np.eye(years.size) - 1 / years.size
    variances, shapes = linalg.eigh(
        centre @ np.minimum.outer(decades, decades) @ centre
    )
    shapes = shapes * np.copysign(np.sqrt(variances.clip(0)), shapes[-1])
    return np.column_stack([np.ones(years.size), shapes[:, :0:-1]])


def pooling(years: np.ndarray, sizes: dict[str, int], missed: np.ndarray) -> Pooling:
    """Set the priors for tables that run by date, then by the keys in `sizes`.

    Regions can differ more in completeness where more is `missed` overall, which is a
    share for each date and knot.
    """
    factors = [_walk_contrasts(years.astype(float)), *map(_contrasts, sizes.values())]
    tables = functools.reduce(np.kron, factors)
    order = np.array(list(itertools.product(*(range(len(f)) for f in factors)))).T
    changes, within = order[0] > 0, (order[1:] > 0).any(axis=0)

    def sd(date: np.ndarray | float, sex: float, other: float) -> np.ndarray:
        """Multiply a factor for each key over which a contrast varies."""
        keys = [sex if key == "sex" else other for key in sizes]
        by_key = np.where(order[1:] > 0, np.reshape(keys, (-1, 1)), 1).prod(axis=0)
        return np.where(changes, date, 1) * by_key

    rates = _loadings(KNOTS, _REGIONAL_SD, _ADULT)
    by_band = _hats(KNOTS, _BANDS) @ _loadings(_BANDS, _BAND_SD, _ADULT_BAND)
    knots, bands = by_band.shape

    rate_scale = np.full((len(tables), knots), state.FIXED)
    rate_scale[0], rate_scale[0, 0] = state.TRUE_SHAPE, state.TRUE_LEVEL
    rate_scale[changes & ~within, 0] = state.TRUE_CHANGE
    kind = np.select([within, changes], [state.WITHIN, state.CHANGING], state.LASTING)
    by_age = np.tile([state.FIXED, *[state.BY_AGE] * (bands - 1)], len(tables))
    # The nation's trend is free, and only a departure from it is doubted.
    trend = np.where(order[0] == 1, 1.0, 0.15)
    overall = _hats(KNOTS, _BANDS) @ _loadings(_BANDS, _SHARED_BAND_SD, _ADULT_BAND)
    _, medians, spreads = np.array(sorted(SCALES.values())).T.copy()
    room = np.maximum(missed + 0.05, 0.1).repeat(len(tables) // years.size, axis=0)
    each = sparse.eye_array(len(tables))
    return Pooling(
        rate_contrasts=(
            entries(sparse.kron(each, linalg.inv(rates).round(12))),
            entries(sparse.kron(linalg.inv(tables).round(12), sparse.eye_array(knots))),
        ),
        rate_sd=sd(0.35, sex=0.3, other=0.4).repeat(knots),
        rate_scale=rate_scale.ravel(),
        shared_rate_sd=3 * sd(trend, sex=0.8, other=0.6).repeat(knots),
        effects=(
            entries(sparse.kron(tables, sparse.eye_array(bands))),
            entries(sparse.diags_array(room.ravel()) @ sparse.kron(each, by_band)),
        ),
        effect_sd=sd(np.where(within, 0.7, 1), sex=0.3, other=1).repeat(bands),
        effect_scale=np.array([kind.repeat(bands), by_age]),
        shared_effects=np.ascontiguousarray(
            np.kron(tables * sd(0.6, sex=0.15, other=0.3), overall)
        ),
        usual=float(np.log(USUAL_COMPLETENESS)),
        scale_mean=np.log(medians),
        scale_sd=spreads,
    )
