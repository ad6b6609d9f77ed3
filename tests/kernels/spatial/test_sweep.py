"""The sampler draws from the stated posterior. Nothing here depends on the paper."""

import numpy as np
import pytest
from scipy import sparse, special, stats

from mortlib.kernels.spatial.state import Priors
from mortlib.models.spatial import sampler
from tests.helpers import spatial_posterior as plain

# Priors narrow enough to simulate from, and to matter beside a little data.
NARROW = Priors(0.1, 30.0, 1.0, 60.0, 5.0, 1.0, 0.4)
TRIANGLE_WITH_TAIL = np.array([[0, 1, 2, 2], [1, 2, 0, 3]])


def adjacency(borders, regions):
    matrix = np.zeros((regions, regions))
    matrix[tuple(borders)] = 1
    return matrix + matrix.T


def run(rng, problem, draws, thin, warmup=20):
    store = np.empty((draws, sampler.vector_length(problem, stored=True)))
    chain = sampler.Chain(rng, problem, store, warmup, thin)
    sampler.initialise(rng, problem, chain.state, included=rng.random() < 0.5)
    chain.advance(0, warmup + draws)
    parts = sampler.views(problem, store)
    parts.setdefault("psi", np.zeros((draws, *chain.state.psi.shape)))
    lengths = {"level": problem.ages, "phi": problem.ages}
    lengths |= {"theta": problem.regions, "psi": problem.regions}
    return {name: part[..., : lengths.get(name)] for name, part in parts.items()}


def calibration_scores(model, shape, people, replicates, seed, fitted_priors=NARROW):
    """Rank the truth among posterior draws; return z-scores of mean rank and spread."""
    rng, draws = np.random.default_rng(seed), 15
    matrix = adjacency(TRIANGLE_WITH_TAIL, 4)
    graph = sparse.csr_array(matrix)
    exposure = people * rng.lognormal(0, 1, shape)
    exposure[1] = 0  # a region with no data
    ranks = []
    for _ in range(replicates):
        truth = plain.draw_prior(rng, model, shape, matrix, NARROW)
        deaths = plain.draw_deaths(rng, truth, exposure)
        # Choosing by the data biases nothing.
        if deaths.max() > 1e8 or not deaths.any(axis=(0, 1, 3)).all():
            continue
        problem = sampler.make_problem(deaths, exposure, graph, 1, model, fitted_priors)
        problem = problem._replace(
            alternate=len(ranks) % 2 == 1
        )  # both orders of moves
        # Ranks are uniform only if the draws are all but independent.
        parts = run(rng, problem, draws, thin=24, warmup=6)
        both = {k: np.r_[[v], parts[k]] for k, v in truth.items() if k in parts}
        both["likelihood"] = plain.log_likelihood(both, deaths, exposure)
        both["roughness"] = (np.diff(both["theta"]) ** 2).sum(-1)
        both["determinant"] = np.linalg.det(both["precision"])
        values = np.hstack([v.reshape(draws + 1, -1) for v in both.values()])
        order = np.lexsort([rng.random(values.shape), values], axis=0)  # breaks ties
        ranks.append(order.argmin(axis=0))
    scores = []
    for statistic in (lambda rank: rank, lambda rank: abs(rank - draws / 2)):
        uniform = statistic(np.arange(draws + 1))
        gap = statistic(np.array(ranks)).mean(axis=0) - uniform.mean()
        scores.append(gap / uniform.std() * np.sqrt(len(ranks)))
    return np.concatenate(scores)


def limit(scores):
    """The size that none of these normal scores exceeds, 999 times in 1,000."""
    return stats.norm.isf(0.0005 / len(scores))


CASES = [
    (1, (4, 3, 1, 3), 10),
    (2, (4, 2, 2, 3), 3),
    (3, (4, 2, 2, 3), 40),
    (3, (4, 1, 1, 2), 5),
]


@pytest.mark.slow
@pytest.mark.parametrize(("model", "shape", "people"), CASES)
def test_simulation_based_calibration(model, shape, people):
    scores = calibration_scores(model, shape, people, replicates=500, seed=model)
    assert abs(scores).max() < limit(scores)


@pytest.mark.slow
def test_calibration_notices_one_degree_of_freedom_too_many():
    wrong = NARROW._replace(wishart_degrees=6.0)
    scores = calibration_scores(*CASES[1], 500, seed=2, fitted_priors=wrong)
    assert abs(scores).max() > limit(scores)


def unconstrain(p, priors):
    """Map two sexes' draws of model 2 to free coordinates."""
    root = np.linalg.cholesky(p["precision"])
    return {
        "level": p["level"],
        "gamma": p["gamma"][..., 1:],
        "phi": np.log(p["phi"][..., 1:] / p["phi"][..., :1]),
        "theta": p["theta"][..., 1:],
        "alpha": special.logit(
            (p["alpha"] - priors.alpha_low) / (priors.alpha_high - priors.alpha_low)
        ),
        "omega": special.logit(p["omega"] / priors.precision_limit),
        "root": np.c_[np.log(root[:, 0, 0]), root[:, 1, 0], np.log(root[:, 1, 1])],
    }


def free_log_posterior(u, deaths, exposure, borders, pieces, priors):
    zeros = np.zeros((len(u["level"]), 2, 1))
    first, below, second = u["root"].T
    root = np.zeros((len(first), 2, 2))
    root[:, 0, 0], root[:, 1, 0], root[:, 1, 1] = np.exp(first), below, np.exp(second)
    width = priors.alpha_high - priors.alpha_low
    p = {
        "level": u["level"],
        "gamma": np.concatenate([zeros, u["gamma"]], -1),
        "phi": special.softmax(np.concatenate([zeros, u["phi"]], -1), -1),
        "theta": np.concatenate([-u["theta"].sum(-1)[..., None], u["theta"]], -1),
        "alpha": priors.alpha_low + width * special.expit(u["alpha"]),
        "omega": priors.precision_limit * special.expit(u["omega"]),
        "precision": root @ root.swapaxes(1, 2),
        "psi": np.zeros((1, 1, 1)),
    }
    jacobian = np.log(p["phi"]).sum((1, 2)) + 3 * first + 2 * second
    jacobian += stats.logistic.logpdf(np.c_[u["alpha"], u["omega"]]).sum(-1)
    prior = plain.log_prior(p, borders, pieces, priors)
    return plain.log_likelihood(p, deaths, exposure) + prior + jacobian


def stein_scores(pieces_assumed, draws=4000):
    """Test E[d log p / du] = 0 and E[u d log p / du] = -1, on a map in three pieces."""
    rng, priors = np.random.default_rng(5), Priors()
    borders = np.array([[0, 1, 3], [1, 2, 4]])  # region 5 is an island
    exposure = rng.lognormal(3, 0.5, (6, 2, 2, 3))
    effects = rng.normal(0, 0.5, (6, 1, 1, 1)) * [1.5, 1, 0.2] + [0, -1, 1]
    deaths = rng.poisson(
        exposure * np.exp(effects) * rng.gamma(8, 1 / 8, exposure.shape)
    )
    graph = sparse.csr_array(adjacency(borders, 6))
    problem = sampler.make_problem(deaths, exposure, graph, pieces_assumed, 2, priors)
    free = unconstrain(run(rng, problem, draws, thin=10), priors)
    arguments = deaths, exposure, borders, 3, priors
    at_draws, scores = free_log_posterior(free, *arguments), []
    for name, values in free.items():
        for index in np.ndindex(values.shape[1:]):
            moved = values.copy()
            moved[:, *index] += 1e-6
            slope = (
                free_log_posterior(free | {name: moved}, *arguments) - at_draws
            ) / 1e-6
            centred = values[:, *index] - values[:, *index].mean()
            for zero_mean in (slope, centred * slope + 1):
                batches = zero_mean.reshape(100, -1).mean(axis=1)
                scores.append(batches.mean() / stats.sem(batches))
    return np.array(scores)


@pytest.mark.slow
def test_draws_satisfy_steins_identities_on_a_disconnected_map():
    # Such a map's prior is improper, so calibration cannot reach it.
    scores = stein_scores(pieces_assumed=3)
    assert abs(scores).max() < limit(scores)


@pytest.mark.slow
def test_steins_identities_notice_a_miscounted_piece():
    scores = stein_scores(pieces_assumed=2)
    assert abs(scores).max() > limit(scores)
