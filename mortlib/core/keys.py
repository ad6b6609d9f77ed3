"""The keys by which data are split: four standard ones, and any that users name."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import xarray as xr

from mortlib.core.errors import InputError

KEYS = ("year", "region", "residence", "sex")
SEXES = ("female", "male", "total")
LABELS = {"source": "year", "group": "region"}  # each describes one key
MEASURES = ("deaths", "exposure", "rate")
METADATA = ("exposure_kind", "synthetic", "keys")  # what a table says of itself

_NOT_KEYS = {"age", "width", "chain", "draw", *LABELS}
_RESULTS = (
    "mx mx_lower mx_upper ax qx lx dx Lx Tx ex ex_se ex_lower ex_upper open_age "
    "observed forecast forecast_lower forecast_upper error covered crps cell"
)


def keys_of(array: xr.Dataset | xr.DataArray) -> list[str]:
    """List the keys that label an array, standard ones first, single labels too."""
    single = [name for name, labels in array.coords.items() if not labels.ndim]
    names = [str(name) for name in (*array.dims, *single) if name in array.coords]
    own = [name for name in names if name not in (*KEYS, *_NOT_KEYS)]
    return [*(key for key in KEYS if key in names), *own]


def check_key_names(names: Iterable[Any]) -> None:
    """Refuse a name that could not be told from a column of the results."""
    for name in names:
        # netCDF reads a slash as a path.
        if not isinstance(name, str) or not name.strip() or "/" in name:
            raise InputError(f"a key is named by text without a slash, not {name!r}")
        if name in (*_NOT_KEYS, *MEASURES, *METADATA, *_RESULTS.split()):
            raise InputError(
                f"{name!r} cannot be a key, as mortlib uses that name; rename it"
            )


def are_totals(labels: Iterable[Any]) -> np.ndarray:
    """Mark the labels that stand for the sum of the others.

    A total that stands alone repeats nothing, and is not marked.

    >>> are_totals(["urban", "rural", "Total"]), are_totals(["total"])
    (array([False, False,  True]), array([False]))
    """
    marked = np.array([str(label).strip().lower() == "total" for label in labels])
    return marked & ~marked.all()


def add_up(counts: xr.Dataset, key: str) -> xr.Dataset:
    """Sum over a key, taking its total where there is one, so nobody counts twice."""
    totals = are_totals(counts[key].values)
    parts = counts.isel({key: ~totals}).sum(key, skipna=False)
    if not totals.any():
        return parts
    total = counts.isel({key: totals.argmax()}, drop=True)
    # Deaths and exposure must come from the same side.
    whole = total["deaths"].notnull() & total["exposure"].notnull()
    return total.where(whole, parts)
