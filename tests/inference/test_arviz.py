"""A posterior as ArviZ wants it, with cells missing."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import special, stats

import mortlib as ml
from tests.helpers.counties import borders, counties

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

MODELS = {
    "state-space": ml.StateSpaceLeeCarter(knots=None),
    "hierarchical": ml.Hierarchical(),
    "spatial": ml.SpatialLifeTable(borders()),
}


def fitted(name):
    data = ml.MortalityData.from_frame(counties().query("age >= 60 and sex == 'male'"))
    data = data.withhold(year=2000, region="Elm", age=[65, 70])
    return MODELS[name].fit(data, seed=1, chains=2, warmup=100, draws=100, thin=1)


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_loo_has_a_value_for_each_observed_cell(name, monkeypatch):
    fit = fitted(name)
    monkeypatch.setattr("mortlib.inference.posterior.SLICE_VALUES", 7 * 2 * 96)
    cells = fit.to_arviz(log_likelihood=True)["log_likelihood"]["observed"]
    assert dict(cells.sizes) == {"chain": 2, "draw": 100, "cell": 4 * 4 * 6 - 2}
    assert "log_likelihood" not in {*fit.tree, *fit.to_arviz()}
    where = {dim: cells[dim] for dim in fit.data.rates.dims}
    assert_allclose(cells, fit.log_likelihood().sel(where).transpose(*cells.dims))

    values = cells.values.reshape(200, -1).T
    # The weights are smoothed inverses of the likelihood.
    weights, _ = array_stats.psislw(values.copy())
    loo = special.logsumexp(weights + values, axis=1)
    assert np.isfinite(loo).all()
    assert loo.sum() == pytest.approx(fit.log_pseudo_marginal_likelihood(), rel=0.05)


def test_cells_carry_the_labels_of_their_counts():
    fit = fitted("hierarchical")
    cell = fit.to_arviz(True)["log_likelihood"]["observed"].isel(cell=70)
    where = {dim: cell[dim].item() for dim in fit.data.rates.dims}
    means = fit.rate_draws().sel(where) * 2e5
    expected = stats.poisson.logpmf(fit.data.deaths.sel(where).item(), means)
    assert_allclose(cell, expected, rtol=1e-3)
    assert list(fit.summary())[-3:] == ["r_hat", "ess_bulk", "ess_tail"]


def test_a_log_likelihood_too_large_is_refused(monkeypatch):
    fit = fitted("state-space")
    monkeypatch.setattr("mortlib.core.memory.memory_limit", lambda: 1e5)
    with pytest.raises(ml.InputError, match=r"94 cells in 200 draws.*fewer draws"):
        fit.to_arviz(log_likelihood=True)
    assert "posterior" in fit.to_arviz()
