"""The rules by which China's urban employees retire."""

import numpy as np
import pandas as pd

# Sex, the former age, the most months added, and the months of birth for each of them
_REFORM = {
    "Women workers": ("female", 50, 60, 2),
    "Women cadres": ("female", 55, 36, 4),
    "Men": ("male", 60, 36, 4),
}
_DIVISORS = [195, 190, 185, 180, 175, 170, 164, 158, 152, 145, 139, 132, 125, 117]


def china_retirement() -> pd.DataFrame:
    r"""Tabulate China's statutory retirement age and divisor, by month of birth.

    The decision of 13 September 2024 delays those born :math:`k` months after the first
    who reach the former age in 2025 by :math:`\lfloor k/p \rfloor + 1` months, up to a
    limit. The pace :math:`p` is 2 for women workers, and 4 for women cadres and men.

    The divisors are those of the table of 2005, and are linear between whole ages. That
    is one city's practice (Jinan, 2025); we found no national table by month.

    Returns
    -------
    pandas.DataFrame
        By ``who`` and the month ``born``, from 1960 to 1990: ``sex``, the ``age`` and
        the ``year`` of retirement, each with its fraction, and the ``divisor``.

    Examples
    --------
    >>> rule = china_retirement().loc["Men", "1966-09"]
    >>> print(rule.age, rule.divisor)
    60.5 135.5
    """
    months, tables = np.arange(12 * 1960, 12 * 1991), {}
    born = pd.Index([f"{m // 12}-{m % 12 + 1:02}" for m in months], name="born")
    for who, (sex, former, most, pace) in _REFORM.items():
        age = former + ((months - 12 * (2025 - former)) // pace + 1).clip(0, most) / 12
        divisor = np.interp(age, range(50, 64), _DIVISORS).round(1)
        rules = {"sex": sex, "age": age, "year": months / 12 + age, "divisor": divisor}
        tables[who] = pd.DataFrame(rules, born)
    return pd.concat(tables, names=["who"])
