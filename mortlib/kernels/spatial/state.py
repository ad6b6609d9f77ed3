"""The arrays that the spatial sampler reads and writes, with their shapes.

An axis marked * is padded with zeros to the length that `padded` gives, so that loops
over it vectorise with no remainder.

An array of *terms* is (4, cell*). For each cell, summed over residence, its rows hold
the log likelihood, the score and the observed information in the log rate. The last
row is scratch. Terms are *current* if they were evaluated at the chain's state.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference

VALUE, SCORE, INFO, SCRATCH = range(4)


class Priors(NamedTuple):
    """The hyperparameters. The defaults are the paper's."""

    fixed_variance: float = 1000.0  # v, of the fixed effects
    precision_limit: float = 1000.0  # the upper limit of omega and zeta
    alpha_low: float = 0.001
    alpha_high: float = 1000.0
    wishart_degrees: float = 2.0  # nu
    wishart_rate: float = 1.0  # w
    inclusion: float = 0.05  # pi


@by_reference
class Problem(NamedTuple):
    """The data and the adjacency graph, which all chains share."""

    model: int
    priors: Priors
    deaths: np.ndarray  # (sex, age, residence, region*)
    exposure: np.ndarray
    deaths_by_region: np.ndarray  # the same cells as (region, sex, residence, age*)
    exposure_by_region: np.ndarray
    total_deaths: np.ndarray  # (sex, residence)
    log_gamma_series: np.ndarray  # (3, degree); see `likelihood.log_gamma_series`
    ages: int
    regions: int
    alternate: bool  # whether some updates may be made in every other sweep
    components: int  # K, the connected components of the graph
    first_neighbour: np.ndarray  # (region + 1,): where its `neighbours` start
    neighbours: np.ndarray  # (2 borders,): the graph, as compressed sparse rows


@by_reference
class State(NamedTuple):
    """One chain's parameters: views of a single vector, so a draw is one copy."""

    level: np.ndarray  # (sex, age*): kappa + eta
    gamma: np.ndarray  # (sex, residence): zero in the first residence
    phi: np.ndarray  # (sex, age*): ones in model 1
    theta: np.ndarray  # (sex, region*)
    alpha: np.ndarray  # (1,)
    omega: np.ndarray  # (sex,)
    precision: np.ndarray  # (sex, sex): Psi
    accepted: np.ndarray  # (4,): the latest acceptance rate of each of `sweep.MOVES`
    delta: np.ndarray  # (age,): this and what follows are zero except in model 3
    zeta: np.ndarray  # (age,)
    psi: np.ndarray  # (sex, age, region*): delta times psi


@by_reference
class Work(NamedTuple):
    """One chain's working memory."""

    terms: np.ndarray  # (sex, age, 4, region*): terms at the current state
    trial: np.ndarray  # the same, at a proposal
    null: np.ndarray  # (sex, 4, region*): one age's terms at psi = 0
    by_region: np.ndarray  # (sex, 4, region*): terms in theta, summed over age
    trial_by_region: np.ndarray  # (4, region*): the same for one sex, at a proposal
    by_age: np.ndarray  # (4, age*): one region's terms
    proposed: np.ndarray  # (sex, region*): a proposal for theta, or for one age's psi
    factor: np.ndarray  # (sex, residence): exp(gamma) / alpha
    totals: np.ndarray  # (sex, residence, 4): what `likelihood.evaluate` adds to
    current_totals: np.ndarray  # the same, kept for the current state
    shift: np.ndarray  # (sex, residence): proposed steps in the intercepts
    by_sex: np.ndarray  # (3, sex); see `regions._expand_age_prior`


def padded(length: int) -> int:
    """Round a length up to a whole number of pairs of four-wide vectors."""
    return -(-length // 8) * 8
