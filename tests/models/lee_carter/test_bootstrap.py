"""Lee-Carter's bootstrap, against theory and known truths."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.core.populations import Populations
from mortlib.inference.bootstrap import sound_refits
from tests.helpers.generations import coverage, observe, true_rates

LEE_CARTER = {"cohort_shock": 0, "varied": 0.5}


def sample(people, seed=1):
    rng = np.random.default_rng(seed)
    return observe(rng, true_rates(rng, 20, **LEE_CARTER), people)


@pytest.mark.parametrize("method", ["poisson", "svd", "least-squares", "un"])
def test_the_error_of_a_is_that_of_its_deaths(method):
    data = sample(1e5)
    fit = ml.LeeCarter(method).fit(data)
    draws = fit.bootstrap(1000, seed=1)
    expected = np.sqrt((1 / data.deaths).sum("year")) / 20  # of a mean of log rates
    assert_allclose(draws.a.std(["chain", "draw"]), expected, rtol=0.1)
    assert_allclose(draws.b.mean(["chain", "draw"]), fit.b, rtol=0.02)
    assert_allclose(draws.k.mean(["chain", "draw"]), fit.k, atol=0.02)


def test_an_observed_start_carries_the_noise_of_its_deaths():
    data = sample(1e4)
    forecast = ml.LeeCarter().fit(data).forecast(years=[2009], seed=1, bootstrap=1000)
    spread = np.log(forecast.rates).std(["chain", "draw"])[0]
    assert_allclose(spread, data.deaths[-1] ** -0.5, rtol=0.1)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_the_bootstrap_brings_a_small_populations_intervals_to_their_level():
    held, _ = coverage(ml.LeeCarter(), 2000, 40, 1, 100, **LEE_CARTER)
    assert held[0] < 0.9 < held[1]


def test_it_changes_nothing_where_deaths_are_countless():
    fit = ml.LeeCarter().fit(sample(1e12))
    a, b = (fit.forecast(to=2020, seed=1, draws=30, bootstrap=n) for n in (0, 7))
    assert_allclose(a.rates, b.rates, rtol=1e-3)


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_thin_and_empty_populations_keep_their_places():
    thin = sample(150).withhold(year=2009).withhold(age=61)
    parts = [
        thin.dataset,
        sample(1e6).dataset,
        thin.replace(deaths=0 * thin.deaths).dataset,
    ]
    data = ml.MortalityData(xr.concat(parts, "region").assign_coords(region=[*"ABC"]))
    forecast = ml.LeeCarter().fit(data).forecast(to=2012, seed=1, bootstrap=50)
    assert np.isfinite(forecast.rates.sel(region=["A", "B"])).all()
    assert forecast.rates.sel(region="C").isnull().all()
    middle = forecast.rates.sel(region="B").median(["chain", "draw"])
    assert_allclose(middle, forecast.central.sel(region="B"), rtol=0.02)


def test_rates_alone_cannot_be_resampled():
    rates = ml.MortalityData(sample(1e5).rates.to_dataset(name="rate"))
    with pytest.raises(ml.InputError, match="a bootstrap needs deaths and exposure"):
        ml.LeeCarter().fit(rates).forecast(to=2012, bootstrap=10)


def test_failed_refits_are_replaced_and_counted_or_refused():
    populations = Populations(xr.Dataset(coords={"sex": ["female", "male"]}))
    converged = np.ones((10, 2), bool)
    converged[[0, 4], 1] = False
    with pytest.warns(ml.ConvergenceWarning, match="2 of 10 refits.*sex male"):
        chosen = sound_refits(converged, populations)
    assert chosen.T.tolist() == [[*range(10)], [1, 1, 2, 3, 2, 5, 6, 7, 8, 9]]
    converged[5, 1] = False
    with pytest.raises(ml.InputError, match=r"only 70% .* sex male"):
        sound_refits(converged, populations)
