"""From a published life table back to death rates.

Arrays hold one table a row. The rates are those from which :func:`life_table`, with
its default rules, gives the table again.
"""

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from mortlib.core.cells import OLD_AGE
from mortlib.core.exposure import sex_codes
from mortlib.demography.old_ages import Floats, tail_sums

_SLOPE_SPAN = 10  # years of age over which the last rates' rise is measured


def rates_from_columns(table: xr.Dataset) -> tuple[Floats, bool, list[str]]:
    """Take any of rate, qx, lx and dx, and close them with any of ex, Tx, Lx and ax.

    Returns the rates, whether they reach the end of life, and what to tell the user.
    """
    cells = next(iter(table.values()))
    ages, sex = table["age"].values.astype(float), sex_codes(cells).reshape(-1)
    n = np.diff(ages, append=2 * ages[-1] - ages[-2] if ages.size > 1 else ages + 1)
    given = {str(k): v.values.reshape(-1, ages.size) for k, v in table.items()}
    with np.errstate(all="ignore"):
        rates, lx, published_ex = _columns(given, ages, n, sex)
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
        remarks = _calibrate(rates, published_ex, lx / lx[:, :1], ages, n, sex, top)
    if guessed.any():
        remarks.append(
            f"No ex, Lx or ax closes it at age {ages[top][guessed].min():g}, which up "
            f"to {np.nanmax((lx[last] / lx[:, 0])[guessed]):.2%} reach, so the rates "
            "go on rising there as they did below."
        )
    return rates.reshape(cells.shape), bool(np.isfinite(closing).any()), remarks


def _coalesce(first: Floats, *others: Floats) -> Floats:
    for other in others:
        first = np.where(np.isfinite(first), first, other)
    return first


def _columns(
    given: dict[str, Floats], ages: Floats, n: Floats, sex: NDArray
) -> tuple[Floats, Floats, Floats]:
    """Work out m, l and e, each from the best of the columns that are there."""
    from mortlib.kernels.lifetable import CHILD, HIGH_INFANT_RATE, INFANT

    none = np.full_like(next(iter(given.values())), np.nan)
    m, q, lx, dx, ex, tx, lived, ax = (
        given.get(name, none)
        for name in ("rate", "qx", "lx", "dx", "ex", "Tx", "Lx", "ax")
    )
    if "lx" not in given and "dx" in given:
        died = np.nansum(dx, axis=1, keepdims=True)
        radix = 10 ** np.round(np.log10(died))
        lx = tail_sums(dx) + np.where(died < 0.9999 * radix, radix - died, 0)
        lx[~np.isfinite(dx)] = np.nan
    q = _coalesce(q, dx / lx, -np.diff(lx, append=np.nan) / lx)
    if np.isnan(lx).all():
        radix = 10 ** np.round(np.log10(_coalesce(lived[:, :1] / n[0], np.ones(1))))
        lx = radix * np.cumprod(np.insert(1 - q[:, :-1], 0, 1, axis=1), axis=1)

    a = np.tile(n / 2, (len(q), 1))
    for _ in range(12):  # a(0) depends on the rate that is sought
        rates = _coalesce(m, q / (n - (n - a) * q))
        if ages[0] == 0 and n[0] == 1:
            for i, rule in enumerate((INFANT, CHILD)[: 1 + (n[1:2] == 4).sum()]):
                usual = rule[sex, 0] + rule[sex, 1] * rates[:, 0]
                a[:, i] = np.where(rates[:, 0] < HIGH_INFANT_RATE, usual, rule[sex, 2])

    q = np.where(np.isnan(q) & (lx > 0), 1, q)
    whole = (q == 1).any(axis=1, keepdims=True)  # or Lx leaves out those who live on
    lived = _coalesce(lived, lx * np.where(q == 1, ax, n - (n - ax) * q))
    from_lived = np.where(whole & np.isfinite(lived), tail_sums(lived) / lx, np.nan)
    return rates, lx, _coalesce(ex, tx / lx, from_lived)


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


def _calibrate(
    rates: Floats,
    published_ex: Floats,
    survival: Floats,
    ages: Floats,
    n: Floats,
    sex: NDArray,
    top: NDArray,
) -> list[str]:
    """Allow for the publisher's own a(x), where it shows in the first life expectancy.

    Going down the ages, a rate moves just enough to keep the error of e(x), weighted
    by the `survival` to x, within rounding; and never by more than a different
    a(x) could explain.
    """
    from mortlib.kernels.lifetable import COALE_DEMENY, expectancies

    def expected(m: Floats, sexes: NDArray, i: int) -> Floats:
        out = np.empty((len(m), 1))
        expectancies(m, ages, sexes, COALE_DEMENY, np.array([i]), out)
        return out[:, 0]

    if np.isnan(published_ex[:, 0]).all():
        return []
    whole = np.nan_to_num(published_ex)
    tolerance = 0.05 if np.allclose(whole, whole.round(1), rtol=0) else 0.005
    off = np.abs(expected(rates, sex, 0) - published_ex[:, 0]) > tolerance
    m, target, sexes = rates[off], published_ex[off], sex[off]
    for i in reversed(range(ages.size - 1 if off.any() else 0)):
        now, before = expected(m, sexes, i), m[:, i].copy()
        room = 0.8 * tolerance / survival[off, i]
        goal = np.clip(now, target[:, i] - room, target[:, i] + room)
        moving = (np.abs(goal - now) > 0) & (i < top[off])
        step = np.log1p(n[i] / (expected(m, sexes, i + 1) + n[i] / 2)) * moving
        for _ in range(20 if moving.any() else 0):
            step = np.nan_to_num(step) / 2
            m[:, i] *= np.exp(np.where(expected(m, sexes, i) > goal, step, -step))
        m[:, i] = _coalesce(m[:, i], before)
    moved = np.nanmax(np.abs(m / rates[off] - 1), initial=0)
    rates[off] = m
    gap = np.nanmax(np.abs(expected(rates, sex, 0) - published_ex[:, 0]), initial=0)
    remarks = [
        f"Its e({ages[0]:g}) comes back to its rounding."
        if gap <= tolerance
        else f"Its e({ages[0]:g}) DOES NOT MATCH its other columns, by up to {gap:.2f}."
    ]
    if moved:
        remarks.append(
            f"To allow for its own a(x), the rates of {off.sum():,} of {off.size:,} "
            f"tables were moved, by at most {moved:.1%}."
        )
    return remarks
