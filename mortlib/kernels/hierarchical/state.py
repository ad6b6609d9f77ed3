"""The arrays of a chain, with their shapes. The package's docstring has the notation.

Area 0 is the nation and the others are regions. A *term* is one product of a curve over
ages and its coefficients over dates. Term i, for each area i, is that area's first
component; the terms that areas share follow in the order of their components.

The kernels' arguments `cells`, `layout` and `work` are the classes of those names.
`curves`, `coefficients` and `factor` are each a `Factor`; `terms` is `Layout.terms`.
"""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.jit import by_reference


@by_reference
class Cells(NamedTuple):
    """The data and log rates, as (area, date, age). A missing cell has no weight."""

    error_variance: np.ndarray  # s2, which alone is (area,)
    deaths: np.ndarray
    exposure: np.ndarray
    centre: np.ndarray  # the log rate about which the likelihood is expanded
    weight: np.ndarray  # w, the IRLS weight: exposure * exp(centre)
    working: np.ndarray  # y, the working response
    z: np.ndarray  # the log rate, standardised given the parameters
    shrinkage: np.ndarray  # B
    sd: np.ndarray  # sqrt(s2 B)
    residual: np.ndarray  # y - mu
    remainder: np.ndarray  # R


class Prior(NamedTuple):
    """The inverse-gamma prior of every variance."""

    shape: float
    scale: float


@by_reference
class Factor(NamedTuple):
    """The curves Y, whose *columns* are ages, or the coefficients beta, by date."""

    value: np.ndarray  # (term, column)
    mean: np.ndarray  # (term, column): the prior mean
    pool: np.ndarray  # (term, column): the position of the prior variance
    variance: np.ndarray  # (variance,)
    nested: int  # terms 1 to `nested` have term 0 as their prior mean, not `mean`
    prior: Prior
    previous: np.ndarray  # (term, column): the value before a proposal
    # Normal equations, as an upper triangle with the right-hand side in the last place:
    products: np.ndarray  # (area, component, component + 1, column), for each area
    system: np.ndarray  # (row, row + 1, column), for term 0 and the shared terms


@by_reference
class Layout(NamedTuple):
    """Which terms and groups the areas have, and whether their deaths are ample."""

    terms: np.ndarray  # (component, area): the term that the area uses
    spans: np.ndarray  # (span, 2): ranges of terms that are rescaled together
    members: np.ndarray  # (region,): the regions' areas, group by group
    bounds: np.ndarray  # (group + 1,): where each group begins among them
    ample: bool  # if so, steps 6 and 7 of a sweep take turns


@by_reference
class Work(NamedTuple):
    """A chain's working memory. Any update may overwrite any of it.

    A group move changes mu[i,t,x] by `u[i,t] v[i,x]` times a distance. Cells with the
    same `line` share that distance.
    """

    old_parameters: np.ndarray  # (parameter,)
    old_z: np.ndarray  # (area, date, age)
    old_remainder: np.ndarray  # (area, date, age)
    log_ratio: np.ndarray  # (date, age)
    u: np.ndarray  # (area, date)
    v: np.ndarray  # (area, age)
    line: np.ndarray  # (area, date), whole numbers
    by_line: np.ndarray  # (5, term or variance)
    by_age: np.ndarray  # (4, age)
    by_date: np.ndarray  # (term, date)


def new_factor(
    value: np.ndarray,
    mean: np.ndarray,
    pool: np.ndarray,
    variance: np.ndarray,
    nested: int,
    prior: Prior,
    terms: np.ndarray,
) -> Factor:
    """Allocate the rest of a factor, whose `value` may be flat."""
    (components, areas), (count, columns) = terms.shape, mean.shape
    products = np.zeros((areas, components, components + 1, columns))
    system = np.zeros((count - areas + 1, count - areas + 2, columns))
    memory = np.zeros(mean.shape), products, system
    return Factor(
        value.reshape(mean.shape), mean, pool, variance, nested, prior, *memory
    )


def new_work(cells: Cells, coefficients: Factor, parameters: int) -> Work:
    """Allocate one chain's working memory."""
    shape = areas, dates, ages = cells.z.shape
    return Work(
        old_parameters=np.zeros(parameters),
        old_z=np.zeros(shape),
        old_remainder=np.zeros(shape),
        log_ratio=np.zeros((dates, ages)),
        u=np.zeros((areas, dates)),
        v=np.zeros((areas, ages)),
        line=np.zeros((areas, dates), np.int64),
        by_line=np.zeros((5, max(len(coefficients.value), len(coefficients.variance)))),
        by_age=np.zeros((4, ages)),
        by_date=np.zeros(coefficients.value.shape),
    )
