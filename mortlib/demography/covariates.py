"""Bringing covariates and life expectancies to the year that a model needs."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.cells import first_cell
from mortlib.core.errors import InputError
from mortlib.core.frames import as_numbers, name_rows, require_labels
from mortlib.core.keys import are_totals
from mortlib.core.options import check_choice
from mortlib.demography.matching import by_cell

_TIES = {"mean": "mean", "earlier": "first", "later": "last"}


def fill_nearest_year(
    frame: pd.DataFrame,
    years: float | Sequence[float],
    *,
    by: str = "country",
    within: float = 2,
    ties: str = "mean",
) -> pd.DataFrame:
    """Take each covariate from the nearest year in which a place reported it.

    See :doc:`/book/healthy-life-expectancy`.

    Parameters
    ----------
    frame
        One row for each place and year. Every column but `by` and ``year`` is filled.
    years
        The years wanted.
    by
        The column that names the place.
    within
        How many years away a value may lie. With none so near, it stays missing.
    ties
        What to take from two years equally near: their ``"mean"``, the ``"earlier"``
        or the ``"later"``.

    Returns
    -------
    pandas.DataFrame
        The same columns, with a row for every place in every year wanted.

    Examples
    --------
    >>> beds = pd.DataFrame({"country": "A", "year": [2004, 2006], "beds": [3, 4]})
    >>> fill_nearest_year(beds, [2005, 2008, 2009])
      country  year  beds
    0       A  2005   3.5
    1       A  2008   4.0
    2       A  2009   NaN
    """
    check_choice("ties", ties, _TIES)
    if not within >= 0:
        raise InputError(f"within must be zero or more years, not {within}")
    wanted = pd.unique(np.atleast_1d(years))
    if not wanted.size or wanted.dtype.kind not in "iuf" or np.isnan(wanted).any():
        raise InputError(f"years must be one or more numbers, not {years!r}")
    require_labels(frame, by)
    require_labels(frame, "year")
    names = [name for name in frame.columns if name not in (by, "year")]
    long = as_numbers(frame, ["year", *names]).assign(**{by: frame[by].to_numpy()})
    if (repeated := long.duplicated([by, "year"], keep=False).to_numpy()).any():
        raise InputError(f"{name_rows(frame, repeated)}: the same {by} and year recur")
    long = long.reset_index(drop=True).sort_values("year")
    places = pd.Index(frame[by].unique(), name=by)
    blocks = []
    for year in wanted:
        block = pd.DataFrame({"year": year}, index=places)
        distance = (long["year"] - year).abs()
        for name in names:
            near = long[(distance <= within) & long[name].notna()]
            gaps = distance[near.index]
            nearest = near[gaps == gaps.groupby(near[by]).transform("min")]
            block[name] = nearest.groupby(by)[name].agg(_TIES[ties])
        blocks.append(block)
    filled = pd.concat(blocks).loc[places].reset_index()[list(frame.columns)]
    filled.attrs = dict(frame.attrs)
    return filled


def _check_positive(array: xr.DataArray, what: str) -> None:
    bad = ~((array > 0) & (array < np.inf))
    if bad.any():
        where = f" at {first_cell(bad)}" if array.ndim else ""
        raise InputError(f"{what} is missing or not positive{where}")


def _require_dimension(array: xr.DataArray, dim: str, what: str) -> None:
    if not isinstance(array, xr.DataArray) or dim not in array.indexes:
        raise InputError(f"{what} must be a DataArray with a labelled dimension {dim}")
    if array.indexes[dim].has_duplicates:
        raise InputError(f"{what} has the same {dim} twice")


def extrapolate_life_expectancy(ex: xr.DataArray, *, to: float) -> xr.DataArray:
    r"""Extend life expectancy along the line through its last two years.

    .. math:: e(t) = e(t_2) + \frac{t - t_2}{t_2 - t_1} \, [e(t_2) - e(t_1)] .

    This is equation 9 of Li, Hanewald and Wu (2017), for any spacing of the years.
    See :doc:`/book/healthy-life-expectancy`.

    Parameters
    ----------
    ex
        Life expectancies with a dimension ``year``, and any others.
    to
        The year wanted.

    Examples
    --------
    >>> ex = xr.DataArray([70.0, 74.0], {"year": [2000, 2010]})
    >>> float(extrapolate_life_expectancy(ex, to=2015))
    76.0
    """
    _require_dimension(ex, "year", "life expectancy")
    if ex.sizes["year"] < 2:
        raise InputError("a line needs life expectancy in two years")
    ends = ex.sortby("year").isel(year=[-2, -1])
    _check_positive(ends, "life expectancy")
    first, last = ends["year"].values
    if not to >= first:
        raise InputError(f"to={to} is before the last two years, {first} and {last}")
    before, after = (ends.isel(year=i, drop=True) for i in range(2))
    line = after + (to - last) / (last - first) * (after - before)
    return line.assign_coords(year=to).assign_attrs(ex.attrs)


def scale_life_expectancy(
    ex: xr.DataArray,
    national: float | Mapping[str, float] | xr.DataArray,
    population: xr.DataArray,
) -> xr.DataArray:
    r"""Scale regions' life expectancies so that their mean is the national figure.

    .. math:: e^*_i = c \, e_i, \qquad c = e_\text{national} \Big/ \sum_i w_i e_i ,

    where :math:`w_i` is region :math:`i`'s share of the population: equations 10 to 12
    of Li, Hanewald and Wu (2017). See :doc:`/book/healthy-life-expectancy`.

    Parameters
    ----------
    ex
        Life expectancies with a dimension ``region``, and any others.
    national
        One figure, a mapping such as from sex to figure, or an array without
        ``region``.
    population
        The size of the same regions, in any unit and any order. A region called
        ``total`` is scaled, but has no weight.

    Returns
    -------
    xarray.DataArray
        The scaled life expectancies, with :math:`c` as the coordinate ``factor``.

    Examples
    --------
    >>> regions = {"region": ["East", "West"]}
    >>> ex, people = xr.DataArray([80, 72], regions), xr.DataArray([3, 1], regions)
    >>> scaled = scale_life_expectancy(ex, 76.05, people)
    >>> scaled.values.round(1).tolist(), round(float(scaled.factor), 3)
    ([78.0, 70.2], 0.975)
    """
    _require_dimension(ex, "region", "life expectancy")
    _require_dimension(population, "region", "population")
    target = by_cell(national, ex, "the national figure")
    if "region" in target.dims:
        raise InputError("the national figure cannot differ by region")
    extra = set(population["region"].values) - set(ex["region"].values)
    if extra:
        raise InputError(f"region {min(extra)} has a population but no life expectancy")
    _check_positive(ex, "life expectancy")
    _check_positive(target, "the national figure")
    if "year" not in population.dims:  # any year's population will do for weights
        population = population.drop_vars("year", errors="ignore")
    population = by_cell(population.reindex(region=ex["region"]), ex, "population")
    parts = ~are_totals(ex["region"].values)
    population = population.isel(region=parts)
    _check_positive(population, "population")
    factor = target / ex.weighted(population).mean("region")
    return (ex * factor).assign_coords(factor=factor).assign_attrs(ex.attrs)
