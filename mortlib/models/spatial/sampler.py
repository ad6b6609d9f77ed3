"""Laying one year's counts out for the kernels, and running a chain on them."""

import math

import numpy as np
from scipy import sparse

from mortlib.inference.counts import are_ample
from mortlib.kernels.spatial.likelihood import count_series
from mortlib.kernels.spatial.state import Priors, Problem, State, Work, padded
from mortlib.kernels.spatial.sweep import MOVES, run_draws

# The first steps of warm-up climb towards the mode; see `Manner`.
_CLIMB = 30


def _laid_out(counts: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    moved = counts.transpose(axes)
    result = np.zeros((*moved.shape[:-1], padded(moved.shape[-1])))
    result[..., : moved.shape[-1]] = moved
    return result


def make_problem(
    deaths: np.ndarray,
    exposure: np.ndarray,
    adjacency: sparse.csr_array,
    pieces: int,
    model: int,
    priors: Priors,
) -> Problem:
    """Prepare counts laid out as (region, residence, sex, age), zero where unused."""
    by_age, by_region = (2, 3, 1, 0), (0, 2, 1, 3)
    return Problem(
        model=model,
        priors=Priors(*map(float, priors)),
        deaths=_laid_out(deaths, by_age),
        exposure=_laid_out(exposure, by_age),
        deaths_by_region=_laid_out(deaths, by_region),
        exposure_by_region=_laid_out(exposure, by_region),
        total_deaths=np.array(deaths.sum(axis=(0, 3)).T, float, order="C"),
        count_series=count_series(deaths, priors),
        ages=deaths.shape[3],
        regions=deaths.shape[0],
        ample=model < 3 and are_ample(deaths),
        pieces=int(pieces),
        first_neighbour=adjacency.indptr.astype(np.int64),
        neighbours=adjacency.indices.astype(np.int64),
    )


def _shapes(problem: Problem) -> list[tuple[int, ...]]:
    sexes, ages, residences, width = problem.deaths.shape
    shapes = {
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
    return [shapes[name] for name in State._fields]


def vector_length(problem: Problem, *, stored: bool) -> int:
    """Return the length of a state, or of the part of it that this model stores."""
    sizes = [math.prod(shape) for shape in _shapes(problem)]
    if stored and problem.model != 3:
        return sum(sizes[: State._fields.index("delta")])
    return sum(sizes)


def views(problem: Problem, vectors: np.ndarray) -> dict[str, np.ndarray]:
    """Name the parts of one state, or of an array of stored ones."""
    parts, first = {}, 0
    for name, shape in zip(State._fields, _shapes(problem), strict=True):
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
        plain=np.zeros((sexes, 4, width)),
        by_region=np.zeros((sexes, 4, width)),
        trial_by_region=np.zeros((sexes, 4, width)),
        by_age=np.zeros((4, padded(ages))),
        proposed=np.zeros((sexes, width)),
        factor=np.zeros((sexes, residences)),
        totals=np.zeros((2, sexes, residences, 4)),
        shift=np.zeros((sexes, residences)),
        by_sex=np.zeros((3, sexes)),
    )


def scatter_start(
    rng: np.random.Generator, problem: Problem, state: State, included: bool
) -> None:
    """Start near the indirectly standardised rates, with random errors added."""
    ages, regions = problem.ages, problem.regions
    deaths, exposure = problem.deaths[..., :regions], problem.exposure[..., :regions]

    def log_ratio(expected: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
        ratio = (deaths.sum(axes) + 0.5) / (expected.sum(axes) + 0.5)
        return np.log(ratio) + rng.normal(0, 0.1, ratio.shape)

    crude = deaths.sum((1, 2, 3)) / exposure.sum((1, 2, 3))
    level = log_ratio(exposure * crude[:, None, None, None], (2, 3))
    level += np.log(crude)[:, None]
    expected = exposure * np.exp(level)[:, :, None, None]
    gamma = log_ratio(expected, (1, 3))
    theta = log_ratio(expected * np.exp(gamma)[:, None, :, None], (1, 2))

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
    """One chain, which writes its draws into `store[:, year]`."""

    def __init__(
        self,
        rng: np.random.Generator,
        problem: Problem,
        store: np.ndarray,
        year: int,
        warmup: int,
        thin: int,
    ) -> None:
        self.rng, self.problem, self.store = rng, problem, store
        self.year, self.warmup, self.thin = year, warmup, thin
        self.vector = np.zeros(vector_length(problem, stored=False))
        self.state = State(**views(problem, self.vector))
        self.work = make_work(problem)

    def advance(self, first: int, last: int) -> None:
        """Run steps `first` to `last - 1`, each of `thin` sweeps."""
        climb = min(_CLIMB, self.warmup // 2)
        run_draws(
            self.rng,
            self.problem,
            self.state,
            self.work,
            self.vector,
            self.store,
            self.year,
            first - self.warmup,
            last - self.warmup,
            climb - self.warmup,
            self.thin,
            self.problem.model == 3 or None,
        )
