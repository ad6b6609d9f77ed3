"""The Lee-Carter model, for long yearly series and for a few uneven dates."""

from mortlib.models.lee_carter.fit import LeeCarterFit
from mortlib.models.lee_carter.index_regression import (
    IndexRegression,
    correlations,
    phillips_perron,
)
from mortlib.models.lee_carter.model import LeeCarter

__all__ = [
    "IndexRegression",
    "LeeCarter",
    "LeeCarterFit",
    "correlations",
    "phillips_perron",
]
