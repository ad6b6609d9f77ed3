"""A life table worked out from a known hazard, with none of mortlib's code."""

import numpy as np
import pandas as pd

SINGLE, ABRIDGED = np.arange(101), np.array([0, 1, *range(5, 86, 5)])


def printed(ages=SINGLE, level=1.0):
    """Integrate a made-up hazard finely, and round as a publisher would."""
    x = np.arange(0, 13001) / 100
    hazard = 0.02 * (1 - np.exp(-5 * x)) + 3e-4 * x + 3e-4 * np.expm1(0.095 * x)
    alive = 1e5 * np.exp(-level * hazard)
    onward = np.cumsum(alive[::-1])[::-1] / 100 - alive / 200
    lx, tx = alive[ages * 100], onward[ages * 100]
    dx, lived = -np.diff(lx, append=0), -np.diff(tx, append=0)
    ax = (lived - np.diff(ages, append=0) * (lx - dx)) / dx
    table = {"age": ages, "mx": dx / lived, "qx": dx / lx, "ax": ax, "lx": lx, "dx": dx}
    table |= {"Lx": lived, "Tx": tx, "ex": tx / lx}
    digits = {"mx": 6, "qx": 6, "ax": 3, "lx": 0, "dx": 1, "Lx": 0, "Tx": 0, "ex": 2}
    return pd.DataFrame(table).round(digits)
