"""Laying one population's counts out for the kernels, and running its chains."""

import math

import numpy as np
from scipy import sparse

from mortlib.inference.chains import Run
from mortlib.inference.counts import are_ample
from mortlib.kernels.spatial.likelihood import log_gamma_series
from mortlib.kernels.spatial.state import Priors, Problem, State, Work, padded
from mortlib.kernels.spatial.sweep import MOVES, run_draws


def _pad_transposed(counts: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    moved = counts.transpose(axes)
    result = np.zeros((*moved.shape[:-1], padded(moved.shape[-1])))
    result[..., : moved.shape[-1]] = moved
    return result


def make_problem(
    deaths: np.ndarray,
    exposure: np.ndarray,
    adjacency: sparse.csr_array,
    components: int,
    model: int,
    priors: Priors,
) -> Problem:
    """Prepare counts laid out as (region, residence, sex, age), zero where unused."""
    by_age, by_region = (2, 3, 1, 0), (0, 2, 1, 3)
    return Problem(
        model=model,
        priors=Priors(*map(float, priors)),
        deaths=_pad_transposed(deaths, by_age),
        exposure=_pad_transposed(exposure, by_age),
        deaths_by_region=_pad_transposed(deaths, by_region),
        exposure_by_region=_pad_transposed(exposure, by_region),
        total_deaths=np.array(deaths.sum(axis=(0, 3)).T, float, order="C"),
        log_gamma_series=log_gamma_series(deaths, priors),
        ages=deaths.shape[3],
        regions=deaths.shape[0],
        alternate=model < 3 and are_ample(deaths),
        components=int(components),
        first_neighbour=adjacency.indptr.astype(np.int64),
        neighbours=adjacency.indices.astype(np.int64),
    )


def _shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
    """Return the shapes of a state's parts, in their order in its vector."""
    sexes, ages, residences, width = problem.deaths.shape
    return {
        "level": (sexes, padded(ages)),
        "gamma": (sexes, residences),
        "phi": (sexes, padded(ages)),
        "theta": (sexes, width),
        "alpha": (1,),
        "omega": (sexes,),
        "precision": (sexes, sexes),
        "accepted": (len(MOVES),),
        "delta": (ages,),
        "zeta": (ages,),
        "psi": (sexes, ages, width),
    }


def vector_length(problem: Problem, *, stored: bool) -> int:
    """Return the length of a state, or of the part of it that this model stores."""
    sizes = [math.prod(shape) for shape in _shapes(problem).values()]
    stop = State._fields.index("delta") if stored and problem.model != 3 else None
    return sum(sizes[:stop])


def views(problem: Problem, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of one state, or of an array of stored ones."""
    parts, first = {}, 0
    for name, shape in _shapes(problem).items():
        last = first + math.prod(shape)
        if last <= vectors.shape[-1]:
            parts[name] = vectors[..., first:last].reshape(*vectors.shape[:-1], *shape)
        first = last
    return parts


def make_work(problem: Problem) -> Work:
    """Allocate one chain's working memory."""
    sexes, ages, residences, width = problem.deaths.shape
    return Work(
        terms=np.zeros((sexes, ages, 4, width)),
        trial=np.zeros((sexes, ages, 4, width)),
        null=np.zeros((sexes, 4, width)),
        by_region=np.zeros((sexes, 4, width)),
        trial_by_region=np.zeros((4, width)),
        by_age=np.zeros((4, padded(ages))),
        proposed=np.zeros((sexes, width)),
        factor=np.zeros((sexes, residences)),
        totals=np.zeros((sexes, residences, 4)),
        current_totals=np.zeros((sexes, residences, 4)),
        shift=np.zeros((sexes, residences)),
        by_sex=np.zeros((3, sexes)),
    )


def initialise(
    rng: np.random.Generator, problem: Problem, state: State, included: bool
) -> None:
    """Set overdispersed starting values around the indirectly standardised rates."""
    ages, regions = problem.ages, problem.regions
    deaths, exposure = problem.deaths[..., :regions], problem.exposure[..., :regions]

    def log_smr(expected: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        ratio = (deaths.sum(axes) + 0.5) / (expected.sum(axes) + 0.5)
        return np.log(ratio) + rng.normal(0, 0.1, ratio.shape)

    crude = deaths.sum((1, 2, 3)) / exposure.sum((1, 2, 3))
    level = log_smr(exposure * crude[:, None, None, None], (2, 3))
    level += np.log(crude)[:, None]
    expected = exposure * np.exp(level)[:, :, None, None]
    gamma = log_smr(expected, (1, 3))
    theta = log_smr(expected * np.exp(gamma)[:, None, :, None], (1, 2))

    scale = 1 if problem.model == 1 else ages
    state.level[:, :ages] = level + gamma[:, :1] + theta.mean(axis=1, keepdims=True)
    state.gamma[:] = gamma - gamma[:, :1]
    state.theta[:, :regions] = scale * (theta - theta.mean(axis=1, keepdims=True))
    state.phi[:, :ages] = 1 / scale
    state.alpha[:] = rng.uniform(5, min(100, problem.priors.alpha_high))
    state.omega[:] = 1
    state.precision[:] = np.diag(1 / state.theta[:, :regions].var(axis=1))
    if problem.model == 3:
        state.delta[:] = included
        state.zeta[:] = problem.priors.precision_limit / 10


class Chain:
    """One chain. It discards `warmup` draws, then fills `store`, (draw, length)."""

    def __init__(
        self,
        rng: np.random.Generator,
        problem: Problem,
        store: np.ndarray,
        warmup: int,
        thin: int,
    ) -> None:
        self.store = store
        self.vector = np.zeros(vector_length(problem, stored=False))
        self.state, self.work = State(**views(problem, self.vector)), make_work(problem)
        self._arguments = rng, problem, self.state, self.work, self.vector, store
        self._schedule = warmup, thin, problem.model == 3 or None

    def advance(self, first: int, last: int) -> None:
        """Make draws `first` to `last - 1`, each of `thin` sweeps."""
        run_draws(*self._arguments, first, last, *self._schedule)


def sample(
    problem: Problem, run: Run, seed: np.random.SeedSequence, store: np.ndarray
) -> None:
    """Run one population's chains, and fill `store`, (chain, draw, length)."""
    warmup = -(-run.warmup // run.thin)  # a chain counts in whole draws

    def start(rng: np.random.Generator, index: int) -> Chain:
        chain = Chain(rng, problem, store[index], warmup, run.thin)
        initialise(rng, problem, chain.state, included=index % 2 == 1)
        return chain

    run.sample(start, sweeps=warmup + run.draws, seed=seed)
