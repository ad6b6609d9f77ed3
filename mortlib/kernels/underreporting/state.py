"""The arrays of the model of unreported deaths.

A *table* is one date of one population within a region. The region is the last axis of
every array, so that loops over it vectorise. A state is one vector: first each region's
own parameters, as (parameter, region), then those that the regions share.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference, jit

kernel = jit(fastmath={"contract", "reassoc", "nsz"})  # sums may be reordered

# The prior doubts an overall log completeness above this. Some excess is allowed, as a
# census can miss more of the living than of the dead.
CEILING, CEILING_SD = 0.05, 0.2
E0, Q0, Q5, CRUDE = range(4)
VECTOR = 16  # a region's rows of the metric are read in multiples of this length

# The learned scales, whose logarithms end the state.
(
    TRUE_LEVEL,
    TRUE_SHAPE,
    TRUE_CHANGE,
    LASTING,
    CHANGING,
    WITHIN,
    BY_AGE,
    SCATTER,
    OLD_SCATTER,
    COVERAGE,
    MIGRATION,
    MISSTATEMENT,
    MISCOUNT,
    IRREGULARITY,
    DISCORD,
    FIXED,  # stands for a scale of one
) = range(16)


class Sparse(NamedTuple):
    """The entries of a matrix that are not zero, in groups of four from one row."""

    row: np.ndarray  # (group,)
    columns: np.ndarray  # (group, 4)
    values: np.ndarray  # (group, 4), filled out with zeros
    height: int


class Linear(NamedTuple):
    """A sparse matrix, and the transpose that carries slopes back through it."""

    forward: Sparse
    backward: Sparse


@by_reference
class Cells(NamedTuple):
    """The counts, as (table × age, region); both are zero where a cell is left out."""

    deaths: np.ndarray
    exposure: np.ndarray
    basis: Linear  # from knots to ages
    usual: np.ndarray  # the pooled log rate of each table and age
    pattern: np.ndarray  # which of the shared departures from it applies
    pattern_sd: float
    scatter: np.ndarray  # which scale applies


@by_reference
class Pooling(NamedTuple):
    """The priors, which are independent on contrasts between tables and ages."""

    rate_contrasts: tuple[Linear, Linear]  # from knots to contrasts, in two steps
    rate_sd: np.ndarray
    rate_scale: np.ndarray
    shared_rate_sd: np.ndarray
    effects: tuple[Linear, Linear]  # from contrasts to knots
    effect_sd: np.ndarray
    effect_scale: np.ndarray  # (2, contrast): two scales multiply each
    shared_effects: np.ndarray  # (knot, shared contrast)
    usual: float  # the prior mean of log completeness
    scale_mean: np.ndarray
    scale_sd: np.ndarray


@by_reference
class Cohorts(NamedTuple):
    """Survivors between censuses, with a row for each period, sex and band of ages."""

    attrition: np.ndarray  # (row, region): minus the log of the share counted again
    chance: np.ndarray  # its binomial variance; infinite where it is unknown
    miscount: np.ndarray  # (row,): a multiple of the scale of that name
    share: np.ndarray  # (table × age, region): a cell's weight in its sex's rate
    hazard: Linear  # from those weighted rates to each row's cumulative hazard
    own_errors: Linear  # from a region's errors to the rows
    own_scale: np.ndarray
    shared_errors: np.ndarray  # (row, bias)


@by_reference
class Estimates(NamedTuple):
    """Outside estimates. All but life expectancy are on the log scale."""

    measure: np.ndarray
    value: np.ndarray
    precision: np.ndarray  # of each one's own error
    degrees: float  # of freedom of that error, which is Student's t
    sex: np.ndarray
    first_member: np.ndarray  # compressed rows of the tables that each describes
    table: np.ndarray
    region: np.ndarray
    weight: np.ndarray  # (member, age): its share of the row's exposure
    age_share: np.ndarray  # (row, age)
    ages: np.ndarray
    regional_error: np.ndarray  # zero unless a row describes one region
    shared_errors: np.ndarray  # (row, bias)


@by_reference
class Problem(NamedTuple):
    """Everything that the density reads."""

    cells: Cells
    pooling: Pooling
    cohorts: Cohorts
    estimates: Estimates
    bias_scale: np.ndarray  # FIXED if a bias is systematic, else IRREGULARITY
    # Where each part of a state starts. A region has reported log rates at the knots,
    # contrasts of completeness, errors of its survivors, and one of its estimates.
    own: np.ndarray
    # The regions share contrasts of the rates and of completeness, departures from the
    # usual pattern, the witnesses' biases, and the scales.
    shared: np.ndarray


@by_reference
class Metric(NamedTuple):
    """A linear map from coordinates in which the posterior is nearly round."""

    # These two are 16-bit multiples of `unit`, with rows filled out to fours by zeros.
    own: np.ndarray  # (region, coordinate, parameter), lower triangular
    shared: np.ndarray  # (shared coordinate, state)
    unit: np.ndarray  # (state,)
    size: int  # of the regions' part of a state
    alone: int  # so many of the first shared coordinates move no region
    # The directions that estimates of totals narrow, as coordinates and as states.
    stiff: np.ndarray
    stiff_moves: np.ndarray
    shrink: np.ndarray  # (direction,): its scale, less one


@kernel
def multiply(matrix: Sparse, values: np.ndarray) -> np.ndarray:
    """Return the product of a matrix and (row, region) values."""
    out = np.zeros((matrix.height, values.shape[1]))
    columns, weights = matrix.columns, matrix.values
    for g in range(matrix.row.size):
        row = matrix.row[g]
        i, j, k, m = columns[g, 0], columns[g, 1], columns[g, 2], columns[g, 3]
        a, b, c, d = weights[g, 0], weights[g, 1], weights[g, 2], weights[g, 3]
        for r in range(values.shape[1]):
            first = a * values[i, r] + b * values[j, r]
            out[row, r] += first + c * values[k, r] + d * values[m, r]
    return out
