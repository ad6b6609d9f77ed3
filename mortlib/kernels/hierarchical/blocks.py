"""All curves given the coefficients, or all coefficients given the curves.

Under the Gaussian approximation either is a weighted regression, separate for each
*column* (age or date). Each region's own term is eliminated first. The Schur complement
is a small system for the nation's term and the shared ones, so the cost is linear in
the regions. Columns are the last axis of every array and are solved side by side.

The unknowns are the steps from the current values. `state` documents the arguments.
"""

import math

import numpy as np

from mortlib.kernels.hierarchical.state import Cells, Factor, Work
from mortlib.kernels.jit import flat, jit_no_alloc, jit_no_simd
from mortlib.kernels.rows import clear


@jit_no_alloc
def products_by_age(
    cells: Cells, terms: np.ndarray, curves: Factor, coefficients: Factor
) -> None:
    """Fill the curves' `Factor.products` with each area's X'WX and X'W(y - mu)."""
    products, beta = curves.products, coefficients.value
    w, shrinkage, residual = cells.weight, cells.shrinkage, cells.residual
    areas, dates, ages = w.shape
    size = len(terms)
    clear(flat(products))
    for i in range(areas):
        for t in range(dates):
            for p in range(size):
                b = beta[terms[p, i], t]
                for x in range(ages):
                    precision = w[i, t, x] * shrinkage[i, t, x]
                    products[i, p, size, x] += b * precision * residual[i, t, x]
                for q in range(p, size):
                    both = b * beta[terms[q, i], t]
                    for x in range(ages):
                        products[i, p, q, x] += both * w[i, t, x] * shrinkage[i, t, x]


@jit_no_alloc
def products_by_date(
    cells: Cells, terms: np.ndarray, curves: Factor, coefficients: Factor, work: Work
) -> None:
    """Fill the coefficients' `Factor.products`, as `products_by_age` does."""
    products, curve = coefficients.products, curves.value
    w, shrinkage, residual = cells.weight, cells.shrinkage, cells.residual
    areas, dates, ages = w.shape
    size = len(terms)
    weighted = work.by_age[0]
    for i in range(areas):
        for t in range(dates):
            for p in range(size):
                k = terms[p, i]
                total = 0.0
                for x in range(ages):
                    weighted[x] = w[i, t, x] * shrinkage[i, t, x] * curve[k, x]
                    total += weighted[x] * residual[i, t, x]
                products[i, p, size, t] = total
                for q in range(p, size):
                    k = terms[q, i]
                    total = 0.0
                    for x in range(ages):
                        total += weighted[x] * curve[k, x]
                    products[i, p, q, t] = total


@jit_no_alloc
def _eliminate_regions(factor: Factor, terms: np.ndarray) -> None:
    """Add the prior to `Factor.products`, and fill `Factor.system`.

    Row 0 is the nation's own term and row s the shared term `areas - 1 + s`. A region
    leaves its conditional variance in `products[i, 0, 0]`, and its regression on the
    nation's term in `products[i, 1, 0]`.
    """
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested = factor.variance, factor.nested
    products, system = factor.products, factor.system
    size, areas = terms.shape
    last, _, columns = system.shape
    clear(flat(system))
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
                coupling = precision if nested else 0.0
                gap = value[i, j] - (value[0, j] if nested else mean[i, j])
                own[0, size, j] -= precision * gap
                own[0, 0, j] = 1 / (own[0, 0, j] + precision)
                own[1, 0, j] = coupling * own[0, 0, j]
                system[0, 0, j] += coupling * (1 - own[1, 0, j])
                system[0, last, j] += coupling * gap + own[1, 0, j] * own[0, size, j]
            for q in range(1, size):
                column = terms[q, i] - areas + 1
                for j in range(columns):
                    system[0, column, j] += own[1, 0, j] * own[0, q, j]
        for p in range(1 if i else 0, size):
            row = terms[p, i] - areas + 1 if p else 0
            for q in range(p, size + 1):
                column = last if q == size else terms[q, i] - areas + 1 if q else 0
                is_region = 1.0 if i else 0.0
                for j in range(columns):
                    schur = is_region * own[0, p, j] * own[0, q, j] * own[0, 0, j]
                    system[row, column, j] += own[p, q, j] - schur


@jit_no_simd
def _draw_shared(rng: np.random.Generator, system: np.ndarray) -> None:
    """Replace the right-hand side of `Factor.system` by a draw of the steps."""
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
def propose_block(rng: np.random.Generator, factor: Factor, terms: np.ndarray) -> None:
    """Draw a whole factor, given the other and the variances. See `state`.

    The draw is from the Gaussian approximation, whose `products` must be filled.
    """
    value, products, system = factor.value, factor.products, factor.system
    size, areas = terms.shape
    last, columns = len(value) - areas + 1, value.shape[1]
    _eliminate_regions(factor, terms)
    _draw_shared(rng, system)
    for s in range(last):
        for j in range(columns):
            value[areas - 1 + s if s else 0, j] += system[s, last, j]
    for i in range(1, areas):
        for j in range(columns):
            variance, total = products[i, 0, 0, j], products[i, 0, size, j]
            for p in range(1, size):
                total -= products[i, 0, p, j] * system[terms[p, i] - areas + 1, last, j]
            mean = total * variance + products[i, 1, 0, j] * system[0, last, j]
            value[i, j] += mean + math.sqrt(variance) * rng.standard_normal()


@jit_no_simd
def draw_variances(rng: np.random.Generator, factor: Factor, work: Work) -> None:
    """Draw a `Factor`'s variances given its values: they are inverse gamma."""
    value, mean, pool = factor.value, factor.mean, factor.pool
    variance, nested, prior = factor.variance, factor.nested, factor.prior
    count, squares = work.by_line[0], work.by_line[1]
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
