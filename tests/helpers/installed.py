"""Fit every model briefly, as a user of an installed mortlib would.

Run in a folder with counts.csv, counts.xlsx, borders.csv and evidence.csv. It needs
nothing but the package, and leaves its results there. With `--again` it only fits
once more, from the cache, and compares.
"""

import sys
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import mortlib as ml
from mortlib.cli import main
from mortlib.models.lee_carter import phillips_perron

CHAINS = "--seed 1 --chains 2 --warmup 200 --draws 400"
FITS = {
    "lee-carter": "",
    "li-lee": "",
    "coherent": "",
    "product-ratio": "",
    "apc": "--select age=40:80",
    "state-space": f"--select region=Ash --knots 3 {CHAINS}",
    "spatial": f"--select year=2010 --neighbours borders.csv {CHAINS}",
    "hierarchical": f"--select sex=male {CHAINS}",
    "underreporting": f"--evidence evidence.csv --no-survivors {CHAINS}",
}


def mortlib(command):
    print("mortlib", command, flush=True)
    assert not main(command.split(), standalone_mode=False)


def use_everything():
    assert ml.__file__.startswith(sys.prefix), ml.__file__
    assert all(getattr(ml, name) for name in ml.__all__)
    assert len(ml.datasets.provinces()) == 31
    assert ml.datasets.printed("li-bateman-liu-2015", "table-a-1")["ex"][0] == 80.36
    assert ml.datasets.china_census(stand_in=True).synthetic
    mortlib("data")
    mortlib("read counts.xlsx")
    mortlib("lifetable counts.xlsx --out lifetable.xlsx --plot lifetable.png")

    for model, options in FITS.items():
        mortlib(f"fit {model} counts.csv --out {model}.nc {options}")
        fit = ml.load(f"{model}.nc")
        fit.plot().savefig(f"{model}.png")
        plt.close("all")
        if isinstance(fit, ml.Posterior):
            fit.summary().to_csv(f"{model}.posterior.csv")
        if model != "spatial":
            mortlib(f"forecast {model}.nc --to 2015 --draws 50 --out {model}.csv")

    np.save("compiled.npy", compiled_results())

    rng = np.random.default_rng(1)
    beds = rng.uniform(0, 9, 30)
    share = 1 / (1 + np.exp(-1.8 - 0.05 * beds - rng.normal(0, 0.02, 30)))
    frame = pd.DataFrame({"beds": beds, "ex": 80, "hle": 80 * share})
    predicted = ml.HealthyRegression(["beds"]).fit(frame).predict(frame)
    assert (predicted["hle"] - frame["hle"]).abs().max() < 1
    assert len(phillips_perron(frame[["beds"]]))

    for path in Path(sys.argv[1]).glob("format-*/*.fit"):
        assert len(ml.load(path).summary())


def compiled_results():
    """What the Lee-Carter bootstrap, life table and annuity kernels give, unrounded."""
    forecast = ml.load("lee-carter.nc").forecast(to=2060, draws=20, seed=1, bootstrap=5)
    found = forecast.life_expectancy(), ml.annuity(forecast, 60, 2011, interest=0.03)
    return np.concatenate([np.ravel(values) for values in found])


def fit_again():
    for model in ("lee-carter", "state-space", "spatial", "hierarchical"):
        mortlib(f"fit {model} counts.csv --out again.nc {FITS[model]}")
        assert ml.load("again.nc").tree.equals(ml.load(f"{model}.nc").tree), model
    np.testing.assert_array_equal(compiled_results(), np.load("compiled.npy"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ml.Notice)
    fit_again() if "--again" in sys.argv else use_everything()
