from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr
from scipy.stats import norm

from mortlib import (
    Forecast,
    Hierarchical,
    InputError,
    LeeCarter,
    LiLee,
    MortalityData,
    Notice,
    StateSpaceLeeCarter,
    life_table,
)
from mortlib.forecasting.backtesting import backtest
from mortlib.models.baseline import Baseline
from mortlib.models.coherent import CoherentTrend

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")

YEARS = np.array([1990, 1995, 2000, 2010, 2015, 2020])
AGES = np.arange(50, 95, 5)


@pytest.fixture
def data():
    rng = np.random.default_rng(1)
    logs = -5 + 0.09 * (AGES - 50) - 0.02 * (YEARS - 2000)[:, None, None]
    logs = logs + rng.normal(0, 0.05, (YEARS.size, 4, 1))
    return MortalityData.from_arrays(
        rng.poisson(1e5 * np.exp(logs)),
        np.full(logs.shape, 1e5),
        age=AGES,
        year=YEARS,
        region=list("abcd"),
        exposure_kind="census-day",
    )


class Fixed:
    """A model that knows its answer: log-normal draws about given rates."""

    def __init__(self, rates, sd, draws=4000):
        self.rates, self.sd, self.draws = rates, sd, draws

    def fit(self, data):
        self.seen = data
        return SimpleNamespace(forecast=self.forecast)

    def forecast(self, years, seed):
        noise = np.random.default_rng(seed).normal(0, self.sd, (1, self.draws))
        noise = xr.DataArray(np.exp(noise), dims=("chain", "draw"))
        return Forecast(noise * self.rates.sel(year=years))


QUICK = {"chains": 1, "warmup": 10, "draws": 10, "progress": False}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (Baseline("none"), {}),
        (Baseline("national"), {}),
        (LeeCarter(), {}),
        (LiLee(), {}),
        (CoherentTrend(), {}),
        (Hierarchical(), QUICK),
        (StateSpaceLeeCarter(knots=None), QUICK),
    ],
)
def test_later_data_cannot_change_the_forecast(data, model, options):
    def run(since):
        scramble = np.random.default_rng(2).uniform(1, 3, (2, *data.deaths.shape))
        scramble[:, since > YEARS] = 1
        changed = data.replace(
            deaths=data.deaths * scramble[0], exposure=data.exposure * scramble[1]
        )
        return backtest(model, changed, 2010, seed=1, fit_options=options)

    untouched, later, earlier = run(2030), run(2015), run(2010)
    xr.testing.assert_identical(untouched.forecast.rates, later.forecast.rates)
    assert not untouched.log_rate["error"].equals(later.log_rate["error"])
    assert not untouched.forecast.rates.equals(earlier.forecast.rates)


def test_the_model_is_handed_a_copy_of_the_past_alone(data):
    model = Fixed(data.rates, 0.1, draws=5)
    result = backtest(model, data, 2012)
    assert model.seen.dataset["year"].values.tolist() == [1990, 1995, 2000, 2010]
    assert not np.shares_memory(model.seen.deaths.values, data.deaths.values)
    assert result.summary("year").index.tolist() == [2015, 2020]


@pytest.mark.parametrize(("miss", "covered"), [(0.0, 1), (0.15, 1), (-0.25, 0)])
def test_scores_match_the_closed_forms_for_a_normal(data, miss, covered):
    rates = MortalityData(data.rates.to_dataset())
    model, z = Fixed(data.rates * np.exp(miss), 0.1, draws=20000), miss / 0.1
    row = backtest(model, rates, 2015, seed=1).summary().iloc[0]
    crps = 0.1 * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - np.pi**-0.5)
    assert row["log_rate_crps"] == pytest.approx(crps, rel=0.03)
    assert row["log_rate_bias"] == pytest.approx(miss, abs=0.003)
    assert row["log_rate_width"] == pytest.approx(0.392, rel=0.03)
    assert row["log_rate_coverage"] == row["e65_coverage"] == covered
    assert row["e50_bias"] * miss <= 0


def test_the_true_rates_are_not_blamed_for_chance():
    rng = np.random.default_rng(3)
    exposure = np.full((2, 300, AGES.size), 1e4)
    labels = {"age": AGES, "year": [2000, 2010], "region": list(map(str, range(300)))}
    data = MortalityData.from_arrays(rng.poisson(0.03 * exposure), exposure, **labels)
    truth = Fixed(xr.full_like(data.rates, 0.03), 0.0, draws=400)
    row = backtest(truth, data, 2000, level=0.8, seed=1).summary().iloc[0]
    assert row["log_rate_coverage"] == pytest.approx(0.8, abs=0.03)
    assert row["e65_coverage"] == pytest.approx(0.8, abs=0.07)


def test_zero_and_missing_cells_are_named(data):
    deaths = data.deaths.copy()
    deaths.loc[{"year": 2020, "region": "a", "age": 50}] = 0
    holed = data.replace(deaths=deaths).withhold(year=2020, region="b", age=55)
    with pytest.warns(Notice) as notices:
        result = backtest(Fixed(data.rates, 0.1, draws=50), holed, 2015, seed=1)
    assert "half a death: 1 in all" in str(notices[0].message)
    assert "region b, age 55" in str(notices[1].message)
    assert result.log_rate["observed"][0, 0, 0] == pytest.approx(np.log(0.5 / 1e5))
    table = result.summary("region")
    assert table.columns[table.loc["b"].isna()].str.startswith("e50").sum() == 5
    assert np.isfinite(result.summary().values).all()


def test_the_baselines_are_what_their_names_say(data):
    two = data.sel(year=[2000, 2010, 2020])
    last, nation = two.rates.sel(year=2010), two.sum("region").rates
    still, national = (
        backtest(Baseline(trend), two, 2010, seed=1).forecast
        for trend in ("none", "national")
    )
    np.testing.assert_allclose(still.central[0], last)
    fall = nation.sel(year=2010) / nation.sel(year=2000)
    np.testing.assert_allclose(national.central[0], last * fall, rtol=1e-5)
    assert np.log(national.rates).diff("region").std("draw").max() < 1e-5


def test_bad_input(data):
    for cutoff in (1980, 2020, "2010", np.nan):
        with pytest.raises(InputError, match="both sides"):
            backtest(LeeCarter(), data, cutoff)
    with pytest.raises(InputError, match="not yet fitted"):
        backtest(LeeCarter, data, 2010)
    with pytest.raises(InputError, match="several years"):
        backtest(LeeCarter(), data.sel(year=2010), 2010)
    with pytest.raises(InputError, match="keys of the data"):
        backtest(Fixed(data.sum("region").rates, 0.1), data, 2010)
    with pytest.raises(InputError, match="cannot summarise by 'sex'"):
        backtest(LeeCarter(), data, 2010).summary("sex")
    with pytest.raises(InputError, match="trend must be"):
        Baseline("own")


def stated(paths, central=None):
    """Return a model whose forecast is these paths."""
    forecast = Forecast(paths.expand_dims("chain"), central=central)
    fit = SimpleNamespace(forecast=lambda years, seed: forecast.sel(year=years))
    return SimpleNamespace(fit=lambda data: fit)


def test_the_scores_of_three_paths_worked_by_hand():
    """The paths miss the log rate by -1, 2 and 5 in one place, -4, -3 and -2 in one."""
    labels = {"year": [2000, 2010], "income": ["low", "high"], "age": [60]}
    seen = xr.DataArray(np.full((2, 2, 1), 0.05), labels, name="rate")
    misses = xr.DataArray([[-1, -4], [2, -3], [5, -2]], dims=("draw", "income"))
    data, paths = MortalityData(seen.to_dataset()), seen * np.exp(misses)
    result = backtest(stated(paths), data, 2000, level=0.9)
    row = result.summary().iloc[0]
    assert row["log_rate_mae"] == pytest.approx((2 + 3) / 2)
    assert row["log_rate_bias"] == pytest.approx((2 - 3) / 2)
    assert row["log_rate_coverage"] == 0.5
    assert row["log_rate_width"] == pytest.approx(0.9 * (6 + 2) / 2)
    assert row["e60_mae"] == pytest.approx(10 * (np.exp(3) - np.exp(-2)))
    # Two different paths are on average 4 apart in one place, and 4/3 in the other.
    crps = result.summary("income")["log_rate_crps"].to_dict()
    assert crps == pytest.approx({"low": 8 / 3 - 4 / 2, "high": 3 - 2 / 3})
    centred = backtest(stated(paths, seen * np.e), data, 2000).summary().iloc[0]
    assert centred["log_rate_bias"] == pytest.approx(1)
    assert centred["e60_bias"] == pytest.approx(20 / np.e - 20)


@pytest.mark.parametrize("counted", [True, False])
def test_observed_life_expectancy_is_that_of_the_counts_as_they_are(data, counted):
    deaths = np.round(data.deaths / 1000)
    deaths.loc[{"year": 2020, "region": "a", "age": [85, 90]}] = 0
    deaths.loc[{"year": 2020, "region": "b"}] = 0
    small = data.replace(deaths=deaths, exposure=(data.exposure / 1000).values)
    small = small if counted else MortalityData(small.rates.to_dataset())
    with pytest.warns(Notice, match="no life expectancy to score: 1 in all"):
        result = backtest(Fixed(data.rates, 0.1, draws=50), small, 2015, seed=1)
    expected = life_table(small.sel(year=[2020]), missing="skip").ex.sel(age=[50, 65])
    np.testing.assert_allclose(result.ex["observed"], expected)
    assert np.isfinite(result.summary().values).all()


def test_simulated_life_expectancy_has_no_half_deaths_either():
    """Nobody can die at 60-69, so e(60) is 10 + 1 / 0.1."""
    exposure = np.array([[5, 1e12]] * 2)
    data = MortalityData.from_arrays(
        exposure * [0, 0.1], exposure, age=[60, 70], year=[2000, 2010]
    )
    paths = (data.rates + 1e-12).expand_dims(draw=20)
    scores = backtest(stated(paths), data, 2000, seed=1).ex.squeeze()
    for name in ("observed", "forecast", "forecast_lower", "forecast_upper"):
        assert scores[name] == pytest.approx(20, abs=1e-3)


def test_paths_on_which_nobody_dies_keep_the_scores_finite():
    data = MortalityData.from_arrays([[1]] * 2, [[4]] * 2, age=[90], year=[2000, 2010])
    paths = (data.rates * 1e-12).expand_dims(draw=5)
    result = backtest(stated(paths), data, 2000, seed=1)
    assert result.ex["forecast_upper"].item() == pytest.approx(4 / 0.5)
    assert result.log_rate["crps"].item() == pytest.approx(np.log(2))


@pytest.mark.parametrize(
    "model", [LeeCarter(sigma=0.1), LiLee(), CoherentTrend(method="extrapolated")]
)
def test_exact_dates_are_forecast_as_they_are(model):
    years = np.array([1990.5, 2000.83, 2010.83, 2015.25, 2020])
    rates = np.exp(-0.03 * (years - 2000))[:, None, None] * np.outer(
        [1, 2], [0.01, 0.1]
    )
    data = MortalityData.from_arrays(
        1e9 * rates, 1e9 + 0 * rates, age=[60, 70], year=years, region=["a", "b"]
    )
    table = backtest(model, data, 2010.83, seed=1).summary("year")
    assert table.index.tolist() == [2015.25, 2020]
    assert table["log_rate_mae"].max() < 1e-4


def test_ages_that_end_early_are_scored_on_their_rates_alone(data):
    cut, model = data.sel(age=slice(50, 70)), Fixed(data.rates, 0.1, draws=20)
    with pytest.warns(Notice, match="only rates are scored"):
        table = backtest(model, cut, 2010, seed=1).summary()
    assert table.columns.str.startswith("log_rate").sum() == table.size == 5
    with pytest.raises(InputError, match="70-74, is closed"):
        backtest(model, cut, 2010, ages=[65])


def test_a_total_is_not_averaged_with_its_parts(data):
    labelled = MortalityData(data.dataset.assign_coords(region=[*"abc", "total"]))
    result = backtest(Fixed(labelled.rates.roll(region=1), 0.1, 20), labelled, 2010)
    apart = result.summary("region")
    np.testing.assert_allclose(result.summary().iloc[0], apart.loc[[*"abc"]].mean())
    assert "total" in apart.index


def test_options_and_seeds_reach_the_model(data):
    calls = []

    class Recording(Fixed):
        def fit(self, data, seed, chains=0):
            calls.append((seed, chains))
            return self

        def forecast(self, years, seed, draws=0):
            calls.append((seed, draws))
            return super().forecast(years, seed)

    model = Recording(data.rates, 0.1, draws=5)
    options = {"fit_options": {"chains": 2}, "forecast_options": {"draws": 3}}
    one, two = (backtest(model, data, 2010, seed=1, **options) for _ in range(2))
    assert [option for _, option in calls] == [2, 3, 2, 3]
    assert calls[0][0] != calls[1][0] and calls[:2] == calls[2:]
    assert one.summary().equals(two.summary())
