"""Turning a census-day population into the person-years of the year before it."""

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray


def sex_codes(array: xr.DataArray) -> NDArray[np.int8]:
    """Return 0 (female), 1 (male) or 2 (both) for each age schedule in `array`."""
    if "sex" not in array.coords:
        return np.full(array.shape[:-1], 2, np.int8)
    sex = array["sex"]
    codes = np.select([sex.values == "female", sex.values == "male"], [0, 1], 2)
    shape = [size if dim in sex.dims else 1 for dim, size in array.sizes.items()]
    spread = np.broadcast_to(codes.reshape(shape[:-1]), array.shape[:-1])
    return spread.astype(np.int8, order="C")


def childhood_ax(m0: NDArray, sex: NDArray, widths: NDArray) -> list[NDArray]:
    """Return Coale and Demeny's a(0), and their a(1-4) if that group follows."""
    from mortlib.kernels.lifetable import CHILD, HIGH_INFANT_RATE, INFANT

    rules = [INFANT[sex], CHILD[sex]][: 1 + (widths[1:2] == 4).sum()]
    low = m0 < HIGH_INFANT_RATE
    return [np.where(low, r[..., 0] + r[..., 1] * m0, r[..., 2]) for r in rules]


def mid_year_population(deaths: xr.DataArray, population: xr.DataArray) -> xr.DataArray:
    r"""Add back the time lived by those who died in the year before the census.

    Following Cai (2005), :math:`E = P + (a/n) D`. The share :math:`a/n` is a half,
    except at ages 0 and 1-4, where it is Coale and Demeny's. There
    :math:`a_0 = \alpha + \beta m_0` depends on the rate being sought, which is the
    positive root of :math:`\beta D m_0^2 + (P + \alpha D) m_0 - D = 0`.
    """
    from mortlib.kernels.lifetable import INFANT

    share = np.full(deaths.shape, 0.5)
    widths = deaths["width"].values
    if deaths["age"].values[0] == 0 and widths[0] == 1:
        sex = sex_codes(deaths)
        died, counted = deaths.values[..., 0], population.values[..., 0]
        linear = counted + INFANT[sex, 0] * died
        root = linear + np.sqrt(linear**2 + 4 * INFANT[sex, 1] * died**2)
        m0 = np.divide(2 * died, root, out=np.zeros_like(root), where=root > 0)
        for i, ax in enumerate(childhood_ax(m0, sex, widths)):
            share[..., i] = ax / widths[i]
    return population + share * deaths.fillna(0)


def half_year_younger(population: xr.DataArray) -> NDArray[np.float64]:
    """Return what each age group gains if everyone is made half a year younger.

    Half of those in a group's first year of age pass to the group below.
    """
    ages, widths = population["age"].values, population["width"].values
    if ages.size < 2:
        return np.zeros(population.shape)
    spans = np.append(widths[:-1], min(widths[-1], widths[-2]))
    # A missing cell borrows from its neighbour, so that it spoils no other.
    density = pd.DataFrame((population.values / spans).reshape(-1, ages.size))
    people = density.ffill(axis=1).bfill(axis=1).fillna(0).to_numpy() * spans
    if np.isfinite(widths[-1]):  # continue past a closed group, at its rate of decline
        decline = np.minimum(people[:, -1:] / np.maximum(people[:, -2:-1], 1e-9), 0.9)
        people = np.hstack([people, people[:, -1:] * decline / (1 - decline)])
        ages = np.append(ages, ages[-1] + widths[-1])
    crossing = (aged_over(people, ages, ages) - aged_over(people, ages, ages + 1)) / 2
    gain = np.diff(crossing, append=0.0)[:, : widths.size]
    return gain.reshape(population.shape)


def aged_over(people: NDArray, ages: NDArray, at: NDArray) -> NDArray[np.float64]:
    """Return the number at or over any ages, from counts by groups that end open.

    The logarithm of that number is interpolated by monotone cubics, and continued into
    the open group as a straight line.
    """
    from scipy.interpolate import PchipInterpolator

    logs = np.log(np.maximum(people[..., ::-1].cumsum(axis=-1)[..., ::-1], 1e-12))
    spline = PchipInterpolator(ages, logs, axis=-1)
    inside = np.minimum(at, ages[-1])
    found = np.exp(spline(inside) + (at - inside) * spline(ages[-1:], nu=1))
    return np.where(found < 1e-9, 0.0, found)
