"""One sweep of the sampler, and the loop that stores the draws."""

from typing import NamedTuple

import numpy as np

from mortlib.kernels.hierarchical.blocks import (
    draw_variances,
    products_by_age,
    products_by_date,
    propose_block,
)
from mortlib.kernels.hierarchical.cells import (
    accepts,
    draw_noise,
    log_rates,
    recentre,
    set_misfits,
    set_residuals,
    set_shrinkage,
)
from mortlib.kernels.hierarchical.errors import draw_error_variances
from mortlib.kernels.hierarchical.ridges import inflate, shear
from mortlib.kernels.hierarchical.scales import stretch, trade_levels
from mortlib.kernels.hierarchical.state import Block, Cells, Factor, Prior, Work
from mortlib.kernels.jit import by_reference, flat, jit_no_simd
from mortlib.kernels.rows import clear, copy, total

SHEAR, INFLATE_CURVES, INFLATE_COEFFICIENTS = 0, 1, 2


@by_reference
class Plan(NamedTuple):
    """The layout of the model, and the moves that suit it."""

    terms: np.ndarray  # (component, area): the term that the area uses
    spans: np.ndarray  # (first, last) of the terms that are stretched together
    moves: np.ndarray  # (kind, component, other component, row of `parts`)
    parts: np.ndarray  # ways of splitting the areas for a shear
    members: np.ndarray  # the regions, group by group
    bounds: np.ndarray  # where each group begins among them, and the last ends
    urgent: int  # so many of the first moves are made in every sweep
    ample: bool


@jit_no_simd
def _judge_columns(
    rng: np.random.Generator,
    old: np.ndarray,
    new: np.ndarray,
    by_age: bool,
    value: np.ndarray,
    before: np.ndarray,
    renewal: np.ndarray,
    gain: float,
    change: np.ndarray,
) -> bool:
    """Undo each age or date whose misfit rejects it; return whether any was undone."""
    areas, dates, ages = old.shape
    clear(flat(change))
    for i in range(areas):
        for t in range(dates):
            for x in range(ages):
                change[t, x] += new[i, t, x] - old[i, t, x]
    undone = False
    for j in range(value.shape[1]):
        ratio = 0.0
        for other in range(dates if by_age else ages):
            ratio += change[other, j] if by_age else change[j, other]
        if gain == 1 or accepts(rng, ratio):
            renewal[j] = min(1.0, renewal[j] * (1 + gain))
            continue
        renewal[j] = max(0.02, renewal[j] / (1 + gain))
        undone = True
        for k in range(len(value)):
            value[k, j] = before[k, j]
    return undone


@jit_no_simd
def advance(
    rng: np.random.Generator,
    first: int,
    last: int,
    warmup: int,
    thin: int,
    deaths: np.ndarray,
    exposure: np.ndarray,
    cells: Cells,
    curves: Factor,
    coefficients: Factor,
    error_variance: np.ndarray,
    prior: Prior,
    plan: Plan,
    by_age: Block,
    by_date: Block,
    work: Work,
    vector: np.ndarray,
    saved: np.ndarray,
    store: np.ndarray,
) -> None:
    """Run sweeps `first` to `last - 1`, and store every `thin`-th after the warm-up.

    The first quarter of the warm-up accepts every proposal, with the centres following
    the log rates. In the rest they settle on the running mean; then they are fixed.
    Where deaths are ample, what mixes quickly is moved in every other sweep.

    The factors and the variances are views of `vector`. A row of `store` takes that
    and the log rates.
    """
    terms, moves, misfit, spare = plan.terms, plan.moves, cells.misfit, work.cells[1]
    shapes, slopes = curves.value, coefficients.value
    for sweep in range(first, last):
        gain = 0.0
        if sweep < warmup:
            gain = 1 / (1 + max(0, sweep + 1 - warmup // 4) / 2)
        if sweep < warmup or sweep == 0:
            set_residuals(cells, terms, shapes, slopes)
            recentre(cells, deaths, exposure, gain)
            set_shrinkage(cells, error_variance)
            set_misfits(cells, cells.noise, misfit)

        for side in range(2):
            if side:
                factor, block, old = curves, by_age, work.by_age[1]
                products_by_age(cells, terms, slopes, block.products)
            else:
                factor, block, old = coefficients, by_date, work.by_date[1]
                products_by_date(cells, terms, shapes, block.products, work)
            value, renewal = factor.value, block.renewal
            copy(flat(value), flat(old))
            propose_block(rng, factor, terms, block)
            set_residuals(cells, terms, shapes, slopes)
            set_misfits(cells, cells.noise, spare)
            if _judge_columns(
                rng, misfit, spare, side == 1, value, old, renewal, gain, work.area[0]
            ):
                set_residuals(cells, terms, shapes, slopes)
                set_misfits(cells, cells.noise, misfit)
            else:
                copy(flat(spare), flat(misfit))
        even, odd = not plan.ample or sweep % 2 == 0, not plan.ample or sweep % 2 == 1
        stretch(rng, curves, coefficients, plan.spans)
        for _ in range(2):  # it is cheap, and the levels mix slowly
            trade_levels(
                rng, curves, coefficients, plan.members, plan.bounds, prior, work
            )
        draw_variances(rng, curves, prior, work)
        draw_variances(rng, coefficients, prior, work)

        # Run forwards or backwards at random, these moves are one reversible proposal.
        copy(vector, saved)
        before = total(flat(misfit))
        forwards = rng.random() < 0.5
        count = len(moves) if even else plan.urgent
        for m in range(count):
            move = moves[m if forwards else count - 1 - m]
            own = terms[move[1]]
            if move[0] == SHEAR:
                other, part = terms[move[2]], plan.parts[move[3]]
                shear(
                    rng,
                    cells,
                    curves,
                    coefficients,
                    own,
                    other,
                    part,
                    error_variance,
                    prior,
                    work,
                )
            else:
                of_curves = move[0] == INFLATE_CURVES
                inflate(rng, cells, curves, coefficients, own, of_curves, prior, work)
        ratio = set_misfits(cells, cells.noise, misfit) - before
        if gain < 1 and not accepts(rng, ratio):
            copy(saved, vector)
            set_residuals(cells, terms, shapes, slopes)
            set_misfits(cells, cells.noise, misfit)

        if even:
            draw_noise(rng, cells, work.cells)
        variances = error_variance[: len(error_variance) if odd else 1]
        draw_error_variances(rng, cells, curves, slopes, variances, prior, work)

        if sweep >= warmup and (sweep - warmup) % thin == thin - 1:
            draw = (sweep - warmup) // thin
            for j in range(vector.size):
                store[draw, j] = vector[j]
            log_rates(cells, store[draw, vector.size :])
