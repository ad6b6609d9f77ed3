"""The order of the spatial sampler's updates."""

import numpy as np

from mortlib.kernels.jit import jit_no_simd
from mortlib.kernels.rows import copy
from mortlib.kernels.spatial import ages, interactions, intercepts, regions
from mortlib.kernels.spatial.state import Problem, State, Work

# What a saved fit calls the updates whose acceptance rates it records.
MOVES = ("overall", "ages", "stretch", "regions")

_MODE_SEARCH = 30  # draws


@jit_no_simd
def run_draws(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    vector: np.ndarray,
    store: np.ndarray,
    first: int,
    last: int,
    warmup: int,
    thin: int,
    interacting: bool | None,
) -> None:
    """Make draws `first` to `last - 1`, each after `thin` sweeps.

    `state` is a view of `vector`. After `warmup` draws, the leading part of `vector` is
    copied into the next row of `store`, (draw, length). `interacting` is None except in
    model 3, so that the other models do not compile its updates.

    Far from the mode, a Newton proposal is never accepted, because the step back is so
    unlikely. So the first draws of warm-up are not `exact`: they leave the proposal
    densities out of the acceptance ratio, which makes a stochastic search for the mode.

    Where deaths are many, the blocks are nearly independent, and only the age weights
    need two updates for each draw. The intercepts and the regions then alternate.
    """
    alternate = problem.alternate and thin % 2 == 0
    accepted = state.accepted
    for draw in range(first, last):
        exact = draw >= min(_MODE_SEARCH, warmup // 2)
        for sweep in range(thin):
            if not alternate or sweep % 2 == 0:
                accepted[0] = intercepts.update(rng, problem, state, work, exact)
            accepted[1] = ages.update(rng, problem, state, work, exact)
            if interacting is not None:
                interactions.update(rng, problem, state, work, exact)
            if not alternate or sweep % 2 == 1:
                accepted[2] = regions.update_jointly(rng, problem, state, work, exact)
                accepted[3] = regions.update_effects(rng, problem, state, work, exact)
            regions.update_precision(rng, problem, state)
        if draw >= warmup:
            copy(vector[: store.shape[1]], store[draw - warmup])
