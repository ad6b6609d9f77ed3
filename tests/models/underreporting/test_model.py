"""Known truths. The thresholds were set before the model was."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from threadpoolctl import threadpool_limits

import mortlib as ml
from mortlib.datasets.corrected import census_to_correct
from tests.helpers.hidden_deaths import country, score

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::mortlib.Notice")]
ROOT = Path(__file__).parents[3]
QUICK = {"seed": 1, "chains": 2, "draws": 200, "thin": 1}
REPORTED, EVIDENCE, TRUTH = country(0, regions=8)


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(ml.ConvergenceWarning):
        return ml.Underreporting(EVIDENCE).fit(REPORTED, **QUICK)


def test_hidden_deaths_are_recovered_from_national_evidence(fit):
    scores = [score(fit, TRUTH)]
    for seed in (1, 2):
        data, evidence, truth = country(seed)
        scores.append(score(ml.Underreporting(evidence).fit(data, **QUICK), truth))
    mean = pd.concat(scores).abs().mean()
    assert mean["raw_error"] > 3
    assert mean["error"] < 0.7
    assert mean["covered"] >= 0.85


def test_without_survivors_the_regions_are_less_well_known(fit):
    blind = ml.Underreporting(EVIDENCE, survivors=False).fit(REPORTED, **QUICK)
    without, with_them = (score(f, TRUTH).abs().mean() for f in (blind, fit))
    assert without["error"] > with_them["error"]
    assert without["width"] > with_them["width"]


def test_complete_data_are_left_nearly_as_they_are():
    deaths = np.random.default_rng(1).poisson(TRUTH.deaths)
    whole = ml.Underreporting(EVIDENCE).fit(TRUTH.replace(deaths=deaths), **QUICK)
    assert score(whole, TRUTH)["error"].abs().mean() < 0.5
    np.testing.assert_allclose(
        whole.completeness("region", "sex")["completeness"], 1, atol=0.05
    )


def test_completeness_is_the_share_of_deaths_reported(fit):
    found = fit.completeness("sex", ages=[0, 15])
    true = (
        REPORTED.sum("sex").regroup_ages([0, 15]).deaths
        / TRUTH.sum("sex").regroup_ages([0, 15]).deaths
    )
    true = true.to_series()
    assert (
        true.between(found["completeness_lower"], found["completeness_upper"]).mean()
        >= 0.85
    )
    assert (found["completeness"] - true).xs(15, level="age").abs().mean() < 0.05


def test_the_witnesses_are_set_beside_the_fit(fit):
    table = fit.witnesses()
    assert (abs(table["corrected"] - table["value"]) < 3 * table["sd"]).all()
    raw = ml.life_table(REPORTED.sum("region")).life_expectancy()["ex"]
    np.testing.assert_allclose(table["reported"][:6], raw, atol=0.01)
    lost = fit.survivors("region", "age")
    assert lost["lost"].between(lost["corrected_lower"], lost["corrected_upper"]).all()
    assert (lost["reported"] < lost["corrected_lower"]).all()
    counted = REPORTED.exposure.sel(year=2000, sex="male", age=slice(45, 75)).sum()
    assert lost.loc[(2000, "male"), "counted"] == pytest.approx(counted)


def test_witnesses_that_disagree_widen_the_intervals():
    def width(shift):
        moved = EVIDENCE["value"] - shift * (EVIDENCE["measure"] == "e0")
        fit = ml.Underreporting(EVIDENCE.assign(value=moved)).fit(REPORTED, **QUICK)
        nation = fit.witnesses()[:6]
        return (nation["corrected_upper"] - nation["corrected_lower"]).mean()

    assert width(4) > 1.2 * width(0)


def test_a_forecast_carries_the_uncertainty_of_the_correction(fit):
    mean = fit.data.replace(deaths=fit.life_table().mx * fit.data.exposure)
    known = ml.CoherentTrend().fit(mean).forecast(years=[2021], seed=1, draws=400)
    whole = fit.forecast(years=[2021], seed=1)
    plain, found = (
        f.life_expectancy_draws().var(["chain", "draw"]).mean() for f in (known, whole)
    )
    correction = (
        fit.life_expectancy_draws().sel(year=2020).var(["chain", "draw"]).mean()
    )
    np.testing.assert_allclose(found, plain + correction, rtol=0.3)
    assert found > plain + correction / 2
    nation = fit.forecast(to=2052, seed=1, draws=4, pool=["region"])
    assert ml.annuity(nation, 60, 2021, interest=0.03).dims == ("chain", "draw", "sex")


def test_one_population_at_one_date_follows_its_evidence():
    data, truth = (d.sel(year=2010).sum("region", "sex") for d in (REPORTED, TRUTH))
    e0 = ml.life_table(truth).ex[0].item()
    row = pd.DataFrame([{"measure": "e0", "year": 2010, "value": e0, "sd": 0.4}])
    draws = ml.Underreporting(row).fit(data, **QUICK).life_expectancy_draws()
    assert draws.mean() == pytest.approx(e0, abs=0.2)
    assert 0.35 < draws.std() < 0.7


def test_threads_change_nothing(fit):
    again = ml.Underreporting(EVIDENCE).fit(REPORTED, **QUICK | {"draws": 5}, threads=1)
    xr.testing.assert_equal(again.posterior, fit.posterior.isel(draw=slice(5)))


def test_a_mistyped_row_is_overruled_and_named(fit):
    mistyped = EVIDENCE.copy()
    mistyped.loc[2, "value"] -= 10
    with pytest.warns(ml.Notice, match="overrule row 2 of the evidence"):
        other = ml.Underreporting(mistyped).fit(REPORTED, **QUICK)
    assert (other.life_expectancy() - fit.life_expectancy())["ex"].abs().mean() < 0.3


def test_witnesses_that_cannot_be_reconciled_are_refused():
    values = EVIDENCE["value"] - 12 * (EVIDENCE["measure"] == "e0")
    with pytest.raises(ml.InputError, match=r"row \d: the witnesses differ by"):
        ml.Underreporting(EVIDENCE.assign(value=values)).fit(REPORTED, **QUICK)


def test_a_seed_gives_the_same_draws_however_many_threads_blas_has():
    data = census_to_correct(stand_in=True)  # BLAS splits only large matrices
    data, draws = data.sel(region=list(data.deaths["region"].values[:4])), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fit = ml.Underreporting(None).fit(
                data, seed=1, chains=1, warmup=20, draws=1
            )
        draws.append(fit.posterior)
    xr.testing.assert_equal(*draws)


@pytest.mark.skipif(not os.environ.get("CI"), reason="compiles the sampler twice")
def test_a_seed_gives_the_same_draws_whatever_was_compiled_and_when(tmp_path):
    def draws(cache, first=""):
        code = (
            "import mortlib as ml; from tests.helpers.hidden_deaths import country\n"
            f"data, evidence, _ = country(0, regions=20)\n{first}\n"
            "fit = ml.Underreporting(evidence).fit(data, seed=1, chains=1, draws=5)\n"
            "print(fit.life_expectancy_draws().values.ravel().tolist())"
        )
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / cache)}
        return subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", code], env=environment, cwd=ROOT
        )

    # The first cache holds life tables, so its sampler is compiled before any other.
    subprocess.check_call(
        [sys.executable, "-c", "import tests.helpers.hidden_deaths as h; h.country(0)"],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "a")},
        cwd=ROOT,
    )
    compiled = draws("a")
    assert draws("a") == compiled
    assert draws("b", "ml.LeeCarter('poisson').fit(data).life_table()") == compiled
