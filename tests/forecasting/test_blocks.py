"""A forecast in blocks is distributed as a whole one, and behaves as if held."""

import functools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import mortlib as ml
from mortlib.core import memory
from mortlib.forecasting import blocks, forecaster
from mortlib.forecasting.streams import Block
from mortlib.models.lee_carter.index_regression import IndexRegression
from tests.benchmarks.classical import peak_bytes

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

DRIVEN = {
    "regression": IndexRegression(-0.1, {"x": 0.1}, 0.1, 0.001 * np.eye(2), 0.5),
    "scenario": pd.DataFrame({"x": 1.0}, range(2020, 2031)),
}
CASES = {
    "blended": (ml.CoherentTrend(), {}),
    "extrapolated": (ml.CoherentTrend(method="extrapolated"), {}),
    "lee-carter": (ml.LeeCarter(), {"bounds": "student"}),
    "bootstrap": (ml.LeeCarter(), {"bootstrap": 4000}),
    "regression": (ml.LeeCarter(), DRIVEN),
    "li-lee": (ml.LiLee(), {}),
    "li-lee by region": (ml.LiLee(across=["sex"]), {"bounds": "student"}),
    "product-ratio": (ml.ProductRatio(), {}),
    "apc": (ml.AgePeriodCohort("cbd"), {}),
}


def counts(regions=3, last_width=np.inf, oldest_rate=0.3):
    """Rates that move with the nation, with their region and on their own."""
    rng = np.random.default_rng(1)
    shapes = [(1, 1), (regions, 1), (regions, 2)]
    steps = sum(rng.normal(-0.01, 0.02, (12, *shape, 1)) for shape in shapes)
    levels = np.geomspace(0.02, oldest_rate, 4) * rng.uniform(0.7, 1.4, (regions, 2, 1))
    rates = levels * np.exp(steps.cumsum(axis=0) - steps.sum(axis=0))
    return ml.MortalityData.from_arrays(
        rng.poisson(1e6 * rates),
        np.full(rates.shape, 1e6),
        year=range(2009, 2021),
        region=[f"R{i}" for i in range(regions)],
        sex=["female", "male"],
        age=[70, 75, 80, 85],
        width=[5, 5, 5, last_width],
    )


@functools.cache
def fitted(case):
    return CASES[case][0].fit(counts())


@pytest.fixture
def large(monkeypatch):
    """Return what forecasts in blocks, of one population unless told otherwise."""
    monkeypatch.setattr(blocks, "BLOCK_RATES", 1)

    def forecast(fit, *arguments, **options):
        with monkeypatch.context() as patch:
            patch.setattr(forecaster, "MOST_HELD", 0)
            return fit.forecast(*arguments, **{"seed": 1, "draws": 200} | options)

    return forecast


def quartiles(forecast):
    """Of each log rate and of each difference of two, which shows what they share."""
    logs = np.log(forecast.rates.values[0, ..., ::3]).reshape(4000, -1)
    first, second = np.triu_indices(logs.shape[1], 1)
    both = np.hstack([logs, logs[:, first] - logs[:, second]])
    low, middle, high = np.quantile(both, [0.25, 0.5, 0.75], axis=0)
    return middle, high - low


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_blocks_have_the_distribution_of_a_whole_forecast(case, large):
    asked = {"years": [2022, 2030], "draws": 4000, **CASES[case][1]}
    whole, parts = fitted(case).forecast(seed=2, **asked), large(fitted(case), **asked)
    xr.testing.assert_identical(parts.central, whole.central)
    (middle, spread), (expected, usual) = quartiles(parts), quartiles(whole)
    # The Monte Carlo error of each comparison is under 0.03 of the usual spread.
    assert (abs(middle - expected) < 0.15 * usual).all()
    assert_allclose(spread, usual, rtol=0.15)


@pytest.mark.parametrize("case", CASES)
def test_draws_depend_on_the_seed_and_not_on_the_work(case, large, monkeypatch):
    def forecast(seed=1):
        return large(fitted(case), 2023, seed=seed, **CASES[case][1])

    monkeypatch.setattr(blocks, "resolve_threads", lambda _: 4)
    rates = forecast().rates
    monkeypatch.setattr(blocks, "resolve_threads", lambda _: 1)
    assert_array_equal(forecast().rates, rates)
    assert not np.allclose(forecast(seed=2).rates, rates, rtol=1e-3)
    monkeypatch.setattr(blocks, "BLOCK_RATES", 4 * 200 * 3 * 4)
    xr.testing.assert_allclose(forecast().rates, rates)
    labels = {"region": ["R2", "R1"], "sex": "male", "year": [2023, 2021]}
    xr.testing.assert_allclose(forecast().sel(**labels).rates, rates.sel(labels))


@pytest.mark.slow
@pytest.mark.parametrize(
    "labels", [{}, {"year": 2022}, {"region": "R1", "sex": "male"}], ids=str
)
@pytest.mark.parametrize("last_width", [np.inf, 15])
def test_every_result_is_that_of_the_same_draws_held(labels, last_width, large):
    fit = ml.CoherentTrend().fit(counts(last_width=last_width))
    parts, held = large(fit, 2023), large(fit, 2023)
    held = ml.Forecast(held.rates, central=held.central)
    parts, held = parts.sel(**labels), held.sel(**labels)
    assert repr(parts) == repr(held)
    pd.testing.assert_frame_equal(parts.to_frame(0.8), held.to_frame(0.8))
    xr.testing.assert_equal(parts.life_table().dataset, held.life_table().dataset)
    for age in ("first", [80, 75]):
        found, expected = (f.life_expectancy(age) for f in (parts, held))
        pd.testing.assert_frame_equal(found, expected)
        found, expected = (f.life_expectancy_draws(age) for f in (parts, held))
        xr.testing.assert_identical(found, expected)
    plt.close(parts.plot())


@pytest.mark.slow
def test_only_all_the_draws_at_once_are_refused(large, monkeypatch):
    fit = ml.CoherentTrend().fit(counts(regions=30))
    size = 4 * 1000 * 20 * 60 * 4
    monkeypatch.setattr(memory, "memory_limit", lambda: size / 2)
    monkeypatch.setattr(blocks, "MOST_THREADS", 2)
    forecast = large(fit, 2040, draws=None)
    assert forecast.options["draws"] == 1000
    with pytest.raises(ml.InputError, match=r"all 1,000 paths at once.*sel\(\)"):
        ml.annuity(forecast, 70, 2021, interest=0.03)
    one = forecast.sel(region="R7")
    assert len(one.to_frame()) == 2 * 20 * 4
    assert ml.annuity(one, 70, 2019, interest=0.03).shape == (1, 1000, 2)
    assert ml.ungroup(one.sel(year=2040)).life_expectancy(71).shape == (2, 3)
    assert peak_bytes(forecast.to_frame) < size / 2


def test_making_a_forecast_holds_not_even_its_last_year(monkeypatch):
    fit = ml.CoherentTrend().fit(counts(regions=100))
    one_year = 1000 * 200 * 4
    monkeypatch.setattr(forecaster, "MOST_HELD", one_year)
    monkeypatch.setattr(blocks, "BLOCK_RATES", one_year // 50)
    fit.forecast(2022, seed=1)  # compiles
    assert peak_bytes(lambda: fit.forecast(2022, seed=1)) < 4 * one_year


def test_many_draws_of_a_small_forecast_stay_whole(monkeypatch):
    expected = fitted("blended").forecast(2021, seed=1, draws=2000).rates
    monkeypatch.setattr(forecaster, "MOST_HELD", 1000 * 6 * 4)
    found = fitted("blended").forecast(2021, seed=1, draws=2000).rates
    assert_array_equal(found, expected)


def test_a_model_without_blocks_is_refused_and_not_thinned(large, monkeypatch):
    fit = fitted("blended")
    monkeypatch.setattr(type(fit), "_in_blocks", False)
    monkeypatch.setattr(memory, "memory_limit", lambda: 500_000)
    with pytest.raises(ml.InputError, match="1,000 paths of 240 rates would need"):
        large(fit, 2030, draws=None)


def test_notices_come_once(large):
    fit = ml.CoherentTrend().fit(counts(oldest_rate=0.03))
    with pytest.warns(ml.Notice, match="region R.*live past 125") as notices:
        large(fit, 2030)
    assert len(notices) == 1
    forecast = large(ml.CoherentTrend().fit(counts(last_width=15)), 2022)
    with pytest.warns(ml.Notice, match="taken as 85 and over") as notices:
        forecast.to_frame()
    assert len(notices) == 1


def test_ages_that_end_early_on_a_few_paths_are_refused(large):
    fit = ml.CoherentTrend().fit(counts(last_width=5, oldest_rate=0.85))
    forecast = large(fit, 2030)
    ml.expectancy(forecast.central)  # which is not refused
    with pytest.raises(ml.InputError, match="85-89, is closed"):
        forecast.life_expectancy()
    frame = forecast.to_frame()
    assert frame["ex"].isna().all()
    assert frame["mx_upper"].notna().all()


@pytest.mark.parametrize("case", ["apc", "lee-carter"])
def test_refits_are_made_once(case, large, monkeypatch):
    fit, counts = fitted(case), []
    refits = type(fit)._refits
    monkeypatch.setattr(
        type(fit), "_refits", lambda *given: counts.append(given[1]) or refits(*given)
    )
    large(fit, to=2025, bootstrap=5).life_expectancy()
    assert counts == [5]


@pytest.mark.parametrize("length", [200_000, 200_001])
def test_a_stream_is_standard_normal_and_independent(length):
    block = Block(np.array([3, 8]), 1)
    draws = block.own(axis=1).standard_normal((length, 2), np.float32).astype(float)
    alone = Block(np.array([8]), 1).own(axis=1).standard_normal((length, 1))
    assert_array_equal(draws[:, 1:], alone)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    far = (abs(draws) > 3.5).sum()
    assert stats.binomtest(far, draws.size, 2 * stats.norm.sf(3.5)).pvalue > 0.001
    # The two halves of a row share their radii, and neighbours share 64 bits.
    half = -(-length // 2)
    series = [draws[:99_999, 0], draws[1:100_000, 0], draws[half:, 0][:99_999]]
    series = np.array([*series, draws[:99_999, 1]])
    found = np.corrcoef(np.vstack([series, series**2]))
    assert_allclose(found, np.eye(8), atol=4.5 / np.sqrt(99_999))
