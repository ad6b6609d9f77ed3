import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import mortlib as ml
from mortlib.core.draws import interval
from mortlib.core.errors import ConvergenceWarning, InputError, Notice
from mortlib.models.state_space import StateSpaceLeeCarter, pseudo_data
from mortlib.models.state_space.splines import age_basis
from mortlib.models.state_space.surface import split_surfaces

PAPER = "li-zhou-zhu-chan-chan-2019"
# The made-up surface ends at 69+ with the rate of age 69, so its people live too long.
pytestmark = pytest.mark.filterwarnings("ignore:.* live past 125")

SAMPLE = ("chain", "draw")
YEARS = np.array([1990, 1995, 1996, 1997, 2000, 2002, 2003, 2010, 2011])
SOURCES = np.where(YEARS % 10 == 0, "census", "survey")
AGES = np.arange(30, 70)
VARIANCES = {"census": 0.02**2, "survey": 0.2**2}
ABRIDGED = np.r_[0, 1, 5:90:5]


def truth(years=YEARS, ages=AGES):
    b = np.linspace(1.5, 0.5, len(ages)) / len(ages)
    k = len(ages) * (-0.02 * (years - 2000) + 0.03 * np.sin(years))
    return -10 + 0.09 * ages + np.outer(k, b), b, k


def simulated(years=YEARS, ages=AGES, source=SOURCES, seed=1):
    spread = np.where(np.asarray(source) == "survey", 0.2, 0.02).reshape(-1, 1)
    logs = np.random.default_rng(seed).normal(truth(years, ages)[0], spread)
    exposure = np.full(logs.shape, 1e5)
    return ml.MortalityData.from_arrays(
        exposure * np.exp(logs),
        exposure,
        age=ages,
        year=years,
        source=source,
        synthetic=True,
    )


def quick(data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        model = StateSpaceLeeCarter(**options)
        return model.fit(data, seed=1, chains=2, warmup=100, draws=200, thin=1)


def assert_sound(fit):
    assert np.isfinite(fit.posterior.to_dataarray()).all()
    assert np.abs(fit.posterior["b"].sum("age") - 1).max() < 1e-8
    assert np.abs(fit.posterior["k"].mean("year")).max() < 1e-8
    rates = fit.forecast(years=[2040], seed=1).rates
    assert (np.isfinite(rates) & (rates > 0)).all()


@pytest.fixture(scope="module")
def fit():
    return StateSpaceLeeCarter(knots=2).fit(simulated(), seed=1)


# The posterior


def test_known_truth_is_recovered(fit):
    logs, b, _ = truth()
    fitted = np.log(fit.rate_draws().sel(year=YEARS))
    assert np.abs((fitted.mean(SAMPLE) - logs) / fitted.std(SAMPLE)).max() < 4
    draws = fit.posterior
    assert np.abs((draws["b"].mean(SAMPLE) - b) / draws["b"].std(SAMPLE)).max() < 4
    variance = draws["error_variance"].mean(SAMPLE).to_series().to_dict()
    assert variance == pytest.approx(VARIANCES, rel=0.4)
    assert fit.check_convergence()
    assert_sound(fit)


def test_empty_years_are_estimated_and_least_certain(fit):
    k = fit.posterior["k"]
    spread = (k - k.sel(year=1990)).std(SAMPLE)
    assert fit.posterior["year"].values.tolist() == list(range(1990, 2012))
    assert spread.sel(year=2007) > 2 * spread.sel(year=2010)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options", [{"imputation": "all"}, {"imputation": "none"}, {"start": "flat"}]
)
def test_imputation_and_start_leave_the_posterior_alone(options):
    data = simulated().withhold(year=[1996, 2002], age=[35, 41, 68, 69])
    ours, other = (
        StateSpaceLeeCarter(knots=1, **o).fit(data, seed=seed, thin=20).summary()
        for seed, o in enumerate([{}, options])
    )
    error = np.sqrt(sum(t["sd"] ** 2 / t["ess_bulk"] for t in (ours, other)))
    assert (np.abs(ours["mean"] - other["mean"]) / error).max() < 4.5
    assert (ours["sd"] / other["sd"]).between(0.85, 1.15).all()


def test_single_cells_are_imputed_and_blocks_are_not():
    data = simulated().withhold(year=1996, age=[35, 68, 69])
    deaths = data.deaths.copy()
    deaths.loc[{"year": 1995, "age": 69}] = 0
    with pytest.warns(Notice, match="1 cell has no deaths .first: year 1995, age 69"):
        (surface,) = split_surfaces(data.replace(deaths=deaths), True)[1]
    assert (surface.cells("abridged").imputed + np.array([1990, 30])).tolist() == [
        [1995, 69],
        [1996, 35],
    ]
    assert len(surface.cells("all").imputed) == 13 * 40 + 4
    assert len(surface.cells("none").imputed) == 0


def test_splines_span_the_paper_s_truncated_powers():
    ages, knots = np.arange(100), np.linspace(0, 70, 8)[1:]
    z = np.log1p(ages)[:, None]
    powers = np.hstack([z ** np.arange(4), np.maximum(z - np.log1p(knots), 0) ** 3])
    ours = age_basis(ages, np.ones(100), len(knots))
    assert ours.shape == powers.shape
    assert np.abs(ours @ np.linalg.lstsq(ours, powers)[0] - powers).max() < 1e-9
    assert np.linalg.cond(ours) < 20 < 1e5 < np.linalg.cond(powers)


def test_dic_finds_the_knots_of_a_known_spline():
    ages = np.arange(60)
    matrix = age_basis(ages, np.append(np.ones(59), np.inf), 6)
    bumps = matrix @ (0.5 * (-1.0) ** np.arange(matrix.shape[1]))
    data = simulated(ages=ages)
    fit = StateSpaceLeeCarter().fit(
        data.replace(deaths=data.deaths * np.exp(bumps - 1)), seed=1
    )
    assert fit.knots == 6
    assert float(fit.dic_by_knots.min()) == pytest.approx(fit.dic()["dic"], abs=4)


def test_log_likelihood_and_replicates_use_each_year_s_variance(fit):
    one = fit.posterior.isel(chain=1, draw=5).sel(year=1996, age=40, source="survey")
    observed = np.log(fit.data.rates.sel(year=1996, age=40))
    expected = stats.norm.logpdf(
        observed, one.a + one.b * one.k, one.error_variance**0.5
    )
    ours = fit.log_likelihood().sel(chain=1, draw=5, year=1996, age=40)
    assert float(ours) == pytest.approx(expected)
    assert 0.92 < fit.predictive_check()["inside"].mean() < 0.99


def test_the_paper_s_prior_collapses_where_ours_does_not():
    data = simulated()
    straight = np.exp(np.outer(-1.2 * np.sin(YEARS), truth()[1]))
    data = data.replace(deaths=data.deaths * straight)
    with pytest.warns(Notice, match="volatility collapsed to zero"):
        quick(data, knots=1, volatility_scale=None)
    assert (quick(data, knots=1).posterior["sigma"] < 0.004).mean() < 0.1


def test_threads_saving_and_loading_change_nothing(fit, tmp_path):
    again = StateSpaceLeeCarter(knots=2).fit(simulated(), seed=1, threads=1)
    again.save(tmp_path / "fit.nc")
    loaded = ml.load(tmp_path / "fit.nc")
    xr.testing.assert_equal(loaded.posterior, fit.posterior)
    ours, theirs = (f.forecast(2013, seed=2, anchor="census") for f in (fit, loaded))
    xr.testing.assert_equal(ours.rates, theirs.rates)
    assert loaded.knots == 2
    assert theirs.synthetic


def test_each_key_is_fitted_to_its_own_data():
    frame = simulated().to_frame()
    levels = {
        ("A", "female"): 0,
        ("A", "male"): 1,
        ("B", "female"): -2,
        ("B", "male"): -1,
    }
    parts = [
        frame.assign(region=r, sex=s, deaths=frame["deaths"] * np.exp(level))
        for (r, s), level in levels.items()
    ]
    data = ml.MortalityData.from_frame(pd.concat(parts, ignore_index=True))
    fit = quick(data.withhold(region="B", sex="male", year=1990), knots=1)
    forecast = fit.forecast(years=[2012], seed=1)
    for logs in fit.posterior["a"], np.log(forecast.rates), np.log(forecast.central):
        mean = logs.mean(set(logs.dims) - {"region", "sex"}).to_series()
        assert (mean - mean.iloc[0]).to_dict() == pytest.approx(levels, abs=0.06)


def test_short_chains_warn():
    with pytest.warns(ConvergenceWarning):
        StateSpaceLeeCarter(knots=0).fit(simulated(), seed=1, draws=20)


# Forecasts


@pytest.mark.parametrize("source", [None, "survey"])
def test_forecast_has_the_moments_of_the_paper_s_section_6(fit, source):
    draws, u = fit.posterior.sel(year=2011, age=40), 20
    mean = draws.a + draws.b * (draws.k + u * draws.drift)
    within = u * (draws.b * draws.sigma) ** 2
    within += draws.error_variance.sel(source=source or "census")
    forecast = fit.forecast(years=[2015, 2031], seed=1, source=source).sel(year=2031)
    logs = np.log(forecast.rates.sel(age=40))
    assert float(np.log(forecast.central.sel(age=40))) == pytest.approx(
        mean.mean().item()
    )
    assert float(logs.mean()) == pytest.approx(mean.mean().item(), abs=0.02)
    assert float(logs.var()) == pytest.approx(
        float(mean.var() + within.mean()), rel=0.12
    )


def test_forecast_without_parameter_uncertainty_is_the_walk_alone(fit):
    forecast = fit.forecast(
        2031, seed=1, parameter_uncertainty=False, observation_error=False
    )
    rises = np.log(forecast.rates.sel(age=40)).diff("year")
    draws = fit.posterior.sel(age=40)
    b = float(draws.b.mean())
    assert float(rises.mean()) == pytest.approx(b * draws.drift.values.mean(), rel=0.03)
    assert float(rises.var()) == pytest.approx(
        b**2 * (draws.sigma.values**2).mean(), rel=0.03
    )


def test_anchored_forecast_follows_equations_18_and_19(fit):
    draws = fit.posterior.sel(age=40)
    first, last = (draws.k.sel(year=year, drop=True) for year in (1990, 2010))
    mean = draws.a + draws.b * (last + 30 * (last - first) / 20)
    within = (draws.b * draws.sigma) ** 2 * (30 + 30**2 / 20)
    forecast = fit.forecast(
        years=[2040], seed=1, anchor="census", observation_error=False
    )
    assert np.log(forecast.central.sel(age=40)).item() == pytest.approx(
        mean.mean().item()
    )
    variance = float(np.log(forecast.rates.sel(age=40)).var())
    assert variance == pytest.approx(float(mean.var() + within.mean()), rel=0.15)


@pytest.mark.parametrize(
    "years", [[1981, 1989, 2000, 2010], [1982.5, 1990.25, 2000.83, 2010.83]]
)
@pytest.mark.parametrize("knots", ["dic", None])
def test_an_exact_surface_at_uneven_dates_gives_its_drift(years, knots):
    years, (_, b, _) = np.array(years), truth()
    rates = np.exp(-5 + np.outer(-0.5 * (years - 2000), b))
    data = ml.MortalityData.from_arrays(
        rates, np.ones_like(rates), age=AGES, year=years
    )
    fit = quick(data, knots=knots)
    assert float(fit.posterior["drift"].median()) == pytest.approx(-0.5, abs=0.005)
    central = np.log(fit.forecast(2011, seed=1).central.sel(year=2011))
    assert central.values == pytest.approx(-5 - 5.5 * b, abs=0.002)


def test_an_open_group_that_runs_away_is_reported():
    fit = quick(simulated(ages=np.arange(60, 96)), knots=0)
    with warnings.catch_warnings(action="error"):
        fit.forecast(2030, seed=1)
    with pytest.warns(Notice, match="reach age 95 live past 125 .* in 2200"):
        fit.forecast(years=[2200], seed=1)


# Any file


def test_abridged_rates_alone_with_an_open_group_off_the_curve():
    data = simulated(ages=ABRIDGED, source=None)
    rates = data.rates * np.where(ABRIDGED == 85, 2.0, 1.0)
    fit = StateSpaceLeeCarter().fit(ml.MortalityData(rates.to_dataset()), seed=1)
    assert fit.posterior["source"].values.tolist() == ["all"]
    assert np.abs(np.log(fit.rate_draws().mean(SAMPLE) / rates)).max() < 0.12
    assert np.isfinite(fit.forecast(2013, seed=1).to_frame()["ex_upper"]).all()


@pytest.mark.parametrize("ages", [1, 2, 4, 5])
def test_very_few_ages_are_fitted(ages):
    fit = quick(simulated(np.arange(1990, 2005), AGES[:ages], None))
    assert fit.knots == (0 if ages == 5 else -1)
    assert_sound(fit)


def test_rates_that_never_change_give_no_trend():
    ones = np.ones((5, 10))
    data = ml.MortalityData.from_arrays(
        ones, 50 * ones, age=range(10), year=range(2000, 2005)
    )
    assert quick(data).forecast(2030).central.values == pytest.approx(0.02, rel=0.01)


def test_an_age_never_observed_is_filled_by_the_splines():
    with pytest.warns(Notice, match="No year has deaths at age 50: the splines"):
        fit = quick(simulated().withhold(age=50))
    fitted = np.log(fit.rate_draws().sel(year=2000, age=50)).mean()
    assert float(fitted) == pytest.approx(truth()[0][4, 20], abs=0.03)


def test_an_age_seen_once_without_splines_is_mentioned():
    with pytest.warns(Notice, match="Only one year has deaths at age 50"):
        assert_sound(quick(simulated().withhold(age=50, year=YEARS[1:]), knots=None))


def lone_cell():
    data = simulated(source=np.where(YEARS == 2003, "pilot", SOURCES))
    return data.withhold(year=2003, age=AGES[1:])


@pytest.mark.parametrize(
    ("make", "options", "message"),
    [
        (lambda: simulated().sel(year=2000), {}, "at least 3 years"),
        (lambda: simulated().sel(year=[2000]), {}, "no age has more than 1"),
        (lambda: simulated().sel(year=[2000, 2010]), {}, "no volatility"),
        (lambda: simulated().withhold(year=YEARS), {}, "no age has more than 0"),
        (
            lambda: simulated().withhold(age=50),
            {"knots": None},
            "deaths at age 50, and",
        ),
        (
            lambda: simulated().withhold(age=[30, 31]),
            {},
            "ages 30, 31, and splines only",
        ),
        (lambda: simulated().withhold(age=69), {}, "deaths at age 69"),
        (lone_cell, {}, "the source 'pilot' has 1; give its years"),
        (simulated, {"knots": 50}, "cannot determine a cubic spline with 50 knots"),
        (simulated, {"knots": -1}, "knots"),
        (simulated, {"imputation": "some"}, "imputation must be one of"),
        (simulated, {"volatility_scale": 0}, "volatility_scale must be"),
    ],
)
def test_what_cannot_be_fitted_is_refused_with_its_cause(make, options, message):
    with pytest.raises(InputError, match=message):
        quick(make(), **options)


def test_a_lone_cell_needs_no_variance_of_its_own():
    assert_sound(quick(lone_cell(), knots=1, source_variances=False))


def test_a_source_without_cells_has_no_variance():
    fit = quick(lone_cell().withhold(year=2003), knots=1)
    assert fit.posterior["source"].values.tolist() == ["census", "survey"]
    assert np.isfinite(fit.dic()).all()


def test_unknown_sources_are_refused_in_forecasts(fit):
    with pytest.raises(InputError, match="variance for 'census', 'survey'"):
        fit.forecast(2020, source="poll")
    with pytest.raises(InputError, match="needs two observed years"):
        fit.forecast(2020, anchor="poll")


@pytest.mark.slow
@settings(max_examples=25)
@given(
    seed=st.integers(0, 10**6),
    missing=st.floats(0, 0.6),
    people=st.sampled_from([300, 1e4, 1e8]),
    knots=st.sampled_from([None, 0, 3]),
    imputation=st.sampled_from(["abridged", "all"]),
    volatility_scale=st.sampled_from([0.1, None]),
)
@pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")
def test_sparse_trendless_data_give_numbers_or_an_error(
    seed, missing, people, **options
):
    rng = np.random.default_rng(seed)
    exposure = np.where(rng.random((9, 12)) < missing, np.nan, people)
    deaths = rng.poisson(0.01 * people, exposure.shape) * exposure / people
    data = ml.MortalityData.from_arrays(
        deaths, exposure, age=AGES[:12], year=YEARS, source=SOURCES
    )
    try:
        fit = quick(data, **options)
    except InputError as error:
        assert "at least 10 cells" in str(error) or "has deaths at" in str(error)
    else:
        assert_sound(fit)


# Pseudo-data


@pytest.mark.parametrize("errors", ["poisson", "log-normal", "student-t"])
def test_pseudo_data_have_the_distribution_asked_for(errors):
    exposure = simulated().withhold(year=1996, age=[68, 69]).exposure * 1e4
    logs = exposure.copy(data=truth()[0])
    data, *others = (
        pseudo_data(logs, exposure, errors=errors, variances=VARIANCES, seed=seed)
        for seed in range(20)
    )
    assert data.synthetic
    assert (data.deaths.isnull() == exposure.isnull()).all()
    spread = np.where(SOURCES == "census", 0.02, 0.2)[:, None]
    if errors == "poisson":
        spread = (exposure * np.exp(logs)) ** -0.5
    scores = np.ravel([(np.log(d.rates) - logs) / spread for d in (data, *others)])
    law = stats.t(4, scale=0.5**0.5) if errors == "student-t" else stats.norm()
    assert stats.kstest(scores, law.cdf, nan_policy="omit").pvalue > 0.01


def test_pseudo_data_refuse_what_is_incomplete():
    data = simulated()
    logs = np.log(data.rates)
    with pytest.raises(InputError, match="a variance for each"):
        pseudo_data(logs, data.exposure, errors="log-normal")
    with pytest.raises(InputError, match="must cover every cell"):
        pseudo_data(logs.isel(year=[0]), data.exposure)


# Real data


def test_the_printed_pattern_has_1144_cells_in_blocks():
    pattern = ml.datasets.printed(PAPER, "sources")
    assert 3400 - (pattern["oldest_age"] + 1).sum() == 1144


@pytest.mark.filterwarnings("ignore:.*no deaths")
def test_england_and_wales_thinned_like_china_recover_the_full_fit(checks):
    frame = pd.read_csv(checks / "stmomo_ew_males_1961_2011.csv")
    frame = frame.rename(columns={"central_exposure": "exposure"})
    frame = frame.query("age < 100 and year >= 1978").assign(width=1)
    full = StateSpaceLeeCarter().fit(ml.MortalityData.from_frame(frame), seed=1)
    target = full.posterior.mean(SAMPLE)

    pattern = ml.datasets.printed(PAPER, "sources")
    masked = frame.merge(pattern.assign(year=pattern["year"] - 3))
    masked = masked.query("age <= oldest_age")
    # China has 25 times as many men, so this gives its surveys' sizes.
    kept = np.minimum(1, 25 * masked["sampling_fraction"])
    masked = masked[[*frame.columns, "source"]]
    covered = []
    for seed in range(8):
        thinned = masked.assign(
            deaths=np.random.default_rng(seed).binomial(masked["deaths"], kept),
            exposure=masked["exposure"] * kept,
        )
        fit = StateSpaceLeeCarter(knots=int(full.knots)).fit(
            ml.MortalityData.from_frame(thinned), seed=1, draws=400
        )
        inside = {}
        for name in ["a", "b", "k", "drift", "sigma"]:
            ends, value = interval(fit.posterior[name], "x"), target[name]
            inside[name] = float(
                ((ends.x_lower < value) & (value < ends.x_upper)).mean()
            )
        covered.append(inside)
    # Short of 95%: the logarithm of a small count is biased, and the real surface has
    # cohort effects, which the model takes for independent errors.
    assert (pd.DataFrame(covered).mean() > 0.8).all()


@pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")
@pytest.mark.parametrize("last_year", [2010, 2020])
def test_the_real_series_converges_with_the_defaults(real_data, last_year):
    data = ml.datasets.china_national_series().sel(year=slice(2000, last_year))
    table = StateSpaceLeeCarter().fit(data, seed=1).diagnostics()
    assert table["r_hat"].max() < 1.01
    assert table["ess_bulk"].min() > 400
