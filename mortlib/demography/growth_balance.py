"""The completeness of death reporting, from two censuses alone."""

import itertools

import numpy as np
import xarray as xr

from mortlib.core.cells import first_cell
from mortlib.core.data import MortalityData, require_data
from mortlib.core.errors import InputError, notify

_WIDTH = 5
USUAL_COMPLETENESS = (0.25, 1.5)
MOST_COMPLETENESS = 3.0  # no miscounting reports each death this many times


def general_growth_balance(
    data: MortalityData, *, ages: tuple[int, int] = (5, 65)
) -> xr.Dataset:
    r"""Estimate the completeness of death reporting, by general growth balance.

    People join those aged :math:`x` and over by a birthday and leave by death. So the
    rates of entry, growth and reported death satisfy

    .. math:: b(x{+}) - r(x{+}) = k + f\,d(x{+}),

    where :math:`f` is the number of true deaths for each one reported, and :math:`k`
    takes up a change in the censuses' coverage. The method assumes no migration, no age
    misreporting, and the same completeness at every age. It says nothing about
    children. See :doc:`/book/the-2020-test` and :doc:`/book/reference/backtesting`.

    Parameters
    ----------
    data : MortalityData
        Two or more censuses, whose exposure is the whole population, in ages that add
        up to five-year groups and end in an open one. Each has the deaths of one year,
        not those of all the years between the censuses.
    ages : (int, int)
        The least and the greatest :math:`x` to which the line is fitted.

    Returns
    -------
    xarray.Dataset
        For each ``period`` between censuses and each group: ``factor`` (:math:`f`),
        ``completeness`` (:math:`1/f`), ``intercept`` (:math:`k`), ``coverage_ratio``
        (the later census's coverage over the earlier's), and by age the points,
        ``death_rate`` and ``entry_less_growth``.

    References
    ----------
    Hill, K. (1987). Estimating census and death registration completeness. *Asian and
    Pacific Population Forum* 1, 8-13 and 23-24.

    Banister, J. and Hill, K. (2004). Mortality in China 1964-2000. *Population Studies*
    58, 55-75.

    Examples
    --------
    A stationary population in which four deaths in five are reported:

    >>> age = np.arange(0, 105, 5)
    >>> alive = np.append(np.exp(-((age / 80) ** 5)), 0)
    >>> people, died = 2.5 * (alive[:-1] + alive[1:]), -np.diff(alive)
    >>> data = MortalityData.from_arrays(
    ...     [0.8 * died] * 2, [people] * 2, age=age, year=[2000, 2010]
    ... )
    >>> round(general_growth_balance(data)["completeness"].item(), 1)
    0.8
    """
    data = _five_year_groups(data, ages)
    years = data.dataset["year"].values
    people, rates = (np.moveaxis(x.values, 0, -2) for x in (data.exposure, data.rates))
    first, second = people[..., :-1, :], people[..., 1:, :]
    span = np.diff(years)[:, None]

    def and_over(values: np.ndarray) -> np.ndarray:
        return values[..., ::-1].cumsum(axis=-1)[..., ::-1][..., 1:]

    # Deaths are known only at the two ends, so the rates between are their mean.
    between = np.sqrt(first * second)
    mean_rates = (rates[..., :-1, :] + rates[..., 1:, :]) / 2
    death_rate = and_over(between * mean_rates) / and_over(between)
    birthdays = np.sqrt(first[..., :-1] * second[..., 1:]) / _WIDTH
    entry = birthdays / np.sqrt(and_over(first) * and_over(second))
    growth = np.log(and_over(second) / and_over(first)) / span

    used = (data.ages[1:] >= ages[0]) & (data.ages[1:] <= ages[1])
    x, y = death_rate[..., used], (entry - growth)[..., used]
    # Both coordinates are in error, so the line is the reduced major axis.
    rising = ((x - x.mean(axis=-1, keepdims=True)) * y).sum(axis=-1) > 0
    keys = [key for key in data.keys if key != "year"]
    coords = {key: data.dataset[key].values for key in keys}
    coords["period"] = np.array([f"{a:g}-{b:g}" for a, b in itertools.pairwise(years)])
    if not rising.all():
        where = first_cell(xr.DataArray(~rising, coords))
        raise InputError(
            f"{where}: the points do not rise with the death rate, so migration or "
            "miscounting outweighs the deaths; try older ages or a larger population"
        )
    factor = y.std(axis=-1) / x.std(axis=-1)
    _check_completeness(xr.DataArray(1 / factor, coords))
    intercept = y.mean(axis=-1) - factor * x.mean(axis=-1)
    dims = (*keys, "period")
    result = {
        "factor": (dims, factor),
        "completeness": (dims, 1 / factor),
        "intercept": (dims, intercept),
        "coverage_ratio": (dims, np.exp(-intercept * span[:, 0])),
        "death_rate": ((*dims, "age"), x),
        "entry_less_growth": ((*dims, "age"), y),
    }
    coords["age"] = data.ages[1:][used]
    return xr.Dataset(result, coords, {"synthetic": int(data.synthetic)})


def _check_completeness(completeness: xr.DataArray) -> None:
    def describe(odd: xr.DataArray) -> str:
        return (
            f"{first_cell(odd)}: {completeness.values[odd.values][0]:.2g} deaths seem "
            "to be reported for each true one. Each census needs the deaths of one "
            "year: divide those of a longer period by its length"
        )

    if (impossible := completeness > MOST_COMPLETENESS).any():
        raise InputError(describe(impossible))
    low, high = USUAL_COMPLETENESS
    if (odd := (completeness < low) | (completeness > high)).any():
        notify(f"For {describe(odd)}. If they are a year's, suspect migration.")


def _five_year_groups(data: MortalityData, ages: tuple[int, int]) -> MortalityData:
    require_data(data).require_counts("general growth balance")
    if data.dataset.sizes.get("year", 0) < 2:
        raise InputError("general growth balance needs two censuses or more")
    if "period" in data.keys:
        raise InputError("the results are by period, so rename the key of that name")
    starts = np.arange(data.ages[0], data.ages[-1] + 1, _WIDTH)
    if np.isfinite(data.widths[-1]) or not np.isin(starts, data.ages).all():
        raise InputError(
            "general growth balance needs ages that add up to five-year groups and "
            "end in an open one"
        )
    inner = starts[1:-1].tolist()
    if len(ages) != 2 or not set(ages) <= set(inner) or ages[1] - ages[0] < 2 * _WIDTH:
        raise InputError(
            f"ages must be two of {inner}, at least ten years apart; got {ages!r}"
        )
    data = data.regroup_ages(starts)
    lacking = data.rates.isnull() | (data.exposure == 0)
    if lacking.any():
        raise InputError(
            f"{first_cell(lacking)}: general growth balance needs deaths and people in "
            "every cell; select complete years, or start the open group earlier"
        )
    return data
