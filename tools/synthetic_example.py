"""Write the invented counts that ``mortlib data --example`` copies."""

import numpy as np
import pandas as pd

from mortlib.core.files import atomic_path, shipped_path

AGES = np.array([0, 1, *range(5, 100, 5)])
YEARS = np.arange(2010, 2025)


def example() -> pd.DataFrame:
    """Draw Poisson deaths from a Siler curve whose level is a random walk."""
    rng = np.random.default_rng(1)
    keys = {"year": YEARS, "region": ["North", "South"], "sex": ["female", "male"]}
    index = pd.MultiIndex.from_product([*keys.values(), AGES], names=[*keys, "age"])
    table = index.to_frame(index=False)
    width = np.resize(np.diff(AGES, append=100), len(table))
    middle = table["age"] + width / 2
    level = rng.normal(-0.02, 0.01, YEARS.size).cumsum()[table["year"] - YEARS[0]]
    level += 0.4 * (table["sex"] == "male") + 0.15 * (table["region"] == "North")
    rate = 0.008 * np.exp(-1.2 * middle) + 1e-4 + 1.3e-5 * np.exp(0.104 * middle)
    exposure = (30_000 * width * np.exp(-((middle / 78) ** 6))).round().astype(int)
    deaths = rng.poisson(exposure * rate * np.exp(level))
    return table.assign(deaths=deaths, exposure=exposure, synthetic=True)


if __name__ == "__main__":
    with atomic_path(shipped_path("synthetic-example.csv")) as temporary:
        example().to_csv(temporary, index=False, lineterminator="\n")
