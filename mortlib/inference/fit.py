"""What every fitted model has in common."""

import json
import os
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
import xarray as xr

from mortlib._version import __version__
from mortlib.core.data import MortalityData
from mortlib.core.errors import InputError
from mortlib.core.populations import Populations
from mortlib.inference import saving


def _as_builtin(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, xr.DataArray):
        return value.drop_attrs().to_dict()
    if isinstance(value, pd.DataFrame | pd.Series):
        return pd.DataFrame(value).reset_index().to_dict("list")
    raise TypeError(f"an option of type {type(value).__name__} cannot be recorded")


def fit_attributes(model: str, options: dict[str, Any]) -> dict[Any, Any]:
    """Return what every fit records about how it was made."""
    return {
        "model": model,
        "options": json.dumps(options, default=_as_builtin),
        "inference_library": "mortlib",
        "inference_library_version": __version__,
    }


class Fit:
    """A model fitted to data.

    Every model's ``fit`` returns a subclass, with the verbs ``summary``, ``plot``,
    ``life_expectancy``, ``life_table``, ``save`` and, if the model has a time trend,
    ``forecast``.
    See :doc:`/book/reference/fits`.

    Attributes
    ----------
    model : str
        The model's name, as on the command line.

    Examples
    --------
    The rates halve each decade:

    >>> import mortlib as ml
    >>> deaths = [[400, 4000], [200, 2000], [100, 1000]]
    >>> data = ml.MortalityData.from_arrays(
    ...     deaths, [[1e4, 1e4]] * 3, age=[60, 70], year=[2000, 2010, 2020]
    ... )
    >>> fit = ml.LeeCarter(sigma=0.04).fit(data)
    >>> fit.model, fit.options["method"]
    ('lee-carter', 'poisson')
    >>> fit.life_expectancy(70)["ex"].round(1).tolist()
    [2.5, 5.0, 10.0]
    """

    model: ClassVar[str]

    def __init__(self, tree: xr.DataTree) -> None:
        self._tree = tree

    @property
    def tree(self) -> xr.DataTree:
        """The whole state of the fit, which is what :meth:`save` writes."""
        return self._tree

    @classmethod
    def build(
        cls, data: MortalityData, options: dict[str, Any], **groups: xr.Dataset
    ) -> Self:
        """Assemble a fit from its data, its options and named groups of results.

        This is for authors of models. The options must be expressible in JSON.
        """
        tree = xr.DataTree.from_dict({"observed_data": data.to_dataset(), **groups})
        tree.attrs = fit_attributes(cls.model, options)
        fit = cls(tree)
        fit.data = data
        return fit

    @cached_property
    def data(self) -> MortalityData:
        """The data that the model was fitted to."""
        return MortalityData.from_dataset(self.tree["observed_data"].to_dataset())

    @cached_property
    def _populations(self) -> Populations:
        return Populations(self.data.dataset)

    @property
    def options(self) -> dict[str, Any]:
        """The options of the model and of the run, with the seed that was used."""
        return json.loads(self.tree.attrs["options"])

    @property
    def _format(self) -> int:
        """The oldest format whose readers understand this fit."""
        return 1

    def _past_rates(self) -> xr.DataArray:
        """Return the rates that a forecast continues."""
        return self.data.rates

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit as netCDF, for :func:`mortlib.load`.

        If the write is interrupted, a file already at `path` is left whole.
        """
        saving.save(self.tree, path, self._format)

    def forecast(self, *args: Any, **options: Any) -> Any:
        """Forecast death rates, in the models that have a time trend."""
        raise InputError(
            f"the {self.model} model has no time trend, so it cannot forecast; "
            "fit lee-carter, state-space or hierarchical to several years of data"
        )
