"""One sweep of the spatial sampler: Newton proposals for small blocks, in turn.

Nothing is tuned during warm-up. A sweep evaluates each cell five times (more where
deaths are few) and reads each border a few times, so its cost is linear in both. Where
deaths are many, one move of each kind is enough for all but the age weights. Two sweeps
then share the other moves between them.
"""

import numpy as np

from mortlib.kernels.jit import jit_no_simd
from mortlib.kernels.spatial.ages import update_ages
from mortlib.kernels.spatial.interactions import update_interactions
from mortlib.kernels.spatial.overall import update_overall
from mortlib.kernels.spatial.proposals import Manner
from mortlib.kernels.spatial.regions import (
    update_precision,
    update_regions,
)
from mortlib.kernels.spatial.state import Problem, State, Work
from mortlib.kernels.spatial.stretches import stretch_regions

MOVES = ("overall", "ages", "stretch", "regions")


_OVER_RELAXATION = -0.3
# In a tail that is far from Gaussian, only short steps are accepted.
_SHORT_SWEEPS = 0.1


@jit_no_simd
def run_draws(
    rng: np.random.Generator,
    problem: Problem,
    state: State,
    work: Work,
    vector: np.ndarray,
    store: np.ndarray,
    year: int,
    first: int,
    last: int,
    climb_until: int,
    thin: int,
    interacting: bool | None,
) -> None:
    """Make draws `first` to `last - 1`, each after `thin` sweeps.

    Warm-up draws have negative numbers. The others are copied from `vector`, which
    `state` is a view of, into `store[draw, year]`. `interacting` is None except in
    model 3, whose moves are then not compiled.
    """
    in_turns = problem.ample and thin % 2 == 0
    for draw in range(first, last):
        for sweep in range(thin):
            short = rng.random() < _SHORT_SWEEPS
            rho = 0.5 + 0.49 * rng.random() if short else _OVER_RELAXATION
            manner = Manner(rho, 0.0 if draw < climb_until else 1.0)
            if not in_turns or sweep % 2 == 0:
                state.accepted[0] = update_overall(rng, problem, state, work, manner)
            state.accepted[1] = update_ages(rng, problem, state, work, manner)
            if interacting is not None:
                update_interactions(rng, problem, state, work, manner)
            if not in_turns or sweep % 2 == 1:
                state.accepted[2] = stretch_regions(rng, problem, state, work, manner)
                state.accepted[3] = update_regions(rng, problem, state, work, manner)
            update_precision(rng, problem, state)
        if draw >= 0:
            for j in range(store.shape[2]):
                store[draw, year, j] = vector[j]
