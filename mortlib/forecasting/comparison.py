"""One table that sets how well models fit beside how well they forecast."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from mortlib.core.data import MortalityData
from mortlib.core.errors import InputError
from mortlib.core.keys import are_totals
from mortlib.forecasting.league import league

_FIT = ["cells", "parameters", "deviance", "aic", "bic"]
_MARKS = ["mae", "bias", "crps", "coverage_95"]


def compare_models(
    models: Mapping[str, Any],
    data: MortalityData,
    cutoffs: Sequence[float],
    *,
    horizon: float = 10,
    draws: int = 200,
    seed: int | None = None,
) -> pd.DataFrame:
    r"""Compare models by their fit to all the data, and by backtests.

    .. math:: \mathrm{BIC} = p \log n - 2\ell

    rewards a close fit with few parameters, which need not be a good forecast. See
    :doc:`/book/generations`.

    Parameters
    ----------
    models : mapping
        Models not yet fitted, under their names. Those of :class:`AgePeriodCohort` must
        share their `clip` and `link`. Any other is only backtested.
    data : MortalityData
    cutoffs, horizon, draws, seed
        As in :func:`league`.

    Returns
    -------
    pandas.DataFrame
        A row for each model. ``cells``, ``parameters``, ``deviance``, ``aic`` and
        ``bic`` are sums over the populations. ``mae``, ``bias``, ``crps`` and
        ``coverage_95`` are of the log rates `horizon` years ahead, averaged over the
        ``trials``: the cut-offs from which every model could forecast. If there is a
        life expectancy, ``ex_mae`` is its error at the first age.

    Examples
    --------
    >>> import mortlib as ml
    >>> taiwan = ml.datasets.country("Taiwan", stand_in=True).regroup_ages(range(91))
    >>> men = taiwan.sel(year=slice(1990, 2019), sex="male", age=slice(60, 90))
    >>> models = {name: ml.AgePeriodCohort(name) for name in ("cbd", "apc")}
    >>> compare_models(models, men, [2005], seed=1)["parameters"].to_dict()
    {'cbd': 60, 'apc': 118}
    """
    names = list(models)
    fits = {
        name: model.fit(data)
        for name, model in models.items()
        if hasattr(getattr(model, "result", None), "bic")
    }
    for one, other in itertools.pairwise(fits.values()):
        same = one.parameters["used"].variable.equals(other.parameters["used"].variable)
        if not same or one.options["link"] != other.options["link"]:
            raise InputError(
                "BIC compares fits to the same cells under one law, but these models "
                "differ in their link or in the cells that they leave out. Give them "
                "the same clip"
            )
    played = league(
        models, {"the data": data}, cutoffs, horizons=[horizon], draws=draws, seed=seed
    )
    if absent := set(names) - set(played.scores["method"]):
        raise InputError(f"{absent.pop()} could forecast from none of the cut-offs")
    sums = {name: _summed(fit) for name, fit in fits.items()}
    table = pd.DataFrame.from_dict(sums, "index", columns=_FIT).reindex(names)
    table[["cells", "parameters"]] = table[["cells", "parameters"]].astype("Int64")
    entered = played.scores.groupby("cutoff")["method"].nunique()
    table["trials"] = (entered == len(names)).sum()
    table[_MARKS] = played.table("log_rate", horizon)[_MARKS]
    if (first := f"e{data.ages[0]}") in set(played.scores["measure"]):
        table["ex_mae"] = played.table(first, horizon)["mae"]
    return table.rename_axis("model")


def _summed(fit: Any) -> list[float]:
    """Add up over the populations, counting no total beside its parts."""
    found = fit.parameters.assign(aic=fit.aic, bic=fit.bic)[_FIT]
    parts = {key: ~are_totals(found[key].values) for key in found.dims}
    return [float(values) for values in found.isel(parts).sum().values()]
