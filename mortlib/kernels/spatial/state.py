"""The arrays that the spatial sampler reads and writes.

Axes are sex, age, residence and region, in that order where they occur. The last
axis of an array of cells is padded with empty cells to a whole number of vectors.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference

# Rows of an array of terms: for each cell, summed over residence, the log likelihood,
# its slope in the log rate and minus its second derivative. The last row is scratch.
VALUE, SLOPE, CURVATURE, SCRATCH = range(4)


class Priors(NamedTuple):
    """The constants of the priors. The defaults are the paper's."""

    fixed_variance: float = 1000.0
    precision_limit: float = 1000.0
    alpha_low: float = 0.001
    alpha_high: float = 1000.0
    wishart_degrees: float = 2.0
    wishart_rate: float = 1.0
    inclusion: float = 0.05


@by_reference
class Problem(NamedTuple):
    """The data and the map, which all chains share."""

    model: int
    priors: Priors
    deaths: np.ndarray  # sex, age, residence, region
    exposure: np.ndarray
    deaths_by_region: np.ndarray  # the same cells as region, sex, residence, age
    exposure_by_region: np.ndarray
    total_deaths: np.ndarray  # sex, residence
    count_series: np.ndarray  # see likelihood.count_series
    ages: int
    regions: int
    ample: bool  # deaths are so many that the moves hardly hinder each other
    pieces: int  # connected pieces of the map
    first_neighbour: np.ndarray  # compressed sparse rows of the adjacency matrix
    neighbours: np.ndarray


@by_reference
class State(NamedTuple):
    """One chain's parameters: views of a single vector, so a draw is one copy."""

    level: np.ndarray  # sex, age: kappa + eta
    gamma: np.ndarray  # sex, residence; zero in the first residence
    phi: np.ndarray  # sex, age; ones in model 1
    theta: np.ndarray  # sex, region
    alpha: np.ndarray  # one value
    omega: np.ndarray  # sex
    precision: np.ndarray  # sex, sex: Psi
    accepted: np.ndarray  # the share of each kind of proposal, in the last sweep
    delta: np.ndarray  # age; this and what follows are zero except in model 3
    zeta: np.ndarray  # age
    psi: np.ndarray  # sex, age, region: delta times psi


@by_reference
class Work(NamedTuple):
    """One chain's working memory."""

    terms: np.ndarray  # sex, age, 4, region: at the current state
    trial: np.ndarray  # the same, at a proposal
    plain: np.ndarray  # sex, 4, region: one age's terms without psi
    by_region: np.ndarray  # sex, 4, region: terms in theta, summed over age
    trial_by_region: np.ndarray
    by_age: np.ndarray  # 4, age: one region's terms
    proposed: np.ndarray  # sex, region
    factor: np.ndarray  # sex, residence: exp(gamma) / alpha
    totals: np.ndarray  # current or proposed, sex, residence, 4
    shift: np.ndarray  # sex, residence
    by_sex: np.ndarray  # 3, sex


def padded(length: int) -> int:
    """Round a length up to a whole number of pairs of four-wide vectors."""
    return -(-length // 8) * 8
