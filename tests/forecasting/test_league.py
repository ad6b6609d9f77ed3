from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import mortlib as ml
from mortlib.forecasting.league import ACCURACY, RANKS

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

YEARS, AGES = np.arange(1990, 2021, 5), np.arange(60, 95, 5)
CURVE = 0.01 * np.exp(0.1 * (AGES - 60))


def panel(regions=3, spread=0.1, people=1e9, seed=1):
    """Each rate is lognormal about one curve, independently."""
    rng, shape = np.random.default_rng(seed), (YEARS.size, regions, AGES.size)
    deaths = rng.poisson(people * CURVE * rng.lognormal(0, spread, shape))
    return ml.MortalityData.from_arrays(
        deaths, np.full(shape, people), year=YEARS, region=np.arange(regions), age=AGES
    )


class Oracle:
    """Forecasts the curve with a given spread and bias, and notes what it saw."""

    def __init__(self, spread=0.1, bias=0.0):
        self.spread, self.bias, self.seen = spread, bias, []

    def fit(self, data):
        self.seen.append(data.dataset["year"].values.tolist())
        self.last = data.rates.isel(year=-1, drop=True)
        return self

    def forecast(self, years, seed, draws):
        like = self.last.expand_dims(chain=1, draw=draws, year=years)
        noise = np.random.default_rng(seed).lognormal(
            self.bias, self.spread, like.shape
        )
        return ml.Forecast(like.copy(data=CURVE * noise))


@pytest.mark.parametrize("draws", [40, 200])
def test_a_true_forecast_has_the_marks_of_a_normal_distribution(draws):
    result = ml.league(
        {"true": Oracle()}, {"a": panel(1500)}, 2010, draws=draws, seed=1
    )
    accuracy = result.table("log_rate").iloc[0]
    assert_allclose(accuracy[["coverage_80", "coverage_95"]], [0.8, 0.95], atol=0.012)
    assert accuracy["crps"] == pytest.approx(0.1 / np.sqrt(np.pi), rel=0.03)
    assert accuracy["width_80"] == pytest.approx(0.2563, rel=0.04)
    assert_allclose(result.ranks("log_rate"), 0.1, atol=0.012)


def test_ranks_stay_flat_when_most_counts_tie():
    small = {"a": panel(1500, spread=0, people=30)}
    result = ml.league({"true": Oracle(spread=0)}, small, 2010, seed=1)
    assert_allclose(result.ranks("log_rate"), 0.1, atol=0.012)


def test_outcomes_below_the_forecast_fill_the_lowest_rank():
    result = ml.league({"high": Oracle(bias=1)}, {"a": panel()}, 2010, seed=1)
    assert result.ranks("log_rate")["rank_1"].item() == 1
    assert result.ranks("e60")["rank_10"].item() == 1
    assert result.table("log_rate")["bias"].item() == pytest.approx(1, abs=0.1)


def test_a_model_sees_its_history_and_no_more():
    oracle = Oracle()
    for history in ([10, 0], None):
        result = ml.league(
            {"o": oracle}, {"a": panel()}, [2005], horizons=[5, 20], history=history
        )
        assert set(result.scores["horizon"]) == {5}
    assert oracle.seen == [[1995, 2005], [1990, 1995, 2000, 2005]]


def test_errors_are_those_of_backtest_and_totals_are_left_out():
    data, model = panel(), ml.LeeCarter()
    total = data.sum("region").dataset.expand_dims(region=["total"])
    named = data.dataset.assign_coords(region=["a", "b", "c"])
    data = ml.MortalityData(xr.concat([named, total], "region"))
    expected = ml.backtest(model, data, 2010, seed=1).summary("year").loc[2020]
    result = ml.league({"lc": model}, {"a": data}, [2010], seed=1)
    for measure in ("log_rate", "e60", "e65"):
        found = result.table(measure)["mae"].item()
        assert found == pytest.approx(expected[f"{measure}_mae"])


def test_any_part_repeats_alone_and_on_an_executor():
    models = {"lc": ml.LeeCarter(), "ours": ml.CoherentTrend()}
    panels = {"a": panel(), "b": panel(seed=2)}
    with ThreadPoolExecutor(2) as pool:
        whole = ml.league(models, panels, [2000, 2010], seed=1, executor=pool).scores
    part = ml.league(
        {"ours": models["ours"]}, {"b": panels["b"]}, {"b": [2010]}, seed=1
    )
    same = whole.query("method == 'ours' and panel == 'b' and cutoff == 2010")
    pd.testing.assert_frame_equal(same.reset_index(drop=True), part.scores)


def by_hand(*rows):
    frame = pd.DataFrame(rows, columns=["method", "panel", "cutoff", "error"])
    accuracy = dict.fromkeys(ACCURACY + RANKS, frame["error"])
    return ml.League(frame.assign(horizon=10, measure="e0", **accuracy))


def test_each_panel_counts_once_and_only_shared_trials_count():
    result = by_hand(
        *[("x", "a", year, 1.0) for year in (1, 2, 3)],
        *[("y", "a", year, 2.0) for year in (1, 2, 3)],
        *[("x", "b", 1, 5.0), ("y", "b", 1, 3.0), ("y", "b", 2, 99.0)],
    )
    table = result.table()
    assert table["mae"].to_dict() == {"y": 2.5, "x": 3.0}
    assert table["wins"].tolist() == [1, 1]
    # x leads only the quarter of resamples that hold panel a twice.
    assert table.loc["x", "first"] == pytest.approx(0.25, abs=0.03)
    assert table.loc["x", ["behind_lower", "behind_upper"]].tolist() == [-1, 2]
    assert result.table(methods=["y"])["mae"].item() == (2 + 51) / 2
    with pytest.raises(ml.InputError, match="no horizon 5"):
        result.table(horizon=5)


def test_a_refusal_is_named_and_the_rest_goes_on():
    models = {"rival": ml.ProductRatio(), "lc": ml.LeeCarter()}
    with pytest.warns(
        ml.Notice, match="1 of 4 trials are left out. rival on a from 2000"
    ):
        result = ml.league(models, {"a": panel()}, [2000, 2010], seed=1)
    assert set(result.scores.query("method == 'rival'")["cutoff"]) == {2010}


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"models": [ml.LeeCarter()]}, "models must be a dict"),
        ({"models": {"lc": ml.LeeCarter}}, "not yet fitted"),
        ({"panels": {"a": panel().sel(year=2000)}}, "several years"),
        ({"cutoffs": [2020]}, "no date to score"),
        ({"cutoffs": {"b": [2010]}}, "cutoffs of 'a'"),
        ({"history": [7, 0]}, "lacks a date"),
        ({"history": [-10, 0]}, "zero or more"),
        ({"history": [0]}, "no trial could be scored"),
        ({"horizons": "ten"}, "one number or more"),
        ({"draws": 10}, "draws"),
        ({"fit_options": {"other": {}}}, "not a model"),
    ],
)
def test_bad_input(change, message):
    given = {
        "models": {"lc": ml.LeeCarter()},
        "panels": {"a": panel()},
        "cutoffs": [2010],
    }
    with pytest.raises(ml.InputError, match=message):
        ml.league(**given | change)
