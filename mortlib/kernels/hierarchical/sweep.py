"""The sweeps of the sampler. `state` documents the arrays that are not given here."""

import numpy as np

from mortlib.kernels.hierarchical import blocks, group_moves
from mortlib.kernels.hierarchical.cells import (
    accepts,
    draw_z,
    log_rates,
    recentre,
    refresh,
    set_remainders,
    set_residuals,
    set_shrinkage,
)
from mortlib.kernels.hierarchical.errors import draw_error_variances
from mortlib.kernels.hierarchical.state import Cells, Factor, Layout, Work
from mortlib.kernels.jit import flat, jit_no_simd
from mortlib.kernels.rows import clear, copy, total


@jit_no_simd
def _reject_columns(
    rng: np.random.Generator, cells: Cells, factor: Factor, by_age: bool, work: Work
) -> bool:
    """Accept or undo the proposal for each age or date; return whether any was undone.

    Columns are conditionally independent, so this leaves invariant the factor's
    distribution given the other factor, the variances and z.
    """
    new, old, change = cells.remainder, work.old_remainder, work.log_ratio
    value, previous = factor.value, factor.previous
    areas, dates, ages = old.shape
    clear(flat(change))
    for i in range(areas):
        for t in range(dates):
            for x in range(ages):
                change[t, x] += new[i, t, x] - old[i, t, x]
    undone = False
    for j in range(value.shape[1]):
        log_ratio = 0.0
        for other in range(dates if by_age else ages):
            log_ratio += change[other, j] if by_age else change[j, other]
        if not accepts(rng, log_ratio):
            undone = True
            for k in range(len(value)):
                value[k, j] = previous[k, j]
    return undone


@jit_no_simd
def advance(
    rng: np.random.Generator,
    first: int,
    last: int,
    warmup: int,
    thin: int,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    layout: Layout,
    work: Work,
    parameters: np.ndarray,
    store: np.ndarray,
) -> None:
    """Run sweeps `first` to `last - 1`, and store every `thin`-th after the warm-up.

    In the first quarter of the warm-up the points of expansion follow the log rates,
    and steps 1 and 5 always accept. In the rest the points settle on a running mean.
    Then they are fixed, and every sweep leaves the posterior invariant.

    The factors and the variances are views of `parameters` (parameter,). A row of
    `store` (draw, parameter + cell) takes that and the log rates.
    """
    terms = layout.terms
    components, areas = terms.shape
    for sweep in range(first, last):
        step_size = 0.0
        if sweep < warmup:
            step_size = 1 / (1 + max(0, sweep + 1 - warmup // 4) / 2)
        if sweep < warmup or sweep == 0:
            set_residuals(cells, terms, curves, coefficients)
            recentre(cells, step_size)
            set_shrinkage(cells, 0, areas)
            refresh(cells, terms, curves, coefficients)

        for side in range(2):
            factor = curves if side else coefficients
            if side:
                blocks.products_by_age(cells, terms, curves, coefficients)
            else:
                blocks.products_by_date(cells, terms, curves, coefficients, work)
            copy(flat(factor.value), flat(factor.previous))
            copy(flat(cells.remainder), flat(work.old_remainder))
            blocks.propose_block(rng, factor, terms)
            refresh(cells, terms, curves, coefficients)
            if step_size < 1 and _reject_columns(rng, cells, factor, side == 1, work):
                refresh(cells, terms, curves, coefficients)
        group_moves.rescale(rng, curves, coefficients, layout)
        group_moves.rescale_group(rng, curves, coefficients, layout, work)
        blocks.draw_variances(rng, curves, work)
        blocks.draw_variances(rng, coefficients, work)

        # Run forwards or backwards at random, these moves are one reversible proposal.
        copy(parameters, work.old_parameters)
        before = total(flat(cells.remainder))
        forwards = rng.random() < 0.5
        for turn in range(1, 3 * components):
            move = turn if forwards else 3 * components - turn
            kind, used = move // components, terms[move % components]
            if kind == 0:
                group_moves.shear(rng, cells, curves, coefficients, used, work)
            else:
                group_moves.interweave(
                    rng, cells, curves, coefficients, used, kind == 1, work
                )
        log_ratio = set_remainders(cells, 0, areas) - before
        if step_size < 1 and not accepts(rng, log_ratio):
            copy(work.old_parameters, parameters)
            refresh(cells, terms, curves, coefficients)

        if not layout.ample or sweep % 2 == 0:
            draw_z(rng, cells, work)
        count = areas if not layout.ample or sweep % 2 == 1 else 1
        draw_error_variances(rng, cells, curves, coefficients, count, work)

        if sweep >= warmup and (sweep - warmup) % thin == thin - 1:
            draw = store[(sweep - warmup) // thin]
            copy(parameters, draw)
            log_rates(cells, draw[parameters.size :])
