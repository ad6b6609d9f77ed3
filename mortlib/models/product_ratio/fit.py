"""A fitted product-ratio model, and its forecasts."""

import numpy as np
import pandas as pd
import xarray as xr

from mortlib.core.frames import indexed_frame
from mortlib.forecasting.forecaster import Forecaster, Request
from mortlib.forecasting.projection import Paths, matrix_root
from mortlib.forecasting.streams import SECOND, Block
from mortlib.inference.point import PointFit
from mortlib.models.product_ratio import arima


class ProductRatioFit(Forecaster, PointFit):
    """The result of :meth:`ProductRatio.fit <mortlib.ProductRatio.fit>`.

    Its life tables are those of the fitted rates at the last date.

    Examples
    --------
    >>> import mortlib as ml
    >>> taiwan = ml.datasets.country("Taiwan", abridged=True, stand_in=True)
    >>> fit = ml.ProductRatio().fit(taiwan)
    >>> fit.forecast(years=[2030], seed=1, draws=50).life_expectancy().index.tolist()
    [(2030, 'female'), (2030, 'male')]
    """

    model = "product-ratio"
    _in_blocks = True

    def summary(self) -> pd.DataFrame:
        """Tabulate the time-series model that was chosen for each series of scores."""
        table = indexed_frame(self.parameters[["law", "scale"]])
        chosen = [arima.SPECIFICATIONS[i] for i in table["law"]]
        specs = pd.DataFrame(chosen, table.index)
        return specs.drop(columns="parameters").assign(scale=table["scale"].to_numpy())

    def _fitted_rates(self) -> xr.DataArray:
        p = self.parameters
        moved = p["scores"].isel(date=-1, drop=True) * p["basis"]
        logs = p["mean"] + moved.sum(["part", "component"])
        return logs.copy(data=np.exp(logs.values))

    def _panels(self) -> dict[str, xr.DataArray]:
        p = self.parameters
        return {"Mean log rate": p["mean"], "Residual error": p["residual_sd"]}

    @property
    def _last_year(self) -> float:
        return self.parameters["date"].values[-1].item()

    def _simulate(self, request: Request) -> Paths:
        """Simulate death rates, in single precision."""
        p, populations, draws = self.parameters, self._populations, request.draws
        years = p["date"].values.astype(float)
        horizons = request.years - years[-1]
        basis = populations.flat(p["basis"], "part", "component", "age")
        scores = populations.flat(p["scores"], "part", "component", "date")
        spec, scale = (
            populations.flat(p[v], "part", "component") for v in ("law", "scale")
        )

        means, roots = np.empty((*spec.shape, horizons.size)), {}
        for position in np.unique(spec):
            own = spec == position
            means[own], covariance = arima.predict(
                arima.SPECIFICATIONS[position], years, scores[own], horizons
            )
            roots[position] = matrix_root(covariance)
        central = populations.flat(p["mean"], "age") + np.einsum(
            "ipkh,ipkx->hix", means, basis
        )
        residual_sd = populations.flat(p["residual_sd"], "age")

        def logs(block: Block) -> np.ndarray:
            # There is one product, whose shocks are drawn with the first population's.
            drawn = np.union1d(0, block.numbers)
            rng = block._replace(numbers=drawn).own(axis=0)
            size = (drawn.size, *means.shape[1:], draws)
            shocks = rng.standard_normal(size, dtype=np.float32)
            shocks[:, 0] = shocks[0, 0]
            for position in np.unique(spec[drawn]):
                own = spec[drawn] == position
                scales = scale[drawn][own][:, None, None]
                shocks[own] = scales * (roots[position] @ shocks[own])

            chosen = block.numbers
            rng = block.own(axis=2, kind=SECOND)
            found = rng.standard_normal((draws, *central[:, chosen].shape), np.float32)
            found *= residual_sd[chosen]
            found += central[:, chosen]
            for i, shock in enumerate(shocks[-chosen.size :]):
                found[:, :, i] += np.tensordot(
                    shock.T, basis[chosen[i]], ([3, 2], [0, 1])
                )
            return found

        start = np.log(populations.flat(self._fitted_rates(), "age"))
        return self._paths(request, start, central, logs)
