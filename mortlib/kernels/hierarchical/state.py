"""The arrays of a chain.

Area 0 is the nation and the others are regions. A *term* is one product of a curve over
ages and its coefficients over dates. Term i, for each area i, is that area's first
component; the terms that areas share follow in the order of their components.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference


@by_reference
class Cells(NamedTuple):
    """Arrays by area, date and age. A cell with no data has no weight."""

    centre: np.ndarray  # the log rate about which the likelihood is expanded
    weight: np.ndarray  # the curvature there: exposure * exp(centre)
    working: np.ndarray  # the log rate at which the parabola peaks
    noise: np.ndarray
    pull: np.ndarray  # the share of the residual by which the log rate is shrunk
    spread: np.ndarray  # the log rate's standard deviation given the parameters
    residual: np.ndarray  # working minus the sum of the terms
    misfit: np.ndarray


@by_reference
class Factor(NamedTuple):
    """The curves (term by age) or the coefficients (term by date), and their prior."""

    value: np.ndarray
    mean: np.ndarray
    pool: np.ndarray  # which of the variances each value has
    variance: np.ndarray
    nested: int  # terms 1 to `nested` are centred on term 0, not on `mean`


class Prior(NamedTuple):
    """The inverse-gamma prior of every variance."""

    shape: float
    scale: float


@by_reference
class Block(NamedTuple):
    """What the regression of one factor needs. A *column* is an age or a date."""

    products: np.ndarray  # (area, component, component + 1, column)
    system: np.ndarray  # (shared term, shared term + 1, column)
    renewal: np.ndarray  # (column,)


@by_reference
class Work(NamedTuple):
    """A chain's working memory. Any move may overwrite any of it."""

    cells: np.ndarray  # (2, area, date, age)
    area: np.ndarray  # (4, date, age)
    by_age: np.ndarray  # (3, term, age)
    by_date: np.ndarray  # (4, term, date)
    by_term: np.ndarray  # (5, term or variance)
    sums: np.ndarray  # (term or variance, 3)
    owner: np.ndarray  # (area, date), whole numbers
    part: np.ndarray  # (2, term), whole numbers


def new_block(areas: int, components: int, terms: int, columns: int) -> Block:
    """Allocate for the regression of one factor."""
    shared = terms - areas + 1
    return Block(
        np.zeros((areas, components, components + 1, columns)),
        np.zeros((shared, shared + 1, columns)),
        np.ones(columns),
    )


def new_work(areas: int, dates: int, ages: int, terms: int, variances: int) -> Work:
    """Allocate one chain's working memory."""
    most = max(terms, variances)
    return Work(
        np.zeros((2, areas, dates, ages)),
        np.zeros((4, dates, ages)),
        np.zeros((3, max(terms, 4), ages)),
        np.zeros((4, terms, dates)),
        np.zeros((5, most)),
        np.zeros((most, 3)),
        np.zeros((areas, dates), np.int64),
        np.zeros((2, terms), np.int64),
    )
