"""Values against SciPy, and derivatives against finite differences."""

import numpy as np
import pytest
from scipy import sparse, special

from mortlib.kernels.spatial import ages, regions
from mortlib.kernels.spatial.intercepts import evaluate_all, keep_trial
from mortlib.kernels.spatial.likelihood import log_gamma_series, log_gamma_terms
from mortlib.kernels.spatial.state import INFO, SCORE, Priors
from mortlib.models.spatial import sampler
from tests.helpers import spatial_posterior as plain

PRIORS = Priors(0.5, 30.0, 1.0, 60.0, 5.0, 1.0, 0.6)
BORDERS = np.array([[0, 1, 2], [1, 2, 3]])


class Case:
    """A small problem of model 3, with the sampler's state set to the truth."""

    def __init__(self):
        rng, shape = np.random.default_rng(3), (4, 2, 2, 3)
        matrix = np.eye(4, k=1) + np.eye(4, k=-1)
        self.truth = plain.draw_prior(rng, 3, shape, matrix, PRIORS)
        self.exposure = rng.lognormal(4, 1, shape)
        self.exposure[2, 1, 0] = 0
        self.deaths = plain.draw_deaths(rng, self.truth, self.exposure)
        graph = sparse.csr_array(matrix)
        self.problem = sampler.make_problem(
            self.deaths, self.exposure, graph, 1, 3, PRIORS
        )
        chain = sampler.Chain(rng, self.problem, np.empty((0, 1)), 0, 1)
        self.state, self.work = chain.state, chain.work
        for name, values in self.truth.items():
            getattr(self.state, name)[..., : values.shape[-1]] = values
        self.parts = self.problem, self.state, self.work
        self.overall = evaluate_all(*self.parts)
        keep_trial(self.work)
        for s in range(2):
            terms, sums = self.work.terms[s], self.work.by_region[s]
            regions._sum_over_ages(terms, self.state.phi[s], sums)

    def likelihood(self, **changed):
        return plain.log_likelihood(self.truth | changed, self.deaths, self.exposure)

    def posterior(self, **changed):
        prior = plain.log_prior(self.truth | changed, BORDERS, 1, PRIORS)
        return self.likelihood(**changed) + prior

    def bumped(self, name, index, step):
        values = self.truth[name].copy()
        values[index] += step
        return values


@pytest.fixture(scope="module")
def case():
    return Case()


def differences(function, step=1e-4):
    """Return the slope at zero, and minus the second derivative."""
    low, middle, high = (function(d) for d in (-step, 0, step))
    return (high - low) / (2 * step), (2 * middle - low - high) / step**2


def close(expected):
    return pytest.approx(expected, rel=1e-4, abs=1e-4)


def test_the_log_likelihood_and_its_derivatives_in_log_alpha(case):
    assert case.truth["delta"].any()
    constant = special.xlogy(case.deaths, case.exposure).sum()
    assert case.overall[0] + constant == pytest.approx(case.likelihood(), abs=1e-8)
    alpha = case.truth["alpha"]
    expected = differences(lambda d: case.likelihood(alpha=alpha * np.exp(d)), 1e-3)
    assert case.overall[1:] == close(expected)


def test_derivatives_in_gamma_and_psi(case):
    ours = case.work.current_totals[1, 1, [SCORE, INFO]]
    assert ours == close(
        differences(lambda d: case.likelihood(gamma=case.bumped("gamma", (1, 1), d)))
    )
    ours = case.work.terms[0, 2, [SCORE, INFO], 3]
    assert ours == close(
        differences(lambda d: case.likelihood(psi=case.bumped("psi", (0, 2, 3), d)))
    )


@pytest.mark.parametrize("x", [0, 1, 2])
def test_derivatives_in_an_ages_level_and_weight(case, x):
    terms = case.work.terms[1, x]
    _, at = ages._expand(case.problem, case.state, terms, 1, x)
    assert (at.a, at.aa) == close(
        differences(lambda d: case.posterior(level=case.bumped("level", (1, x), d)))
    )

    def along_weight(step):
        scale = np.array([[1], [1 + step]])
        moved = case.posterior(
            phi=case.bumped("phi", (1, x), step) / scale,
            theta=case.truth["theta"] * scale,
            precision=case.truth["precision"] / scale / scale.T,
        )
        # Three weights, three free effects and the three powers that Psi takes.
        return moved + (-3 + 3 - 3) * np.log1p(step)

    assert at.b == close(differences(along_weight)[0])


@pytest.mark.parametrize("i", [0, 2])
def test_derivatives_in_a_regions_effects(case, i):
    regions._expand_age_prior(*case.parts)
    _, at = regions._expand_region(*case.parts, i, 0.0, 0.0)

    def along(direction):
        def moved(step):
            theta = case.bumped("theta", (slice(None), i), step * np.array(direction))
            mean = theta.mean(axis=1, keepdims=True)
            level = case.truth["level"] + mean * case.truth["phi"]
            return case.posterior(theta=theta - mean, level=level)

        return differences(moved)

    assert (at.a, at.aa) == close(along([1, 0]))
    assert (at.b, at.bb) == close(along([0, 1]))
    assert at.aa + 2 * at.ab + at.bb == close(along([1, 1])[1])


@pytest.mark.parametrize("alpha", [0.001, 0.03, 1.0, 25.0, 1000.0])
def test_the_series_of_log_gamma_terms_is_exact_at_census_scale(case, alpha):
    deaths = np.random.default_rng(4).lognormal(6, 2.5, 3000).round(1)
    problem = case.problem._replace(
        priors=Priors(), log_gamma_series=log_gamma_series(deaths, Priors())
    )
    terms = special.gammaln(deaths + alpha) - special.gammaln(deaths + 1)
    exact = (terms - special.gammaln(alpha)).sum()
    assert log_gamma_terms(problem, np.log(alpha))[0] == pytest.approx(exact, abs=1e-6)
