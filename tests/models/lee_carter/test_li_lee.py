import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mortlib import InputError, LeeCarter, LiLee, Notice, load
from mortlib.datasets import china_census
from mortlib.forecasting.time_series import AR1
from tests.models.test_contract import pensioners

pytestmark = pytest.mark.filterwarnings("ignore::mortlib.core.errors.Notice")

YEARS, REGIONS = [2000, 2005, 2010], ["A", "B", "C"]
K = np.array([[3.0, 1.0, 2.0], [0.5, 0.4, 1.0], [-3.0, -1.0, -2.0]])


def test_factors_are_two_svds(surface):
    data = surface.counts(YEARS, K, seed=1, region=REGIONS)

    def leading(logs):
        u, s, vt = np.linalg.svd(logs - logs.mean(axis=0))
        return s[0] * np.outer(u[:, 0], vt[0])

    common = leading(np.log(data.sum("region").rates.values))
    own = np.log(data.sel(region="B").rates.values)
    expected = own.mean(axis=0) + common + leading(own - common)
    fit = LiLee(method="svd").fit(data)
    assert_allclose(np.log(fit.rates.sel(region="B")), expected)


def test_forecasts_are_coherent_unless_the_deviations_drift(surface):
    data = surface.counts([2000, 2010], K[[0, 2]], region=REGIONS)
    central = LiLee().fit(data).forecast(years=[2010, 2060], seed=1).central
    assert_allclose(central[0], data.rates[-1])
    assert_allclose(central[1] / central[1, 0], central[0] / central[0, 0])

    drifting = LiLee(deviations="drifting").fit(data).forecast(2020, seed=1)
    separate = LeeCarter().fit(data).forecast(2020, seed=1)
    assert_allclose(drifting.central, separate.central, rtol=1e-5)


def test_an_autoregressive_deviation_is_recovered_and_dies_away(surface):
    rng, years = np.random.default_rng(1), np.arange(1600, 2000)
    own = np.zeros(400)
    for t in range(1, 400):
        own[t] = 0.7 * own[t - 1] + rng.normal(0, 0.1)
    k = -0.01 * (years[:, None] - 1800) + own[:, None] * [1, -1]
    data = surface.counts(years, k, region=["A", "B"]).withhold(year=years[1::7])
    fit = LiLee().fit(data)
    slope, intercept = np.polyfit(own[:-1], own[1:], 1)  # with no year withheld
    shocks = own[1:] - intercept - slope * own[:-1]
    assert_allclose(fit.parameters.persistence, slope, atol=0.03)
    assert_allclose(fit.parameters.sigma, shocks.std(), rtol=0.05)

    rates = fit.forecast(years=[2001, 2100], seed=1, draws=4000).rates.sel(year=2100)
    gap = np.log(rates[0, :, 0, 0] / rates[0, :, 1, 0]) / surface.b[0]
    stationary = fit.parameters.sigma**2 / (1 - fit.parameters.persistence**2)
    usual_gap = 2 * np.delete(own, np.s_[1::7]).mean()
    assert float(gap.mean()) == pytest.approx(usual_gap, abs=0.01)
    assert float(gap.var()) == pytest.approx(float(stationary.sum()), rel=0.1)


def test_a_region_absent_at_one_date_does_not_bend_the_common_trend(surface):
    whole = surface.counts(YEARS, K[:, :1] + [0, 0, 5], region=REGIONS)
    data = whole.withhold(region="C", year=[2000, 2010])
    with pytest.warns(Notice, match="filled.*region C, year 2000"):
        fit = LiLee().fit(data)
    assert_allclose(fit.common.k, K[:, 0] - K[:, 0].mean(), atol=1e-5)
    start = fit.forecast(years=[2010]).central
    assert_allclose(start[0], whole.rates[-1], rtol=1e-5)


def test_other_keys_have_their_own_common_factor(surface, tmp_path):
    k = K[:, :, None] * [1, 0.5]
    data = surface.counts(YEARS, k, seed=1, region=REGIONS, sex=["female", "male"])
    for across, key, label in [("region", "sex", "male"), ("sex", "region", "B")]:
        fit, alone = LiLee(across).fit(data), LiLee().fit(data.sel(**{key: label}))
        together = fit.forecast(2012, seed=1).central.sel({key: label})
        assert_allclose(together, alone.forecast(2012, seed=1).central)
    assert LiLee(["region", "sex"]).fit(data).common.k.dims == ("year",)

    fit.save(tmp_path / "fit.nc")
    loaded = load(tmp_path / "fit.nc")
    assert loaded.forecast(2012, seed=1).rates.equals(fit.forecast(2012, seed=1).rates)
    assert [len(ax.lines) for ax in loaded.plot().axes] == [3, 3, 6, 6]


def test_one_population_is_refused(surface):
    data = surface.counts(YEARS, K, region=REGIONS)
    with pytest.raises(InputError, match="use LeeCarter"):
        LiLee().fit(data.sel(region=["A"]))
    with pytest.raises(InputError, match="across must be one of 'region'"):
        LiLee("sex").fit(data)


def test_every_province_is_forecast_from_two_censuses():
    census = china_census(stand_in=True).sel(year=[2000, 2010]).sum("residence")
    table = (
        LiLee(sigma=0.4).fit(census).forecast(years=[2020], seed=1).life_expectancy()
    )
    assert ((table.ex_lower < table.ex) & (table.ex < table.ex_upper)).sum() == 62


def test_li_and_lees_autoregression_is_least_squares_with_a_constant():
    rng, k = np.random.default_rng(3), [6.0]
    for _ in range(39):
        k.append(-0.4 + 0.8 * k[-1] + rng.normal(0, 0.2))
    k, years = np.array(k), np.arange(1980, 2020)
    (slope, constant), (squares,), *_ = np.polyfit(k[:-1], k[1:], 1, full=True)
    ar1 = AR1.maximum_likelihood(years, k, constant=True, unit_root=False)
    np.testing.assert_allclose(ar1, [slope, constant, (squares / 37) ** 0.5], rtol=1e-3)

    expected = k[-1]
    for _ in range(7):
        expected = constant + slope * expected
    change = ar1.expected_change(k[-1], np.array([7]))
    assert k[-1] + change.item() == pytest.approx(expected, abs=1e-3)


def test_an_autoregression_that_does_not_revert_is_held():
    years = np.arange(1980, 2020)
    k = 1.05 ** (years - 1980)
    assert AR1.maximum_likelihood(years, k, True, unit_root=False)[:2] == (1, 0)


@pytest.mark.parametrize(("process", "version"), [("reverting", 1), ("ar1", 2)])
def test_a_constant_is_not_saved_for_readers_that_would_misread_it(
    process, version, tmp_path
):
    LiLee(deviations=process).fit(pensioners()).save(tmp_path / "fit.nc")
    with h5py.File(tmp_path / "fit.nc") as file:
        assert file.attrs["mortlib_format"] == version
