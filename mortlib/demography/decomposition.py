"""Which ages make one life expectancy higher than another."""

import numpy as np
import xarray as xr

from mortlib.core.errors import InputError
from mortlib.demography.lifetable import LifeTable, whole_table


def arriaga(first: LifeTable, second: LifeTable) -> xr.DataArray:
    r"""Split a gap in life expectancy among the age groups, after Arriaga (1984).

    With superscripts for the two tables, the group from :math:`x` to :math:`x+n` adds

    .. math:: \frac{l^1_x}{l^1_0} (e^2_x - e^1_x)
              - \frac{l^1_{x+n}}{l^1_0} (e^2_{x+n} - e^1_{x+n}),

    which is his direct, indirect and interaction effects together. The chapter
    :doc:`/book/life-tables` uses it on the urban-rural gap.

    Parameters
    ----------
    first, second : LifeTable
        Tables with the same ages, up to the open group. Their other dimensions are
        matched by label.

    Returns
    -------
    xarray.DataArray
        Years by age, which sum to the second table's life expectancy at its first age
        less the first table's.

    References
    ----------
    Arriaga, E. E. (1984). Measuring and explaining the change in life expectancies.
    *Demography* 21, 83-96.

    Examples
    --------
    >>> from mortlib import MortalityData, life_table
    >>> before = MortalityData.from_arrays([0, 100], [1000, 1000], age=[60, 65])
    >>> after = before.replace(deaths=[0, 50])
    >>> arriaga(life_table(before), life_table(after)).values
    array([ 0., 10.])
    """
    one, two = whole_table(first), whole_table(second)
    if not np.array_equal(one["age"], two["age"]):
        raise InputError("the two life tables must have the same age groups")
    for dim in set(one.indexes) & set(two.indexes):
        if set(one.indexes[dim]) != set(two.indexes[dim]):
            raise InputError(f"the two sets of tables have different labels for {dim}")
    surviving = one["lx"] / one["lx"].isel(age=0, drop=True)
    from_here_on = surviving * (two["ex"].reindex_like(one) - one["ex"])
    by_age = from_here_on - from_here_on.shift(age=-1, fill_value=0)
    return by_age.transpose(..., "age").rename("years")
