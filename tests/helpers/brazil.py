"""Brazil's censuses and registered deaths, and a known truth laid on their counts."""

import numpy as np
import pandas as pd

import mortlib as ml
from mortlib.datasets.r_files import read_table
from mortlib.datasets.registry import fetch
from tests.helpers.hidden_deaths import national_evidence

SOUTH = [33, 35, 41, 42, 43]  # the states that register nearly every death
YEARS = [2000, 2010]


def atlas():
    """The Atlas's indirect estimates, by year and state."""
    columns = {"espvida": "e0", "mort1": "q0", "mort5": "5q0", "ufn": "name"}
    table = read_table("brazil-atlas-states.rda", ["ano", "uf", *columns])
    table = table.rename(columns={"ano": "year", "uf": "region", **columns})
    table = table.astype({"year": int, "region": int}).astype({"region": str})
    table[["q0", "5q0"]] /= 1000
    return table.set_index(["year", "region"]).sort_index().loc[YEARS]


def states(years=YEARS):
    parts = []
    for sex in ("female", "male"):
        table = pd.read_csv(fetch(f"brazil-states-{sex}.txt"), sep=r"\s+")
        for year in years:
            counts = table[[f"DEATH_{year % 100:02}", f"POP_{year % 100:02}"]]
            counts = counts.set_axis(["deaths", "exposure"], axis=1)
            keys = {"region": table["UF"].astype(str), "age": table["AGE"]}
            parts.append(counts.assign(year=year, sex=sex, **keys))
    return ml.MortalityData.from_frame(pd.concat(parts))


def evidence(by_state=False):
    """The Atlas's national figures, and its states' child mortality if asked."""
    table, people = atlas()[["e0", "q0", "5q0"]], states().exposure.sum("sex")
    weights = {"e0": people.sum("age"), "q0": people[..., 0], "5q0": people[..., 0]}
    rows = []
    for measure, weight in weights.items():
        shares = (weight / weight.sum("region")).to_series()
        values = (
            (table[measure] * shares).groupby("year").sum().reset_index(name="value")
        )
        rows.append(values.assign(measure=measure, region=""))
        if by_state and measure != "e0":
            values = table[measure].reset_index(name="value")
            rows.append(values.assign(measure=measure))
    rows = pd.concat(rows, ignore_index=True)
    return rows.assign(sd=np.where(rows["measure"] == "e0", 0.5, 0.1 * rows["value"]))


def southern_truth(seed):
    """Return data as reported, national evidence, and the data as they should be.

    Each of 44 mesoregions has its mortality raised by up to 60% and its second count
    thinned to match, and then up to 45% of its deaths are hidden. The counts keep their
    real migration, coverage errors and age misreporting.
    """
    rng = np.random.default_rng(seed)
    table = pd.read_csv(fetch("brazil-mesoregions-1991-2000.txt"), sep=r"\s+")
    table = table[(table["cod"] // 100).isin(SOUTH)].sort_values(["cod", "sex", "age"])
    ages, regions = np.unique(table["age"]), table["cod"].astype(str).unique()
    first, second, deaths = (
        table[c].to_numpy(float).reshape(len(regions), 2, -1)
        for c in ("pop1", "pop2", "death")
    )
    rates = 2 * deaths / (first + second)
    scale = rng.uniform(1, 1.6, (len(regions), 1, 1))
    # The hazard that each group of 2000 has come through in nine years.
    middles = ages + np.diff(ages, append=ages[-1] + 10) / 2
    lived = middles[:, None] - np.arange(0.25, 9, 0.5)
    places = np.searchsorted(ages, lived.clip(0), "right") - 1
    hazard = (rates[..., places] * (lived > 0)).sum(axis=-1) / 2
    people = np.array([first, second * np.exp((1 - scale) * hazard)])
    truth = ml.MortalityData.from_arrays(
        people * rates * scale,
        people,
        year=[1991, 2000],
        region=list(regions),
        sex=["female", "male"],
        age=ages,
        synthetic=True,
    )
    kept = rng.poisson(truth.deaths * rng.uniform(0.55, 1, scale.shape))
    return truth.replace(deaths=kept), national_evidence(rng, truth), truth
