"""All curves given the coefficients, or all coefficients given the curves.

Either is a regression, separate for each *column* (age or date). Each region's own term
is eliminated first, which leaves a small system for the nation's term and the shared
ones, so the cost is linear in the regions. Columns are the last axis of every array and
are solved side by side.
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.state import Block, Cells, Factor, Prior, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear


@jit_no_alloc
def products_by_age(
    cells: Cells, terms: np.ndarray, coefficients: np.ndarray, products: np.ndarray
) -> None:
    """Fill each area's normal equations for the curves: (area, p, q or last, age)."""
    weight, pull, residual = cells.weight, cells.pull, cells.residual
    areas, dates, ages = weight.shape
    size = len(terms)
    clear(flat(products))
    for i in range(areas):
        for t in range(dates):
            for p in range(size):
                slope = coefficients[terms[p, i], t]
                for x in range(ages):
                    precision = weight[i, t, x] * pull[i, t, x]
                    products[i, p, size, x] += slope * precision * residual[i, t, x]
                for q in range(p, size):
                    both = slope * coefficients[terms[q, i], t]
                    for x in range(ages):
                        products[i, p, q, x] += both * weight[i, t, x] * pull[i, t, x]


@jit_no_alloc
def products_by_date(
    cells: Cells,
    terms: np.ndarray,
    curves: np.ndarray,
    products: np.ndarray,
    work: Work,
) -> None:
    """Fill each area's normal equations for the coefficients."""
    weight, pull, residual = cells.weight, cells.pull, cells.residual
    areas, dates, ages = weight.shape
    size = len(terms)
    weighted = work.by_age[0, 0]
    for i in range(areas):
        for t in range(dates):
            for p in range(size):
                k = terms[p, i]
                total = 0.0
                for x in range(ages):
                    weighted[x] = weight[i, t, x] * pull[i, t, x] * curves[k, x]
                    total += weighted[x] * residual[i, t, x]
                products[i, p, size, t] = total
                for q in range(p, size):
                    k = terms[q, i]
                    total = 0.0
                    for x in range(ages):
                        total += weighted[x] * curves[k, x]
                    products[i, p, q, t] = total


@jit_no_alloc
def _eliminate_regions(
    factor: Factor, terms: np.ndarray, products: np.ndarray, system: np.ndarray
) -> None:
    """Build the upper triangle of the shared system; its last column is the right side.

    Row 0 is the nation's own term and row s the shared term `areas - 1 + s`. Regions
    leave their prior in `products`, and their tie to the nation in `products[i, 1, 0]`.
    """
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested = factor.variance, factor.nested
    size, areas = terms.shape
    last, _, columns = system.shape
    for s in range(last):
        k = areas - 1 + s if s else 0
        for j in range(columns):
            precision = 1 / variance[pool[k, j]]
            system[s, s, j] = precision
            system[s, last, j] = precision * (mean[k, j] - value[k, j])
    for i in range(areas):
        own = products[i]
        if i:
            for j in range(columns):
                precision = 1 / variance[pool[i, j]]
                tie = precision if nested else 0.0
                gap = value[i, j] - (value[0, j] if nested else mean[i, j])
                own[0, size, j] -= precision * gap
                own[0, 0, j] = 1 / (own[0, 0, j] + precision)
                own[1, 0, j] = tie * own[0, 0, j]
                system[0, 0, j] += tie * (1 - own[1, 0, j])
                system[0, last, j] += tie * gap + own[1, 0, j] * own[0, size, j]
            for q in range(1, size):
                column = terms[q, i] - areas + 1
                for j in range(columns):
                    system[0, column, j] += own[1, 0, j] * own[0, q, j]
        for p in range(1 if i else 0, size):
            row = terms[p, i] - areas + 1 if p else 0
            for q in range(p, size + 1):
                column = last if q == size else terms[q, i] - areas + 1 if q else 0
                through = 1.0 if i else 0.0
                for j in range(columns):
                    by_region = through * own[0, p, j] * own[0, q, j] * own[0, 0, j]
                    system[row, column, j] += own[p, q, j] - by_region


@jit_no_simd
def _draw_shared(rng: np.random.Generator, system: np.ndarray) -> None:
    """Replace the right side by a draw of the steps, by Gaussian elimination."""
    last, _, columns = system.shape
    for s in range(last):
        for r in range(s + 1, last):
            for j in range(columns):
                system[r, s, j] = system[s, r, j] / system[s, s, j]
            for c in range(r, last + 1):
                for j in range(columns):
                    system[r, c, j] -= system[r, s, j] * system[s, c, j]
    for s in range(last - 1, -1, -1):
        for j in range(columns):
            total = system[s, last, j]
            total += math.sqrt(system[s, s, j]) * rng.standard_normal()
            for c in range(s + 1, last):
                total -= system[s, c, j] * system[c, last, j]
            system[s, last, j] = total / system[s, s, j]


@jit_no_alloc
def propose_block(
    rng: np.random.Generator,
    factor: Factor,
    terms: np.ndarray,
    block: Block,
) -> None:
    """Redraw a whole factor from the normal model.

    A region's term keeps a share `1 - renewal` of its distance from its conditional
    mean. That is reversible too, and keeps acceptance up among thousands of regions.
    """
    value = factor.value
    products, system, renewal = block.products, block.system, block.renewal
    size, areas = terms.shape
    last, columns = len(value) - areas + 1, value.shape[1]
    clear(flat(system))
    _eliminate_regions(factor, terms, products, system)
    _draw_shared(rng, system)
    for s in range(last):
        for j in range(columns):
            value[areas - 1 + s if s else 0, j] += system[s, last, j]
    for i in range(1, areas):
        for j in range(columns):
            share, variance = renewal[j], products[i, 0, 0, j]
            total = share * products[i, 0, size, j]
            for p in range(1, size):
                total -= products[i, 0, p, j] * system[terms[p, i] - areas + 1, last, j]
            value[i, j] += (
                total * variance
                + products[i, 1, 0, j] * system[0, last, j]
                + math.sqrt(share * (2 - share) * variance) * rng.standard_normal()
            )


@jit_no_simd
def draw_variances(
    rng: np.random.Generator, factor: Factor, prior: Prior, work: Work
) -> None:
    """Draw the prior variances of a factor from their inverse-gamma conditionals."""
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested = factor.variance, factor.nested
    count, squares = work.by_term[0], work.by_term[1]
    clear(count)
    clear(squares)
    for k in range(len(value)):
        for j in range(value.shape[1]):
            gap = value[k, j] - (value[0, j] if 0 < k <= nested else mean[k, j])
            count[pool[k, j]] += 1
            squares[pool[k, j]] += gap * gap
    for v in range(len(variance)):
        shape = prior.shape + count[v] / 2
        variance[v] = (prior.scale + squares[v] / 2) / rng.standard_gamma(shape)
