"""Comparing models by rolling-origin cross-validation, over panels and cut-offs."""

import itertools
import zlib
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from mortlib.core.data import MortalityData
from mortlib.core.errors import ConvergenceWarning, InputError, notify
from mortlib.core.keys import are_totals
from mortlib.core.options import resolve_seed, whole_number
from mortlib.forecasting.backtesting import Comparison, check_model, compare, crps
from mortlib.inference.batch import holding_warnings, job_options, run_jobs

ACCURACY = ["mae", "bias", "crps", "coverage_80", "coverage_95", "width_80", "width_95"]
RANKS = [f"rank_{tenth}" for tenth in range(1, 11)]
FEWEST_DRAWS = 40  # with fewer, a 95% interval would reach beyond the draws
_RESAMPLES = 4000

_FIT = ["cells", "parameters", "deviance", "aic", "bic"]
_ACCURACY = ["mae", "bias", "crps", "coverage_95"]


@dataclass(frozen=True, eq=False, repr=False)
class League:
    """The result of :func:`league`. ``League(scores)`` makes one from a saved table.

    Each method of this class takes a `measure` (``"log_rate"``, or a life expectancy
    such as ``"e0"``), a `horizon` and perhaps some `methods`. It uses only the trials
    that all those methods completed, and counts each panel once.

    Attributes
    ----------
    scores : pandas.DataFrame
        A row for each ``method``, ``panel``, ``cutoff``, ``horizon`` and ``measure``.
        The accuracy measures, averaged over cells, are ``mae``, ``bias``, ``crps``, the
        ``coverage_`` and ``width_`` of the ``80`` and ``95`` percent prediction
        intervals.
        ``rank_1`` to ``rank_10`` are the shares of outcomes in each tenth of their
        forecast's draws, from the lowest.

    Examples
    --------
    >>> import mortlib as ml
    >>> played = ml.League(ml.datasets.league_scores("censuses"))
    >>> played.table("e0", methods=["Own trend", "Blended"])["panels"].to_dict()
    {'Blended': 18, 'Own trend': 18}
    """

    scores: pd.DataFrame

    def by_panel(
        self,
        measure: str = "e0",
        horizon: float = 10,
        methods: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Average each method's accuracy and ranks over each panel's cut-offs."""
        rows = self.scores
        names = list(rows["method"].unique() if methods is None else methods)
        asked: dict = {"measure": [measure], "horizon": [horizon], "method": names}
        for column, labels in asked.items():
            have = self.scores[column].unique().tolist()
            if absent := [label for label in labels if label not in have]:
                raise InputError(f"the league has no {column} {absent[0]!r}: {have}")
            rows = rows[rows[column].isin(labels)]
        entered = rows.groupby(["panel", "cutoff"])["method"].transform("nunique")
        rows = rows[entered == len(set(names))]
        if rows.empty:
            raise InputError("no trial was completed by all these methods; name fewer")
        means = rows.groupby(["method", "panel"])[ACCURACY + RANKS].mean()
        return means.loc[names]

    def table(
        self,
        measure: str = "e0",
        horizon: float = 10,
        methods: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Rank the methods by their error, and say how sure the ranking is.

        Beside the mean accuracy measures, ``panels`` counts the panels and ``wins``
        those in which the method has the least error. The panels are bootstrapped:
        ``first`` is the share of resamples that the method leads, and
        ``behind_lower`` and ``behind_upper`` are a 95% interval for its error less the
        leader's. These three are empty if there is only one panel.
        """
        accuracy = self.by_panel(measure, horizon, methods)[ACCURACY]
        table = accuracy.groupby("method").mean().sort_values("mae", kind="stable")
        errors = accuracy["mae"].unstack().loc[table.index].to_numpy()
        panels = errors.shape[1]
        chosen = np.random.default_rng(0).integers(panels, size=(_RESAMPLES, panels))
        means = errors[:, chosen].mean(axis=2)
        lower, upper = np.quantile(means - means[0], [0.025, 0.975], axis=1)
        sure = 1.0 if panels > 1 else np.nan
        return table.assign(
            panels=panels,
            wins=_least(errors).sum(axis=1),
            first=sure * _least(means).mean(axis=1),
            behind_lower=sure * lower,
            behind_upper=sure * upper,
        )

    def ranks(
        self,
        measure: str = "e0",
        horizon: float = 10,
        methods: Sequence[str] | None = None,
    ) -> pd.DataFrame:
        """Return each method's rank histogram, which is flat if it is calibrated."""
        shares = self.by_panel(measure, horizon, methods)[RANKS]
        return shares.groupby("method", sort=False).mean()

    def __repr__(self) -> str:
        counts = self.scores[["method", "panel", "horizon"]].nunique()
        return "League: " + ", ".join(f"{n} {name}(s)" for name, n in counts.items())


def _least(errors: np.ndarray) -> np.ndarray:
    """Share one win in each column among the rows that tie for the least error."""
    best = np.isclose(errors, errors.min(axis=0), rtol=1e-6, atol=0)
    return best / best.sum(axis=0)


def league(
    models: Mapping[str, Any],
    panels: Mapping[str, MortalityData],
    cutoffs: Sequence[float] | Mapping[str, Sequence[float]],
    *,
    horizons: Sequence[float] = (10,),
    history: Sequence[float] | None = None,
    draws: int = 200,
    seed: int | None = None,
    fit_options: Mapping[str, Mapping[str, Any]] | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> League:
    r"""Backtest every model on every panel, from every cut-off.

    This is rolling-origin cross-validation. Each *trial* is scored by the rules of
    :func:`backtest`. For an accuracy measure :math:`s`, the table
    gives :math:`\frac1P \sum_p \frac1{C_p} \sum_c s_{p,c}` over the
    :math:`P` panels and their :math:`C_p` cut-offs, so a country counts once however
    many regions and years it has. See :doc:`/book/which-forecast`.

    Parameters
    ----------
    models, panels : mapping
        Models not yet fitted, and data with several years, under their names. A model
        that refuses a trial is left out of it, with a notice.
    cutoffs : sequence of numbers, or a mapping of them by panel
        The last years that the models may see.
    horizons : sequence of numbers
        How many years after a cut-off to score, where the panel has that date.
    history : sequence of numbers, optional
        The dates that a model sees, in years before the cut-off: ``[10, 0]`` is two
        censuses. By default it sees every date up to the cut-off.
    draws : int
        The number of paths in each forecast, 40 or more.
    seed : int, optional
        A trial's seed follows from this, its panel's name and its cut-off, so any part
        of a league can be repeated alone.
    fit_options : mapping, optional
        Further arguments for ``fit``, under a model's name.
    executor, progress
        As in :func:`fit_many`.

    References
    ----------
    Tashman, L. J. (2000). Out-of-sample tests of forecasting accuracy: an analysis and
    review. *International Journal of Forecasting* 16(4), 437-450.

    Gneiting, T. and Raftery, A. E. (2007). Strictly proper scoring rules, prediction,
    and estimation. *Journal of the American Statistical Association* 102(477), 359-378.

    Examples
    --------
    The rates halve each decade. A trend that goes on is exact, and one that is damped
    towards the long-term rate of improvement falls short.

    >>> from mortlib import CoherentTrend
    >>> deaths = np.outer([4, 2, 1], [1e4, 1e5])
    >>> data = MortalityData.from_arrays(
    ...     deaths, np.full((3, 2), 1e6), age=[60, 70], year=[2000, 2010, 2020]
    ... )
    >>> models = {m: CoherentTrend(method=m) for m in ("blended", "extrapolated")}
    >>> result = league(models, {"Utopia": data}, [2010], seed=1)
    >>> result.table("log_rate")["mae"].round(1).to_dict()
    {'extrapolated': 0.0, 'blended': 0.4}
    """
    for name, given in {"models": models, "panels": panels}.items():
        if not isinstance(given, Mapping) or not given:
            raise InputError(f"{name} must be a dict that names one or more")
    for model in models.values():
        check_model(model)
    if unknown := set(fit_options or {}) - set(models):
        raise InputError(f"fit_options names {unknown.pop()!r}, which is not a model")
    draws, seed = whole_number("draws", draws, FEWEST_DRAWS), resolve_seed(seed)
    jobs, labels = [], []
    for panel, cutoff, data in _trials(panels, cutoffs, horizons, history):
        trial = zlib.crc32(f"{seed} {panel} {float(cutoff)}".encode())
        for name, model in models.items():
            options = job_options(model, executor)
            options |= (fit_options or {}).get(name, {})
            jobs.append(partial(_run_trial, model, data, cutoff, draws, trial, options))
            labels.append({"method": name, "panel": panel, "cutoff": cutoff})

    rows: list[dict[str, Any]] = []
    refusals: list[str] = []
    unconverged: list[str] = []
    outcomes = run_jobs(jobs, executor, progress)
    for label, (accuracy, problem) in zip(labels, outcomes, strict=True):
        rows += [label | row for row in accuracy]
        if problem:
            where = "{method} on {panel} from {cutoff}".format(**label)
            (unconverged if accuracy else refusals).append(f"{where}: {problem}")
    if not rows:
        raise InputError(f"no trial could be scored. {refusals[0]}")
    if refusals:
        notify(f"{len(refusals)} of {len(jobs)} trials are left out. {refusals[0]}")
    if unconverged:
        count = f"{len(unconverged)} of {len(jobs)} fits have not converged"
        notify(f"{count}. {unconverged[0]}", ConvergenceWarning)
    return League(pd.DataFrame(rows))


def _trials(
    panels: Mapping[str, MortalityData],
    cutoffs: Sequence[float] | Mapping[str, Sequence[float]],
    horizons: Sequence[float],
    history: Sequence[float] | None,
) -> Iterator[tuple[str, float, MortalityData]]:
    """Yield each panel's name, a cut-off, and the dates to be seen or scored."""
    ahead = _numbers("horizons", horizons)
    lags = None if history is None else _numbers("history", history)
    if (ahead <= 0).any() or (lags is not None and (lags < 0).any()):
        raise InputError("horizons must be above zero, and history zero or more")
    for name, data in panels.items():
        if not isinstance(data, MortalityData) or "year" not in data.keys:
            raise InputError(f"panel {name!r} must be MortalityData for several years")
        years = data.dataset["year"].values
        own = cutoffs.get(name, ()) if isinstance(cutoffs, Mapping) else cutoffs
        for cutoff in _numbers(f"the cutoffs of {name!r}", own).tolist():
            since = (years - cutoff).round(6)
            seen = since <= 0 if lags is None else np.isin(-since, lags)
            scored = np.isin(since, ahead)
            if seen.sum() < (1 if lags is None else lags.size):
                raise InputError(f"panel {name!r} lacks a date to see up to {cutoff:g}")
            if not scored.any():
                raise InputError(f"panel {name!r} has no date to score from {cutoff:g}")
            yield name, cutoff, data.sel(year=years[seen | scored].tolist())


def _numbers(name: str, values: Any) -> np.ndarray:
    found = np.atleast_1d(values)
    if found.dtype.kind not in "iuf" or not found.size or not np.isfinite(found).all():
        raise InputError(f"{name} must be one number or more; got {values!r}")
    return np.unique(found)


def _run_trial(
    model: Any, data: MortalityData, cutoff: float, draws: int, seed: int, options: dict
) -> tuple[list[dict[str, Any]], str]:
    """Return one trial's accuracy, and why it was refused or is in doubt."""
    try:
        with holding_warnings() as held:
            _, rates, ex = compare(
                model, data, cutoff, None, seed, options, {"draws": draws}
            )
    except InputError as error:
        return [], str(error)
    measures = {"log_rate": rates}
    if ex is not None:
        for age in ex.observed["age"].values:
            measures[f"e{age}"] = Comparison(*(part.sel(age=age) for part in ex))
    rng = np.random.default_rng(seed)
    rows = [
        {"horizon": round(year - cutoff, 6), "measure": measure, **accuracy}
        for measure, comparison in measures.items()
        for year, accuracy in _accuracy(comparison, rng)
    ]
    return rows, (held[0] if held else "") if rows else "it has no cell to score"


def _accuracy(
    comparison: Comparison, rng: np.random.Generator
) -> Iterator[tuple[float, dict[str, float]]]:
    """Yield each date and its accuracy, averaged over the cells that can be scored."""
    cells = comparison.observed
    parts = {
        k: ~are_totals(cells[k].values) for k in cells.dims if k not in ("year", "age")
    }
    draws, centres, observed = (part.isel(parts).values for part in comparison)
    draws, centres = (x.reshape(-1, *observed.shape) for x in (draws, centres))
    for date, year in enumerate(cells["year"].values.tolist()):
        error = np.ravel(np.median(centres[:, date], axis=0) - observed[date])
        if not (scored := ~np.isnan(error)).any():
            continue
        error, outcome = error[scored], np.ravel(observed[date])[scored]
        paths = draws[:, date].reshape(len(draws), -1)[:, scored]
        # The same count of deaths must give the same rate, in either precision.
        paths = np.where(np.isclose(paths, outcome, rtol=1e-6, atol=0), outcome, paths)
        accuracy = {
            "mae": np.abs(error).mean(),
            "bias": error.mean(),
            "crps": crps(paths, outcome).mean(),
        }
        for level in (80, 95):
            # These quantiles hold their level however few the draws.
            ends = [0.5 - level / 200, 0.5 + level / 200]
            lower, upper = np.quantile(paths, ends, axis=0, method="weibull")
            accuracy[f"coverage_{level}"] = np.mean(
                (lower <= outcome) & (outcome <= upper)
            )
            accuracy[f"width_{level}"] = np.mean(upper - lower)
        ties = (paths == outcome).sum(axis=0) + 1
        rank = (paths < outcome).sum(axis=0) + ties * rng.random(outcome.size)
        tenths = np.histogram(rank, 10, (0, len(paths) + 1))[0] / outcome.size
        yield year, accuracy | dict(zip(RANKS, tenths, strict=True))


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

    References
    ----------
    Schwarz, G. (1978). Estimating the dimension of a model. *Annals of Statistics*
    6(2), 461-464.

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
                "BIC compares fits to the same cells under one distribution, but these "
                "models differ in their link or in the cells that they leave out. Give "
                "them the same clip"
            )
    backtests = league(
        models, {"the data": data}, cutoffs, horizons=[horizon], draws=draws, seed=seed
    )
    if absent := set(names) - set(backtests.scores["method"]):
        raise InputError(f"{absent.pop()} could forecast from none of the cut-offs")
    sums = {name: _summed(fit) for name, fit in fits.items()}
    table = pd.DataFrame.from_dict(sums, "index", columns=_FIT).reindex(names)
    table[["cells", "parameters"]] = table[["cells", "parameters"]].astype("Int64")
    entered = backtests.scores.groupby("cutoff")["method"].nunique()
    table["trials"] = (entered == len(names)).sum()
    table[_ACCURACY] = backtests.table("log_rate", horizon)[_ACCURACY]
    if (first := f"e{data.ages[0]}") in set(backtests.scores["measure"]):
        table["ex_mae"] = backtests.table(first, horizon)["mae"]
    return table.rename_axis("model")


def _summed(fit: Any) -> list[float]:
    """Add up over the populations, counting no total beside its parts."""
    found = fit.parameters.assign(aic=fit.aic, bic=fit.bic)[_FIT]
    parts = {key: ~are_totals(found[key].values) for key in found.dims}
    return [float(values) for values in found.isel(parts).sum().values()]
