import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy.signal import lfilter

from mortlib.core.errors import InputError
from mortlib.inference.diagnostics import convergence_problems, diagnose


def labelled(values):
    return xr.DataArray(values, dims=("item", "chain", "draw"), name="x")


def autoregression(rng, rho, shape):
    return lfilter([1], [1, -rho], rng.normal(size=shape))


@pytest.mark.parametrize("chains", [2, 4])
@pytest.mark.parametrize("draws", [4, 9, 20, 101, 1000])
def test_the_values_are_those_of_arviz(chains, draws):
    rng = np.random.default_rng(draws)
    shape = (6, chains, draws)
    values = np.concatenate(
        [
            *(autoregression(rng, rho, shape) for rho in (-0.9, 0, 0.7, 1)),
            rng.standard_cauchy(shape),
            rng.poisson(30, shape),  # ties
            rng.normal(size=shape) * rng.integers(2, size=shape),  # 0.0 and -0.0
            rng.poisson(1, shape) + 1e-14 * rng.normal(size=shape),  # near ties
            rng.normal(size=shape) * np.arange(1, chains + 1)[:, None],
        ]
    )
    table = diagnose(labelled(values))
    np.testing.assert_allclose(table["r_hat"], array_stats.rhat(values), rtol=1e-10)
    np.testing.assert_allclose(table["ess_bulk"], array_stats.ess(values), rtol=1e-10)
    tail = array_stats.ess(values, method="tail", prob=(0.05, 0.95))
    np.testing.assert_allclose(table["ess_tail"], tail, rtol=1e-10)
    assert list(table) == ["r_hat", "ess_bulk", "ess_tail"]


def test_ess_of_an_autoregression_is_its_closed_form():
    values = autoregression(np.random.default_rng(1), 0.8, (40, 4, 4000))
    ess = diagnose(labelled(values))["ess_bulk"].mean()
    assert ess == pytest.approx(16000 * (1 - 0.8) / (1 + 0.8), rel=0.05)


@pytest.mark.filterwarnings("error")
def test_constants_pass_but_stuck_or_broken_chains_do_not():
    rng = np.random.default_rng(1)
    values = np.zeros((6, 4, 200))
    values[1] = 1 + rng.integers(2, size=(4, 200)) * 2e-16
    values[2] = rng.normal(size=(4, 200)) * 1e-30
    values[3] = np.arange(4)[:, None]
    values[4, 0, 0], values[5, 0, 0] = np.nan, np.inf
    table = diagnose(labelled(values))
    assert table.values[:2].tolist() == [[1, 800, 800], [1, 800, 800]]
    assert table[4:].isna().all(axis=None)
    assert table["r_hat"].iloc[2] != 1
    assert convergence_problems(table[:2]) == []
    assert "R-hat" in convergence_problems(table[3:4])[0]
    assert "2 of 6 quantities" in convergence_problems(table)[0]


def test_one_chain_is_split_and_three_draws_are_too_few():
    drifting = np.linspace(0, 1, 100).reshape(1, 1, 100)
    assert diagnose(labelled(drifting))["r_hat"].item() > 1.5
    assert "too few" in convergence_problems(diagnose(labelled(drifting[..., :3])))[0]


def test_rows_are_labelled_whatever_the_order_of_dimensions():
    values = np.random.default_rng(1).normal(size=(2, 100, 2, 4))
    values[1, :, 0, 0] += 5
    draws = xr.Dataset(
        {
            "a": (("sex", "draw", "age", "chain"), values),
            "b": (("draw", "chain"), values[0, :, 0]),
            "fixed": ("age", [1, 2]),
        },
        {"sex": ["female", "male"], "age": [0, 5]},
    )
    table = diagnose(draws)
    assert list(table.index[[0, 1, -1]]) == ["a[female, 0]", "a[female, 5]", "b"]
    assert table["r_hat"].idxmax() == "a[male, 0]"
    with pytest.raises(InputError, match="chain and draw"):
        diagnose(draws["fixed"])
