"""Coefficients at other dates. Arrays end in (term, date); term 0 is the nation's."""

from collections.abc import Iterator

import numpy as np

from mortlib.forecasting.time_series import drift_error, random_walk, walk_residuals


def line_weights(
    dates: np.ndarray, least_squares: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights on the dates that give a line's last value and its slope.

    The line joins the first and last dates, or is fitted to them all.
    """
    if least_squares:
        centred = dates - dates.mean()
        slope = centred / (centred @ centred)
        return 1 / len(dates) + centred[-1] * slope, slope
    first, last = np.eye(len(dates))[[0, -1]]
    return last, (last - first) / (dates[-1] - dates[0])


def spreads(first: np.ndarray, group: np.ndarray) -> np.ndarray:
    """Return, for each area, the variance of first coefficients across its group.

    `group` numbers the regions' groups. A group of one takes the variance across all
    regions, and the nation the average of the groups' variances.
    """
    regions = first[..., 1:, :]
    members = [group == g for g in range(group.max() + 1)]
    variances = np.stack(
        [
            regions[..., m if m.sum() > 1 else slice(None), :].var(-2, ddof=1)
            for m in members
        ],
        axis=-2,
    )
    nation = variances.mean(axis=-2, keepdims=True)
    return np.concatenate([nation, variances[..., group, :]], axis=-2)


def spread_shocks(
    rng: np.random.Generator,
    coefficients: np.ndarray,
    group: np.ndarray,
    slope: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw the paper's uncertainty, as shocks to each term's level and drift."""
    areas = len(group) + 1
    variance = spreads(coefficients[..., :areas, :], group)
    shocks = np.zeros((2, *coefficients.shape[:-1]))
    scales = np.sqrt([variance[..., -1], variance @ slope**2])
    shocks[..., :areas] = scales * rng.standard_normal(scales.shape)
    return shocks[0], shocks[1]


def walk_shocks(
    rng: np.random.Generator,
    coefficients: np.ndarray,
    dates: np.ndarray,
    stops: np.ndarray,
    horizons: np.ndarray,
) -> Iterator[np.ndarray]:
    """Walk through the `stops`, and yield every term's shock at those in `horizons`.

    A shock mixes the past steps, less their drift, with normal weights. It so has their
    covariance across terms, with no matrix of terms by terms.
    """
    gaps = np.diff(dates)
    steps = walk_residuals(dates, coefficients) / np.sqrt(gaps * (len(gaps) - 1))
    # Each posterior draw takes one path, with a walk for the weight of each step.
    times = np.broadcast_to(stops, (*steps.shape[:-2], len(gaps), len(stops)))
    times = np.moveaxis(times, -1, 0)
    (weights,) = drift_error(times, 1, rng, gaps.sum()) + random_walk(times, 1, rng)
    for stop in np.flatnonzero(np.isin(stops, horizons)):
        yield (steps @ weights[stop, ..., None])[..., 0]


def interpolation_weights(dates: np.ndarray, year: float) -> np.ndarray:
    """Return the weights on the dates that interpolate `year` in a straight line."""
    return np.array([np.interp(year, dates, row) for row in np.eye(len(dates))])
