"""Every registered model answers the same verbs alike, on awkward data too."""

import dataclasses
import inspect
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import mortlib as ml
from mortlib.core import memory
from mortlib.forecasting.forecaster import Forecaster
from mortlib.inference.model import BayesianModel
from mortlib.inference.posterior import thinned
from mortlib.models import registry

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.Notice")

REGIONS = ["A", "B", "C"]
SETTINGS = {
    "state-space": {"knots": None},
    "underreporting": {"evidence": None},
    "spatial": {"neighbours": [("A", "B"), ("B", "C")]},
}
MODELS = {
    name: registry.model_class(name)(**SETTINGS.get(name, {}))
    for name in registry.MODELS
}
SAMPLED = [name for name, model in MODELS.items() if isinstance(model, BayesianModel)]
TRENDS = [
    name for name, model in MODELS.items() if issubclass(model.result, Forecaster)
]
REGISTERED = list(MODELS)
# It means to differ from the reported rates, and needs every age to do so.
CORRECTS = "underreporting"
AS_REPORTED = [name for name in MODELS if name != CORRECTS] + ["baseline"]
MODELS["baseline"] = ml.Baseline("national")
MODELS["extrapolated"] = ml.CoherentTrend(method="extrapolated")
TRENDS += ["baseline", "extrapolated"]


def pensioners(years=(1990, 1995, 2000, 2005, 2010), **labels):
    """Return made-up data from age 60, in which rates fall by 2% a year."""
    rng, ages = np.random.default_rng(1), np.arange(60, 90, 5)
    trend = np.exp(-0.02 * (np.array(years) - 2000))[:, None, None]
    rates = trend * [[1], [1.2], [0.9]] * 0.01 * np.exp(0.12 * (ages - 60))
    people = 2e5 * np.exp(-5 * (rates.cumsum(axis=-1) - rates / 2))
    for t in range(1, len(years)):  # each cohort goes on to the next group
        hazard = 2.5 * (rates[t - 1, :, :-1] + rates[t, :, 1:])
        people[t, :, 1:] = people[t - 1, :, :-1] * np.exp(-hazard)
    return ml.MortalityData.from_arrays(
        rng.poisson(people * rates),
        people,
        year=years,
        region=REGIONS,
        age=ages,
        synthetic=True,
        **labels,
    )


def closeness(name):
    return 0.1 if name == CORRECTS else 0.03


def fitted(name, data):
    short = {"seed": 1, "chains": 2, "draws": 10} if name in SAMPLED else {}
    return MODELS[name].fit(data, **short)


AWKWARD = {
    "scalar keys": lambda: pensioners(sex="total", residence="rural"),
    "census dates": lambda: pensioners([1990.5, 1995.75, 2000.83, 2005.83, 2010.83]),
    "empty year": lambda: pensioners().withhold(year=2000),
    "one region": lambda: pensioners().sel(region="B"),
    "closed group": lambda: pensioners(width=[5, 5, 5, 5, 5, 15]),
}
REFUSED = {
    ("one region", "li-lee"),
    ("one region", "baseline"),
    ("one region", "hierarchical"),
    ("one region", "spatial"),
    ("empty year", "spatial"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_the_same_verbs_before_and_after_saving(case, name, tmp_path):
    data = AWKWARD[case]()
    if (case, name) in REFUSED:
        with pytest.raises(ml.InputError):
            fitted(name, data)
        return
    fit = fitted(name, data)
    ex, table = fit.life_expectancy(), fit.life_table()
    pd.testing.assert_frame_equal(ex, fit.life_expectancy(age=60))
    assert_allclose(table.life_expectancy()["ex"].dropna(), ex["ex"], rtol=0.02)
    assert table.synthetic
    last = data.sel(year=data.dataset["year"].values[-1])
    observed = ml.life_table(last).life_expectancy()["ex"]
    assert_allclose(ex["ex"].iloc[-len(observed) :], observed, rtol=closeness(name))

    fit.save(tmp_path / "fit.nc")
    loaded = ml.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
    if name in TRENDS:
        options = {"years": 2030, "seed": 1, "draws": 15}
        forecast = fit.forecast(**options)
        assert forecast.rates.shape[:3] == (1, 15, 1)
        assert (forecast.life_expectancy()["ex"].values > observed.values).all()
        xr.testing.assert_identical(loaded.forecast(**options).rates, forecast.rates)


@pytest.mark.slow
@pytest.mark.parametrize("name", AS_REPORTED)
def test_a_closed_last_group_is_mentioned_once_by_each_verb(name):
    fit = fitted(name, AWKWARD["closed group"]())
    verbs = [fit.life_expectancy, fit.life_table]
    if name in TRENDS:
        forecast = fit.forecast(to=2036, seed=1, draws=5)
        verbs += [forecast.life_expectancy, forecast.life_table]
        verbs += [lambda: ml.annuity(forecast, 60, 2011, interest=0.03)]
    for verb in verbs:
        with warnings.catch_warnings(record=True, action="always") as caught:
            verb()
        assert [str(notice.message) for notice in caught] == [
            "The last age group is closed; it is taken as 85 and over."
        ]


@pytest.mark.parametrize("name", AS_REPORTED)
def test_ages_that_end_early_give_rates_but_no_life_expectancy(name):
    fit = fitted(name, pensioners().sel(age=slice(60, 80)))
    verbs = [fit.life_expectancy, fit.life_table]
    if name in TRENDS:
        forecast = fit.forecast(to=2035, seed=1, draws=5)
        verbs += [forecast.life_expectancy, forecast.life_table]
        with pytest.warns(ml.Notice, match="left empty"):
            frame = forecast.to_frame()
        assert frame["mx_upper"].notna().all()
        assert frame["ex"].isna().all()
    for verb in verbs:
        with pytest.raises(ml.InputError, match="80-84, is closed"):
            verb()


@pytest.mark.slow
@pytest.mark.parametrize("name", TRENDS)
def test_every_forecast_warns_of_absurd_lifetimes(name):
    fit = fitted(name, pensioners())
    with pytest.warns(ml.Notice, match="region A.*age 85 live past 125 .* in 2200"):
        fit.forecast(years=[2200], seed=1, draws=20)


@pytest.mark.parametrize("name", MODELS)
def test_a_data_frame_is_refused_in_words(name):
    with pytest.raises(ml.InputError, match="expected MortalityData, not DataFrame"):
        fitted(name, pensioners().to_frame())


# The blended trend fades, so its rates cannot soar.
@pytest.mark.parametrize(
    "name", [name for name in TRENDS if name not in ("coherent", CORRECTS)]
)
def test_every_forecast_warns_of_soaring_rates(name):
    data = pensioners()
    fit = fitted(
        name, data.replace(deaths=np.round(data.rates.values[::-1] * data.exposure))
    )
    with pytest.warns(ml.Notice, match="more than 10-fold at region A, age 60"):
        fit.forecast(years=[2200], seed=1, draws=20)


@pytest.mark.parametrize(
    "name", [name for name in AS_REPORTED if name != "state-space"]
)
def test_a_region_without_deaths_is_named(name):
    data = pensioners()
    data = data.replace(deaths=data.deaths * (data.deaths["region"] != "B"))
    with pytest.warns(ml.Notice, match="(no recorded deaths|two dates) in region B"):
        fitted(name, data)


@pytest.mark.parametrize("name", ["lee-carter", "li-lee", "coherent"])
def test_a_fitted_open_group_that_lives_too_long_is_named(name):
    data = pensioners()
    unreported = (data.deaths["region"] == "C") & (data.deaths["age"] == 85)
    fit = fitted(name, data.replace(deaths=data.deaths.where(~unreported, 500)))
    with pytest.warns(ml.Notice, match="region C.*age 85 live past 125"):
        fit.life_expectancy()


def test_combining_cannot_count_a_label_twice():
    with pytest.raises(ml.InputError, match="each once"):
        pensioners().combine(region={"X": ["A", "A"]})


def test_fewer_draws_come_from_every_chain():
    values = np.arange(12).reshape(3, 4)
    posterior = xr.Dataset({"x": (("chain", "draw"), values)})
    assert_array_equal(thinned(posterior, 6)["x"], [[0, 2, 4, 6, 8, 10]])
    with pytest.raises(ml.InputError, match="at most the fit's 12"):
        thinned(posterior, 13)


def test_a_list_is_not_taken_for_the_last_year():
    with pytest.raises(ml.InputError, match="years="):
        fitted("lee-carter", pensioners()).forecast([2020, 2030])


def test_everything_selects_by_the_same_kinds_of_label():
    data = pensioners()
    forecast = fitted("lee-carter", data).forecast(to=2015, seed=1, draws=5)
    chosen = forecast.sel(region=("A", "C"), year=range(2011, 2013))
    assert chosen.central.shape == chosen.rates.shape[2:] == (2, 2, 6)
    with pytest.raises(ml.InputError, match="no region 'D', only: A, B, C"):
        forecast.sel(region="D")
    hidden = data.withhold(region=("A", "C"), age=range(60, 70, 5))
    assert int(hidden.deaths.isnull().sum()) == 5 * 2 * 2
    table = ml.life_table(data)
    assert len(table.life_expectancy(None)) == data.deaths.size
    assert table.sel(age=65).life_expectancy().equals(table.life_expectancy(65))


def stacked(key, **parts):
    dataset = xr.concat([part.dataset for part in parts.values()], key)
    return ml.MortalityData(dataset.assign_coords({key: list(parts)}), synthetic=True)


def two_kinds(key, first="low", second="high"):
    data = pensioners()
    more, fewer = (data.replace(deaths=np.round(data.deaths * f)) for f in (1.2, 0.8))
    return stacked(key, **{first: more, second: fewer})


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_a_key_of_ones_own_goes_through_every_verb(name, tmp_path):
    data = two_kinds("学历")
    fitted(name, data).save(tmp_path / "fit.nc")
    fit = ml.load(tmp_path / "fit.nc")
    last = fit.life_expectancy()["ex"].iloc[-6:]
    observed = ml.life_table(data.sel(year=2010)).life_expectancy()["ex"]
    assert last.index.names[-2:] == ["region", "学历"]
    assert_allclose(last, observed, rtol=closeness(name))
    assert "学历" in fit.life_table().to_frame()
    if name in TRENDS:
        forecast = fit.forecast(years=[2012], seed=1, draws=15)
        assert list(forecast.to_frame())[:4] == ["region", "学历", "year", "age"]
        assert_allclose(
            forecast.life_expectancy()["ex"], observed, rtol=closeness(name) + 0.02
        )
        assert set(forecast.sel(学历="low").to_frame()["学历"]) == {"low"}


@pytest.mark.slow
@pytest.mark.parametrize("name", REGISTERED)
def test_a_key_may_not_take_a_name_that_the_model_uses(name):
    fit = fitted(name, pensioners())
    used = {n for node in fit.tree.subtree for n in (*node.variables, *node.dims)}
    for taken in used - set(fit.data.dataset.variables):
        with pytest.raises(ml.InputError, match=taken):
            fitted(name, two_kinds(taken))


@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("key", ["region", "residence", "sex", "education"])
def test_a_total_changes_nothing_for_its_parts(name, key):
    data = pensioners() if key == "region" else two_kinds(key, "female", "male")
    parts = data.dataset[key].values.tolist()
    pieces = {part: data.sel(**{key: [part]}).sum(key) for part in parts}
    with_total = stacked(key, **pieces, total=data.sum(key))
    xr.testing.assert_equal(with_total.sum(key).deaths, data.sum(key).deaths)
    expected, found = fitted(name, data), fitted(name, with_total)
    if name in SAMPLED and "total" in found.data.dataset[key]:
        return  # each label is fitted by itself, with other random numbers
    ex = expected.life_expectancy()["ex"]
    assert_allclose(found.life_expectancy()["ex"].loc[ex.index], ex, rtol=1e-9)
    if name in TRENDS and name not in SAMPLED:
        a, b = (
            fit.forecast(years=[2030], seed=1, draws=2) for fit in (expected, found)
        )
        assert_allclose(b.central.sel({key: parts}), a.central, rtol=1e-9)
    if name in ("coherent", "extrapolated"):
        pd.testing.assert_frame_equal(found.summary(), expected.summary())


@pytest.mark.slow
@pytest.mark.parametrize("name", REGISTERED)
def test_every_option_is_recorded_and_repeats_the_result(name, tmp_path):
    model, data = MODELS[name], pensioners()
    run = {"chains": 2, "draws": 10} if name in SAMPLED else {"seed": 7}
    model.fit(data, **run).save(tmp_path / "fit.nc")
    fit = ml.load(tmp_path / "fit.nc")
    settings = {f.name: fit.options[f.name] for f in dataclasses.fields(model)}
    asked = set(inspect.signature(model.fit).parameters) - {
        "data",
        "threads",
        "progress",
    }
    again = type(model)(**settings).fit(data, **{k: fit.options[k] for k in asked})
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    if name in TRENDS:
        forecast = fit.forecast(to=2012, draws=5)
        xr.testing.assert_equal(
            fit.forecast(2012, **forecast.options).rates, forecast.rates
        )


@pytest.mark.parametrize("model", [ml.LeeCarter, ml.LiLee])
def test_sigma_is_recorded(model):
    assert model(sigma=0.3).fit(pensioners()).options["sigma"] == 0.3
    by_region = xr.DataArray([0.1, 0.2, 0.3], {"region": REGIONS})
    recorded = ml.LeeCarter(sigma=by_region).fit(pensioners()).options["sigma"]
    xr.testing.assert_equal(xr.DataArray.from_dict(recorded), by_region)


@pytest.mark.parametrize("name", SAMPLED)
def test_a_fit_too_large_for_memory_is_refused_beforehand(name):
    with pytest.raises(ml.InputError, match=r"would need .* GB.*fewer draws"):
        MODELS[name].fit(pensioners(), draws=10**11)


@pytest.mark.parametrize("name", TRENDS)
def test_a_forecast_too_large_for_memory_is_refused_beforehand(name, monkeypatch):
    fit = fitted(name, pensioners())
    monkeypatch.setattr(memory, "memory_limit", lambda: 10_000)
    with pytest.raises(ml.InputError, match="fewer draws or fewer years"):
        fit.forecast(to=2050, draws=20)
