"""The hierarchical model on simulated data whose truth is known."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from mortlib import datasets
from mortlib.core.data import MortalityData
from mortlib.core.draws import interval
from mortlib.core.errors import ConvergenceWarning, InputError, Notice
from mortlib.forecasting.forecast import Forecast
from mortlib.inference.diagnostics import diagnose
from mortlib.models.hierarchical import Hierarchical, coverage, priors, trends
from mortlib.models.registry import load

SAMPLE = ("chain", "draw")
PAPER_AGES = np.array([0, 1, *range(5, 95, 5)])
SHORT = {"seed": 1, "warmup": 100, "draws": 50, "thin": 1}
quick = pytest.mark.filterwarnings("ignore::mortlib.core.errors.ConvergenceWarning")


def simulate(regions, groups, years, *, ages=PAPER_AGES, people=1e6, error=0.05):
    """Return made-up counts and their true log rates; no part of the model is used."""
    rng = np.random.default_rng(5)
    curve = np.log(0.02 * np.exp(-ages / 0.6) + 4e-4 + 4e-5 * np.exp(0.095 * ages))
    time = (np.asarray(years, float) - years[0])[:, None, None]
    number = np.unique(groups, return_inverse=True)[1]
    level = 1 + 0.03 * number + rng.normal(0, 0.02, len(regions))
    own = curve * level[:, None] + rng.normal(0, 0.08, (len(regions), len(ages)))
    truth = own * (1 + 0.003 * time) - 0.03 * time * np.exp(-ages / 8)
    truth = truth + rng.normal(0, error, truth.shape)
    size = people * rng.lognormal(0, 1, (len(regions), 1))
    exposure = np.broadcast_to(size * np.exp(-((ages / 60) ** 4)), truth.shape)
    data = MortalityData.from_arrays(
        rng.poisson(exposure * np.exp(truth)),
        exposure,
        year=years,
        region=regions,
        group=groups,
        age=ages,
        width=np.diff(ages, append=np.inf),
        synthetic=True,
    )
    return data, data.deaths.copy(data=truth)


def small(years=(2000, 2004, 2020), groups="xxxyyy", **options):
    options = {"ages": np.array([0, 1, 20, 40, 60, 80]), **options}
    return simulate(list("ABCDEF"), list(groups), list(years), **options)[0]


@pytest.fixture(scope="module")
def fit():
    return Hierarchical().fit(small(), seed=1)


def inside(draws, truth):
    bounds = interval(draws, "x")
    return (bounds.x_lower <= truth) & (truth <= bounds.x_upper)


# In these data the east's levels fit its curves or its coefficients about equally well,
# and the sampler crosses slowly between the two. The rates must converge regardless.
@pytest.mark.slow
@quick
@pytest.mark.parametrize("levels", [2, 3])
def test_recovers_known_rates_in_the_papers_design(levels):
    zones = datasets.provinces()["economic_region"]
    data, truth = simulate(list(zones.index), list(zones), [1982, 1990, 2000, 2010])
    data = data.withhold(year=1982, region=["Hainan", "Chongqing", "Tibet"])
    data = data.withhold(year=1990, region="Chongqing")
    result = Hierarchical(levels).fit(data, seed=1)
    rates = result.diagnostics().filter(like="log_rate", axis=0)
    future = diagnose(result.forecast(years=[2040], seed=1).rates)
    for table in rates, future:
        assert table.r_hat.max() < 1.01 and table.ess_bulk.min() > 400

    draws, seen = result.posterior.log_rate, data.deaths.notnull()
    covered = inside(draws, truth)
    assert 0.93 < covered.where(seen).mean() < 0.97
    assert (~seen).sum() == 80 and covered.where(~seen).mean() > 0.85
    few = data.deaths < 100
    raw_error = np.abs(np.log((data.deaths + 0.5) / data.exposure) - truth)
    error = np.abs(draws.mean(SAMPLE) - truth)
    assert error.where(few).mean() < 0.8 * raw_error.where(few).mean()
    assert np.sqrt(result.posterior.error_variance.median()) == pytest.approx(
        0.05, rel=0.2
    )


def test_converges_on_the_census_with_its_forecasts(real_data):
    census = datasets.china_census().sel(sex="male").sum("residence")
    zones = datasets.provinces()["economic_region"]
    result = Hierarchical().fit(
        census.regroup_ages(PAPER_AGES).with_groups(zones), seed=1
    )
    assert result.check_convergence()
    table = diagnose(result.forecast(years=[2040], seed=1).rates)
    assert table.r_hat.max() < 1.01 and table.ess_bulk.min() > 400


def test_empty_cells_and_a_region_without_data_are_estimated():
    data = small(people=300.0).withhold(region="B")
    assert (data.deaths == 0).mean() > 0.25
    result = Hierarchical().fit(data, seed=1)
    assert result.check_convergence()
    expected = (result.rate_draws().mean(SAMPLE) * data.exposure).sum()
    assert expected.item() == pytest.approx(data.deaths.sum().item(), rel=0.05)
    table = result.life_expectancy().xs(2020, level="year")
    assert np.isfinite(table).all(axis=None)
    assert table.ex_lower["B"] < table.ex["A"] < table.ex_upper["B"]


def test_with_many_deaths_rates_are_the_raw_ones_and_the_nation_their_sum(fit):
    data = fit.data
    for national, counts in (False, data), (True, data.sum("region")):
        logs = np.log(fit.estimate(national=national).rates)
        many = counts.deaths > 20_000
        assert many.any()
        gap = (logs.mean(SAMPLE) - np.log(counts.rates)) * np.sqrt(counts.deaths)
        assert np.abs(gap).where(many).max() < 0.5
        spread = logs.std(SAMPLE) * np.sqrt(counts.deaths)
        assert np.abs(spread - 1).where(many).max() < 0.06


def test_forecast_without_shocks_continues_the_line_through_the_ends(fit):
    curves = np.log(fit.estimate(cell_errors=False).rates)
    first, middle, last = (curves.sel(year=y, drop=True) for y in (2000, 2004, 2020))

    def ahead(**options):
        forecast = fit.forecast(
            years=[2030], uncertainty="posterior", cell_errors=False, **options
        )
        return np.log(forecast.rates.squeeze("year"))

    np.testing.assert_allclose(ahead(), last + (last - first) / 2, atol=1e-4)
    broken = last + (last - middle) * 10 / 16
    np.testing.assert_allclose(ahead(break_year=2001), broken, atol=1e-4)
    line = curves.polyfit("year", 1).polyfit_coefficients
    fitted = line.sel(degree=0) + 2030 * line.sel(degree=1)
    np.testing.assert_allclose(ahead(break_year=2000), fitted, atol=1e-3)
    between = np.log(fit.estimate([2008], cell_errors=False).rates.squeeze("year"))
    np.testing.assert_allclose(between, 0.75 * middle + 0.25 * last, atol=1e-4)


@pytest.mark.parametrize("national", [False, True])
def test_spread_has_the_variance_of_the_papers_equations(fit, national):
    options = {"years": [2050], "cell_errors": False, "national": national, "seed": 2}
    shocked = fit.forecast(**options).rates
    plain = fit.forecast(uncertainty="posterior", **options).rates
    shock = np.log(shocked / plain).sel(age=1)
    first = fit.posterior.coefficient
    variances = [
        first.sel(term=[f"1: {name}" for name in group]).var("term", ddof=1)
        for group in ("ABC", "DEF")
    ]
    spread = sum(variances) / 2 if national else variances[1]
    start, end = spread.sel(year=[2000, 2020]).mean(SAMPLE).values
    curve = fit.posterior.curve.sel(term="1 (nation)" if national else "1: E", age=1)
    found = ((shock if national else shock.sel(region="E")) / curve).var()
    assert found == pytest.approx(end + 30**2 * (end + start) / 20**2, rel=0.07)


def test_steps_have_the_covariance_of_a_random_walk_with_uncertain_drift():
    rng, dates = np.random.default_rng(0), np.array([0.0, 1, 4, 6, 10])
    mixing = np.array([[1.0, 0.0], [0.6, 0.3]])
    steps = (
        mixing @ rng.normal(size=(40_000, 2, 5)) * np.sqrt(np.diff(dates, prepend=0))
    )
    walks = steps.cumsum(axis=-1) - 0.5 * dates
    (shocks,) = trends.walk_shocks(rng, walks, dates, np.arange(6.0), np.array([5.0]))
    exact = mixing @ mixing.T * (5 + 5**2 / 10)
    np.testing.assert_allclose(np.cov(shocks.T), exact, rtol=0.04)


def test_new_cell_errors_have_each_regions_variance(fit):
    errors = np.log(
        fit.estimate([2010], seed=1).rates
        / fit.estimate([2010], cell_errors=False).rates
    )
    np.testing.assert_allclose(
        errors.var([*SAMPLE, "year", "age"]),
        fit.posterior.error_variance.mean(SAMPLE),
        rtol=0.1,
    )


@pytest.mark.parametrize("uncertainty", ["spread", "steps"])
def test_a_year_has_the_same_draws_whichever_years_are_asked_for(fit, uncertainty):
    every = fit.forecast(2025, seed=3, uncertainty=uncertainty)
    one = fit.forecast(years=[2024], seed=3, uncertainty=uncertainty)
    xr.testing.assert_identical(every.rates.sel(year=[2024]), one.rates)
    assert every.synthetic


def test_two_dates_give_three_components_and_forecasts_with_intervals():
    result = Hierarchical().fit(small(years=(1990.5, 2001.8)), seed=1)
    curves = result.tree["constant_data"].curve_mean
    basis = curves.sel(term=["1 (nation)", "2 (nation)", "3 (shared)"]).values
    np.testing.assert_allclose(basis @ basis.T, np.eye(3), atol=1e-10)
    table = result.forecast(2010, seed=1).life_expectancy()
    widths = (table.ex_upper - table.ex_lower).unstack()
    assert list(widths.index) == list(range(2002, 2011))
    assert (widths.loc[2010] > widths.loc[2002]).all() and (widths > 0).all(axis=None)
    with pytest.raises(InputError, match="no size of step"):
        result.forecast(2010, uncertainty="steps")


def test_a_missing_component_is_the_pattern_that_the_regions_share():
    basis = np.linalg.qr(np.random.default_rng(0).normal(size=(8, 3)))[0].T
    nation = np.array([[-20.0, 1.0], [-22.0, -1.0]]) @ basis[:2]
    twist = np.outer([0.1, -0.1], basis[2])
    found = priors.principal_components(
        np.array([nation, nation + twist, nation - twist]), 3
    )
    assert abs(found.curves[2] @ basis[2]) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(
        found.coefficients[:, 0].T @ found.curves, nation, atol=1e-10
    )


@quick
def test_long_series_forecast_by_their_own_steps():
    result = Hierarchical().fit(small(years=range(2000, 2010)), **SHORT)
    xr.testing.assert_identical(
        result.forecast(2012, seed=1).rates,
        result.forecast(2012, seed=1, uncertainty="steps").rates,
    )


@quick
def test_other_keys_are_fitted_separately_and_threads_change_nothing():
    one = small()
    halved = one.replace(exposure=2 * one.exposure)
    both = xr.concat([halved.dataset, one.dataset], "sex")
    data = MortalityData(both.assign_coords(sex=["female", "male"]))
    result = Hierarchical().fit(data, threads=1, **SHORT)
    again = Hierarchical().fit(data, threads=2, **SHORT)
    xr.testing.assert_identical(result.posterior, again.posterior)
    for rates in (
        result.rate_draws(),
        result.forecast(2021, seed=1).rates,
        result.forecast(2021, seed=1, national=True).rates,
    ):
        logs = np.log(rates).mean([dim for dim in rates.dims if dim != "sex"])
        assert logs.diff("sex").item() == pytest.approx(np.log(2), abs=0.05)


def test_a_saved_fit_forecasts_as_before(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(
        load(tmp_path / "fit.nc").forecast(2022, seed=1).rates,
        fit.forecast(2022, seed=1).rates,
    )


def test_criteria_use_the_poisson_likelihood_of_the_regions(fit):
    mean = (fit.rate_draws() * fit.data.exposure).values
    deviance = -2 * stats.poisson.logpmf(fit.data.deaths.values, mean).sum() / 4000
    criteria = fit.dic()
    assert criteria["mean_deviance"] == pytest.approx(deviance, rel=1e-4)
    assert 0.7 < criteria["p_d"] / fit.data.deaths.size < 1.02
    assert fit.predictive_check(seed=1).inside.all()


def test_coverage_is_nominal_only_when_it_allows_for_poisson_noise():
    rng, labels = np.random.default_rng(0), [f"R{i}" for i in range(500)]
    shape = (500, 2)
    data = MortalityData.from_arrays(
        rng.poisson(50 * rng.lognormal(0, 0.05, shape)),
        np.full(shape, 1e3),
        region=labels,
        year=2030,
        age=[0, 1],
    ).withhold(region="R0")
    rates = data.exposure.expand_dims(chain=1, draw=800).expand_dims("year")
    forecast = Forecast(rates.copy(data=0.05 * rng.lognormal(0, 0.05, rates.shape)))
    bare = coverage(forecast, data)
    assert bare.sel(region="R0").isnull().all()
    exact = 2 * stats.norm.cdf(1.96 * 0.05 / np.hypot(0.05, 50**-0.5)) - 1
    assert bare.mean() == pytest.approx(exact, abs=0.05)
    assert 0.93 < coverage(forecast, data, poisson=True, seed=1).mean() < 0.98
    with pytest.raises(InputError, match="split by region"):
        coverage(forecast, data.sum("region"))
    with pytest.raises(InputError, match="same age groups"):
        coverage(forecast, data.regroup_ages([0]))


def test_a_group_of_one_borrows_the_spread_of_all_regions():
    result = Hierarchical().fit(small(groups="xxxyyz"), seed=1)
    with pytest.warns(Notice, match=r"group of one has no spread \(z\)"):
        forecast = result.forecast(years=[2020], seed=1, cell_errors=False)
    first = result.posterior.coefficient.isel(term=slice(1, 7)).sel(year=2020)
    curve = result.posterior.curve.sel(term="1: F", age=1)
    found = (np.log(forecast.rates.sel(region="F", age=1)) / curve.mean()).std()
    assert abs(found / first.std("term", ddof=1).mean() - 1) < 0.1


@quick
def test_a_year_without_data_is_left_out_with_a_notice():
    with pytest.warns(Notice, match="No region has data for 2004"):
        result = Hierarchical().fit(small().withhold(year=2004), **SHORT)
    assert list(result.posterior.year) == [2000, 2020]


@quick
def test_deaths_without_exposure_are_left_out_with_a_notice():
    data = small()
    exposure = data.exposure.copy()
    exposure.loc[2000, "A", 80] = 0
    with pytest.warns(Notice, match="no exposure.*year 2000, region A, age 80"):
        result = Hierarchical().fit(data.replace(exposure=exposure), **SHORT)
    assert len(result.predictive_check()) == data.deaths.size - 1


def test_a_short_run_warns():
    with pytest.warns(ConvergenceWarning):
        Hierarchical().fit(small(), seed=1, warmup=0, draws=20)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.sel(year=2000), "two or more dates"),
        (lambda d: d.sel(year=[2000]), "two or more dates"),
        (lambda d: d.withhold(year=[2000, 2004]), "two or more dates"),
        (lambda d: d.sel(region="A"), "two or more regions"),
        (lambda d: d.with_groups(dict.fromkeys("ABCD", "x")), "in no group: E, F"),
        (lambda d: d.withhold(year=2004, region=list("DEF")), "group y .* year 2004"),
        (lambda d: d.withhold(age=20), "no region has data for age 20"),
        (lambda d: d.regroup_ages([0, 40]), "at least 3 age groups"),
        (lambda d: d.replace(deaths=0 * d.deaths), "any deaths for year 2000"),
        (lambda d: MortalityData(d.rates.to_dataset()), "only rates"),
        (lambda d: MortalityData(d.dataset.drop_vars("group")), "need a group"),
    ],
)
def test_unusable_data_are_refused_with_the_cause(change, message):
    with pytest.raises(InputError, match=message):
        Hierarchical(levels=3).fit(change(small()))


@pytest.mark.parametrize(
    "call",
    [
        lambda fit: Hierarchical(levels=4),
        lambda fit: Hierarchical(components=1),
        lambda fit: Hierarchical(variance_prior=(1, 0)),
        lambda fit: Hierarchical(variance_prior=0.001),
        lambda fit: Hierarchical().fit(fit.data, thin=0),
        lambda fit: fit.forecast(2030, uncertainty="wide"),
        lambda fit: fit.forecast(2030, break_year=2010),
        lambda fit: fit.forecast(2010),
        lambda fit: fit.estimate([2021]),
        lambda fit: fit.estimate([]),
    ],
)
def test_bad_options_are_refused(fit, call):
    with pytest.raises(InputError):
        call(fit)


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
@pytest.mark.parametrize("missing", [2000, 2010, 2020])
def test_a_missing_region_does_not_move_the_nation(missing):
    years, ages = np.array([2000, 2010, 2020]), np.arange(0, 90, 10)
    level = np.array([0.7, 0.8, 0.9, 2.5])[:, None]
    rates = np.exp(-0.02 * (years - 2000))[:, None, None] * level
    rates = rates * 2e-4 * np.exp(0.08 * ages)
    data = MortalityData.from_arrays(
        np.round(1e7 * rates),
        np.full(rates.shape, 1e7),
        year=years,
        region=list("ABCD"),
        age=ages,
    )

    def national(data):
        fit = Hierarchical().fit(data, seed=1, draws=250)
        forecast = fit.forecast(
            years=[2030], national=True, uncertainty="posterior", seed=1
        )
        return forecast.life_expectancy()["ex"].item()

    # Leaving D out of one date's sum would move it by several years.
    hidden = data.withhold(region="D", year=missing)
    assert national(hidden) == pytest.approx(national(data), abs=0.2)
