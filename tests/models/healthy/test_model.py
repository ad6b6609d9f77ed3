import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit, logit
from statsmodels.stats.diagnostic import linear_reset

import mortlib as ml
from mortlib.models.healthy import HealthyRegression, healthy_from_coefficients
from mortlib.models.healthy.search import subset_bic

COVARIATES = ["gdp", "health", "education", "beds", "physicians", "east_asia"]
TERMS = ["gdp", "beds", "beds^2", "east_asia"]
FORMULA = "y ~ gdp + beds + I(beds**2) + east_asia"


def simulate(n=200, seed=0, curve=-0.004, sd=0.04):
    rng = np.random.default_rng(seed)
    wealth = rng.normal(size=n)
    frame = pd.DataFrame(
        {
            "gdp": 8 * np.exp(wealth),
            "health": 4 + wealth + rng.normal(size=n),
            "education": rng.uniform(1, 8, n),
            "beds": rng.uniform(0, 12, n),
            "physicians": np.exp(0.5 * wealth + rng.normal(0, 0.3, n)),
            "east_asia": rng.permutation(n) % 4 == 0,
            "ex": rng.uniform(50, 85, n),
            "country": [f"C{i // 2}" for i in range(n)],
        }
    ).astype({"east_asia": float})
    mean = frame.eval("1.8 - 0.003 * gdp + 0.05 * beds + 0.1 * east_asia")
    y = mean + curve * frame.beds**2 + rng.normal(0, sd, n)
    return frame.assign(y=y, hle=frame.ex * expit(y))


def both_sexes():
    parts = [simulate(seed=1).assign(sex="male"), simulate().assign(sex="female")]
    return pd.concat(parts)  # the index repeats, as users' often do


def test_all_2048_subsets_agree_with_statsmodels_one_at_a_time():
    data = simulate(curve=-0.002, sd=0.02)
    squares = data[COVARIATES[:5]].pow(2).add_suffix("^2")
    columns = data[COVARIATES].join(squares)
    x, y = sm.add_constant(columns.to_numpy()), data.y.to_numpy()
    subsets = [[j for j in range(11) if i >> j & 1] for i in range(2048)]
    expected = [sm.OLS(y, x[:, [0, *(j + 1 for j in s)]]).fit().bic for s in subsets]
    np.testing.assert_allclose(subset_bic(x[:, 1:], y), expected, atol=1e-7)

    chosen = HealthyRegression(COVARIATES).fit(data).selection().loc[2]
    assert chosen.subsets == 2048
    assert chosen.bic == pytest.approx(min(expected))
    best = columns.columns[subsets[np.argmin(expected)]]
    assert set(chosen.terms.split(", ")) == set(best)


def test_search_stays_accurate_with_fourth_powers():
    data = simulate()
    x = np.column_stack([data[c] ** k for c in ("gdp", "ex") for k in range(1, 5)])
    full = sm.OLS(data.y.to_numpy(), sm.add_constant(x / x.std(0))).fit()
    assert subset_bic(x, data.y.to_numpy())[-1] == pytest.approx(full.bic, abs=1e-4)


def test_order_rises_only_until_reset_passes():
    curved = HealthyRegression(COVARIATES).fit(simulate(curve=-0.002, sd=0.02))
    assert curved.selection().passes.tolist() == [False, True]
    assert list(curved.summary().index) == ["intercept", *TERMS]
    straight = HealthyRegression(COVARIATES).fit(simulate(curve=0))
    assert straight.selection().passes.tolist() == [True]


def test_notice_when_no_order_passes():
    with pytest.warns(ml.Notice, match="no order up to 1 passes RESET"):
        HealthyRegression(COVARIATES, max_order=1).fit(simulate(curve=-0.002, sd=0.02))


def test_an_indicator_alone_cannot_be_tested():
    with pytest.warns(ml.Notice, match="RESET cannot test"):
        fit = HealthyRegression(["east_asia"]).fit(simulate())
    assert fit.selection().reset_p.isna().tolist() == [True]


@pytest.mark.parametrize("power", [2, 3, 4])
def test_reset_is_that_of_statsmodels(power):
    data = simulate()
    expected = linear_reset(smf.ols(FORMULA, data).fit(), power=power, use_f=True)
    fit = HealthyRegression(terms=TERMS, reset_power=power).fit(data)
    assert fit.selection().reset_p.item() == pytest.approx(expected.pvalue, rel=1e-4)


def test_errors_are_the_sandwich_worked_by_hand():
    data = simulate()
    x = np.column_stack([data.ex**0, data.gdp, data.beds, data.beds**2, data.east_asia])
    bread = np.linalg.inv(x.T @ x)
    beta = bread @ x.T @ data.y
    scores = x * (data.y.to_numpy() - x @ beta)[:, None]
    by_country = scores.reshape(100, 2, 5).sum(1)
    for cluster, meat in [
        (None, scores.T @ scores * 200 / 195),
        ("country", by_country.T @ by_country * 100 / 99 * 199 / 195),
    ]:
        table = HealthyRegression(terms=TERMS, cluster=cluster).fit(data).summary()
        np.testing.assert_allclose(table.coefficient, beta)
        np.testing.assert_allclose(table.se**2, np.diag(bread @ meat @ bread))


def test_statistics_on_both_scales():
    data = simulate()
    ols = smf.ols(FORMULA, data).fit()
    found = HealthyRegression(terms=TERMS).fit(data).statistics().iloc[0]
    errors = data.hle - data.ex * expit(ols.fittedvalues)
    r2_hle = 1 - (errors**2).sum() / ((data.hle - data.hle.mean()) ** 2).sum()
    expected = [200, ols.fvalue, ols.scale**0.5, ols.rsquared, r2_hle]
    np.testing.assert_allclose(found, expected)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*outside the range")
def test_intervals_cover_new_observations():
    # So few rows that leaving out the leverage, or the t quantile, would show.
    model, hits = HealthyRegression(terms=TERMS), {}
    for seed in range(150):
        fit = model.fit(simulate(16, seed, sd=0.08))
        new = simulate(60, 1000 + seed, sd=0.08)
        for kind, level in [("delta", 0.95), ("delta", 0.8), ("logit", 0.95)]:
            found = fit.predict(new, interval=kind, level=level)
            inside = new.hle.between(found.hle_lower, found.hle_upper)
            hits.setdefault((kind, level), []).append(inside.mean())
    for (_, level), shares in hits.items():
        assert abs(np.mean(shares) - level) < 3 * np.std(shares) / np.sqrt(150)


def test_intervals_against_statsmodels_and_equation_8():
    data = simulate()
    new, ols = data.head(9), smf.ols(FORMULA, data).fit()
    fit = HealthyRegression(terms=TERMS).fit(data)
    theirs = ols.get_prediction(new).summary_frame()
    exact = fit.predict(new, interval="logit")
    np.testing.assert_allclose(logit(exact.hle_lower / new.ex), theirs.obs_ci_lower)

    gradient = (expit(theirs["mean"] + 1e-6) - expit(theirs["mean"] - 1e-6)) / 2e-6
    half = theirs.obs_ci_upper - theirs["mean"]
    delta = fit.predict(new)
    np.testing.assert_allclose(delta.hle_upper - delta.hle, new.ex * gradient * half)

    t = (theirs.mean_ci_upper - theirs["mean"]) / theirs.mean_se
    printed = t * new.ex * np.sqrt(ols.scale + (gradient * theirs.mean_se) ** 2)
    literal = fit.predict(new, interval="li-hanewald-wu")
    np.testing.assert_allclose(literal.hle_upper - literal.hle, printed)


@settings(max_examples=15)
@given(st.integers(0, 999), st.integers(-6, 9))
@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_units_and_row_order_do_not_matter(seed, exponent):
    data, model = simulate(80, seed), HealthyRegression(["beds", "gdp"])
    other = data.assign(beds=data.beds * 10.0**exponent).iloc[::-1]
    found = model.fit(other).predict(other).sort_index()
    pd.testing.assert_frame_equal(found, model.fit(data).predict(data))
    assert found.hle.between(0, data.ex, inclusive="neither").all()


def test_sexes_are_fitted_separately():
    data = both_sexes()
    fit = HealthyRegression(terms={"male": ["gdp"], "female": TERMS}).fit(data)
    alone = HealthyRegression(terms=TERMS).fit(simulate())
    pd.testing.assert_frame_equal(fit.summary().loc["female"], alone.summary())
    assert list(fit.summary().loc["male"].index) == ["intercept", "gdp"]
    again = healthy_from_coefficients(data, fit.summary().coefficient)
    np.testing.assert_allclose(again, fit.predict(data).hle)
    with pytest.raises(ml.InputError, match="sex is 'total'"):
        fit.predict(data.assign(sex="total"))
    with pytest.raises(ml.InputError, match="no column 'sex'"):
        fit.predict(simulate())


def test_prediction_outside_the_fitted_range_is_flagged():
    data = simulate()
    fit = HealthyRegression(terms=TERMS).fit(data)
    new = data.head(3).set_axis(["a", "b", "c"]).assign(education=99)
    with warnings.catch_warnings(action="error"):
        assert not fit.predict(new).outside.any()
    new.loc["b", "beds"], new.loc["c", "ex"] = 20, 95
    with pytest.warns(ml.Notice, match=r"ex \(.*\) in row c; beds \(.*\) in row b"):
        assert fit.predict(new).outside.tolist() == [False, True, True]


def test_missing_values_are_counted():
    data = simulate()
    data.loc[[3, 8], "beds"] = np.nan
    with pytest.warns(ml.Notice, match=r"2 of 200 rows .*beds in 2\): rows 3, 8"):
        fit = HealthyRegression(terms=TERMS).fit(data)
    assert fit.statistics().rows.item() == 198
    with pytest.warns(ml.Notice, match="rows 3, 8: no prediction without beds"):
        assert fit.predict(data).hle.isna().sum() == 2


@pytest.mark.filterwarnings("ignore::mortlib.Notice")
def test_cross_validation_never_sees_the_group_it_predicts():
    data = simulate(60).assign(country=np.arange(60) % 6)
    model = HealthyRegression(["gdp", "beds", "east_asia"])
    found = model.cross_validate(data)
    for country in range(6):
        seen, held = data[data.country != country], data[data.country == country]
        limits = ["hle", "hle_lower", "hle_upper"]
        expected = model.fit(seen).predict(held)[limits]
        pd.testing.assert_frame_equal(found.loc[held.index, limits], expected)
        constant = held.ex * (seen.hle / seen.ex).mean()
        np.testing.assert_allclose(found.constant_share[held.index], constant)
    np.testing.assert_array_equal(found.observed, data.hle)


def test_saved_fit_is_the_same_fit(tmp_path):
    data = both_sexes().rename(columns={"beds": "床位/1000"})
    data.attrs["synthetic"] = True
    fit = HealthyRegression(terms=["gdp", "床位/1000^2"], cluster="country").fit(data)
    fit.save(tmp_path / "fit.nc")
    loaded = ml.load(tmp_path / "fit.nc")
    for verb in ("summary", "selection", "statistics"):
        pd.testing.assert_frame_equal(getattr(loaded, verb)(), getattr(fit, verb)())
    pd.testing.assert_frame_equal(loaded.predict(data), fit.predict(data))
    assert "400 synthetic rows" in repr(loaded)


def test_plot_draws_the_residuals():
    import matplotlib.pyplot as plt

    data = simulate()
    figure = HealthyRegression(terms=TERMS).fit(data).plot()
    drawn = figure.axes[0].collections[0].get_offsets()[:, 1]
    np.testing.assert_allclose(drawn, smf.ols(FORMULA, data).fit().resid, atol=1e-9)
    plt.close(figure)


def change(column, value):
    return lambda d: d.assign(
        **{column: d[column].astype(object).mask(d.index == 7, value)}
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda d: d.assign(hle=d.hle.mask(d.index == 7, d.ex)),
            "row 7: hle .* between",
        ),
        (change("hle", 99), "row 7: hle is 99 and ex"),
        (change("hle", 0), "row 7: hle is 0"),
        (change("ex", -1), "row 7: ex must be positive"),
        (change("gdp", "n/a"), "row 7: gdp is 'n/a'"),
        (change("gdp", np.inf), "row 7: gdp is inf"),
        (
            lambda d: d.assign(beds=2 * d.gdp - d.health),
            "beds is collinear with gdp, health:",
        ),
        (lambda d: d.assign(east_asia=1), "east_asia is 1 in every row"),
        (lambda d: d.head(9), "too few rows: 9 .* at least 10"),
        (lambda d: d.head(0), "too few rows"),
        (lambda d: d.assign(hle=0.9 * d.ex), "same share"),
        (lambda d: d.drop(columns="beds"), "no column 'beds'"),
        (lambda d: d.rename(columns={"y": "gdp"}), "2 columns named 'gdp'"),
        (lambda d: d.assign(sex=["male"] * 199 + [None]), "row 199: sex is missing"),
        (lambda d: d.assign(sex=["male"] * 199 + ["f"]), "sex f: too few rows"),
        (lambda d: d.to_numpy(), "expected a pandas DataFrame"),
    ],
)
def test_bad_data_get_a_clear_error(spoil, message):
    with pytest.raises(ml.InputError, match=message):
        HealthyRegression(COVARIATES).fit(spoil(simulate()))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "either covariates"),
        ({"covariates": ["gdp"], "terms": ["gdp"]}, "either covariates"),
        ({"covariates": ["gdp", "gdp"]}, "listed twice"),
        ({"covariates": ["gdp^2"]}, "pass terms="),
        ({"covariates": ["hle"]}, "cannot be a covariate"),
        ({"covariates": ["gdp"], "max_order": 0}, "max_order"),
        ({"covariates": ["gdp"], "reset_alpha": 5}, "reset_alpha"),
        ({"terms": {"male": ["gdp"]}}, "no column 'sex'"),
        ({"terms": ["east_asia", "east_asia^2"]}, "collinear with east_asia"),
    ],
)
def test_bad_options_get_a_clear_error(options, message):
    with pytest.raises(ml.InputError, match=message):
        HealthyRegression(**options).fit(simulate())


def test_a_search_too_large_is_refused_with_its_size():
    data = simulate(curve=-0.002, sd=0.02)
    names = ["".join(pair) for pair in itertools.product("abcdf", "uvwxyz")]
    data[names] = np.random.default_rng(5).normal(size=(200, 30))
    with pytest.raises(ml.InputError, match="30 terms, so 1,073,741,824 subsets"):
        HealthyRegression(names).fit(data)
    with pytest.raises(ml.InputError, match=r"order 2 has 23 terms.*max_order=1"):
        HealthyRegression(COVARIATES + names[:6]).fit(data)
