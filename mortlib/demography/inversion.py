"""From a published life table back to death rates.

Arrays hold one table a row. The rates are those from which :func:`life_table`, with
its default rules or else with the table's own a(x), gives the table again.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.core.cells import OLD_AGE
from mortlib.core.exposure import childhood_ax, sex_codes
from mortlib.demography.identities import power_of_ten, rounding
from mortlib.demography.old_ages import Floats, tail_sums

_SLOPE_SPAN = 10  # years of age over which the last rates' rise is measured


def rates_from_columns(table: xr.Dataset) -> tuple[dict[str, Floats], bool, list[str]]:
    """Take any of rate, qx, lx and dx, and close them with any of ex, Tx, Lx and ax.

    Returns the ``rate``, with ``ax`` if the default rule would not give the table
    again; whether they reach the end of life; and what to tell the user.
    """
    cells = next(iter(table.values()))
    ages, sex = table["age"].values.astype(float), sex_codes(cells).reshape(-1)
    n = np.diff(ages, append=2 * ages[-1] - ages[-2] if ages.size > 1 else ages + 1)
    given = {str(k): v.values.reshape(-1, ages.size) for k, v in table.items()}
    with np.errstate(all="ignore"):
        rates, ax, lx, published_ex = _columns(given, ages, n, sex)
        known = np.isfinite(rates) | (lx > 0) & ("lx" in given)
        top = ages.size - 1 - known[:, ::-1].argmax(axis=1)
        last = np.arange(len(top)), top
        closing = 1 / np.where(published_ex[last] > 0, published_ex[last], np.nan)
        if "rate" in given:
            closing = _coalesce(closing, given["rate"][last])
        guessed = np.isnan(closing) & known.any(axis=1) & (ages[top] >= OLD_AGE)
        closing[guessed] = _gompertz(rates, ages, n, top)[guessed]
        beyond = (np.arange(ages.size) >= top[:, None]) & np.isfinite(closing)[:, None]
        rates = np.where(beyond, closing[:, None], rates)
        found, remarks = {"rate": rates}, []
        printed = np.stack([*_printed(given, n, beyond), published_ex, lx])
        if (off := _departs(rates, ax, printed, ages, n, sex)).any():
            own = rates[off], ax[off], printed[:, off], beyond[off]
            rates[off], ax[off] = _own_ax(*own, n)
            found["ax"] = np.where(np.isnan(rates), np.nan, np.nan_to_num(ax))
            remarks.append("Its own a(x) is kept with them.")
    if guessed.any():
        remarks.append(
            f"No ex, Lx or ax closes it at age {ages[top][guessed].min():g}, which up "
            f"to {np.nanmax((lx[last] / lx[:, 0])[guessed]):.2%} reach, so the rates "
            "go on rising there as they did below."
        )
    found = {name: values.reshape(cells.shape) for name, values in found.items()}
    return found, bool(np.isfinite(closing).any()), remarks


def _coalesce(first: Floats, *others: Floats) -> Floats:
    for other in others:
        first = np.where(np.isfinite(first), first, other)
    return first


def _columns(
    given: dict[str, Floats], ages: Floats, n: Floats, sex: NDArray
) -> tuple[Floats, Floats, Floats, Floats]:
    """Work out m, the default a, l and e, each from the best column that is there."""
    none = np.full_like(next(iter(given.values())), np.nan)
    m, q, lx, dx, ex, tx, lived, ax = (
        given.get(name, none)
        for name in ("rate", "qx", "lx", "dx", "ex", "Tx", "Lx", "ax")
    )
    if "lx" not in given and "dx" in given:
        died = np.nansum(dx, axis=1, keepdims=True)
        radix = power_of_ten(died)
        lx = tail_sums(dx) + np.where(died < 0.9999 * radix, radix - died, 0)
        lx[~np.isfinite(dx)] = np.nan
    q = _coalesce(q, dx / lx, -np.diff(lx, append=np.nan) / lx)
    if np.isnan(lx).all():
        radix = power_of_ten(_coalesce(lived[:, :1] / n[0], np.ones(1)))
        lx = radix * np.cumprod(np.insert(1 - q[:, :-1], 0, 1, axis=1), axis=1)

    a = np.tile(n / 2, (len(q), 1))
    for _ in range(12):  # a(0) depends on the rate that is sought
        rates = _coalesce(m, q / (n - (n - a) * q))
        if ages[0] == 0 and n[0] == 1:
            for i, years in enumerate(childhood_ax(rates[:, 0], sex, n)):
                a[:, i] = years

    q = np.where(np.isnan(q) & (lx > 0), 1, q)
    whole = (q == 1).any(axis=1, keepdims=True)  # or Lx leaves out those who live on
    lived = _coalesce(lived, lx * np.where(q == 1, ax, n - (n - ax) * q))
    from_lived = np.where(whole & np.isfinite(lived), tail_sums(lived) / lx, np.nan)
    return rates, a, lx, _coalesce(ex, tx / lx, from_lived)


def _gompertz(rates: Floats, ages: Floats, n: Floats, top: NDArray) -> Floats:
    """Find the rate of an open group in which the hazard keeps rising as before."""
    rows, middles = np.arange(len(top)), ages + n / 2
    high = np.maximum(top - 1, 0)
    low = np.searchsorted(ages, ages[high] - _SLOPE_SPAN)
    span = middles[high] - middles[low]
    slope = np.log(rates[rows, high] / rates[rows, low]) / span
    slope = np.clip(np.nan_to_num(slope), 1e-6, 0.15)[:, None]
    start = rates[rows, high, None] * np.exp(slope * n[high, None] / 2)
    years = np.linspace(0, 50, 501)
    return 1 / np.trapezoid(np.exp(-start * np.expm1(slope * years) / slope), years)


def _printed(given: dict[str, Floats], n: Floats, beyond: NDArray) -> list[Floats]:
    """Return the printed q(x) and m(x), and how far rounding may set the two apart."""
    qx, mx, lx = (given.get(k, np.nan * beyond) for k in ("qx", "rate", "lx"))
    of_q, of_m, of_l = (
        np.fmin.reduce(rounding(column) + 0 * column, axis=1, keepdims=True)
        for column in (qx, mx, lx)
    )
    unit = np.where(np.isnan(qx), of_l / lx, of_q) + n * of_m
    qx = _coalesce(qx, -np.diff(lx, append=np.nan) / lx)
    return [np.where(beyond, np.nan, column) for column in (qx, mx, unit)]


def _half_unit(ex: Floats) -> float:
    """Return how far rounding may have moved e(x); no less than for two decimals."""
    whole = np.nan_to_num(ex)
    return 0.05 if np.allclose(whole, whole.round(1), rtol=0) else 0.005


def _departs(
    rates: Floats, ax: Floats, printed: Floats, ages: Floats, n: Floats, sex: NDArray
) -> NDArray:
    """Mark the tables whose printed q(x) or e(x) the default a(x) does not give."""
    from mortlib.kernels.lifetable import COALE_DEMENY, expectancies

    (qx, _, unit, ex, lx), found = printed, np.empty_like(rates)
    expectancies(rates, ages, sex, COALE_DEMENY, np.arange(ages.size), found)
    # Later ages carry the rounding of the last e(x) too, and few people reach them.
    weight = np.where(ages == ages[0], 1, lx / lx[:, :1] / 2)
    error = np.abs(n * rates / (1 + (n - ax) * rates) - qx)
    wrong_q = error > 2 * unit + 1e-3 * qx
    return np.any(wrong_q | (np.abs(found - ex) * weight > _half_unit(ex)), axis=1)


def _own_ax(
    rates: Floats, ax: Floats, printed: Floats, beyond: NDArray, n: Floats
) -> tuple[Floats, Floats]:
    """Find the rates and the a(x) that give the printed columns, from the oldest down.

    A printed m(x) stays, and otherwise q(x) does. The rounded e(x) says little of
    a(x) where few die, so there the default is moved no further than it must be.
    """
    qx, mx, unit, ex, _ = printed
    half, e = _half_unit(ex), 1 / rates[:, -1]
    for i in reversed(range(n.size - 1)):
        m, a, fixed = rates[:, i], ax[:, i], np.isfinite(mx[:, i])
        lived = n[i] / (1 + (n[i] - a) * m)  # L(x) / l(x)
        q = m * lived
        gain = np.where(fixed, 1 - m * e, 1)  # in e(x), for each year more of that
        gap = np.nan_to_num(ex[:, i] - lived - (1 - q) * e)
        # With q(x) printed too, a(x) is too tied down to make up lost ground later.
        left = gap / (1 + 3 * (0.05 * n[i] * q * gain / half) ** 2)
        left = np.where(np.isnan(unit[:, i]), left, 0)
        lived += np.nan_to_num((gap - np.clip(left, -0.9 * half, 0.9 * half)) / gain)
        within = np.clip(m * lived, qx[:, i] - unit[:, i], qx[:, i] + unit[:, i])
        q = np.where(fixed, _coalesce(within, m * lived), q)
        own = n[i] - (n[i] - np.where(fixed, q / m, lived)) / q
        own = np.clip(own, 0.01 * n[i], np.fmin(0.99 * n[i], 0.999 / (m * fixed)))
        moving = ~beyond[:, i] & (q > 0) & (q < 1)
        a[moving] = own[moving]
        m[:] = np.where(moving & ~fixed, q / (n[i] - (n[i] - a) * q), m)
        e = (n[i] + (1 - a * m) * e) / (1 + (n[i] - a) * m)
    return rates, ax
