import tracemalloc

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

from mortlib.core.errors import ConvergenceWarning, InputError
from mortlib.demography.lifetable import expectancy
from mortlib.inference import posterior
from tests.helpers.conjugate import Conjugate, exact_posterior, simulate

pytestmark = pytest.mark.filterwarnings("error::mortlib.core.errors.Notice")


@pytest.fixture(scope="module")
def fit():
    data = simulate().withhold(region="R3", sex="male")
    return Conjugate().fit(data, seed=1, draws=2500)


def test_the_summary_is_the_exact_posterior(fit):
    shape, rate = (part.values.ravel() for part in exact_posterior(fit.data))
    exact = stats.gamma(shape, scale=1 / rate)
    table = fit.summary(level=0.9)
    assert table.index[-1] == "m[male, 80]"
    expected = {
        "mean": exact.mean(),
        "sd": exact.std(),
        "median": exact.median(),
        "lower": exact.ppf(0.05),
        "upper": exact.ppf(0.95),
    }
    for column, value in expected.items():
        assert (abs(table[column] - value) < 0.08 * exact.std()).all()


def test_dic_is_its_closed_form(fit):
    shape, rate = exact_posterior(fit.data)
    deaths, exposure = fit.data.deaths, fit.data.exposure
    p_d = 2 * (deaths * (np.log(shape) - special.digamma(shape))).sum()
    means = (exposure * shape / rate).values
    at_mean = -2 * np.nansum(stats.poisson.logpmf(deaths.values, means))
    dic = fit.dic()
    # The deviance has a standard deviation of about sqrt(2 * 6), over 10,000 draws.
    assert dic["p_d"] == pytest.approx(float(p_d), abs=0.15)
    assert dic["deviance_at_mean"] == pytest.approx(at_mean, abs=0.05)
    assert dic["dic"] == pytest.approx(at_mean + 2 * float(p_d), abs=0.3)
    np.testing.assert_allclose(fit.dic(by="sex").sum(), dic)
    with pytest.raises(InputError, match="region, sex, age"):
        fit.dic(by="year")


def test_cpo_is_the_exact_leave_one_out_density(fit):
    shape, rate = (part.values for part in exact_posterior(fit.data))
    deaths, exposure = fit.data.deaths.values, fit.data.exposure.values
    exact = stats.nbinom.logpmf(deaths, shape - deaths, 1 - exposure / rate)
    np.testing.assert_allclose(fit.log_cpo(), exact, atol=0.03)
    total = fit.log_pseudo_marginal_likelihood()
    assert total == pytest.approx(np.nansum(exact), abs=0.15)
    assert fit.log_pseudo_marginal_likelihood(by="sex").sum() == pytest.approx(total)


def test_the_predictive_check_is_the_exact_predictive(fit):
    shape, rate = (part.values for part in exact_posterior(fit.data))
    deaths, exposure = fit.data.deaths.values, fit.data.exposure.values
    exact = stats.nbinom(shape, rate / (rate + exposure))
    seen = ~np.isnan(deaths)
    check = fit.predictive_check(level=0.8)
    mid_p = exact.sf(deaths) + exact.pmf(deaths) / 2
    np.testing.assert_allclose(check["p_value"], mid_p[seen], atol=0.02)
    np.testing.assert_allclose(check["expected"], exact.mean()[seen], rtol=0.02)
    inside = (exact.ppf(0.1) <= deaths) & (deaths <= exact.ppf(0.9))
    assert (check["inside"] == inside[seen]).mean() > 0.97
    assert check.equals(fit.predictive_check(level=0.8))


def test_life_expectancy_in_the_open_group_is_inverse_gamma(fit):
    shape, rate = (p.sel(sex="male", age=80).item() for p in exact_posterior(fit.data))
    exact = stats.invgamma(shape, scale=rate).ppf([0.5, 0.025, 0.975])
    np.testing.assert_allclose(
        fit.life_expectancy(80).loc["R3", "male"], exact, rtol=0.003
    )


def test_results_do_not_depend_on_the_slices(monkeypatch):
    whole = Conjugate().fit(simulate(regions=3), seed=1)
    table, dic, cpo = whole.life_table(), whole.dic(), whole.log_cpo()
    monkeypatch.setattr(posterior, "SLICE_VALUES", 20_000)
    monkeypatch.setattr(posterior, "QUANTILE_VALUES", 1)
    sliced = type(whole)(whole.tree)
    np.testing.assert_allclose(sliced.dic(), dic)
    xr.testing.assert_allclose(sliced.log_cpo(), cpo)
    xr.testing.assert_allclose(sliced.life_table().dataset, table.dataset)
    draws = expectancy(whole.rate_draws(), None).transpose(..., "region", "sex", "age")
    xr.testing.assert_equal(sliced.life_expectancy_draws(None), draws)
    xr.testing.assert_equal(sliced.life_expectancy_draws(), draws.isel(age=0))
    upper = draws.quantile(0.975, ("chain", "draw"))
    np.testing.assert_allclose(table.ex_upper, upper)
    assert table.synthetic


@pytest.mark.slow
def test_memory_stays_far_below_cells_by_draws(monkeypatch):
    fit = Conjugate().fit(simulate(regions=300), seed=1)
    monkeypatch.setattr(posterior, "SLICE_VALUES", 100_000)
    tracemalloc.start()
    try:
        fit.dic()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.3 * 8 * fit.data.deaths.size * 4000


def test_four_chains_of_twenty_draws_warn():
    with pytest.warns(ConvergenceWarning, match=r"ESS is 400 or less for 6 of 6"):
        short = Conjugate().fit(simulate(), seed=1, draws=20)
    assert "NOT CONVERGED" in repr(short)


def test_printing_reports_convergence(fit):
    assert "synthetic" in repr(fit)
    assert "4 chains of 2,500 draws, seed 1" in repr(fit)
    assert "largest R-hat 1.00" in repr(fit)
    assert "NOT CONVERGED" not in repr(fit)


def test_an_unseeded_fit_records_its_seed():
    first = Conjugate().fit(simulate(), draws=4000)
    again = Conjugate().fit(simulate(), draws=4000, seed=first.options["seed"])
    assert first.posterior.equals(again.posterior)


def test_a_model_without_time_cannot_forecast(fit):
    with pytest.raises(InputError, match="cannot forecast"):
        fit.forecast(to=2040)
